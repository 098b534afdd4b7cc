"""Keeping the write-ahead log small, and saying so when a reader prevents that."""

import sqlite3
from pathlib import Path

from db.log.file_names import WAL, beside
from db.log.location import BUSY_SECONDS
from db.log.records import Level

USUAL_BYTES = 4_000_000  # beyond which a checkpoint is due
ALARM_BYTES = 50_000_000
_GROWTH_BETWEEN_ALARMS = 4  # times


class WriteAheadLog:
    """A log's -wal file: its size, its checkpoints, and emptying it.

    `connection` has the log attached as `log`.
    """

    def __init__(self, log: Path, connection: sqlite3.Connection) -> None:
        self._log = log
        self._connection = connection
        self._alarmed_at = 0  # bytes
        # Held open, so that it can be emptied even when it has lost its name.
        self._file = beside(log, WAL).open("r+b", 0) if beside(log, WAL).exists() else None

    def close(self) -> None:
        if self._file:
            self._file.close()

    def discard(self) -> None:
        """Leaves SQLite nothing to put into the file when its last connection is closed."""
        if self._file:
            self._file.truncate(0)

    @property
    def size(self) -> int:
        try:
            return beside(self._log, WAL).stat().st_size
        except OSError:
            return 0

    def checkpoint(self) -> None:
        """Moves into the log what no reader still needs as it was. It waits for nobody."""
        _, frames, moved = self._connection.execute("PRAGMA log.wal_checkpoint(PASSIVE)").fetchone()
        if frames != moved:
            return
        self._connection.execute("PRAGMA busy_timeout = 0")
        try:
            self._connection.execute("PRAGMA log.wal_checkpoint(TRUNCATE)").fetchone()
        finally:
            self._connection.execute(f"PRAGMA busy_timeout = {BUSY_SECONDS * 1000}")

    def take_notice(self) -> tuple[Level, str] | None:
        """Gives what there is to say of its size. Each thing is said only once."""
        size = self.size
        name = beside(self._log, WAL)
        if size >= max(ALARM_BYTES, _GROWTH_BETWEEN_ALARMS * self._alarmed_at):
            self._alarmed_at = size
            return Level.ALARM, (
                f"{name} has grown to {size / 1e6:,.0f} MB, because another program holds the log"
                " open in the middle of a read. Close that program, such as a database browser"
                " or a notebook, before the disk fills. Do not delete the file."
            )
        if self._alarmed_at and size <= USUAL_BYTES:
            self._alarmed_at = 0
            return Level.INFO, f"The reader has gone, and {name} is small again."
        return None
