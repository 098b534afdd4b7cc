"""Making the file that takes the place of a lost log."""

import itertools
import os
import sqlite3
import time
from collections.abc import Callable, Iterator, Set
from contextlib import closing, contextmanager
from pathlib import Path

from filelock import FileLock

from db.log.file_names import LOCKS, WAL, beside, file_uri
from db.log.protection.run_rows import RunCopier

_SECONDS_FOR_ANOTHER = 120.0


def new_name(log: Path) -> Path:
    stem = f"{log.stem.partition('-rescued-')[0]}-rescued-{time.strftime('%Y%m%d-%H%M%S')}"
    endings = itertools.chain([".db"], (f"-{count}.db" for count in itertools.count(2)))
    names = (log.with_name(stem + ending) for ending in endings)
    return next(name for name in names if not _is_taken(name))


def _is_taken(name: Path) -> bool:
    return any(os.path.lexists(beside(name, ending)) for ending in ("", WAL, LOCKS))


@contextmanager
def one_at_a_time(log: Path) -> Iterator[None]:
    """Controllers that share a log take turns, so that the first makes a file and the rest join."""
    beside(log, LOCKS).mkdir(parents=True, exist_ok=True)
    with FileLock(beside(log, LOCKS) / "rescue").acquire(_SECONDS_FOR_ANOTHER):
        yield


def create(file: Path, fill: Callable[[sqlite3.Connection], None]) -> None:
    """`file` appears whole or not at all."""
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
