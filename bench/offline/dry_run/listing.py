"""Each step of a schedule as it was understood, with what the dry run foresees for it."""

from dataclasses import dataclass
from typing import Any

from bench.job.definition import Job
from bench.offline.dry_run.step_forecast import StepForecast
from profiles.errors import Place
from profiles.schedule.steps import Step
from profiles.schedule.wording.meaning import meaning_of


@dataclass
class _Entry:
    step: Step
    times: int = 0
    first: StepForecast | None = None
    shortest: float = float("inf")
    longest: float = 0.0


class Listing:
    """A step that repeats is listed once. So is one whose values come from the run."""

    def __init__(self, job: Job) -> None:
        self._cell = job.cell
        self._from_the_run = {step.place for step in job.survey.steps if step.provisional}
        self._entries = {self._key(step): _Entry(step) for step in job.survey.steps}

    def add(self, step: Step, stretch: StepForecast) -> None:
        entry = self._entries.setdefault(self._key(step), _Entry(step))
        if entry.first is None:
            entry.step = step
            entry.first = stretch
        entry.times += 1
        entry.shortest = min(entry.shortest, stretch.seconds)
        entry.longest = max(entry.longest, stretch.seconds)

    def rows(self) -> list[dict[str, Any]]:
        """The figures are of the first time that a step runs, and None if it never does."""
        return [self._row(entry) for entry in self._entries.values()]

    def _key(self, step: Step) -> tuple[Place, str]:
        return step.place, "" if step.place in self._from_the_run else step.text

    def _row(self, entry: _Entry) -> dict[str, Any]:
        step = entry.step
        first = entry.first
        moved = first.progress.throughput if first else None
        return {
            "file": step.place.file,
            "line": step.place.line,
            "text": step.text,
            "meaning": None if step.provisional else meaning_of(step, self._cell),
            "times": entry.times,
            "duration": first.seconds if first else None,
            "durations": [entry.shortest, entry.longest] if first else None,
            "charge_in": moved.charge_in if moved else None,
            "charge_out": moved.charge_out if moved else None,
            "reason": (first.reason or "tripped") if first else None,
        }
