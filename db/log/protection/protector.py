"""Looks after the log of a controller, and saves it to a new file if it is lost."""

import sqlite3
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import BaseFileLock
from sqlalchemy import Connection

from db.log import forwarding
from db.log.damage import is_damage
from db.log.file_names import SHM, WAL, beside, file_uri
from db.log.folders import folder_warning
from db.log.location import BUSY_SECONDS, Location, LogGone
from db.log.protection import rescue
from db.log.protection.loss_detector import Loss, Watch
from db.log.protection.notices import LogNotices
from db.log.protection.spare_copy import Spare
from db.log.protection.wal import USUAL_BYTES, WriteAheadLog
from db.log.records import Level, Status
from profiles.errors import InputError

LOOK_SECONDS = 0.1
_RETRY_SECONDS = 2.0
_FAILURES = (sqlite3.Error, OSError, InputError)
_CONTENT_LOST = (Loss.OVERWRITTEN, Loss.DAMAGED)
_LAST_ENDED = f"""SELECT id FROM log.runs
    WHERE status NOT IN ('{Status.RUNNING}', '{Status.PAUSED}') ORDER BY id DESC LIMIT 1"""


class WriteLost(LogGone):
    """The log was lost with this write in it, so the write can safely be made again."""


class Keeper:
    """`on_move` is called when connections to the old file should be closed."""

    def __init__(self, location: Location, on_move: Callable[[], None]) -> None:
        self._location = location
        self._on_move = on_move
        self._lock = threading.RLock()  # no write may come between a copy and the move to it
        self._live: set[int] = set()
        self._ended: set[int] = set()
        self._notices = LogNotices()
        self._connection = sqlite3.connect(
            "", BUSY_SECONDS, isolation_level=None, check_same_thread=False, uri=True
        )
        self._spare: Spare | None = Spare(self._connection)
        self._version_in_spare = 0
        self._claims: dict[Path, BaseFileLock] = {}
        self._loss: Loss | None = None  # that has yet to be made good
        self._new_file: Path | None = None
        self._problem = ""
        self._retry_at = 0.0
        self._attach()
        self._over = threading.Event()
        threading.Thread(target=self._keep_looking, name="log keeper", daemon=True).start()

    @property
    def is_lost(self) -> bool:
        return self._loss is not None

    def adopt(self, run_id: int) -> None:
        """For a run that this program is going to write."""
        with self._lock:
            self._live.add(run_id)
            self._ended.discard(run_id)
            self._version_in_spare = 0
            if warning := folder_warning(self._location.path):
                self._notices.add(Level.WARNING, warning, [run_id])
            self.look()

    def confirm(self, run_id: int) -> str:
        """Why what was written of a run is not in a file that has a name. Empty if it is."""
        with self._lock:
            self.look()
            with self._noting_damage():
                if not self._loss and self._spare and not self._spare.is_matched_by_the_log(run_id):
                    self._loss = Loss.DAMAGED
            self._save_if_lost()
            return self._problem

    def release(self, run_id: int) -> None:
        with self._lock:
            self._live.discard(run_id)
            self._ended.add(run_id)

    def glance(self) -> None:
        """Before a read. It takes no time unless the log has to be saved first."""
        if self._watch.has_other_files():
            self.look()

    def look(self) -> None:
        """Saves the log if it is lost, and otherwise tends it. It raises nothing."""
        with self._lock:
            if self._over.is_set():
                return
            self._notice_loss()
            self._save_if_lost()
            if not self._loss:
                with self._noting_damage():
                    self._tend()

    @contextmanager
    def guarding_a_write(self) -> Iterator[Callable[[Connection], None]]:
        """Around a transaction, within which what it gives must be called."""
        with self._lock:
            self._notice_loss()
            self._save_if_lost()
            if self._loss:
                raise LogGone(self._problem)
            path = self._location.path
            is_first = not self._watch.has_stamped
            try:
                yield self._watch.stamp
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
            self.look()

    def close(self) -> None:
        with self._lock:
            self.look()
            self._over.set()
            self._checkpoint()  # or a reader that stays would leave the data in the -wal file
            self._wal.close()
            self._connection.close()
            for claim in self._claims.values():
                claim.release()
        self._notices.finish()

    def _keep_looking(self) -> None:
        while not self._over.wait(LOOK_SECONDS):
            self.look()

    def _attach(self) -> None:
        path = self._location.path
        self._connection.execute("ATTACH ? AS log", [file_uri(path, "mode=rw")])
        self._connection.execute("PRAGMA wal_autocheckpoint = 0")
        self._watch = Watch(path, self._connection)
        self._wal = WriteAheadLog(path, self._connection)
        self._note = forwarding.read_note(path)
        self._version_in_spare = 0

    @contextmanager
    def _noting_damage(self) -> Iterator[None]:
        """Other failures are for the writer to report, when it meets them."""
        try:
            yield
        except _FAILURES as error:
            self._notice_loss(error)

    def _notice_loss(self, error: Exception | None = None) -> None:
        if self._loss in _CONTENT_LOST:
            return
        with suppress(*_FAILURES):
            loss = self._watch.loss()
            if not loss and error and is_damage(error) and self._has_spare():
                loss = Loss.DAMAGED
            if not loss and self._file_of_another():
                loss = Loss.DAMAGED  # the only loss that leaves no mark on the files
            if not self._loss or loss is Loss.OVERWRITTEN:
                self._loss = loss

    def _tend(self) -> None:
        self._update_spare()
        if self._wal.size > USUAL_BYTES:
            self._checkpoint()
        if self._loss:
            self._save_if_lost()
            return
        if news := self._wal.news():
            self._notices.add(*news, self._runs_to_tell())
        self._notices.write(self._connection, self._spare.last_event if self._spare else 0)

    def _checkpoint(self) -> None:
        """Only here, straight after a look, does this program write into the file itself."""
        self._notice_loss()
        if not self._loss:
            with self._noting_damage():
                self._wal.checkpoint()
            self._notice_loss()

    def _update_spare(self) -> bool:
        """Says False if the log's content is lost, and the latest of it is not in the spare."""
        try:
            (version,) = self._connection.execute("PRAGMA log.data_version").fetchone()
            if self._spare is None or version == self._version_in_spare:
                return True
            if self._spare.update(self._live, self._ended, self._watch.is_overwritten):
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
        """Where another controller has saved this log."""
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
            cause = getattr(error, "strerror", None) or error
            self._problem = f"it {self._loss}, and no new file can be made beside it: {cause}"
            self._retry_at = time.monotonic() + _RETRY_SECONDS

    def _save(self, loss: Loss) -> None:
        old = self._location.path
        self._let_go_of_the_name(loss)
        with rescue.one_at_a_time(old):
            theirs = self._file_of_another()
            new = theirs or self._new_file or rescue.new_name(old)
            self._prepare_the_way(new, loss, is_ours=theirs is None)
            is_whole = loss not in _CONTENT_LOST and self._copy_from("log", new)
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
        self._notices.add(Level.ALARM, f"{message} Name it with --db.", self._runs_to_tell())
        with self._noting_damage():
            self._notices.write(self._connection, self._spare.last_event if self._spare else 0)

    def _let_go_of_the_name(self, loss: Loss) -> None:
        """SQLite would apply our write-ahead log to whichever file now has the log's name."""
        if loss is Loss.DAMAGED:
            return
        if loss is Loss.OVERWRITTEN:
            self._wal.discard()
        for ending in (WAL, SHM):
            is_needed = loss is Loss.SHM_GONE and ending == WAL
            if self._watch.is_ours(ending) and not is_needed:
                with suppress(OSError):  # Windows refuses, and there it has been emptied
                    beside(self._location.path, ending).unlink()
        if loss is not Loss.OVERWRITTEN:
            with suppress(sqlite3.Error):  # so that a file that was only moved is whole
                self._wal.checkpoint()

    def _prepare_the_way(self, new: Path, loss: Loss, is_ours: bool) -> None:
        """First the locks, so that nobody who opens the new file takes its runs for dead."""
        if is_ours:
            self._new_file = new
        if new not in self._claims:
            self._claims[new] = forwarding.claim(new)
        self._location.announce(new)
        if is_ours:
            for path in (*self._location.former_paths, self._location.path):
                forwarding.write_note(path, new, loss)

    def _copy_from(self, source: str, new: Path) -> bool:
        """`source` is `log`, or `main` for the spare. Says False if the log proves unfit."""
        spare = self._spare
        if source == "main" and not self._has_spare():
            raise sqlite3.OperationalError("there is no spare copy to make it from")
        try:
            if new.exists():
                ended = {each for each in self._ended if source == "log" or self._is_spare(each)}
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

    def _is_spare(self, run_id: int) -> bool:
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

    def _runs_to_tell(self) -> list[int]:
        """An event needs a run, so with none live the last one stands in."""
        if self._live:
            return sorted(self._live)
        with suppress(sqlite3.Error):
            return [run_id for (run_id,) in self._connection.execute(_LAST_ENDED)]
        return []
