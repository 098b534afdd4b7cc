"""Bringing a run's rows in one database up to those in another, both on one connection."""

import sqlite3

from db.log import schema
from db.log.cycle_rows import CYCLES_AMENDED

# Rows are only added to these, in the order of the column, and the last so many may be amended.
_GROWING = {"samples": ("number", 0), "overview": ("block", 1)}
_LATEST_STATE = ("checkpoints", "snapshots")
# The tables whose rows go wherever their run goes.
OF_A_RUN = (
    "estimates",
    *_GROWING,
    *_LATEST_STATE,
    "steps",
    "cycle_rows",
    "events",
    "run_files",
    "requests",
    "revisions",
)


class RunCopier:
    """Copies what one database lacks of a run from another.

    `source` and `target` are the names under which the databases are attached.
    """

    def __init__(self, connection: sqlite3.Connection, source: str, target: str) -> None:
        self._connection = connection
        self._source = source
        self._target = target

    def copy_samples(self, run_id: int) -> None:
        """Copies the new samples, with all that is written along with them."""
        first = self._last("samples", "number", run_id) + 1
        last_estimator = self._connection.execute(
            f"SELECT max(estimator) FROM {self._source}.estimates WHERE run_id = ?", [run_id]
        ).fetchone()[0]
        estimators = 0 if last_estimator is None else last_estimator + 1
        for index in range(estimators):
            self._copy("estimates", run_id, "estimator = ? AND number >= ?", index, first)
        for table, (column, amended) in _GROWING.items():
            self._copy(table, run_id, f"{column} > ?", self._last(table, column, run_id) - amended)
        for table in _LATEST_STATE:
            self._copy(table, run_id, self._is_new(table))

    def copy_record(self, run_id: int, keep_event_ids: bool) -> None:
        """Copies the run's row, steps, cycles, files and events, which `revisions` follows."""
        self._connection.execute(
            f"INSERT OR REPLACE INTO {self._target}.runs"
            f" SELECT * FROM {self._source}.runs WHERE id = ?",
            [run_id],
        )
        # A controller amends only its last two steps.
        self._copy("steps", run_id, "step >= ?", self._last("steps", "step", run_id) - 1)
        self._copy_cycles(run_id)
        self._copy("run_files", run_id, self._is_new("run_files", "role", "name"))
        names = [column.name for column in schema.events.c]
        if not keep_event_ids:
            names.remove("id")
        columns = ", ".join(names)
        self._connection.execute(
            f"INSERT INTO {self._target}.events ({columns}) SELECT {columns}"
            f" FROM {self._source}.events WHERE run_id = ? AND id > ? ORDER BY id",
            [run_id, self._last("events", "id", run_id)],
        )
        self._copy("revisions", run_id, "true")  # last, since the triggers have counted all this

    def copy_claims(self, run_id: int) -> None:
        """Copies the run's latch, or that it has none, and the holder that its cell is in."""
        self._connection.execute(f"DELETE FROM {self._target}.latches WHERE run_id = ?", [run_id])
        self._copy("latches", run_id, "true")
        self._copy("holders", run_id, "true")

    def _copy_cycles(self, run_id: int) -> None:
        amended = self._connection.execute(
            f"SELECT first_step FROM {self._target}.cycle_rows WHERE run_id = ?"
            f" ORDER BY first_step DESC LIMIT 1 OFFSET {CYCLES_AMENDED - 1}",
            [run_id],
        ).fetchone()
        since = amended[0] if amended else 0
        self._connection.execute(
            f"DELETE FROM {self._target}.cycle_rows WHERE run_id = ? AND first_step >= ?",
            [run_id, since],
        )
        self._copy("cycle_rows", run_id, "first_step >= ?", since)

    def _last(self, table: str, column: str, run_id: int) -> int:
        """Gives the column's highest value for the run in the target, or -1."""
        query = f"SELECT coalesce(max({column}), -1) FROM {self._target}.{table} WHERE run_id = ?"
        return int(self._connection.execute(query, [run_id]).fetchone()[0])

    def _is_new(self, table: str, *columns: str) -> str:
        """Gives an SQL condition for rows that the target lacks, by `columns` or else by all."""
        if not columns:
            columns = tuple(schema.metadata.tables[table].c.keys())
        names = ("run_id", *columns)
        same = " AND ".join(f"had.{name} IS offered.{name}" for name in names)
        return f"NOT EXISTS (SELECT 1 FROM {self._target}.{table} AS had WHERE {same})"

    def _copy(self, table: str, run_id: int, condition: str, *values: int) -> None:
        self._connection.execute(
            f"INSERT OR REPLACE INTO {self._target}.{table}"
            f" SELECT * FROM {self._source}.{table} AS offered WHERE run_id = ? AND {condition}",
            [run_id, *values],
        )
