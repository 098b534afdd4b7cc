"""Checking the log of a controller, and saving it to a new file if it is lost."""

import sqlite3
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import BaseFileLock
from sqlalchemy import Connection

from db.log import forwarding
from db.log.damage import is_damage, short_cause
from db.log.file_names import SHM, WAL, beside, file_uri
from db.log.folders import folder_warning
from db.log.location import BUSY_SECONDS, Location, LogGone
from db.log.protection import rescue
from db.log.protection.loss_detector import Loss, LossDetector
from db.log.protection.notices import LogNotices
from db.log.protection.spare_copy import SpareCopy
from db.log.protection.wal import USUAL_BYTES, WriteAheadLog
from db.log.records import Level, Status
from profiles.errors import InputError

_CHECK_SECONDS = 0.1
_RETRY_SECONDS = 2.0
_FAILURES = (sqlite3.Error, OSError, InputError)
_CONTENT_LOST = (Loss.OVERWRITTEN, Loss.DAMAGED)
_LAST_ENDED = f"""SELECT id FROM log.runs
    WHERE status NOT IN ('{Status.RUNNING}', '{Status.PAUSED}') ORDER BY id DESC LIMIT 1"""


class WriteLost(LogGone):
    """The log was lost with this write in it, so the write can safely be made again."""


