"""Making a consistent copy of a log that is in use."""

import os
import sqlite3
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import cast

from db.log.damage import damaged, is_damage
from db.log.file_names import file_uri
from db.log.store import Log
from profiles.errors import InputError, Place

_PAGES_AT_ONCE = 4096
_TAKEN = "exists, and is left as it is. Name a new file."


def back_up(log: Log, out: Path, progress: Callable[[float], None]) -> int:
    """Copies the log to `out`, and gives its number of runs.

    `out` appears whole or not at all, and replaces nothing.
    """
    place = Place(str(out))
    partial = out.parent / f"{out.name}.{os.getpid()}.partial"
    # SQLite would apply an old write-ahead log to the new file.
    for path in (out, Path(f"{out}-wal")):
        if os.path.lexists(path):
            raise InputError(_TAKEN, Place(str(path)))
    try:
        partial.write_bytes(b"")
        try:
            runs = _copy(log, partial, progress)
            with partial.open("rb+") as file:
                os.fsync(file.fileno())
            _check(log, partial)
            _publish(partial, out)
        finally:
            partial.unlink(missing_ok=True)
    except FileExistsError:
        raise InputError(_TAKEN, place) from None
    except (OSError, sqlite3.Error) as error:
        if is_damage(error):
            raise damaged(error, log.place) from None
        cause = getattr(error, "strerror", error)
        problem = f"cannot be written ({cause}). Check the folder, its permissions and its space."
        raise InputError(problem, place) from None
    return runs


def _copy(log: Log, path: Path, progress: Callable[[float], None]) -> int:
    """Copies the log as of one moment, and gives its number of runs."""

    def report(_status: int, pages_left: int, pages: int) -> None:
        progress(1 - pages_left / pages)

    with closing(log.engine.raw_connection()) as pooled, closing(sqlite3.connect(path)) as copy:
        copy.execute("PRAGMA journal_mode = OFF")
        source = cast(sqlite3.Connection, pooled.driver_connection)
        # Without one snapshot, each write by a controller would start the copy again.
        source.execute("BEGIN")
        (runs,) = source.execute("SELECT count(*) FROM runs").fetchone()
        source.backup(copy, pages=_PAGES_AT_ONCE, progress=report)
    return int(runs)


def _check(log: Log, path: Path) -> None:
    """Raises InputError if the copy is damaged."""
    # As immutable it needs no write-ahead log, which a network drive cannot have.
    name = file_uri(path.absolute(), "immutable=1")
    with closing(sqlite3.connect(name, uri=True)) as copy:
        try:
            (finding,) = copy.execute("PRAGMA quick_check(1)").fetchone()
        except sqlite3.DatabaseError as error:
            finding = str(error)
    if finding != "ok":
        problem = f"gives a damaged copy ({finding.splitlines()[-1]}), so none was kept."
        raise InputError(f"{problem} Check both disks, and keep your older backups.", log.place)


def _publish(partial: Path, out: Path) -> None:
    """Gives the copy its name. Raises FileExistsError if that is taken."""
    try:
        os.link(partial, out)  # unlike a rename, it fails if the name was taken meanwhile
    except OSError:  # or the drive has no links
        if os.path.lexists(out):
            raise FileExistsError from None
        partial.rename(out)
