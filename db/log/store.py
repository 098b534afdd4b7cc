"""A PC's own log: making runs, writing to them, and what a controller reads back."""

import json
import time
import uuid
from collections.abc import Iterable, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from sqlalchemy import func, select
from sqlalchemy.exc import DBAPIError

from db.log import schema
from db.log.batches import insert, write_batch
from db.log.connection import open_engine, when_moved, writing
from db.log.cycle_rows import CycleWriter
from db.log.damage import explain_failure
from db.log.ownership import RunLocks
from db.log.reader import RunReader
from db.log.records import (
    LIVE,
    Batch,
    Event,
    Holder,
    Latch,
    LatchKind,
    Latest,
    Level,
    Run,
    RunFile,
    Status,
)
from profiles.errors import InputError, Place
from profiles.parsing.text import TextFile


def without_a_controller(stored: Run) -> Run:
    """Gives a run as it stands when nobody controls it: a live one is interrupted."""
    if stored.status not in LIVE:
        return stored
    return replace(stored, status=Status.INTERRUPTED, reason="its controller has gone")


class Log(RunReader):
    """A PC's own log, open for reading and writing.

    Opening it brings it up to the present format. Use it in a `with` block, which releases its
    runs' locks and explains a failure that the log caused.
    """

    def __init__(self, path: Path, create: bool = False) -> None:
        super().__init__(open_engine(path, create), Place(str(path)))
        self.path = path
        self.locks = RunLocks(path)
        self._cycles: dict[int, CycleWriter] = {}  # of the runs that are being written
        when_moved(self.engine, self._move_to)

    def __exit__(self, *failure: object) -> None:
        error = next((each for each in failure if isinstance(each, BaseException)), None)
        try:
            explain_failure(error, self.engine, self.place)
        finally:
            self.locks.release_all()
            super().__exit__()

    def _move_to(self, path: Path) -> None:
        """Follows a log that was deleted or replaced, and is saved under a new name."""
        self.locks.move_to(path)
        self.path = path
        self.place = Place(str(path))

    def add_run(self, run: Run, files: Iterable[RunFile]) -> Run:
        """Stores a new run, and gives it with its number and uuid.

        The run is this program's until the log is closed, or its lock released.
        """
        run = replace(run, uuid=str(uuid.uuid4()))
        self.locks.claim(run)
        try:
            with writing(self.engine) as connection:
                new = schema.runs.insert().values(asdict(run) | {"id": None})
                run_id = connection.execute(new.returning(schema.runs.c.id)).scalar_one()
                insert(connection, schema.run_files, [(run_id, *file) for file in files])
        except DBAPIError as error:
            problem = f"cannot be written ({error.orig}). Free it, or name another with --db."
            raise InputError(problem, self.place) from None
        self.locks.run_ids[run.uuid] = run_id
        return replace(run, id=run_id)

    def write(self, run_id: int, batch: Batch) -> None:
        self.write_all([(run_id, batch)])

    def write_all(self, batches: Iterable[tuple[int, Batch]]) -> None:
        """Writes batches in one transaction. Each comes with its run's number."""
        with writing(self.engine) as connection:
            for run_id, batch in batches:
                cycles = self._cycles.setdefault(run_id, CycleWriter(run_id))
                write_batch(connection, run_id, batch, cycles)
                if batch.run_changes.get("status", Status.RUNNING) not in LIVE:
                    del self._cycles[run_id]  # another program may carry it on

    def remove(self, run_id: int) -> None:
        """Deletes a run and all its rows. It is only for an import that did not finish."""
        with writing(self.engine) as connection:
            for table in reversed(schema.metadata.sorted_tables):
                if "run_id" in table.c:
                    connection.execute(table.delete().where(table.c.run_id == run_id))
            connection.execute(schema.runs.delete().where(schema.runs.c.id == run_id))

    def runs(self) -> list[Run]:
        with self.engine.connect() as connection:
            rows = connection.execute(select(schema.runs).order_by(schema.runs.c.id))
            stored = [Run(**row) for row in rows.mappings()]
        return [self._with_true_status(run) for run in stored]

    def run(self, which: str | int) -> Run:
        return self._with_true_status(self.stored_run(which))

    def unfinished_runs(self) -> list[Run]:
        """Gives the runs that are queued, or live under a controller."""
        unfinished = (*LIVE, Status.QUEUED)
        query = select(schema.runs).where(schema.runs.c.status.in_(unfinished))
        with self.engine.connect() as connection:
            rows = connection.execute(query.order_by(schema.runs.c.id))
            stored = [Run(**row) for row in rows.mappings()]
        runs = map(self._with_true_status, stored)
        return [run for run in runs if run.kind == "run" and run.status in unfinished]

    def set_reason_to_wait(self, run_id: int, reason: str) -> None:
        """Records why a run stays queued, unless it has left the queue meanwhile."""
        still_queued = (schema.runs.c.id == run_id) & (schema.runs.c.status == Status.QUEUED)
        with writing(self.engine) as connection:
            connection.execute(schema.runs.update().where(still_queued).values(reason=reason))

    def stored_latches(self) -> list[Latch]:
        with self.engine.connect() as connection:
            rows = connection.execute(select(schema.latches).order_by(schema.latches.c.run_id))
            return [Latch(*row) for row in rows]

    def latches(self) -> list[Latch]:
        """Gives the latches that are in force."""
        in_force = []
        for latch in self.stored_latches():
            # Only this kind depends on its run's status, which takes a query and a lock to find.
            if latch.kind != LatchKind.LIVE or latch.is_in_force(self.run(latch.run_id).status):
                in_force.append(latch)
        return in_force

    def latch_of(self, run: Run) -> Latch | None:
        """Gives the run's own latch, if it is in force."""
        for latch in self.stored_latches():
            if latch.run_id == run.id and latch.is_in_force(run.status):
                return latch
        return None

    def amend_latch(self, run_id: int, as_of: float, **changes: Any) -> None:
        """Changes a run's latch, unless it was lifted or set anew after the time `as_of`."""
        columns = schema.latches.c
        the_same = (columns.run_id == run_id) & (columns.since <= as_of)
        with writing(self.engine) as connection:
            connection.execute(schema.latches.update().where(the_same).values(changes))

    def holders(self) -> list[Holder]:
        """Gives the cell in each holder. The one that was filled last comes last."""
        with self.engine.connect() as connection:
            rows = connection.execute(select(schema.holders).order_by(schema.holders.c.since))
            return [Holder(*row) for row in rows]

    def last_health(self, serial: str) -> Run | None:
        """Gives the latest run of this physical cell that estimated its health."""
        known = (schema.runs.c.serial == serial) & schema.runs.c.health.is_not(None)
        with self.engine.connect() as connection:
            query = select(schema.runs).where(known).order_by(schema.runs.c.id.desc()).limit(1)
            row = connection.execute(query).mappings().first()
        return Run(**row) if row else None

    def checkpoint(self, run_id: int) -> dict[str, Any] | None:
        """Gives all that `resume` needs of a run, if it has been saved."""
        rows = self._rows(schema.checkpoints, ["state"], run_id)
        return json.loads(rows[0].state) if rows else None

    def snapshot(self, run_id: int) -> Any:
        """Gives the estimators' states that the checkpoint goes on from."""
        from db.log.packing import unpack_state

        rows = self._rows(schema.snapshots, ["outline", "numbers"], run_id)
        return unpack_state(*rows[0]) if rows else None

    def shown(self, run_id: int) -> dict[str, Any] | None:
        """Gives a run's present state, as the page shows it."""
        rows = self._rows(schema.checkpoints, ["shown"], run_id)
        return json.loads(rows[0].shown) if rows else None

    def latest(self, run_ids: Sequence[int], most_alarms: int) -> dict[int, Latest]:
        found = {}
        for run_id in run_ids:
            shown = self.shown(run_id)
            age = max(time.time() - shown["saved_at"], 0.0) if shown else None
            alarms = self.events(run_id, (Level.ALARM,), most_alarms)
            found[run_id] = Latest(shown, age, alarms)
        return found

    def _with_true_status(self, run: Run) -> Run:
        """Gives a live run as interrupted if its controller has gone.

        A controller that is killed cannot say so, but its lock goes with it.
        """
        if run.status not in LIVE or self.locks.is_held(run):
            return run
        # It may have ended well since it was read.
        return without_a_controller(self.stored_run(run.id))

    def stored_run(self, which: str | int) -> Run:
        """Gives a run with its status as stored, even if its controller has gone."""
        return Run(**self._one_run(select(schema.runs), which))

    def set_bench(self, name: str, file: TextFile) -> None:
        """Records the file of a bench that is being kept running."""
        with writing(self.engine) as connection:
            insert(
                connection,
                schema.benches,
                [(name, file.name, file.text, time.time())],
                "OR REPLACE",
            )

    def bench(self) -> TextFile | None:
        """Gives the file of the bench that was last kept running."""
        benches = schema.benches.c
        with self.engine.connect() as connection:
            row = connection.execute(
                select(benches.file, benches.text).order_by(benches.up_at.desc())
            ).first()
        return TextFile(*row) if row else None

    def last_event_id(self) -> int:
        with self.engine.connect() as connection:
            return connection.scalar(select(func.max(schema.events.c.id))) or 0

    def events_after(self, event_id: int) -> list[tuple[int, int, Event]]:
        """Gives every run's later events as they were written, each after its id and its run's."""
        columns = schema.events.c
        query = select(*(columns[name] for name in ("id", "run_id", *Event._fields)))
        with self.engine.connect() as connection:
            rows = connection.execute(query.where(columns.id > event_id).order_by(columns.id))
            return [(own_id, run_id, Event(*fields)) for own_id, run_id, *fields in rows]
