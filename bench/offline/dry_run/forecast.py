"""A whole schedule on the twin. A step that begins as an earlier one did goes the same way."""

import asyncio
import math
import time
from collections.abc import Hashable
from dataclasses import dataclass, field, replace

from bench import preflight
from bench.hardware.channel import Channel
from bench.job.definition import Job
from bench.job.plan import MOST_STEPS_KEPT, Plan
from bench.offline.dry_run.listing import Listing
from bench.offline.dry_run.stand_ins import simulable
from bench.offline.dry_run.step_forecast import StepForecast
from bench.offline.dry_run.step_simulator import StepSimulator
from bench.offline.simulation import simulated_station
from bench.recording.log_pace import LogPace
from bench.recording.step_rows import results_of
from bench.state.counting import StepProgress, Throughput
from bench.steps import likely_mistakes
from bench.steps.cursor import Cursor
from bench.steps.ends import ESTIMATES
from bench.system.virtual_time import VirtualTimeLoop, beside_any_loop
from profiles.errors import InputError, Place, quoted
from profiles.schedule.steps import Action, Step
from simulators.laboratory import DEFAULT_SOC
from simulators.plant.cell_physics import Array

PATIENCE = 5.0  # seconds of the computer's time, after which the rest is extrapolated
_AT_THE_EDGE = 0.001  # V
_BYTES_A_ROW, _BYTES_A_VALUE = 150, 4


@dataclass
class Forecast:
    listing: Listing
    plan: Plan = field(default_factory=Plan)
    throughput: Throughput = field(default_factory=Throughput)
    lowest: list[float] = field(default_factory=lambda: [math.inf] * 3)  # volts, amperes, degC
    highest: list[float] = field(default_factory=lambda: [-math.inf] * 3)
    rows: float = 0.0
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)  # of what can hardly be meant
    notes: list[str] = field(default_factory=list)

    def log_bytes(self, values_in_a_row: int) -> int:
        return round(self.rows * (_BYTES_A_ROW + _BYTES_A_VALUE * values_in_a_row))


def dry_run(job: Job, patience: float = PATIENCE) -> Forecast:
    """Raises InputError for what a run would refuse. No instrument is touched."""

    def connected_rig() -> Channel:
        with asyncio.Runner(loop_factory=VirtualTimeLoop) as runner:
            return runner.run(_twin_rig(job))

    rig = beside_any_loop(connected_rig)
    forecast = Forecast(
        Listing(job),
        problems=list(preflight.timing_problems(job, rig)),
        warnings=list(preflight.warnings_of_steps(job)),
        notes=list(preflight.warnings_for(job)),
    )
    if job.cell.model is None:
        forecast.notes.append(
            "The cell has no model, so a made-up one that fits its limits stands in."
        )
    options = job.options
    soc = next(
        each for each in (options.true_soc, options.initial_soc, DEFAULT_SOC) if each is not None
    )
    DryRun(job, rig, StepSimulator(job, rig.source, soc), forecast).through(
        time.process_time() + patience
    )
    forecast.problems = list(dict.fromkeys(forecast.problems))
    forecast.warnings = list(dict.fromkeys(forecast.warnings))
    forecast.notes = list(dict.fromkeys(forecast.notes + forecast.warnings))
    return forecast


async def _twin_rig(job: Job) -> Channel:
    """The real drivers, on simulators of the instruments, give the ratings and the timing."""
    world = job.bench.simulation.model_copy(update={"faults": ()})
    entries = {name: simulable(entry) for name, entry in job.bench.instruments.items()}
    bench = job.bench.model_copy(update={"simulation": world, "instruments": entries})
    rig = Channel(simulated_station(bench, [job.channel], job.cell), job.channel)
    for failure in await rig.connect():
        raise InputError(str(failure))
    await preflight.fit_to_instruments(job, rig)
    return rig


