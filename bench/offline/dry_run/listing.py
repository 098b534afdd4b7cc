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
    """One step of the list, and the times that the dry run came to it."""

    step: Step
    times: int = 0
    first: StepForecast | None = None
    shortest: float = float("inf")
    longest: float = 0.0


class Listing:
    """Lists each step as it was understood, with what the dry run foresees for it.

    A step that repeats is listed once. So is one whose values come from the run.
    """

    def __init__(self, job: Job) -> None:
        self._cell = job.cell
        self._from_the_run = {step.place for step in job.survey.steps if step.provisional}
        self._entries = {self._key(step): _Entry(step) for step in job.survey.steps}

    def add(self, step: Step, forecast: StepForecast) -> None:
        entry = self._entries.setdefault(self._key(step), _Entry(step))
        if entry.first is None:
            entry.step = step
            entry.first = forecast
        entry.times += 1
        entry.shortest = min(entry.shortest, forecast.seconds)
        entry.longest = max(entry.longest, forecast.seconds)

    def rows(self) -> list[dict[str, Any]]:
        """A row for each step, with the figures of its first time, or None if it never runs."""
        return [self._row(entry) for entry in self._entries.values()]

    def _key(self, step: Step) -> tuple[Place, str]:
        return step.place, "" if step.place in self._from_the_run else step.text

    def _row(self, entry: _Entry) -> dict[str, Any]:
        step = entry.step
        row: dict[str, Any] = {
            "file": step.place.file,
            "line": step.place.line,
            "text": step.text,
            "meaning": None if step.provisional else meaning_of(step, self._cell),
            "times": entry.times,
        }
        first = entry.first
        if first is None:
            return row | dict.fromkeys(
                ("duration", "durations", "charge_in", "charge_out", "reason")
            )
        return row | {
            "duration": first.seconds,
            "durations": [entry.shortest, entry.longest],
            "charge_in": first.progress.throughput.charge_in,
            "charge_out": first.progress.throughput.charge_out,
            "reason": first.reason or "tripped",
        }
