"""Making the file that takes the place of a lost log."""

import os
import sqlite3
import time
from collections.abc import Callable, Iterator, Set
from contextlib import closing, contextmanager
from pathlib import Path

from filelock import FileLock

from db.log.file_names import LOCKS, WAL, beside, file_uri
from db.log.protection.run_rows import RunCopier

_SECONDS_FOR_ANOTHER = 120.0  # to wait while another controller saves the log


def new_name(log: Path) -> Path:
    """Gives a free name beside the log, such as `cellbench-rescued-20260131-170000.db`."""
    original_stem = log.stem.partition("-rescued-")[0]
    stem = f"{original_stem}-rescued-{time.strftime('%Y%m%d-%H%M%S')}"
    name = log.with_name(f"{stem}.db")
    count = 1
    while _is_taken(name):
        count += 1
        name = log.with_name(f"{stem}-{count}.db")
    return name


def _is_taken(name: Path) -> bool:
    return any(os.path.lexists(beside(name, ending)) for ending in ("", WAL, LOCKS))


@contextmanager
def one_at_a_time(log: Path) -> Iterator[None]:
    """Has a log's controllers take turns, so that the first makes a file and the rest join."""
    beside(log, LOCKS).mkdir(parents=True, exist_ok=True)
    with FileLock(beside(log, LOCKS) / "rescue").acquire(_SECONDS_FOR_ANOTHER):
        yield


def create(file: Path, fill: Callable[[sqlite3.Connection], None]) -> None:
    """Makes a database by calling `fill`. It appears whole or not at all."""
    partial = beside(file, ".partial")
    try:
        with closing(sqlite3.connect(partial, isolation_level=None)) as copy:
            fill(copy)
            copy.execute("PRAGMA journal_mode = WAL")
        partial.rename(file)
    finally:
        partial.unlink(missing_ok=True)


def join(
    file: Path, connection: sqlite3.Connection, source: str, live: Set[int], ended: Set[int]
) -> None:
    """Completes our runs in a file that another controller made, from the database `source`."""
    connection.execute("ATTACH ? AS joined", [file_uri(file, "mode=rw")])
    try:
        copier = RunCopier(connection, source, "joined")
        connection.execute("BEGIN")
        # The write lock first, and on that file alone.
        connection.execute("UPDATE joined.identity SET number = number")
        for run_id in sorted(live | ended):
            copier.copy_record(run_id, keep_event_ids=False)
            copier.copy_samples(run_id)
            if run_id in live:
                copier.copy_claims(run_id)
        connection.commit()
    finally:
        connection.rollback()
        connection.execute("DETACH joined")
