"""Writes runs to the log from a thread, so that no disk ever holds up a sample."""

import threading
import time
from collections.abc import Callable
from typing import ClassVar

from sqlalchemy.exc import DBAPIError

from db.log.connection import keep_safe
from db.log.damage import cause_of
from db.log.protection.protector import Keeper, WriteLost
from db.log.records import Batch
from db.log.store import Log

FLUSH_SECONDS = 0.2
_RETRY_SECONDS = 2.0


class RunWriter:
    """A batch that cannot be written is kept, and tried again with those that follow it."""

    def __init__(self, log: Log, run_id: int) -> None:
        self.run_id = run_id
        self.problem = ""  # why the last write failed, if it did
        self.unwritten_samples = 0
        self._waiting: list[Batch] = []
        self._held = Batch()
        self._submitted = self._taken = self._written = 0
        self._retry_at = 0.0
        self._keeper: Keeper | None = None
        self._thread = _LogThread.join(log, self)

    def submit(self, batch: Batch) -> None:
        with _changed:
            self._waiting.append(batch)
            self._submitted += 1
            self.unwritten_samples += len(batch.samples)

    def flush(self, timeout: float) -> bool:
        """Waits until all that was submitted is on disk, and says whether it is."""
        with _changed:
            self._thread.hurry, self._retry_at = True, 0.0
            _changed.notify_all()
            return _changed.wait_for(lambda: self._written == self._submitted, timeout)

    def close(self, keep_waiting: Callable[[], bool]) -> bool:
        """Says whether all that was submitted is in a file that can be found again."""
        while not (saved := self.flush(1.0) and self._is_confirmed()) and keep_waiting():
            pass
        with _changed:
            self._thread.writers.discard(self)
            _changed.notify_all()
        if saved and self._keeper:
            self._keeper.release(self.run_id)
        return saved

    def put_in_care(self, log: Log) -> None:
        """For the log's thread, before it writes."""
        if self._keeper is None:
            keeper = keep_safe(log.engine)
            keeper.adopt(self.run_id)
            self._keeper = keeper

    def take(self) -> Batch | None:
        """For the log's thread: all that is still to be written, if it is time to try."""
        with _changed:
            taken, self._waiting, self._taken = self._waiting, [], self._submitted
        for batch in taken:
            self._held.extend(batch)
        is_due = self._taken > self._written and time.monotonic() >= self._retry_at
        return self._held if is_due else None

    def settle(self, problem: str) -> None:
        """For the log's thread: what has become of the batch that it took."""
        with _changed:
            self.problem = problem
            if problem:
                self._retry_at = time.monotonic() + _RETRY_SECONDS
            else:
                self.unwritten_samples -= len(self._held.samples)
                self._written, self._held = self._taken, Batch()
                _changed.notify_all()

    def _is_confirmed(self) -> bool:
        self.problem = self._keeper.confirm(self.run_id) if self._keeper else ""
        if self.problem:
            time.sleep(FLUSH_SECONDS)
        return not self.problem


_changed = threading.Condition()


class _LogThread:
    """One for each log, so that a whole rack needs one transaction and one wait for the disk."""

    _running: ClassVar[dict[Log, "_LogThread"]] = {}

    def __init__(self, log: Log) -> None:
        self.writers: set[RunWriter] = set()
        self.hurry = False
        self._log = log
        threading.Thread(target=self._work, name="log", daemon=True).start()

    @classmethod
    def join(cls, log: Log, writer: RunWriter) -> "_LogThread":
        with _changed:
            thread = cls._running[log] = cls._running.get(log) or cls(log)
            thread.writers.add(writer)
        return thread

    def _work(self) -> None:
        while True:
            with _changed:
                _changed.wait_for(lambda: self.hurry or not self.writers, FLUSH_SECONDS)
                if not self.writers:
                    del self._running[self._log]
                    return
                writers, self.hurry = list(self.writers), False
            due = {writer: batch for writer in writers if (batch := writer.take())}
            # One that has failed goes alone, so that its data can never keep the others' out.
            sound = {writer: batch for writer, batch in due.items() if not writer.problem}
            for group in (sound, *({each: due[each]} for each in due if each.problem)):
                self._write(group)

    def _write(self, batches: dict[RunWriter, Batch]) -> None:
        problem = ""
        try:
            if batches:
                self._write_together(batches)
        except Exception as error:  # whatever it is, the data must be kept and the cause shown
            problem = str(cause_of(error)) or repr(error)
        for writer in batches:
            writer.settle(problem)

    def _write_together(self, batches: dict[RunWriter, Batch]) -> None:
        for writer in batches:
            writer.put_in_care(self._log)
        numbered = [(writer.run_id, batch) for writer, batch in batches.items()]
        try:
            self._log.write_all(numbered)
        except DBAPIError as error:
            if not isinstance(error.orig, WriteLost):
                raise
            self._log.write_all(numbered)  # in the file that has taken the log's place
