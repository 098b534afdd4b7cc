"""Noticing that a log's files are no longer the ones that were opened.

A file that is deleted, moved or renamed over changes its identity. One that is written over
does not, so each write also counts up a stamp in the file's header, which a checkpoint carries
from the write-ahead log into the file. If the stamp there ever goes back, the file is a copy.
"""

import secrets
import sqlite3
from contextlib import closing
from enum import StrEnum
from pathlib import Path

from sqlalchemy import Connection

from db.log.damage import error_code, is_damage
from db.log.file_names import SHM, WAL, beside, file_uri, identity

_STAMPS = 2**31  # after which the count wraps round
_LARGEST_LEAP = 2**16  # of a program's first stamp
_MOST_PROGRESS = 2**24  # that other programs could make between two checks


class Loss(StrEnum):
    """The ways in which a log is lost. Each value follows the log's name in a sentence."""

    GONE = "was deleted or moved"
    REPLACED = "was replaced by another file"
    OVERWRITTEN = "was written over"
    WAL_GONE = "lost its -wal file"
    SHM_GONE = "lost its -shm file"
    DAMAGED = "was found damaged"


class LossDetector:
    """Finds out whether the log's files have been deleted, replaced or written over.

    `connection` has the log attached as `log`, and keeps its files alive.
    """

    def __init__(self, path: Path, connection: sqlite3.Connection) -> None:
        self.has_stamped = False
        self._path = path
        self._connection = connection
        self._file = identity(path)
        self._size = path.stat().st_size
        self._stamp_in_file = self._read_stamp_in_file()
        self._latest_stamp = self._pragma("user_version")  # which also opens the side files
        self._side_files = {ending: identity(beside(path, ending)) for ending in (WAL, SHM)}

    def is_ours(self, ending: str) -> bool:
        """Says whether the side file at this name is still the one that was opened."""
        ours = self._side_files[ending]
        return ours is not None and identity(beside(self._path, ending)) == ours

    def has_other_files(self) -> bool:
        """Says whether a file is gone or replaced. It is quick, and any thread may call it."""
        return self._lost_file() is not None

    def loss(self) -> Loss | None:
        if self.is_overwritten():
            return Loss.OVERWRITTEN
        return self._lost_file()

    def is_overwritten(self) -> bool:
        if identity(self._path) != self._file:
            return False
        try:
            has_gone_back = self._has_gone_back()
        except sqlite3.Error as error:
            if not is_damage(error) and error_code(error) != sqlite3.SQLITE_CANTOPEN:
                raise
            has_gone_back = is_damage(error)
        # What was read may have been another file, which took the name just then.
        return has_gone_back and identity(self._path) == self._file

    def stamp(self, connection: Connection) -> None:
        """Counts up the stamp, within a transaction that writes the log."""
        stamp = connection.exec_driver_sql("PRAGMA user_version").scalar_one()
        if not self.has_stamped:
            # A leap, so that a copy which another computer has written does not count in step.
            largest_leap = _LARGEST_LEAP if stamp else _STAMPS
            stamp += secrets.randbelow(largest_leap)
        connection.exec_driver_sql(f"PRAGMA user_version = {(stamp + 1) % _STAMPS}")
        self.has_stamped = True

    def _lost_file(self) -> Loss | None:
        file = identity(self._path)
        if file != self._file:
            return Loss.GONE if file is None else Loss.REPLACED
        for ending, loss in ((WAL, Loss.WAL_GONE), (SHM, Loss.SHM_GONE)):
            if self._side_files[ending] and not self.is_ours(ending):
                return loss
        return None

    def _has_gone_back(self) -> bool:
        """Says whether the file is an older copy. If not, it remembers how far the file is."""
        in_file = self._read_stamp_in_file()
        size = self._path.stat().st_size
        latest = self._pragma("user_version")
        if size < self._size and size < self._pragma("page_count") * self._pragma("page_size"):
            return True  # a copy is on its way in
        if _distance(self._stamp_in_file, in_file) > _distance(self._stamp_in_file, latest):
            return True
        if self._latest_stamp and _distance(self._latest_stamp, latest) > _MOST_PROGRESS:
            return True  # the write-ahead log was empty, so `latest` is the copy's too
        self._size = size
        self._stamp_in_file = in_file
        self._latest_stamp = latest
        return False

    def _read_stamp_in_file(self) -> int:
        # Through SQLite, because to close the file by other means would drop our locks on it.
        with closing(sqlite3.connect(file_uri(self._path, "immutable=1"), uri=True)) as file:
            # During a checkpoint the header tells of pages that the file does not have yet.
            file.execute("PRAGMA writable_schema = ON")
            return int(file.execute("PRAGMA user_version").fetchone()[0])

    def _pragma(self, name: str) -> int:
        return int(self._connection.execute(f"PRAGMA log.{name}").fetchone()[0])


def _distance(earlier: int, later: int) -> int:
    """Gives the number of writes between two stamps."""
    return (later - earlier) % _STAMPS
