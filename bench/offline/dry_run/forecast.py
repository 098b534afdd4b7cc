"""A whole schedule on the simulated cell, and what that foresees for the run."""

import asyncio
import logging
import time
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from bench import preflight
from bench.hardware.channel import Channel
from bench.job.definition import Job
from bench.job.plan import MOST_STEPS_KEPT, Plan
from bench.offline.dry_run.listing import Listing
from bench.offline.dry_run.stand_ins import simulable
from bench.offline.dry_run.step_forecast import Spans, StepForecast
from bench.offline.dry_run.step_simulator import StepSimulator
from bench.offline.simulation import simulated_station
from bench.recording.log_pace import LogPace
from bench.state.counting import Throughput
from bench.state.step_progress import StepProgress
from bench.steps import likely_mistakes
from bench.steps.cursor import Cursor
from bench.steps.ends import ESTIMATES, thresholds_of
from bench.steps.handlers import handler_for
from bench.steps.handlers.base import ON_TIME, TIME_CAP, StepHandler
from bench.steps.results import results_of
from bench.system.virtual_time import VirtualTimeLoop, beside_any_loop
from profiles.errors import InputError, Place, quoted
from profiles.schedule.steps import Step
from simulators.laboratory import DEFAULT_SOC
from simulators.plant.cell_physics import Array

PATIENCE = 5.0  # seconds of the computer's time, after which the rest is extrapolated
_AT_THE_EDGE = 0.001  # V from the cell's window
_BYTES_A_ROW = 150
_BYTES_A_VALUE = 4

_logger = logging.getLogger(__name__)


@dataclass
class Forecast:
    """What a dry run foresees for a whole schedule."""

    listing: Listing
    plan: Plan = field(default_factory=Plan)
    throughput: Throughput = field(default_factory=Throughput)
    spans: Spans = field(default_factory=Spans)
    rows: float = 0.0
    problems: list[str] = field(default_factory=list)  # that would end or spoil the run
    warnings: list[str] = field(default_factory=list)  # of what can hardly be meant
    notes: list[str] = field(default_factory=list)

    def log_bytes(self, values_in_a_row: int) -> int:
        return round(self.rows * (_BYTES_A_ROW + _BYTES_A_VALUE * values_in_a_row))


def dry_run(job: Job, patience: float = PATIENCE) -> Forecast:
    """Foresees a run. Raises InputError for what a run would refuse. No instrument is touched."""

    def connect() -> Channel:
        with asyncio.Runner(loop_factory=VirtualTimeLoop) as runner:
            return runner.run(_simulated_channel(job))

    _logger.info("the dry run connects to simulators, and to no real instrument")
    channel = beside_any_loop(connect)
    forecast = DryRun(job, channel).run_until(time.process_time() + patience)
    _logger.info("the dry run has ended, after %d steps", forecast.plan.steps)
    forecast.problems = list(dict.fromkeys(forecast.problems))
    forecast.warnings = list(dict.fromkeys(forecast.warnings))
    forecast.notes = list(dict.fromkeys(forecast.notes + forecast.warnings))
    return forecast


async def _simulated_channel(job: Job) -> Channel:
    """The real drivers on simulators of the instruments, which give the ratings and the timing."""
    world = job.bench.simulation.model_copy(update={"faults": ()})
    entries = {name: simulable(entry) for name, entry in job.bench.instruments.items()}
    bench = job.bench.model_copy(update={"simulation": world, "instruments": entries})
    channel = Channel(simulated_station(bench, [job.channel], job.cell), job.channel)
    for failure in await channel.connect():
        raise InputError(str(failure))
    await preflight.fit_to_instruments(job, channel)
    return channel


class _Followed(NamedTuple):
    """A step that has been simulated, and what it did to the cells and the air."""

    forecast: StepForecast
    cells_before: Array
    cells_after: Array
    air_after: float


