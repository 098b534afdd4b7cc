"""Writing the parcels of many runs, in a number of round trips that does not grow with them."""

import json
from collections import defaultdict
from typing import Any

from db.central.connection import Connection
from db.central.matching import Branch
from db.central.source import COLUMNS, Parcel, Row, storable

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


class Shipment:
    """For use within one transaction."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._statements: dict[str, list[Row]] = defaultdict(list)
        self._rows: dict[str, list[tuple[int, list[Row]]]] = defaultdict(list)

    def add(self, branch: Branch, parcel: Parcel, heard: bool) -> int:
        """Gives the run's central number. `heard` is whether it has a controller."""
        run_id, rows = branch.id, dict(parcel.rows)
        run = _run_row(parcel.run)
        is_revised = parcel.position.revision != branch.position.revision
        may_differ = is_revised or branch.is_incomplete or parcel.samples_to_come
        if run_id is None:
            ((run_id,),) = self._connection.execute(_ADD_RUN, (*run, branch.fork_of))
        elif may_differ:
            self._statements[_CHANGE_RUN].append((*run, run_id))
        if may_differ and not branch.position.samples:  # the first sample settles the layout
            layout = json.loads(parcel.run["layout"])
            rows["labels"] = _labels(layout)
            rows["measurement_labels"] = list(enumerate(layout.get("measurements", ())))
        for table, new in rows.items():
            first = [parcel.replaces[table]] if table in parcel.replaces else []
            if branch.id is not None and table in _CLEAR:
                self._statements[_CLEAR[table]].append((run_id, *first))
            if new:
                self._rows[table].append((run_id, new))
        standing = (branch.home, branch.controller_gone, heard, parcel.shown, parcel.shown_age)
        self._statements[_PROGRESS].append(
            (*parcel.position, parcel.samples_to_come, *standing, run_id)
        )
        return int(run_id)

    def send(self) -> None:
        cursor = self._connection.cursor()
        for statement, values in self._statements.items():
            cursor.executemany(statement, values)
        for table, of_runs in self._rows.items():
            names = ", ".join(["run_id", *_COLUMNS[table]])
            cursor.execute(f"SELECT {names} FROM {table} LIMIT 0")
            types = [column.type_code for column in cursor.description or ()]
            with cursor.copy(f"COPY {table} ({names}) FROM STDIN (FORMAT BINARY)") as copy:
                copy.set_types(types)
                for run_id, rows in of_runs:
                    for row in rows if table in _WITHOUT_TEXT else map(storable, rows):
                        copy.write_row((run_id, *row))


def _run_row(run: dict[str, Any]) -> Row:
    return storable(tuple((run | {"simulated": bool(run["simulated"])}).values()))


def _labels(layout: dict[str, Any]) -> list[Row]:
    return [(None, None, *each) for each in enumerate(layout["readings"])] + [
        (index, estimator["name"], *each)
        for index, estimator in enumerate(layout["estimators"])
        for each in enumerate(estimator["columns"])
    ]
