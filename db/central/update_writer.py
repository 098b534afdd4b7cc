"""Writing many runs' updates centrally, in a number of round trips that stays the same."""

import json
from collections import defaultdict
from typing import Any

from db.central.connection import Connection
from db.central.matching import CentralCopy
from db.central.source import COLUMNS, Row, RunUpdate, storable

_RUN = ["local_id" if name == "id" else name for name in COLUMNS["runs"]]
_RUN_VALUES = ", ".join(["%s"] * len(_RUN))
_ADD_RUN = f"""
    WITH run AS (
        INSERT INTO runs ({", ".join(_RUN)}, fork_of) VALUES ({_RUN_VALUES}, %s) RETURNING id
    ) INSERT INTO progress (run_id) SELECT id FROM run RETURNING run_id
"""
_CHANGE_RUN = f"UPDATE runs SET ({', '.join(_RUN)}) = ({_RUN_VALUES}) WHERE id = %s"
_CLEAR = {
    "overview": "DELETE FROM overview WHERE run_id = %s AND block >= %s",
    "steps": "DELETE FROM steps WHERE run_id = %s AND step >= %s",
    "cycle_rows": "DELETE FROM cycle_rows WHERE run_id = %s AND first_step >= %s",
    "run_files": "DELETE FROM run_files WHERE run_id = %s",
    "labels": "DELETE FROM labels WHERE run_id = %s",
    "measurement_labels": "DELETE FROM measurement_labels WHERE run_id = %s",
}
_PROGRESS = """
    UPDATE progress SET samples = %s, last_event = %s, revision = %s, samples_to_come = %s,
        home = %s, controller_gone = %s, heard_at = CASE WHEN %s THEN now() ELSE heard_at END,
        shown = coalesce(%s, shown), synced_at = now(),
        shown_at = coalesce(clock_timestamp() - make_interval(secs => %s), shown_at)
    WHERE run_id = %s
"""
_COLUMNS = COLUMNS | {
    "labels": ["estimator", "estimator_name", "position", "label"],
    "measurement_labels": ["position", "label"],
}
_WITHOUT_TEXT = ("samples", "estimates", "overview")


class UpdateWriter:
    """Gathers the updates of one transaction, and sends them table by table."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._statements: dict[str, list[Row]] = defaultdict(list)  # each with its sets of values
        self._rows: dict[str, list[tuple[int, list[Row]]]] = defaultdict(list)  # by table and run

    def add(self, copy: CentralCopy, update: RunUpdate, has_controller: bool) -> int:
        """Takes a run's update, and gives the run's central number. A new run is made at once."""
        run_row = _central_run_row(update.run_row)
        is_revised = update.position.revision != copy.position.revision
        may_differ = is_revised or copy.is_incomplete or update.samples_to_come > 0
        if copy.id is None:
            ((run_id,),) = self._connection.execute(_ADD_RUN, (*run_row, copy.fork_of))
        else:
            run_id = copy.id
            if may_differ:
                self._statements[_CHANGE_RUN].append((*run_row, run_id))
        rows_by_table = dict(update.rows)
        if may_differ and copy.position.samples == 0:  # the first sample settles the layout
            rows_by_table |= _label_rows(json.loads(update.run_row["layout"]))
        for table, rows in rows_by_table.items():
            if copy.id is not None and table in _CLEAR:
                self._clear(table, run_id, update.replaces_from.get(table))
            if rows:
                self._rows[table].append((run_id, rows))
        progress = (
            *update.position,
            update.samples_to_come,
            copy.home,
            copy.controller_gone,
            has_controller,
            update.shown,
            update.shown_age,
            run_id,
        )
        self._statements[_PROGRESS].append(progress)
        return int(run_id)

    def send(self) -> None:
        cursor = self._connection.cursor()
        for statement, values in self._statements.items():
            cursor.executemany(statement, values)
        for table, rows_of_runs in self._rows.items():
            names = ", ".join(["run_id", *_COLUMNS[table]])
            cursor.execute(f"SELECT {names} FROM {table} LIMIT 0")
            types = [column.type_code for column in cursor.description or ()]
            with cursor.copy(f"COPY {table} ({names}) FROM STDIN (FORMAT BINARY)") as stream:
                stream.set_types(types)
                for run_id, rows in rows_of_runs:
                    if table not in _WITHOUT_TEXT:
                        rows = [storable(row) for row in rows]
                    for row in rows:
                        stream.write_row((run_id, *row))

    def _clear(self, table: str, run_id: int, first_key: int | None) -> None:
        """Has a run's rows deleted from `first_key` on, or else all of them."""
        values = (run_id,) if first_key is None else (run_id, first_key)
        self._statements[_CLEAR[table]].append(values)


def _central_run_row(run_row: dict[str, Any]) -> Row:
    converted = run_row | {"simulated": bool(run_row["simulated"])}  # SQLite gives 0 or 1
    return storable(tuple(converted.values()))


def _label_rows(layout: dict[str, Any]) -> dict[str, list[Row]]:
    """Gives, by table, the rows that tell the views what a run's packed fields hold."""
    labels: list[Row] = []
    for position, label in enumerate(layout["readings"]):
        labels.append((None, None, position, label))
    for index, estimator in enumerate(layout["estimators"]):
        for position, label in enumerate(estimator["columns"]):
            labels.append((index, estimator["name"], position, label))
    measurement_labels: list[Row] = list(enumerate(layout.get("measurements", ())))
    return {"labels": labels, "measurement_labels": measurement_labels}