class DryRun:
    """Walks a schedule as the `Sequencer` does, with the `StepSimulator` for each step.

    A step that begins as an earlier one did is taken to go the same way.
    """

    def __init__(self, job: Job, channel: Channel) -> None:
        self._job = job
        self._channel = channel
        self._simulator = StepSimulator(job, channel.source, _first_soc(job))
        self._cursor = Cursor(job.schedule.root, job.values)
        self._forecast = Forecast(
            Listing(job),
            problems=list(preflight.timing_problems(job, channel)),
            warnings=list(preflight.warnings_of_steps(job)),
            notes=list(preflight.warnings_for(job)),
        )
        if job.cell.model is None:
            note = "The cell has no model, so a made-up one that fits its limits stands in."
            self._forecast.notes.append(note)
        self._followed: dict[Hashable, _Followed] = {}
        self._recalled = 0
        self._is_anchored = job.options.initial_soc is not None
        self._ended_at_once: set[Place] = set()

    def run_until(self, deadline: float) -> Forecast:
        """Follows steps until the process time `deadline`, and extrapolates the rest."""
        forecast = self._forecast
        try:
            has_gone_on = self._follow_steps(deadline)
        except InputError as error:
            forecast.problems.append(str(error))
            has_gone_on = False
        if self._recalled:
            counts = f"{self._recalled:,} of {forecast.plan.steps:,} steps"
            note = f"Extrapolated: {counts} are taken from an earlier one that began alike."
            forecast.notes.append(note)
        if not has_gone_on:
            return forecast
        cell = self._job.cell
        uses_soc_at = self._job.survey.results_used.get("soc")
        if uses_soc_at and cell.model is None and not self._is_anchored:
            forecast.problems.append(f"{uses_soc_at}: {likely_mistakes.without_an_anchor(cell)}.")
        if self._cursor.step:
            self._extrapolate(self._cursor.step)
        return forecast

    def _follow_steps(self, deadline: float) -> bool:
        """Says whether the schedule got that far without a trip."""
        cell = self._job.cell
        while self._cursor.step and time.process_time() < deadline:
            step = self._cursor.step
            self._look_for_an_anchor()
            if likely_mistakes.needs_an_anchor(step, cell) and not self._is_anchored:
                self._problem(step, likely_mistakes.without_an_anchor(cell))
            handler = handler_for(step, cell)
            result = self._recall_or_run(handler)
            self._add(step, result)
            if result.trip:
                when = _hours(self._forecast.plan.duration)
                self._bad_end(step, f"it would trip at {when}: {result.trip}", is_the_last=True)
                return False
            self._advance(handler, result)
        return True

    def _look_for_an_anchor(self) -> None:
        cell = self._job.cell
        if cell.model is None and not self._is_anchored:
            self._is_anchored = likely_mistakes.is_at_an_anchor(self._simulator.sample, cell)

    def _advance(self, handler: StepHandler, result: StepForecast) -> None:
        forecast = self._forecast
        results = results_of(handler, result.progress, result.last, forecast.plan.duration)
        for signal, label in ESTIMATES.items():
            name = signal.value.lower()
            if name in self._job.survey.results_used:
                results[name] = self._simulator.channel.estimate(label)
        self._cursor.advance(results)
        for verdict in self._cursor.take_verdicts():
            if not verdict.passed:
                check = quoted(verdict.text.split(" (")[0])
                forecast.notes.append(f"The simulated cell fails the check {check}.")
        forecast.warnings += self._cursor.take_warnings()

    def _recall_or_run(self, handler: StepHandler) -> StepForecast:
        step = handler.step
        cells = self._simulator.channel.circuit.cells
        air = self._simulator.channel.circuit.air
        start = (step.place, step.text, air.target, round(air.temperature), cells.coarse_state())
        if start in self._followed:
            return self._recall(handler, self._followed[start])
        preflight.check_step(step, self._job, self._channel, air.target)
        cells_before = cells.state.copy()
        progress = StepProgress(self._cursor.number, self._cursor.loop, step.text)
        result = self._simulator.run(handler, progress)
        self._followed[start] = _Followed(result, cells_before, cells.state.copy(), air.temperature)
        if result.reason == TIME_CAP:
            length = _hours(result.seconds)
            self._bad_end(step, f"it never reaches its end, and is cut off after {length}")
        self._remark_on(handler, result)
        return result

    def _recall(self, handler: StepHandler, earlier: _Followed) -> StepForecast:
        circuit = self._simulator.channel.circuit
        ends_on_a_state = earlier.forecast.reason != ON_TIME and not handler.step.counts_charge
        circuit.air.temperature = earlier.air_after
        circuit.cells.repeat_change(
            earlier.cells_before, earlier.cells_after, to_the_same_soc=ends_on_a_state
        )
        self._simulator.recall(handler, earlier.forecast)
        self._recalled += 1
        return earlier.forecast

    def _remark_on(self, handler: StepHandler, result: StepForecast) -> None:
        forecast = self._forecast
        step = handler.step
        where = _where(step)
        if handler.prompt:
            forecast.notes.append(f"{step.place}: the wait for the operator is not counted.")
        if names := self._unforeseen_ends(step):
            forecast.notes.append(
                f"{where}: the dry run cannot foresee {names}, and takes it never to end the step."
                " Give the input 'simulated' values to rehearse that."
            )
        if result.followed_for:
            forecast.warnings.append(
                f"{where}: only its first {_hours(result.followed_for)} were followed, and it"
                " may end or trip at any time after that."
            )
        if step.profile and not step.ends and self._is_at_the_edge(result):
            forecast.warnings.append(
                f"{where}: the cell reaches the edge of its voltage window, where the current is"
                " held back. Add an 'until' if the step should end there."
            )
        period = LogPace(self._job, step).period
        at_once = likely_mistakes.ends_at_once(step, result.reason, result.seconds, period)
        if at_once and not result.trip and step.place not in self._ended_at_once:
            self._ended_at_once.add(step.place)
            number = self._cursor.number
            forecast.warnings.append(
                f"{where}: step {number} would end on its first samples ({result.reason})."
            )

    def _unforeseen_ends(self, step: Step) -> str:
        """The names of the inputs that the step ends on, and that the dry run knows nothing of."""
        foreseen = self._simulator.channel.measurements
        names = []
        for threshold in thresholds_of(step, self._job.cell, self._job.wiring.measurements):
            if threshold.measurement and threshold.measurement not in foreseen:
                names.append(quoted(threshold.measurement.name))
        return " or ".join(dict.fromkeys(names))

    def _is_at_the_edge(self, result: StepForecast) -> bool:
        limits = self._job.cell.limits
        lowest, highest = result.spans.cell_voltage
        is_at_the_bottom = lowest <= limits.min_voltage + _AT_THE_EDGE
        return is_at_the_bottom or highest >= limits.max_voltage - _AT_THE_EDGE

    def _add(self, step: Step, result: StepForecast) -> None:
        forecast = self._forecast
        plan = forecast.plan
        plan.duration += result.seconds
        plan.steps += 1
        if plan.steps <= MOST_STEPS_KEPT:
            plan.ends.append(round(plan.duration, 1))
        target = self._simulator.channel.thermostat.target
        last_target = plan.targets[-1][1] if plan.targets else None
        if target is not None and target != last_target:
            plan.targets.append((plan.steps, target))
        forecast.listing.add(step, result)
        forecast.throughput.include(result.progress.throughput)
        forecast.rows += result.rows
        forecast.spans = forecast.spans.with_spans(result.spans)

    def _extrapolate(self, step: Step) -> None:
        """Takes the rest of the schedule to go as the part that was followed."""
        forecast = self._forecast
        plan = forecast.plan
        share = self._cursor.share_done()
        if not share:
            ran = f"{plan.steps:,} steps and {_hours(plan.duration)}"
            self._problem(step, f"its loop has not ended after {ran}. Give it a 'repeat' count too")
            return
        forecast.notes.append(
            f"Extrapolated: the first {plan.steps:,} steps stand for all,"
            f" {share:.1%} of the schedule."
        )
        forecast.plan = replace(
            plan, duration=plan.duration / share, steps=round(plan.steps / share)
        )
        forecast.throughput.include(replace(forecast.throughput), times=1 / share - 1)
        forecast.rows /= share

    def _bad_end(self, step: Step, text: str, is_the_last: bool = False) -> None:
        """Reports a problem, or only a warning if an unforeseen input may end the step first."""
        names = self._unforeseen_ends(step)
        if not names:
            self._problem(step, text)
            return
        warning = f"{_where(step)}: unless {names} ends it first, {text}."
        if is_the_last:
            warning += " The steps after it were not followed."
        self._forecast.warnings.append(warning)

    def _problem(self, step: Step, text: str) -> None:
        self._forecast.problems.append(f"{_where(step)}: {text}.")


def _first_soc(job: Job) -> float:
    for soc in (job.options.true_soc, job.options.initial_soc):
        if soc is not None:
            return soc
    return DEFAULT_SOC


def _where(step: Step) -> str:
    return f"{step.place}: in {quoted(step.text)}"


def _hours(seconds: float) -> str:
    return f"{seconds / 3600:,.1f} h"
