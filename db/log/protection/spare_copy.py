"""A second copy of this program's runs, for when the log's own content is destroyed.

It is a temporary database, which has no name that anyone could write over, and ends with the
program. It also has the queue and the state of the bench, so it is a log in itself.
"""

import sqlite3
from collections.abc import Callable, Mapping, Set
from dataclasses import dataclass, field, replace

from db.log import schema
from db.log.protection.run_rows import OF_A_RUN, RunCopier
from db.log.records import Status

MOST_BYTES = 1_000_000_000  # beyond which the runs that have ended are dropped
_SHARED = [
    table for table in schema.metadata.sorted_tables if table.name not in (*OF_A_RUN, "runs")
]
_WAITING = f"""SELECT 1 FROM log.runs WHERE id = :id AND (status = '{Status.QUEUED}'
    OR status = '{Status.RUNNING}' AND NOT EXISTS (SELECT 1 FROM log.samples WHERE run_id = :id))"""


@dataclass
class _Copied:
    """How far the spare has followed the log. Each field is replaced, and never changed."""

    has_tables: bool = False
    runs: Set[int] = frozenset()
    pinned: Set[int] = frozenset()  # those of `runs` that are kept whatever their status
    revisions: Mapping[int, int] = field(default_factory=dict)
    revision_sum: float = -1.0
    last_event: int = 0
    last_request: int = 0


class SpareCopy:
    """Keeps the spare copy up with the log, and saves it to a file when it is needed.

    It is the main database of `connection`, which has the log attached as `log`.
    """

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection
        self._copier = RunCopier(connection, "log", "main")
        self._copied = _Copied()

    @property
    def last_event(self) -> int:
        """The highest id in the log, which its followers may have got to."""
        return self._copied.last_event

    def has(self, runs: Set[int]) -> bool:
        return self._copied.has_tables and runs <= self._copied.runs

    def update(self, live: Set[int], ended: Set[int], is_overwritten: Callable[[], bool]) -> bool:
        """Takes what is new in the log, and says whether the log was fit to take it from."""
        before = replace(self._copied)
        is_taken = False
        self._connection.execute("BEGIN")
        try:
            self._take(live, ended)
            if not is_overwritten():
                self._connection.commit()
                is_taken = True
        finally:
            if not is_taken:
                self._copied = before
                self._connection.rollback()
        return is_taken

    def is_matched_by_the_log(self, run_id: int) -> bool:
        """Says whether the log has as many of a run's samples as the spare has."""
        count = "SELECT count(*) FROM {}.samples WHERE run_id = :id"
        query = f"SELECT ({count.format('log')}) >= ({count.format('main')})"
        return bool(self._connection.execute(query, {"id": run_id}).fetchone()[0])

    def save_in(self, copy: sqlite3.Connection) -> None:
        """Writes the whole spare into a new database."""
        self._connection.backup(copy)
        # A controller hears only requests with a higher number than the last that it heard.
        copy.execute(
            "INSERT OR IGNORE INTO requests (id, run_id, action, text, origin, made_at, taken)"
            " SELECT ?, id, 'start', '', 'the log before this', 0, 1 FROM runs LIMIT ?",
            [self._copied.last_request, min(self._copied.last_request, 1)],
        )

    def _take(self, live: Set[int], ended: Set[int]) -> None:
        if not self._copied.has_tables:
            self._make_tables()
        pinned = live | self._latching_runs()
        if self._bytes_used() < MOST_BYTES:
            pinned |= ended & self._copied.runs
        for run_id in self._take_changed_runs() | (pinned ^ self._copied.pinned):
            if run_id in pinned or self._is_waiting(run_id):
                self._copier.copy_record(run_id, keep_event_ids=True)
                self._copier.copy_samples(run_id)
                self._copied.runs = self._copied.runs | {run_id}
            elif run_id in self._copied.runs:
                self._drop(run_id)
        self._copied.pinned = pinned
        for run_id in live:
            self._copier.copy_samples(run_id)
        self._take_shared_tables()
        self._take_requests()
        self._copied.last_event = self._number("SELECT max(id) FROM log.events")

    def _is_waiting(self, run_id: int) -> bool:
        """Says whether a run is queued, or has begun and has no samples yet."""
        return self._connection.execute(_WAITING, {"id": run_id}).fetchone() is not None

    def _make_tables(self) -> None:
        query = "SELECT sql FROM log.sqlite_master WHERE name NOT LIKE 'sqlite%' ORDER BY rowid"
        for (statement,) in self._connection.execute(query).fetchall():
            self._connection.execute(statement)
        self._copied.has_tables = True

    def _take_changed_runs(self) -> set[int]:
        """Gives the runs whose revision has changed since the last call."""
        (total,) = self._connection.execute("SELECT total(revision) FROM log.revisions").fetchone()
        if total == self._copied.revision_sum:
            return set()
        revisions = dict(self._connection.execute("SELECT run_id, revision FROM log.revisions"))
        changed = {run_id for run_id, _ in revisions.items() ^ self._copied.revisions.items()}
        self._copied.revision_sum = total
        self._copied.revisions = revisions
        return changed

    def _latching_runs(self) -> set[int]:
        """Gives the runs with a latch, which are kept since only they can lift it."""
        return {run_id for (run_id,) in self._connection.execute("SELECT run_id FROM log.latches")}

    def _take_shared_tables(self) -> None:
        for name in ("alembic_version", "sqlite_sequence", *(table.name for table in _SHARED)):
            self._connection.execute(f"DELETE FROM main.{name}")
            self._connection.execute(f"INSERT INTO main.{name} SELECT * FROM log.{name}")

    def _take_requests(self) -> None:
        self._connection.execute(
            "INSERT OR REPLACE INTO main.requests SELECT * FROM log.requests"
            " WHERE (id > ? OR taken AND id IN (SELECT id FROM main.requests WHERE NOT taken))"
            " AND run_id IN (SELECT id FROM main.runs)",
            [self._copied.last_request],
        )
        self._copied.last_request = self._number("SELECT max(id) FROM log.requests")

    def _drop(self, run_id: int) -> None:
        for table in OF_A_RUN:
            self._connection.execute(f"DELETE FROM main.{table} WHERE run_id = ?", [run_id])
        self._connection.execute("DELETE FROM main.runs WHERE id = ?", [run_id])
        self._copied.runs = self._copied.runs - {run_id}

    def _bytes_used(self) -> int:
        pages = self._number("PRAGMA main.page_count") - self._number("PRAGMA main.freelist_count")
        return pages * self._number("PRAGMA main.page_size")

    def _number(self, query: str) -> int:
        return int(self._connection.execute(query).fetchone()[0] or 0)
