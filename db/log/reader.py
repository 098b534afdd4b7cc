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


class Reader(ABC):
    delay: ClassVar[float] = 0.0  # the most seconds that news of a run should take to get here

    def __init__(self, engine: Engine, place: Place) -> None:
        self.engine, self.place = engine, place

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.engine.dispose()

    @abstractmethod
    def runs(self) -> list[Run]: ...

    @abstractmethod
    def run(self, which: str | int) -> Run:
        """`which` is a run's number, or `last`."""

    @abstractmethod
    def latest(self, run_ids: Sequence[int], most_alarms: int) -> dict[int, Latest]: ...

    def present_runs(self) -> list[Run]:
        """At least those that are live or queued, and the last that started on each channel."""
        return self.runs()

    def stored_latches(self) -> list[Latch]:
        """Only a PC's own log knows them."""
        return []

    def holders(self) -> list[Holder]:
        """Only a PC's own log knows them."""
        return []

    def files(self, run_id: int, role: str = "") -> list[RunFile]:
        only = [schema.run_files.c.role == role] * bool(role)
        return [
            RunFile(*row) for row in self._rows(schema.run_files, RunFile._fields, run_id, *only)
        ]

    def steps(self, run_id: int, last: int | None = None) -> list[StepRow]:
        columns = schema.steps.c
        latest = select(func.max(columns.step)).where(columns.run_id == run_id).scalar_subquery()
        only = [columns.step > latest - last] if last else []
        rows = self._rows(schema.steps, STORED_STEP_FIELDS, run_id, *only)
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
        """None for a recording that keeps its cycler's own numbers."""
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
        columns = schema.events.c
        query = select(*(columns[name] for name in Event._fields)).where(columns.run_id == run_id)
        query = query.where(columns.level.in_(levels)) if levels else query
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

    def _rows(self, table: Table, fields: Sequence[str], run_id: int, *only: Any) -> Sequence[Any]:
        query = select(*(table.c[name] for name in fields)).where(table.c.run_id == run_id, *only)
        with self.engine.connect() as connection:
            return connection.execute(query.order_by(*table.primary_key)).all()

    def _one_run(self, runs: Select[Any], which: str | int) -> RowMapping:
        name, run_id = str(which).strip().lower(), runs.selected_columns.id
        query = runs.order_by(run_id.desc()).limit(1)
        if name != "last":
            query = query.where(
                run_id == (int(name) if name.isdecimal() and len(name) < 10 else -1)
            )
        with self.engine.connect() as connection:
            row = connection.execute(query).mappings().first()
        if row is None:
            raise NoSuchRun(f"has no run {quoted(name)}. 'cellbench runs' lists them.", self.place)
        return row
