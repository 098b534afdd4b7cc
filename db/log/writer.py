"""Writes a run to the log from its own thread, so that no disk ever holds up a sample."""

import threading
from collections.abc import Callable

from db.log.records import Batch
from db.log.store import Log

FLUSH_SECONDS = 0.2
_RETRY_SECONDS = 2.0


class RunWriter:
    """A batch that cannot be written is kept, and tried again with those that follow it."""

    def __init__(self, log: Log, run_id: int) -> None:
        self.problem = ""  # why the last write failed, if it did
        self.unwritten_samples = 0
        self._log, self._run_id = log, run_id
        self._changed = threading.Condition()
        self._waiting: list[Batch] = []
        self._submitted = self._written = 0
        self._hurry = self._closing = False
        self._thread = threading.Thread(target=self._work, name="log", daemon=True)
        self._thread.start()

    def submit(self, batch: Batch) -> None:
        with self._changed:
            self._waiting.append(batch)
            self._submitted += 1
            self.unwritten_samples += len(batch.samples)

    def flush(self, timeout: float) -> bool:
        """Waits until all that was submitted is on disk, and says whether it is."""
        with self._changed:
            self._hurry = True
            self._changed.notify_all()
            return self._changed.wait_for(lambda: self._written == self._submitted, timeout)

    def close(self, keep_waiting: Callable[[], bool]) -> bool:
        while not (saved := self.flush(1.0)) and keep_waiting():
            pass
        with self._changed:
            self._closing = True
            self._changed.notify_all()
        if saved:
            self._thread.join()
        return saved

    def _work(self) -> None:
        held = Batch()
        while True:
            pause = _RETRY_SECONDS if self.problem else FLUSH_SECONDS
            with self._changed:
                self._changed.wait_for(lambda: self._hurry or self._closing, pause)
                if self._closing:
                    return
                taken, self._waiting, self._hurry = self._waiting, [], False
                submitted = self._submitted
            for batch in taken:
                held.extend(batch)
            if submitted > self._written and self._try_write(held):
                with self._changed:
                    self._written = submitted
                    self.unwritten_samples -= len(held.samples)
                    self._changed.notify_all()
                held = Batch()

    def _try_write(self, batch: Batch) -> bool:
        try:
            self._log.write(self._run_id, batch)
        except Exception as error:  # whatever it is, the data must be kept and the cause shown
            self.problem = str(getattr(error, "orig", error))
            return False
        self.problem = ""
        return True