class DryRun:
    def __init__(self, job: Job, rig: Channel, twin: StepSimulator, forecast: Forecast) -> None:
        self._job, self._rig, self._twin, self._forecast = job, rig, twin, forecast
        self._cursor = Cursor(job.schedule.root, job.values)
        self._seen: dict[Hashable, tuple[StepForecast, Array, Array, float]] = {}
        self._recalled = 0
        self._is_anchored = job.options.initial_soc is not None
        self._ended_at_once: set[Place] = set()

    def through(self, deadline: float) -> None:
        cursor, forecast = self._cursor, self._forecast
        try:
            while (step := cursor.step) and time.process_time() < deadline:
                self._look_for_an_anchor()
                if likely_mistakes.needs_an_anchor(step, self._job.cell) and not self._is_anchored:
                    self._problem(step, likely_mistakes.without_an_anchor(self._job.cell))
                stretch = self._recall_or_run(step)
                self._add(step, stretch)
                if stretch.trip:
                    return self._problem(
                        step, f"it would trip at {_hours(forecast.plan.duration)}: {stretch.trip}"
                    )
                self._advance(step, stretch)
        except InputError as error:
            return forecast.problems.append(str(error))
        finally:
            if self._recalled:
                counts = f"{self._recalled:,} of {forecast.plan.steps:,} steps"
                forecast.notes.append(
                    f"Extrapolated: {counts} are taken from an earlier one that began alike."
                )
        uses_soc_at = self._job.survey.results_used.get("soc")
        if uses_soc_at and self._job.cell.model is None and not self._is_anchored:
            forecast.problems.append(
                f"{uses_soc_at}: {likely_mistakes.without_an_anchor(self._job.cell)}."
            )
        if cursor.step:
            self._extrapolate(cursor.step)
        return None

    def _look_for_an_anchor(self) -> None:
        cell = self._job.cell
        if cell.model is None and not self._is_anchored:
            self._is_anchored = likely_mistakes.is_at_an_anchor(self._twin.sample, cell)

    def _advance(self, step: Step, stretch: StepForecast) -> None:
        cursor = self._cursor
        forecast = self._forecast
        test_time = forecast.plan.duration
        results = results_of(step, stretch.progress, stretch.last, self._job.cell, test_time)
        for signal, label in ESTIMATES.items():
            name = signal.value.lower()
            if name in self._job.survey.results_used:
                results[name] = self._twin.estimate(label)
        cursor.advance(results)
        for verdict in cursor.verdicts:
            if not verdict.passed:
                check = quoted(verdict.text.split(" (")[0])
                forecast.notes.append(f"The simulated cell fails the check {check}.")
        cursor.verdicts.clear()
        forecast.warnings += cursor.warnings
        cursor.warnings.clear()

    def _recall_or_run(self, step: Step) -> StepForecast:
        twin, circuit = self._twin, self._twin.circuit
        cells, air = circuit.cells, circuit.air
        key = (step.place, step.text, air.target, round(air.temperature), cells.likeness())
        if key in self._seen:
            stretch, began, ended, air.temperature = self._seen[key]
            cells.follow(
                began, ended, to_the_same_soc=stretch.reason != "time" and not step.counts_charge
            )
            air.target = (
                step.level.value if step.action is Action.SET_CHAMBER and step.level else air.target
            )
            twin.sample, self._recalled = stretch.last, self._recalled + 1
            return stretch
        preflight.check_step(step, self._job, self._rig, air.target)
        began = cells.state.copy()
        stretch = twin.run(step, StepProgress(self._cursor.number, self._cursor.loop, step.text))
        self._seen[key] = (stretch, began, cells.state.copy(), air.temperature)
        if stretch.reason == "time cap":
            self._problem(
                step, f"it never reaches its end, and is cut off after {_hours(stretch.seconds)}"
            )
        self._remark_on(step, stretch)
        return stretch

    def _remark_on(self, step: Step, stretch: StepForecast) -> None:
        forecast = self._forecast
        where = f"{step.place}: in {quoted(step.text)}"
        if step.action is Action.PROMPT:
            forecast.notes.append(f"{step.place}: the wait for the operator is not counted.")
        if stretch.followed_for:
            forecast.warnings.append(
                f"{where}: only its first {_hours(stretch.followed_for)} were followed, and it"
                " may end or trip at any time after that."
            )
        if step.profile and not step.ends and self._is_at_the_edge(stretch):
            forecast.warnings.append(
                f"{where}: the cell reaches the edge of its voltage window, where the current is"
                " held back. Add an 'until' if the step should end there."
            )
        period = LogPace(self._job, step).period
        at_once = likely_mistakes.ends_at_once(step, stretch.reason, stretch.seconds, period)
        if at_once and not stretch.trip and step.place not in self._ended_at_once:
            self._ended_at_once.add(step.place)
            number = self._cursor.number
            forecast.warnings.append(
                f"{where}: step {number} would end on its first samples ({stretch.reason})."
            )

    def _is_at_the_edge(self, stretch: StepForecast) -> bool:
        limits = self._job.cell.limits
        return (
            stretch.lowest[0] <= limits.min_voltage + _AT_THE_EDGE
            or stretch.highest[0] >= limits.max_voltage - _AT_THE_EDGE
        )

    def _add(self, step: Step, stretch: StepForecast) -> None:
        forecast, plan = self._forecast, self._forecast.plan
        plan.duration += stretch.seconds
        plan.steps += 1
        forecast.listing.add(step, stretch)
        plan.ends += [round(plan.duration, 1)] * (plan.steps <= MOST_STEPS_KEPT)
        target = self._twin.circuit.air.target
        if target is not None and (not plan.targets or plan.targets[-1][1] != target):
            plan.targets.append((plan.steps, target))
        forecast.throughput.include(stretch.progress.throughput)
        forecast.rows += stretch.rows
        forecast.lowest = list(map(min, forecast.lowest, stretch.lowest))
        forecast.highest = list(map(max, forecast.highest, stretch.highest))

    def _extrapolate(self, step: Step) -> None:
        forecast, done = self._forecast, self._forecast.plan.steps
        share = self._cursor.share_done()
        if not share:
            ran = f"{done:,} steps and {_hours(forecast.plan.duration)}"
            return self._problem(
                step, f"its loop has not ended after {ran}. Give it a 'repeat' count too"
            )
        forecast.notes.append(
            f"Extrapolated: the first {done:,} steps stand for all, {share:.1%} of the schedule."
        )
        forecast.plan = replace(
            forecast.plan, duration=forecast.plan.duration / share, steps=round(done / share)
        )
        forecast.throughput.include(replace(forecast.throughput), times=1 / share - 1)
        forecast.rows /= share
        return None

    def _problem(self, step: Step, text: str) -> None:
        self._forecast.problems.append(f"{step.place}: in {quoted(step.text)}: {text}.")


def _hours(seconds: float) -> str:
    return f"{seconds / 3600:,.1f} h"
