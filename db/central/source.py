"""Reading a PC's log for `sync`. No snapshot stays open while the network is waited for."""

import json
import sqlite3
import time
from dataclasses import dataclass, field
from typing import Any, NamedTuple, cast

from sqlalchemy import Table

from db.log import schema
from db.log.cycle_rows import CYCLES_AMENDED
from db.log.overview import BLOCK
from db.log.records import LIVE, Status, this_computer
from db.log.store import Log

Row = tuple[Any, ...]


def _columns_of(table: Table) -> list[str]:
    return [column.name for column in table.c if column.name != "run_id"]


# Each table's columns without `run_id`, since a run has another number centrally.
COLUMNS = {table.name: _columns_of(table) for table in schema.metadata.sorted_tables}
# An import counts only once it is whole: one that fails is removed from the log.
_LOCAL_RUNS = f"""
    SELECT id, uuid, status,
        coalesce((SELECT max(number) + 1 FROM samples WHERE run_id = runs.id), 0),
        coalesce((SELECT max(id) FROM events WHERE run_id = runs.id), 0), revision
    FROM runs JOIN revisions ON run_id = runs.id
    WHERE (kind != 'import' OR status = '{Status.COMPLETED}')
"""
_ROW_BYTES = 100  # about, of a sample or an estimate without its packed fields


class SyncPosition(NamedTuple):
    """How far a run has come, in a log or centrally. Within one log, none of these ever falls."""

    samples: int = 0
    last_event: int = 0
    revision: int = 0


class LocalRun(NamedTuple):
    """A run of the log that is being copied, as it stood when it was looked at."""

    id: int
    uuid: str
    is_live: bool  # as stored
    position: SyncPosition


@dataclass
class RunUpdate:
    """The rows of one run that its central copy is to get next."""

    position: SyncPosition  # of the copy, once it has this
    samples_to_come: int
    is_live: bool
    size: int  # about, in bytes
    run_row: dict[str, Any]
    rows: dict[str, list[Row]] = field(default_factory=dict)  # by table, less `run_id`
    replaces_from: dict[str, int] = field(default_factory=dict)  # by table, the first key
    shown: str | None = None  # the run's present state, as JSON
    shown_age: float | None = None  # s


