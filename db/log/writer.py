"""Writes runs to the log from a thread, so that no disk ever holds up a sample."""

import threading
import time
from collections.abc import Callable
from typing import ClassVar

from sqlalchemy.exc import DBAPIError

from db.log.connection import protect_log
from db.log.damage import cause_of
from db.log.protection.protector import LogProtector, WriteLost
from db.log.records import Batch
from db.log.store import Log

FLUSH_SECONDS = 0.2  # between writes
_RETRY_SECONDS = 2.0  # after a write that failed
# It guards all that the writers share with the logs' threads, and is notified of each change.
_changed = threading.Condition()


class RunWriter:
    """Takes one run's batches without waiting, and has the log's thread write them.

    A batch that cannot be written is kept, and tried again with those that follow it.
    """

    def __init__(self, log: Log, run_id: int) -> None:
        self.run_id = run_id
        self.problem = ""  # why the last write failed, if it did
        self.unwritten_samples = 0
        self._waiting: list[Batch] = []  # that the log's thread has yet to take
        self._held = Batch()  # all that it has taken, and not yet written
        # Counts of batches.
        self._submitted = 0
        self._taken = 0
        self._written = 0
        self._retry_at = 0.0
        self._protector: LogProtector | None = None
        self._thread = _LogThread.join(log, self)

    def submit(self, batch: Batch) -> None:
        with _changed:
            self._waiting.append(batch)
            self._submitted += 1
            self.unwritten_samples += len(batch.samples)

    def flush(self, timeout: float) -> bool:
        """Waits until all that was submitted is on disk, and says whether it is."""
        with _changed:
            self._thread.hurry = True
            self._retry_at = 0.0
            _changed.notify_all()
            return _changed.wait_for(lambda: self._written == self._submitted, timeout)

    def close(self, keep_waiting: Callable[[], bool]) -> bool:
        """Ends the writing, and says whether all of it is in a file that can be found again.

        It goes on trying for as long as `keep_waiting` says so.
        """
        while True:
            saved = self.flush(1.0) and self._confirm()
            if saved or not keep_waiting():
                break
        with _changed:
            self._thread.writers.discard(self)
            _changed.notify_all()
        if saved and self._protector:
            self._protector.release(self.run_id)
        return saved

    def protect(self, log: Log) -> None:
        """Has the run saved if the log is lost. The log's thread calls it before it writes."""
        if self._protector is None:
            protector = protect_log(log.engine)
            protector.adopt(self.run_id)
            self._protector = protector

    def take(self) -> Batch | None:
        """Gives the log's thread all that is still to be written, if it is time to try."""
        with _changed:
            taken = self._waiting
            self._waiting = []
            self._taken = self._submitted
        for batch in taken:
            self._held.extend(batch)
        is_due = self._taken > self._written and time.monotonic() >= self._retry_at
        return self._held if is_due else None

    def record_result(self, problem: str) -> None:
        """Takes from the log's thread why its batch was not written, or an empty text."""
        with _changed:
            self.problem = problem
            if problem:
                self._retry_at = time.monotonic() + _RETRY_SECONDS
            else:
                self.unwritten_samples -= len(self._held.samples)
                self._written = self._taken
                self._held = Batch()
                _changed.notify_all()

    def _confirm(self) -> bool:
        """Checks that the log still has what was written, and pauses if it has not."""
        self.problem = self._protector.confirm(self.run_id) if self._protector else ""
        if self.problem:
            time.sleep(FLUSH_SECONDS)
        return not self.problem


class _LogThread:
    """The thread that writes all of a log's runs.

    There is one for each log, so that a whole rack needs one transaction and one wait for the disk.
    """

    _running: ClassVar[dict[Log, "_LogThread"]] = {}

    def __init__(self, log: Log) -> None:
        self.writers: set[RunWriter] = set()
        self.hurry = False
        self._log = log
        threading.Thread(target=self._work, name="log", daemon=True).start()

    @classmethod
    def join(cls, log: Log, writer: RunWriter) -> "_LogThread":
        """Adds a writer to the log's thread, which is started if there is none."""
        with _changed:
            if log not in cls._running:
                cls._running[log] = cls(log)
            thread = cls._running[log]
            thread.writers.add(writer)
        return thread

    def _work(self) -> None:
        while True:
            with _changed:
                _changed.wait_for(lambda: self.hurry or not self.writers, FLUSH_SECONDS)
                if not self.writers:
                    del self._running[self._log]
                    return
                writers = list(self.writers)
                self.hurry = False
            self._write_what_is_due(writers)

    def _write_what_is_due(self, writers: list[RunWriter]) -> None:
        sound = {}
        failing = {}
        for writer in writers:
            batch = writer.take()
            if batch is None:
                continue
            if writer.problem:
                failing[writer] = batch
            else:
                sound[writer] = batch
        if sound:
            self._write(sound)
        # One that has failed goes alone, so that its data can never keep the others' out.
        for writer, batch in failing.items():
            self._write({writer: batch})

    def _write(self, batches: dict[RunWriter, Batch]) -> None:
        """Writes batches in one transaction, and tells their writers how it went."""
        problem = ""
        try:
            self._write_together(batches)
        except Exception as error:  # whatever it is, the data must be kept and the cause shown
            problem = str(cause_of(error))
            if not problem:
                problem = repr(error)
        for writer in batches:
            writer.record_result(problem)

    def _write_together(self, batches: dict[RunWriter, Batch]) -> None:
        for writer in batches:
            writer.protect(self._log)
        numbered = [(writer.run_id, batch) for writer, batch in batches.items()]
        try:
            self._log.write_all(numbered)
        except DBAPIError as error:
            if not isinstance(error.orig, WriteLost):
                raise
            self._log.write_all(numbered)  # in the file that has taken the log's place
