"""Keeps the log's table of cycles in step with its steps, within the same transaction."""

import json

from sqlalchemy import Connection, select

from db.cycles.finding import CycleFinder
from db.cycles.of_a_run import finder_of_run
from db.log import schema
from db.log.records import STORED_STEP_FIELDS, Batch, CycleRow, StepRow
from profiles.parsing.text import TextFile

_STEPS_AMENDED = 2  # a controller amends only its last two steps
CYCLES_AMENDED = 2  # and so only the cycles that those are in


class CycleWriter:
    """Writes one run's cycles. It remembers the steps that it has seen, and reads each once."""

    def __init__(self, run_id: int) -> None:
        self.number = 1  # of the cycle that the run is in
        self._run_id = run_id
        self._finder: CycleFinder | None = None
        self._last_added = -1
        self._kind: str | None = None

    def follow(self, connection: Connection, batch: Batch) -> None:
        """Updates the cycles if a batch calls for it, once the batch's rows are written."""
        if self._is_an_import(connection):
            is_due = "status" in batch.run_changes  # only all its steps tell its cell's size
        else:
            needs_a_number = bool(batch.shown) and self._finder is None
            is_due = bool(batch.steps) or needs_a_number
        if is_due:
            self.update(connection)

    def update(self, connection: Connection) -> None:
        """Brings the run's cycles up to its stored steps."""
        steps = self._new_steps(connection)
        if self._finder is None:
            self._finder = self._new_finder(connection, steps)
        for step in steps[:-_STEPS_AMENDED]:
            self._finder.add(step)
            self._last_added = step.step
        cycles = self._finder.cycles(steps[-_STEPS_AMENDED:])
        self.number = cycles[-1].cycle if cycles else 1
        self._store(connection, cycles)

    def _is_an_import(self, connection: Connection) -> bool:
        if self._kind is None:
            runs = schema.runs.c
            self._kind = connection.scalar(select(runs.kind).where(runs.id == self._run_id))
        return self._kind == "import"

    def _new_steps(self, connection: Connection) -> list[StepRow]:
        columns = schema.steps.c
        query = select(*(columns[name] for name in STORED_STEP_FIELDS))
        query = query.where(columns.run_id == self._run_id, columns.step > self._last_added)
        return [StepRow(*row) for row in connection.execute(query.order_by(columns.step))]

    def _new_finder(self, connection: Connection, steps: list[StepRow]) -> CycleFinder:
        runs = schema.runs.c
        of_run = select(runs.kind, runs.layout).where(runs.id == self._run_id)
        kind, layout = connection.execute(of_run).one()
        files = schema.run_files.c
        of_cell = select(files.name, files.text)
        of_cell = of_cell.where(files.run_id == self._run_id, files.role == "cell")
        cell = connection.execute(of_cell).first()
        cell_file = TextFile(*cell) if cell else None
        return finder_of_run(kind, layout, cell_file, steps)

    def _store(self, connection: Connection, cycles: list[CycleRow]) -> None:
        """Replaces the stored cycles that may have changed, and adds the new ones."""
        table = schema.cycle_rows
        of_run = table.c.run_id == self._run_id
        latest = select(table.c.first_step).where(of_run).order_by(table.c.first_step.desc())
        since = connection.scalar(latest.offset(CYCLES_AMENDED - 1).limit(1)) or 0
        connection.execute(table.delete().where(of_run, table.c.first_step >= since))
        rows = []
        for cycle in reversed(cycles):
            if cycle.first_step < since:
                break
            rows.append({"run_id": self._run_id, **cycle._asdict()})
        if rows:
            connection.execute(table.insert(), rows[::-1])


def add_missing_cycles(connection: Connection) -> None:
    """Works out the cycles of runs that were stored before the log had a table of them."""
    with_cycles = select(schema.cycle_rows.c.run_id)
    without = select(schema.runs.c.id).where(schema.runs.c.id.not_in(with_cycles))
    for run_id in connection.scalars(without).all():
        writer = CycleWriter(run_id)
        writer.update(connection)
        of_run = schema.checkpoints.c.run_id == run_id
        if shown := connection.scalar(select(schema.checkpoints.c.shown).where(of_run)):
            renumbered = with_cycle(shown, writer.number)
            connection.execute(schema.checkpoints.update().where(of_run).values(shown=renumbered))


def with_cycle(shown: str, number: int) -> str:
    """Gives a run's present state, which is JSON, with `number` as its cycle.

    In the log's early formats `cycle` is the pass of a loop, so that moves to `loop`.
    """
    state = json.loads(shown)
    state.setdefault("loop", state.get("cycle"))
    state["cycle"] = number
    return json.dumps(state)
