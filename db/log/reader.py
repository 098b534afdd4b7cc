"""What a PC's own log and the central database have in common: reading runs."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Self

from sqlalchemy import Engine, RowMapping, Select, Table, func, select, text

from db.cycles.numbering import Numbering
from db.log import schema
from db.log.records import (
    STORED_STEP_FIELDS,
    CycleRow,
    Event,
    Holder,
    Latch,
    Latest,
    Run,
    RunFile,
    StepRow,
)
from profiles.errors import InputError, Place, quoted


class NoSuchRun(InputError):
    """The database is well, and has no run of that number."""


class RunReader(ABC):
    """Reads runs, with their steps, cycles, events and files, from a log or centrally.

    Use it in a `with` block, which closes it.
    """

    delay: ClassVar[float] = 0.0  # the most seconds that a change to a run should take to get here

    def __init__(self, engine: Engine, place: Place) -> None:
        self.engine = engine
        self.place = place

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.engine.dispose()

    @abstractmethod
    def runs(self) -> list[Run]:
        """Gives every run, in the order of their numbers."""

    @abstractmethod
    def run(self, which: str | int) -> Run:
        """Gives the run of this number, or the `last`. Raises NoSuchRun."""

    @abstractmethod
    def latest(self, run_ids: Sequence[int], most_alarms: int) -> dict[int, Latest]:
        """Gives each run's present state and its latest alarms."""

    def present_runs(self) -> list[Run]:
        """Gives at least the live and queued runs, and the last that started on each channel."""
        return self.runs()

    def stored_latches(self) -> list[Latch]:
        """Gives every latch, in force or not. Only a PC's own log knows them."""
        return []

    def holders(self) -> list[Holder]:
        """Gives the cell in each holder. Only a PC's own log knows them."""
        return []

    def files(self, run_id: int, role: str = "") -> list[RunFile]:
        """Gives the files that a run used, or only those of one role."""
        conditions = []
        if role:
            conditions.append(schema.run_files.c.role == role)
        rows = self._rows(schema.run_files, RunFile._fields, run_id, *conditions)
        return [RunFile(*row) for row in rows]

    def steps(self, run_id: int, last: int | None = None) -> list[StepRow]:
        """Gives a run's steps, or only the `last` so many, each with its cycle and loop count."""
        columns = schema.steps.c
        latest = select(func.max(columns.step)).where(columns.run_id == run_id).scalar_subquery()
        conditions = []
        if last:
            conditions.append(columns.step > latest - last)
        rows = self._rows(schema.steps, STORED_STEP_FIELDS, run_id, *conditions)
        numbering = self.numbering(run_id)
        is_a_recording = self._is_a_recording(run_id)
        steps = []
        for row in rows:
            step = StepRow(*row)
            loop = None if is_a_recording else step.cycle
            cycle = numbering.of_step(step.step) if numbering else step.cycle
            steps.append(step._replace(cycle=cycle, loop=loop))
        return steps

    def cycles(self, run_id: int) -> list[CycleRow]:
        return [CycleRow(*row) for row in self._of_cycles(run_id, CycleRow._fields)]

    def numbering(self, run_id: int) -> Numbering | None:
        """Gives the cycle of each step, or None if a recording keeps its cycler's numbers."""
        if self._is_a_recording(run_id):
            steps = schema.steps.c
            numbered = select(steps.step).where(steps.run_id == run_id, steps.cycle != 1)
            with self.engine.connect() as connection:
                if connection.scalar(numbered.limit(1)) is not None:
                    return None
        return Numbering(self._of_cycles(run_id, ("first_step", "cycle")))

    def events(
        self, run_id: int, levels: Sequence[str] = (), last: int | None = None
    ) -> list[Event]:
        """Gives a run's events in order, or only those of some levels, or the `last` so many."""
        columns = schema.events.c
        query = select(*(columns[name] for name in Event._fields)).where(columns.run_id == run_id)
        if levels:
            query = query.where(columns.level.in_(levels))
        with self.engine.connect() as connection:
            rows = connection.execute(query.order_by(columns.id.desc()).limit(last)).all()
        return [Event(*row) for row in reversed(rows)]

    def _of_cycles(self, run_id: int, fields: Sequence[str]) -> Sequence[Any]:
        query = f"SELECT {', '.join(fields)} FROM cycles WHERE run_id = :id ORDER BY first_step"
        with self.engine.connect() as connection:
            return connection.execute(text(query), {"id": run_id}).all()

    def _is_a_recording(self, run_id: int) -> bool:
        runs = schema.runs.c
        with self.engine.connect() as connection:
            kind: str | None = connection.scalar(select(runs.kind).where(runs.id == run_id))
        return kind != "run"

    def _rows(
        self, table: Table, fields: Sequence[str], run_id: int, *conditions: Any
    ) -> Sequence[Any]:
        """Gives some fields of a run's rows in a table, in the order of its key."""
        query = select(*(table.c[name] for name in fields))
        query = query.where(table.c.run_id == run_id, *conditions)
        with self.engine.connect() as connection:
            return connection.execute(query.order_by(*table.primary_key)).all()

    def _one_run(self, runs: Select[Any], which: str | int) -> RowMapping:
        """Gives the row that `which` names, from a query of all runs."""
        name = str(which).strip().lower()
        run_id = runs.selected_columns.id
        query = runs.order_by(run_id.desc()).limit(1)
        if name != "last":
            is_a_number = name.isdecimal() and len(name) < 10  # so that it fits an SQL integer
            number = int(name) if is_a_number else -1
            query = query.where(run_id == number)
        with self.engine.connect() as connection:
            row = connection.execute(query).mappings().first()
        if row is None:
            raise NoSuchRun(f"has no run {quoted(name)}. 'cellbench runs' lists them.", self.place)
        return row
