"""Runs in the log: making them, writing to them, and reading all but their samples."""

import json
import time
import uuid
from collections.abc import Iterable, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, Self

from sqlalchemy import Connection, Table, func, select, text
from sqlalchemy.exc import DBAPIError

from db.log import schema
from db.log.connection import open_engine, writing
from db.log.ownership import RunLocks
from db.log.records import LIVE, Batch, CycleRow, Event, Run, RunFile, Status, StepRow
from profiles.errors import InputError, Place, quoted
from profiles.text import TextFile


class Log:
    def __init__(self, path: Path, create: bool = False) -> None:
        self.path = path
        self.engine = open_engine(path, create)
        self.locks = RunLocks(path)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.locks.release_all()
        self.engine.dispose()

    def add_run(self, run: Run, files: Iterable[RunFile]) -> Run:
        """The run is this program's until the log is closed, or its lock released."""
        run = replace(run, uuid=str(uuid.uuid4()))
        self.locks.claim(run)
        try:
            with writing(self.engine) as connection:
                insert = schema.runs.insert().values(asdict(run) | {"id": None})
                run_id = connection.execute(insert.returning(schema.runs.c.id)).scalar_one()
                _insert(connection, schema.run_files, [(run_id, *file) for file in files])
        except DBAPIError as error:
            problem = f"cannot be written ({error.orig}). Free it, or name another with --db."
            raise InputError(problem, Place(str(self.path))) from None
        return replace(run, id=run_id)

    def write(self, run_id: int, batch: Batch) -> None:
        with writing(self.engine) as connection:
            if batch.samples:
                _write_samples(connection, run_id, batch)
            _insert(connection, schema.steps, [(run_id, *row) for row in batch.steps], "OR REPLACE")
            _insert(connection, schema.events, [(None, run_id, *row) for row in batch.events])
            if batch.run_changes:
                this_run = schema.runs.update().where(schema.runs.c.id == run_id)
                connection.execute(this_run.values(batch.run_changes))
            if batch.taken_requests:
                taken = schema.requests.c.id.in_(batch.taken_requests)
                connection.execute(schema.requests.update().where(taken).values(taken=True))
            if batch.shown:
                state = json.dumps(batch.checkpoint, default=lambda array: array.tolist())
                _insert(
                    connection,
                    schema.checkpoints,
                    [(run_id, json.dumps(batch.shown), state)],
                    "OR REPLACE",
                )
            _insert(connection, schema.run_files, [(run_id, *file) for file in batch.files])

    def remove(self, run_id: int) -> None:
        """Only for an import that did not finish."""
        with writing(self.engine) as connection:
            for table in reversed(schema.metadata.sorted_tables):
                if "run_id" in table.c:
                    connection.execute(table.delete().where(table.c.run_id == run_id))
            connection.execute(schema.runs.delete().where(schema.runs.c.id == run_id))

    def runs(self) -> list[Run]:
        with self.engine.connect() as connection:
            rows = connection.execute(select(schema.runs).order_by(schema.runs.c.id))
            stored = [Run(**row) for row in rows.mappings()]
        return [self._as_it_is(run) for run in stored]

    def run(self, which: str | int) -> Run:
        """`which` is a run's number, or `last`."""
        return self._as_it_is(self.stored_run(which))

    def last_health(self, serial: str) -> Run | None:
        """The latest run of this physical cell that estimated its health."""
        known = (schema.runs.c.serial == serial) & schema.runs.c.health.is_not(None)
        with self.engine.connect() as connection:
            query = select(schema.runs).where(known).order_by(schema.runs.c.id.desc()).limit(1)
            row = connection.execute(query).mappings().first()
        return Run(**row) if row else None

    def checkpoint(self, run_id: int) -> dict[str, Any] | None:
        rows = self._rows(schema.checkpoints, ["state"], run_id)
        return json.loads(rows[0].state) if rows else None

    def shown(self, run_id: int) -> dict[str, Any] | None:
        rows = self._rows(schema.checkpoints, ["shown"], run_id)
        return json.loads(rows[0].shown) if rows else None

    def _as_it_is(self, run: Run) -> Run:
        """A controller that is killed cannot say so, but its lock goes with it."""
        if run.status not in LIVE or self.locks.is_held(run):
            return run
        run = self.stored_run(run.id)  # it may have ended well since it was read
        if run.status not in LIVE:
            return run
        return replace(run, status=Status.INTERRUPTED, reason="its controller has gone")

    def stored_run(self, which: str | int) -> Run:
        name = str(which).strip().lower()
        query = select(schema.runs).order_by(schema.runs.c.id.desc()).limit(1)
        if name != "last":
            number = int(name) if name.isdecimal() and len(name) < 10 else -1
            query = query.where(schema.runs.c.id == number)
        with self.engine.connect() as connection:
            row = connection.execute(query).mappings().first()
        if row is None:
            problem = f"has no run {quoted(name)}. 'cellbench runs' lists them."
            raise InputError(problem, Place(str(self.path)))
        return Run(**row)

    def files(self, run_id: int, role: str = "") -> list[RunFile]:
        only = [schema.run_files.c.role == role] * bool(role)
        return [
            RunFile(*row) for row in self._rows(schema.run_files, RunFile._fields, run_id, *only)
        ]

    def steps(self, run_id: int, last: int | None = None) -> list[StepRow]:
        columns = schema.steps.c
        latest = select(func.max(columns.step)).where(columns.run_id == run_id).scalar_subquery()
        only = [columns.step > latest - last] if last else []
        return [StepRow(*row) for row in self._rows(schema.steps, StepRow._fields, run_id, *only)]

    def cycles(self, run_id: int) -> list[CycleRow]:
        query = text(
            f"SELECT {', '.join(CycleRow._fields)} FROM cycles WHERE run_id = :id ORDER BY cycle"
        )
        with self.engine.connect() as connection:
            return [CycleRow(*row) for row in connection.execute(query, {"id": run_id})]

    def set_bench(self, name: str, file: TextFile) -> None:
        with writing(self.engine) as connection:
            _insert(
                connection,
                schema.benches,
                [(name, file.name, file.text, time.time())],
                "OR REPLACE",
            )

    def bench(self) -> TextFile | None:
        """The one that was last kept running."""
        benches = schema.benches.c
        with self.engine.connect() as connection:
            row = connection.execute(
                select(benches.file, benches.text).order_by(benches.up_at.desc())
            ).first()
        return TextFile(*row) if row else None

    def events(
        self, run_id: int, levels: Sequence[str] = (), last: int | None = None
    ) -> list[Event]:
        columns = schema.events.c
        query = select(*(columns[name] for name in Event._fields)).where(columns.run_id == run_id)
        query = query.where(columns.level.in_(levels)) if levels else query
        with self.engine.connect() as connection:
            rows = connection.execute(query.order_by(columns.id.desc()).limit(last)).all()
        return [Event(*row) for row in reversed(rows)]

    def last_event_id(self) -> int:
        with self.engine.connect() as connection:
            return connection.scalar(select(func.max(schema.events.c.id))) or 0

    def events_after(self, event_id: int) -> list[tuple[int, int, Event]]:
        """Of every run, in the order written, each with its own id and its run's."""
        columns = schema.events.c
        query = select(*(columns[name] for name in ("id", "run_id", *Event._fields)))
        with self.engine.connect() as connection:
            rows = connection.execute(query.where(columns.id > event_id).order_by(columns.id))
            return [(row[0], row[1], Event(*row[2:])) for row in rows]

    def _rows(self, table: Table, fields: Sequence[str], run_id: int, *only: Any) -> Sequence[Any]:
        query = select(*(table.c[name] for name in fields)).where(table.c.run_id == run_id, *only)
        with self.engine.connect() as connection:
            return connection.execute(query.order_by(*table.primary_key)).all()


