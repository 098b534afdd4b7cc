"""Reading a log that may not be written, such as a backup, and leaving its folder as it is."""

import os
import shutil
import tempfile
from pathlib import Path

from db.log.file_names import SHM, WAL, beside, file_uri


def is_read_only(log: Path) -> bool:
    """Says whether a log that exists may not be written.

    SQLite makes files beside a log even to read it, so the folder counts too.
    """
    if not log.is_file():
        return False
    return not (os.access(log, os.W_OK) and os.access(log.parent, os.W_OK))


def reading_uri(log: Path) -> str:
    """Gives the name by which SQLite reads the log and makes no file beside it."""
    if beside(log, WAL).exists() and beside(log, SHM).exists():
        return file_uri(log, "mode=ro&readonly_shm=1")  # another account may be writing it
    return file_uri(log, "immutable=1")


def has_unindexed_wal(log: Path) -> bool:
    """Says whether the log has a write-ahead log that SQLite cannot read in place.

    It cannot be passed over, since it holds the latest data.
    """
    wal = beside(log, WAL)
    return wal.exists() and wal.stat().st_size > 0 and not beside(log, SHM).exists()


def state_of(log: Path) -> tuple[int, int, bool]:
    """Gives what changes once someone writes the log, which an immutable reader would miss."""
    status = log.stat()
    return status.st_size, status.st_mtime_ns, beside(log, SHM).exists()


class ScratchCopy:
    """A copy in the temporary folder, for a log that has to be changed before it can be read."""

    def __init__(self, log: Path) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="cellbench-", ignore_cleanup_errors=True)
        self.path = Path(self._folder.name) / "copy.db"
        try:
            shutil.copyfile(log, self.path)
            if beside(log, WAL).exists():
                shutil.copyfile(beside(log, WAL), beside(self.path, WAL))
        except OSError:
            self.remove()
            raise

    def remove(self) -> None:
        self._folder.cleanup()
