"""Reading a PC's log for copying. No snapshot stays open while the network is waited for."""

import json
import sqlite3
import time
from dataclasses import dataclass, field
from typing import Any, NamedTuple, cast

from db.log import schema
from db.log.cycle_rows import CYCLES_AMENDED
from db.log.overview import BLOCK
from db.log.records import LIVE, Status, this_computer
from db.log.store import Log

Row = tuple[Any, ...]
COLUMNS = {
    table.name: [column.name for column in table.c if column.name != "run_id"]
    for table in schema.metadata.sorted_tables
}
# An import counts only once it is whole: one that fails is removed from the log.
_MARKS = f"""
    SELECT id, uuid, status,
        coalesce((SELECT max(number) + 1 FROM samples WHERE run_id = runs.id), 0),
        coalesce((SELECT max(id) FROM events WHERE run_id = runs.id), 0), revision
    FROM runs JOIN revisions ON run_id = runs.id
    WHERE (kind != 'import' OR status = '{Status.COMPLETED}')
"""
_ROW_BYTES = 100  # beside its packed field


class Position(NamedTuple):
    """How far a run has come. Within one log, none of these ever falls."""

    samples: int = 0
    last_event: int = 0
    revision: int = 0


class Mark(NamedTuple):
    id: int
    uuid: str
    is_live: bool  # as stored
    position: Position


@dataclass
class Parcel:
    """What comes next of one run."""

    position: Position  # of the copy, once it has this
    samples_to_come: int
    is_live: bool
    size: int  # about, in bytes
    run: dict[str, Any]
    rows: dict[str, list[Row]] = field(default_factory=dict)  # by table, less `run_id`
    replaces: dict[str, int] = field(default_factory=dict)  # by table, the first key
    shown: str | None = None
    shown_age: float | None = None


class SourceLog:
    def __init__(self, log: Log) -> None:
        self._log, self._pooled = log, log.engine.raw_connection()
        self._sqlite = cast(sqlite3.Connection, self._pooled.driver_connection)
        self.name = f"{this_computer()}:{log.path.resolve()}".encode(errors="replace").decode()

    def close(self) -> None:
        self._pooled.close()

    def identity(self) -> int:
        return int(self._sqlite.execute("SELECT number FROM identity").fetchone()[0])

    def marks(self) -> list[Mark]:
        return list(map(_mark, self._sqlite.execute(f"{_MARKS} ORDER BY id")))

    def sample(self, run_id: int, number: int) -> list[Row]:
        return self._select("samples", run_id, "AND number = ?", number)

    def event(self, run_id: int, event_id: int) -> list[Row]:
        return self._select("events", run_id, "AND id = ?", event_id)

    def has_controller(self, mark: Mark) -> bool:
        """Also if it has ended well since the mark was made."""
        log = self._log
        return mark.is_live and (
            log.locks.is_held(mark) or log.run(mark.id).status != Status.INTERRUPTED
        )

    def parcel(self, run_id: int, have: Position, last_step: int, most_bytes: int) -> Parcel:
        """All that follows `have`, or else as many samples as fit."""
        self._sqlite.execute("BEGIN")
        try:
            mark = _mark(self._sqlite.execute(f"{_MARKS} AND id = ?", [run_id]).fetchone())
            query = f"SELECT {', '.join(COLUMNS['runs'])} FROM runs WHERE id = ?"
            row = self._sqlite.execute(query, [run_id]).fetchone()
            run = dict(zip(COLUMNS["runs"], row, strict=True))
            parcel = self._samples(mark, run, have, most_bytes)
            if not parcel.samples_to_come:
                self._add_the_rest(parcel, mark, have, last_step)
            return parcel
        finally:
            self._sqlite.rollback()

    def _samples(self, mark: Mark, run: dict[str, Any], have: Position, most_bytes: int) -> Parcel:
        layout = json.loads(run["layout"])
        fields = [layout["readings"], *(each["columns"] for each in layout["estimators"])]
        width, first = sum(_ROW_BYTES + 4 * len(each) for each in fields), have.samples
        width += 8 * len(layout.get("measurements", ()))
        # It ends with a block, so that the overview tells of no sample that has not arrived.
        blocks = first // BLOCK + max(most_bytes // width // BLOCK, 2)
        end = min(blocks * BLOCK, mark.position.samples)
        to_come, size = mark.position.samples - end, (end - first) * width
        parcel = Parcel(have._replace(samples=end), to_come, mark.is_live, size, run)
        if end > first:
            these, rows = "AND number BETWEEN ? AND ?", parcel.rows
            rows["samples"] = self._select("samples", mark.id, these, first, end - 1)
            rows["estimates"] = [
                row
                for k in range(len(layout["estimators"]))
                for row in self._select(
                    "estimates", mark.id, f"AND estimator = ? {these}", k, first, end - 1
                )
            ]
            rows["overview"] = self._select(
                "overview", mark.id, "AND block BETWEEN ? AND ?", first // BLOCK, (end - 1) // BLOCK
            )
            parcel.replaces["overview"] = first // BLOCK
        return parcel

    def _add_the_rest(self, parcel: Parcel, mark: Mark, have: Position, last_step: int) -> None:
        parcel.position = mark.position
        if mark.position.revision != have.revision:
            # A controller amends only its last two steps.
            first = parcel.replaces["steps"] = last_step - 1 if mark.is_live else -1
            parcel.rows["steps"] = self._select("steps", mark.id, "AND step >= ?", first)
            since = parcel.replaces["cycle_rows"] = self._cycles_amended_from(mark.id, first)
            parcel.rows["cycle_rows"] = self._select(
                "cycle_rows", mark.id, "AND first_step >= ?", since
            )
            parcel.rows["events"] = self._select("events", mark.id, "AND id > ?", have.last_event)
        query = "SELECT shown FROM checkpoints WHERE run_id = ?"
        for (shown,) in self._sqlite.execute(query, [mark.id]):
            parcel.shown = shown
            parcel.shown_age = max(time.time() - json.loads(shown)["saved_at"], 0.0)

    def _cycles_amended_from(self, run_id: int, step: int) -> int:
        """The first step of the earliest cycle that may have changed since `step` was copied."""
        query = (
            "SELECT first_step FROM cycle_rows WHERE run_id = ? AND first_step <= ?"
            f" ORDER BY first_step DESC LIMIT 1 OFFSET {CYCLES_AMENDED - 1}"
        )
        row = self._sqlite.execute(query, [run_id, step]).fetchone()
        return int(row[0]) if row else 0

    def files_beyond(self, run_id: int, have: int) -> list[Row]:
        """All of them, if there are more than `have`. A file is never changed or removed."""
        query = "SELECT count(*) FROM run_files WHERE run_id = ?"
        (count,) = self._sqlite.execute(query, [run_id]).fetchone()
        return self._select("run_files", run_id, "") if count > have else []

    def _select(self, table: str, run_id: int, only: str, *values: int) -> list[Row]:
        query = f"SELECT {', '.join(COLUMNS[table])} FROM {table} WHERE run_id = ? {only}"
        return self._sqlite.execute(query, (run_id, *values)).fetchall()


def storable(row: Row) -> Row:
    """PostgreSQL's text cannot hold NUL, so the symbol for it stands in."""
    return tuple(each.replace("\0", "\u2400") if isinstance(each, str) else each for each in row)


def _mark(row: Row) -> Mark:
    return Mark(row[0], row[1], row[2] in LIVE, Position(*row[3:]))