class SourceLog:
    """Reads from a log what the central database lacks, in plain SQL for speed."""

    def __init__(self, log: Log) -> None:
        self._log = log
        self._pooled = log.engine.raw_connection()
        self._sqlite = cast(sqlite3.Connection, self._pooled.driver_connection)
        self.name = f"{this_computer()}:{log.path.resolve()}".encode(errors="replace").decode()

    def close(self) -> None:
        self._pooled.close()

    def identity(self) -> int:
        """Gives the number that the log shares with its copies."""
        return int(self._sqlite.execute("SELECT number FROM identity").fetchone()[0])

    def runs(self) -> list[LocalRun]:
        return [_local_run(row) for row in self._sqlite.execute(f"{_LOCAL_RUNS} ORDER BY id")]

    def sample(self, run_id: int, number: int) -> list[Row]:
        """Gives the sample's row in a list, which is empty if there is none."""
        return self._select("samples", run_id, "AND number = ?", number)

    def event(self, run_id: int, event_id: int) -> list[Row]:
        """Gives the event's row in a list, which is empty if there is none."""
        return self._select("events", run_id, "AND id = ?", event_id)

    def has_controller(self, run: LocalRun) -> bool:
        """Says whether a live run has a controller, or has ended well since it was looked at."""
        if not run.is_live:
            return False
        if self._log.locks.is_held(run):
            return True
        return self._log.run(run.id).status != Status.INTERRUPTED

    def update_for(
        self, run_id: int, copied: SyncPosition, last_step: int, most_bytes: int
    ) -> RunUpdate:
        """Gives all of a run that follows `copied`, or else as many samples as fit."""
        self._sqlite.execute("BEGIN")
        try:
            row = self._sqlite.execute(f"{_LOCAL_RUNS} AND id = ?", [run_id]).fetchone()
            run = _local_run(row)
            update = self._next_samples(run, copied, most_bytes)
            if update.samples_to_come == 0:
                self._add_the_rest(update, run, copied, last_step)
            return update
        finally:
            self._sqlite.rollback()

    def files_beyond(self, run_id: int, copied: int) -> list[Row]:
        """Gives all of a run's files if it has more than `copied`, and else none.

        A file is never changed or removed, so the count tells.
        """
        query = "SELECT count(*) FROM run_files WHERE run_id = ?"
        (count,) = self._sqlite.execute(query, [run_id]).fetchone()
        if count <= copied:
            return []
        return self._select("run_files", run_id, "")

    def _next_samples(self, run: LocalRun, copied: SyncPosition, most_bytes: int) -> RunUpdate:
        """Gives an update with as many samples as fit, and their estimates and overview."""
        query = f"SELECT {', '.join(COLUMNS['runs'])} FROM runs WHERE id = ?"
        values = self._sqlite.execute(query, [run.id]).fetchone()
        run_row = dict(zip(COLUMNS["runs"], values, strict=True))
        layout = json.loads(run_row["layout"])
        sample_bytes = _bytes_per_sample(layout)
        first = copied.samples
        first_block = first // BLOCK
        # It ends with a block, so that the overview tells of no sample that has not arrived.
        blocks = max(most_bytes // sample_bytes // BLOCK, 2)
        end = min((first_block + blocks) * BLOCK, run.position.samples)
        update = RunUpdate(
            position=copied._replace(samples=end),
            samples_to_come=run.position.samples - end,
            is_live=run.is_live,
            size=(end - first) * sample_bytes,
            run_row=run_row,
        )
        if end <= first:
            return update
        last = end - 1
        between = "AND number BETWEEN ? AND ?"
        update.rows["samples"] = self._select("samples", run.id, between, first, last)
        update.rows["estimates"] = []
        for index in range(len(layout["estimators"])):
            update.rows["estimates"] += self._select(
                "estimates", run.id, f"AND estimator = ? {between}", index, first, last
            )
        update.rows["overview"] = self._select(
            "overview", run.id, "AND block BETWEEN ? AND ?", first_block, last // BLOCK
        )
        update.replaces_from["overview"] = first_block
        return update

    def _add_the_rest(
        self, update: RunUpdate, run: LocalRun, copied: SyncPosition, last_step: int
    ) -> None:
        """Adds the steps, cycles, events and present state, which go with the last samples."""
        update.position = run.position
        if run.position.revision != copied.revision:
            # A controller amends only its last two steps.
            first_step = last_step - 1 if run.is_live else -1
            update.replaces_from["steps"] = first_step
            update.rows["steps"] = self._select("steps", run.id, "AND step >= ?", first_step)
            cycles_from = self._cycles_amended_from(run.id, first_step)
            update.replaces_from["cycle_rows"] = cycles_from
            update.rows["cycle_rows"] = self._select(
                "cycle_rows", run.id, "AND first_step >= ?", cycles_from
            )
            update.rows["events"] = self._select("events", run.id, "AND id > ?", copied.last_event)
        query = "SELECT shown FROM checkpoints WHERE run_id = ?"
        for (shown,) in self._sqlite.execute(query, [run.id]):
            update.shown = shown
            update.shown_age = max(time.time() - json.loads(shown)["saved_at"], 0.0)

    def _cycles_amended_from(self, run_id: int, step: int) -> int:
        """Gives the first step of the earliest cycle that may have changed since `step` went."""
        query = (
            "SELECT first_step FROM cycle_rows WHERE run_id = ? AND first_step <= ?"
            f" ORDER BY first_step DESC LIMIT 1 OFFSET {CYCLES_AMENDED - 1}"
        )
        row = self._sqlite.execute(query, [run_id, step]).fetchone()
        return int(row[0]) if row else 0

    def _select(self, table: str, run_id: int, condition: str, *values: int) -> list[Row]:
        query = f"SELECT {', '.join(COLUMNS[table])} FROM {table} WHERE run_id = ? {condition}"
        return self._sqlite.execute(query, (run_id, *values)).fetchall()


def storable(row: Row) -> Row:
    """Gives the row with the symbol for NUL in place of each NUL, which PostgreSQL refuses."""
    return tuple(each.replace("\0", "\u2400") if isinstance(each, str) else each for each in row)


def _local_run(row: Row) -> LocalRun:
    run_id, uuid, status, *position = row
    return LocalRun(run_id, uuid, status in LIVE, SyncPosition(*position))


def _bytes_per_sample(layout: dict[str, Any]) -> int:
    """Gives about the size of a sample together with its estimates."""
    size = _ROW_BYTES + 4 * len(layout["readings"]) + 8 * len(layout.get("measurements", ()))
    for estimator in layout["estimators"]:
        size += _ROW_BYTES + 4 * len(estimator["columns"])
    return size