class LogProtector:
    """Keeps a controller's runs safe from whatever happens to the log's files.

    It checks the files from its own thread and around each write, keeps a spare copy of the runs,
    and makes the checkpoints. `on_move` is called when connections to the old file should be
    closed.
    """

    def __init__(self, location: Location, on_move: Callable[[], None]) -> None:
        self._location = location
        self._on_move = on_move
        self._lock = threading.RLock()  # no write may come between a copy and the move to it
        self._live: set[int] = set()  # this program's runs
        self._ended: set[int] = set()
        self._notices = LogNotices()
        self._connection = sqlite3.connect(
            "", BUSY_SECONDS, isolation_level=None, check_same_thread=False, uri=True
        )
        self._spare: SpareCopy | None = SpareCopy(self._connection)
        self._version_in_spare = 0
        self._claims: dict[Path, BaseFileLock] = {}
        self._loss: Loss | None = None  # that has yet to be made good
        self._new_file: Path | None = None  # that an attempt to save has announced
        self._problem = ""
        self._retry_at = 0.0
        self._attach()
        self._closed = threading.Event()
        threading.Thread(target=self._keep_checking, name="log protector", daemon=True).start()

    @property
    def is_lost(self) -> bool:
        return self._loss is not None

    def adopt(self, run_id: int) -> None:
        """Begins to protect a run that this program is going to write."""
        with self._lock:
            self._live.add(run_id)
            self._ended.discard(run_id)
            self._version_in_spare = 0
            if warning := folder_warning(self._location.path):
                self._notices.add(Level.WARNING, warning, [run_id])
            self.check()

    def confirm(self, run_id: int) -> str:
        """Checks that a run is in a file that has a name. Gives why not, or an empty text."""
        with self._lock:
            self.check()
            with self._noting_damage():
                if not self._loss and self._spare and not self._spare.is_matched_by_the_log(run_id):
                    self._loss = Loss.DAMAGED
            self._save_if_lost()
            return self._problem

    def release(self, run_id: int) -> None:
        """Takes note that this program has finished writing a run."""
        with self._lock:
            self._live.discard(run_id)
            self._ended.add(run_id)

    def check_quickly(self) -> None:
        """Checks the files before a read. It takes no time unless the log has to be saved."""
        if self._detector.has_other_files():
            self.check()

    def check(self) -> None:
        """Saves the log if it is lost, and otherwise maintains it. It raises nothing."""
        with self._lock:
            if self._closed.is_set():
                return
            self._notice_loss()
            self._save_if_lost()
            if not self._loss:
                with self._noting_damage():
                    self._maintain()

    @contextmanager
    def guarding_a_write(self) -> Iterator[Callable[[Connection], None]]:
        """Checks the log before and after a transaction.

        It gives a function that stamps the file, which must be called within the transaction.
        """
        with self._lock:
            self._notice_loss()
            self._save_if_lost()
            if self._loss:
                raise LogGone(self._problem)
            path = self._location.path
            is_first = not self._detector.has_stamped
            try:
                yield self._detector.stamp
            except Exception as error:
                self._notice_loss(error)
                self._save_if_lost()
                if self._location.path != path:
                    raise WriteLost("it was lost just then") from None
                raise
            if not self._update_spare():
                self._save_if_lost()
                raise WriteLost(self._problem or "it was written over just then")
            if is_first:  # so that the file has a stamp that no earlier copy has
                self._checkpoint()
            self.check()

    def close(self) -> None:
        with self._lock:
            self.check()
            self._closed.set()
            self._checkpoint()  # or a reader that stays would leave the data in the -wal file
            self._wal.close()
            self._connection.close()
            for claim in self._claims.values():
                claim.release()
        self._notices.finish()

    def _keep_checking(self) -> None:
        while not self._closed.wait(_CHECK_SECONDS):
            self.check()

    def _attach(self) -> None:
        """Attaches the present file as `log`, and begins to check it."""
        path = self._location.path
        self._connection.execute("ATTACH ? AS log", [file_uri(path, "mode=rw")])
        self._connection.execute("PRAGMA wal_autocheckpoint = 0")
        self._detector = LossDetector(path, self._connection)
        self._wal = WriteAheadLog(path, self._connection)
        self._note = forwarding.read_note(path)
        self._version_in_spare = 0

    @contextmanager
    def _noting_damage(self) -> Iterator[None]:
        """Records a loss that a failure reveals. The writer reports other failures itself."""
        try:
            yield
        except _FAILURES as error:
            self._notice_loss(error)

    def _notice_loss(self, error: Exception | None = None) -> None:
        """Records a loss of the log. A loss of its content outranks any other."""
        if self._loss in _CONTENT_LOST:
            return
        with suppress(*_FAILURES):
            loss = self._detector.loss()
            if not loss and error and is_damage(error) and self._has_spare():
                loss = Loss.DAMAGED
            if not loss and self._file_of_another():
                loss = Loss.DAMAGED  # the only loss that leaves no mark on the files
            if not self._loss or loss is Loss.OVERWRITTEN:
                self._loss = loss

    def _maintain(self) -> None:
        """Updates the spare, keeps the write-ahead log small, and writes the notices."""
        self._update_spare()
        if self._wal.size > USUAL_BYTES:
            self._checkpoint()
        if self._loss:
            self._save_if_lost()
            return
        if notice := self._wal.take_notice():
            self._notices.add(*notice, self._runs_to_notify())
        self._write_notices()

    def _write_notices(self) -> None:
        last_event = self._spare.last_event if self._spare else 0
        self._notices.write(self._connection, after=last_event)

    def _checkpoint(self) -> None:
        """Moves the write-ahead log into the file, if the file is still ours.

        Only here, straight after a check, does this program write into the file itself.
        """
        self._notice_loss()
        if not self._loss:
            with self._noting_damage():
                self._wal.checkpoint()
            self._notice_loss()

    def _update_spare(self) -> bool:
        """Copies what is new to the spare. Gives False if the log's content was lost first."""
        try:
            (version,) = self._connection.execute("PRAGMA log.data_version").fetchone()
            if self._spare is None or version == self._version_in_spare:
                return True
            if self._spare.update(self._live, self._ended, self._detector.is_overwritten):
                self._version_in_spare = version
            else:
                self._loss = Loss.OVERWRITTEN
        except _FAILURES as error:
            self._notice_loss(error)
            if not self._loss:
                self._give_up_spare(error)
        return self._loss not in _CONTENT_LOST

    def _give_up_spare(self, error: Exception) -> None:
        if self._spare is None or "locked" in str(error):
            return
        self._spare = None
        message = (
            f"No spare copy of the run can be kept in the temporary folder ({error}). The run is"
            " logged as usual, but would not survive a file being copied over the log."
        )
        self._notices.add(Level.WARNING, message, self._live)

    def _has_spare(self) -> bool:
        return self._spare is not None and self._spare.has(self._live)

    def _file_of_another(self) -> Path | None:
        """Gives the file that another controller has saved this log to, if one has."""
        note = forwarding.read_note(self._location.path)
        if note and note != self._note and note.file != self._new_file and note.file.exists():
            return note.file
        return None

    def _save_if_lost(self) -> None:
        if not self._loss or time.monotonic() < self._retry_at:
            return
        try:
            self._save(self._loss)
        except _FAILURES as error:
            cause = short_cause(error)
            self._problem = f"it {self._loss}, and no new file can be made beside it: {cause}"
            self._retry_at = time.monotonic() + _RETRY_SECONDS

    def _save(self, loss: Loss) -> None:
        old = self._location.path
        self._remove_side_files(loss)
        with rescue.one_at_a_time(old):
            theirs = self._file_of_another()
            if theirs is not None:
                new = theirs
            elif self._new_file is not None:
                new = self._new_file
            else:
                new = rescue.new_name(old)
            self._claim_and_announce(new, loss, is_ours=theirs is None)
            is_whole = False
            if loss not in _CONTENT_LOST:
                is_whole = self._copy_from("log", new)
            if not is_whole:
                self._copy_from("main", new)
        self._move_to(new)
        message = f"The log {old} {loss}. "
        if is_whole:
            message += f"All of it is saved in {new}, which is written from now on."
        else:
            message += (
                f"The live runs, from their start, and the queue are saved in {new}, which is"
                " written from now on. Look for earlier runs in the old file or a backup."
            )
        self._notices.add(Level.ALARM, f"{message} Name it with --db.", self._runs_to_notify())
        with self._noting_damage():
            self._write_notices()

    def _remove_side_files(self, loss: Loss) -> None:
        """Takes our side files away from the log's name.

        SQLite would apply our write-ahead log to whichever file has that name.
        """
        if loss is Loss.DAMAGED:
            return
        if loss is Loss.OVERWRITTEN:
            self._wal.discard()
        for ending in (WAL, SHM):
            is_needed = loss is Loss.SHM_GONE and ending == WAL
            if self._detector.is_ours(ending) and not is_needed:
                with suppress(OSError):  # Windows refuses, and there it has been emptied
                    beside(self._location.path, ending).unlink()
        if loss is not Loss.OVERWRITTEN:
            with suppress(sqlite3.Error):  # so that a file that was only moved is whole
                self._wal.checkpoint()

    def _claim_and_announce(self, new: Path, loss: Loss, is_ours: bool) -> None:
        """Takes the new file's locks, and leaves notes that lead to it.

        The locks come first, so that nobody who opens the new file takes its runs for dead.
        """
        if is_ours:
            self._new_file = new
        if new not in self._claims:
            self._claims[new] = forwarding.claim(new)
        self._location.announce(new)
        if is_ours:
            for path in (*self._location.former_paths, self._location.path):
                forwarding.write_note(path, new, loss)

    def _copy_from(self, source: str, new: Path) -> bool:
        """Fills the new file from `log`, or from `main`, which is the spare.

        Gives False if the log proves to be damaged.
        """
        spare = self._spare
        if source == "main" and not self._has_spare():
            raise sqlite3.OperationalError("there is no spare copy to make it from")
        try:
            if new.exists():
                ended = set(self._ended)
                if source == "main":
                    ended = {run_id for run_id in ended if self._spare_has_run(run_id)}
                rescue.join(new, self._connection, source, self._live, ended)
            elif spare and source == "main":
                rescue.create(new, spare.save_in)
            else:
                rescue.create(new, lambda copy: self._connection.backup(copy, name="log"))
        except sqlite3.Error as error:
            if source == "main" or not is_damage(error):
                raise
            return False
        return True

    def _spare_has_run(self, run_id: int) -> bool:
        return self._spare is not None and self._spare.has({run_id})

    def _move_to(self, new: Path) -> None:
        self._location.move_to(new)
        self._on_move()
        self._wal.close()
        self._new_file = None
        self._loss = Loss.DAMAGED  # for the next attempt, should the new file go before it is open
        with suppress(sqlite3.OperationalError):  # after such an attempt, none is attached
            self._connection.execute("DETACH log")
        self._attach()
        self._loss = None
        self._problem = ""

    def _runs_to_notify(self) -> list[int]:
        """Gives the runs that get a notice as an event. With none live, it is the last one."""
        if self._live:
            return sorted(self._live)
        with suppress(sqlite3.Error):
            return [run_id for (run_id,) in self._connection.execute(_LAST_ENDED)]
        return []