def _write_samples(connection: Connection, run_id: int, batch: Batch) -> None:
    import numpy as np

    from db.log.overview import blocks_for
    from db.log.packing import pack_outputs, pack_readings

    readings = pack_readings([sample.readings for sample in batch.samples])
    rows = [
        (run_id, *row[:-1], packed) for row, packed in zip(batch.samples, readings, strict=True)
    ]
    _insert(connection, schema.samples, rows)
    numbers = [sample.number for sample in batch.samples]
    values = [
        np.array([(row.current, row.voltage, row.ambient, *row.readings) for row in batch.samples])
    ]
    for index, of_estimator in enumerate(zip(*batch.estimates, strict=True)):
        outputs = np.array(of_estimator)
        fields = zip(numbers, outputs[:, 0].tolist(), pack_outputs(outputs), strict=True)
        _insert(connection, schema.estimates, [(run_id, index, *each) for each in fields])
        values.append(outputs)
    times = np.array([row.time for row in batch.samples])
    _insert(
        connection,
        schema.overview,
        blocks_for(connection, run_id, numbers[0], times, values),
        "OR REPLACE",
    )


def _insert(
    connection: Connection, table: Table, rows: list[tuple[Any, ...]], on_conflict: str = ""
) -> None:
    """Plain tuples go in several times faster than SQLAlchemy's dicts."""
    if rows:
        statement = table.insert().prefix_with(on_conflict).compile(connection)
        connection.exec_driver_sql(str(statement), rows)
