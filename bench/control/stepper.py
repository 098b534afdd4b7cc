"""Drives one step on the instruments: set, sample on a deadline, and decide whether it is over."""

import asyncio
import math
from functools import partial

from bench.control.context import RunContext
from bench.control.pipeline import SamplePipeline
from bench.control.steering import Steering
from bench.hardware.shared_chamber import IN_BAND
from bench.recording.log_pace import LONGEST_PERIOD, LogPace
from bench.safety.behaviour.watch import Demand
from bench.safety.frozen_inputs import frozen_reading
from bench.safety.limits import Trip
from bench.safety.measurement_limits import no_reading
from bench.sample import Sample
from bench.state.step_progress import StepProgress
from bench.steps.driven import DrivenStep
from bench.steps.ends import estimates_needed
from bench.steps.handlers.base import SKIPPED, TIME_CAP, TIME_ROUNDING, Controls, StepHandler
from bench.steps.regulator import Regulator
from db.log.records import Level
from drivers.source import Change

_RISING_TIME = 0.25  # s; before that, a low current may only be an output that is still rising
# The instruments' settings are read back every minute if a gap between samples has room for it.
_VERIFY_EVERY = 60.0
_VERIFY_AT_LATEST = 300.0
_TIME_TO_VERIFY = 0.3
_AT_REST = Demand(0.0)


class Stepper:
    """Runs one step at a time in real or simulated time, through its pauses.

    What a step means is its handler's affair. This adds the clock, the instruments and the log.
    """

    def __init__(
        self,
        context: RunContext,
        regulator: Regulator,
        pipeline: SamplePipeline,
        steering: Steering,
    ) -> None:
        self.missed_deadlines = 0
        self._context = context
        self._source = context.channel.source
        self._chamber = context.channel.chamber_role
        self._recorder = context.recorder
        self._controls = Controls(regulator, self._chamber, context.estimation.value)
        self._pipeline = pipeline
        self._monitor = pipeline.monitor
        self._steering = steering
        self._turn = context.station.turns.get(context.job.channel)
        self._after_gap = False  # the next sample is the first after one
        self._awaits_the_chamber = False  # which may have drifted in a gap
        self._has_driven = False
        self._warned: set[tuple[int, str]] = set()  # step numbers and kinds
        self._verified_at = asyncio.get_running_loop().time()

    def note_gap(self) -> None:
        """Marks the next sample as one after a gap, and has the step wait until all is well."""
        self._after_gap = True

    def begin(self, handler: StepHandler) -> None:
        handler.begin(self._controls)

    async def run(self, handler: StepHandler, progress: StepProgress) -> str:
        """Starts the step or carries on with it, and gives the reason that it ended."""
        steering = self._steering
        if handler.prompt:
            steering.ask(handler.prompt)
        async with self._pipeline.staleness.watching():
            reason = ""
            while not reason:
                steering.update()
                if self._must_wait() or self._after_gap or steering.skips:
                    reason = await self._wait(handler, progress)
                elif handler.prompt:
                    reason = "answered"
                else:
                    reason = await self._drive(handler, progress)
        steering.withdraw_prompt()
        return reason

    def _must_wait(self) -> bool:
        return self._steering.must_wait or self._awaits_the_chamber or self._monitor.wants_a_rest

    async def _wait(self, handler: StepHandler, progress: StepProgress) -> str:
        """Rests, still watching the cell. Gives a reason only if the step ends meanwhile."""
        loop = asyncio.get_running_loop()
        recorder = self._recorder
        steering = self._steering
        if not handler.needs_its_temperature:
            self._awaits_the_chamber = False
        elif self._after_gap:
            self._awaits_the_chamber = True
        recorder.record_sample()
        progress.wait()
        change = await self._source.apply(None)
        last = self._context.state.sample
        if change and last and progress.started is not None:
            progress.add_time(max(change.stopped_at - last.time, 0.0))
        pace = LogPace(self._context.job, handler.step)
        began = loop.time()
        while True:
            sample = await self._sample(handler, progress, change)
            change = None
            if self._awaits_the_chamber and self._chamber.is_within(IN_BAND):
                self._awaits_the_chamber = False
            steering.update()
            is_picked = pace.picks(sample, sample.time - began)
            if sample.after_gap or (is_picked and not steering.log_is_full):
                recorder.record_sample()
            if steering.take_skip():
                return SKIPPED
            if not steering.log_is_full:
                recorder.commit()
            if not self._must_wait():
                recorder.record_sample()
                return ""
            await asyncio.sleep(sample.time + LONGEST_PERIOD - loop.time())

    async def _drive(self, handler: StepHandler, progress: StepProgress) -> str:
        """Drives the step until it ends, which gives a reason, or until it has to wait."""
        loop = asyncio.get_running_loop()
        job = self._context.job
        pace = LogPace(job, handler.step)
        period = pace.period
        warn = partial(self._warn_once, progress.number)
        step = DrivenStep(
            handler, self._controls, self._monitor.limits, job.wiring.measurements, warn
        )
        progress.go_on()
        resumed_at = progress.elapsed
        change = await self._apply(step, resumed_at, period)
        began = loop.time()
        previous = began
        # On a shared bench, deadlines fall on the channel's own turn in each period.
        phase = 0.0 if self._turn is None else (began - self._turn * period) % period
        tick = 0
        while True:
            sample = await self._sample(handler, progress, change)
            step.observe(sample, progress, sample.time - previous)
            previous = sample.time
            running_for = sample.time - began
            if pace.picks(sample, running_for):
                self._recorder.record_sample()
            if reason := await self._reason_to_end(step, progress, sample, running_for):
                return reason
            self._steering.update()
            if self._must_wait():
                return ""
            self._recorder.commit(next_chance=period)
            # A profile follows the planned time, so that jitter never blends two of its rows.
            change = await self._apply(step, round(resumed_at + tick * period, 4), period)
            next_tick = math.ceil((loop.time() - began + phase) / period - TIME_ROUNDING)
            if tick or not phase:  # the first period of a turn may be too short for anybody
                self.missed_deadlines += max(next_tick - tick - 1, 0)
            tick = max(tick + 1, next_tick)
            step_ends_at = sample.time + handler.step.duration - progress.elapsed
            deadline = min(began - phase + tick * period, step_ends_at)
            await self._verify_if_there_is_time(loop.time(), deadline)
            await asyncio.sleep(deadline - loop.time())

    async def _sample(
        self, handler: StepHandler, progress: StepProgress, change: Change | None
    ) -> Sample:
        before = self._monitor.sample
        setpoint = self._source.setpoint
        if setpoint:
            charge = progress.throughput.net_charge
            demand = handler.demand(setpoint)
        else:
            charge = 0.0
            demand = _AT_REST
        sample = await self._pipeline.next_sample(change, charge, demand, self._after_gap)
        self._after_gap = False
        self._controls.regulator.learn(before, sample)
        return sample

    async def _apply(self, step: DrivenStep, start: float, period: float) -> Change | None:
        """Sends the setpoint for the period that begins `start` seconds into the step."""
        stop = min(start + period, step.handler.step.duration)
        stop = max(stop, start + TIME_ROUNDING)
        setpoint = step.setpoint(self._monitor.sample, start, stop)
        if setpoint:
            self._has_driven = True
        return await self._source.apply(setpoint)

    async def _verify_if_there_is_time(self, now: float, deadline: float) -> None:
        """Finds a protection that somebody has switched off on a front panel."""
        has_time = deadline - now > _TIME_TO_VERIFY
        if now - self._verified_at >= (_VERIFY_EVERY if has_time else _VERIFY_AT_LATEST):
            self._verified_at = now
            await self._source.verify(every_setting=True)

    async def _reason_to_end(
        self, step: DrivenStep, progress: StepProgress, sample: Sample, running_for: float
    ) -> str:
        if self._steering.take_skip():
            return SKIPPED
        if step.depends_on_more:
            self._require_what_it_ends_on(step, sample)
        if reason := step.until_met(sample, progress, has_risen=running_for >= _RISING_TIME):
            if abs(sample.current) <= self._source.current_accuracy:
                await self._source.verify()  # an output that tripped has no current either
            return reason
        reason = step.goal_reached()
        # Without turns, all the chamber's runs would begin their first current at once.
        if reason and (self._has_driven or self._context.station.take_a_turn()):
            return reason
        reason = step.handler.time_is_up(progress, running_for)
        if reason == TIME_CAP:
            self._cut_off(progress.number, step.handler.step.duration)
        return reason

    def _require_what_it_ends_on(self, step: DrivenStep, sample: Sample) -> None:
        """Trips a step that could no longer see its end come."""
        if self._context.estimation.is_gone and estimates_needed(step.handler.step):
            raise Trip("estimator", "the step depends on an estimator that has failed")
        for measurement in step.ends.watched:
            if not math.isfinite(sample.measurements[measurement.label]):
                raise Trip(*no_reading(measurement))
            if measurement in self._monitor.frozen:
                raise Trip(*frozen_reading(measurement))

    def _cut_off(self, number: int, duration: float) -> None:
        state = self._context.state
        had_passed = state.verdict == "pass"
        state.cut_off()
        if had_passed:
            self._recorder.record_verdict()
        message = (
            f"Step {number} did not reach its end in {duration / 3600:.3g} h, and was cut off, so"
            " the run cannot pass. Check the cell, or add 'for' to allow longer."
        )
        self._context.events.post(Level.ALARM, "capped", message)

    def _warn_once(self, number: int, kind: str, message: str) -> None:
        """Warns once of each kind in a step."""
        if (number, kind) not in self._warned:
            self._warned = {each for each in self._warned if each[0] == number}
            self._warned.add((number, kind))
            self._context.events.post(Level.WARNING, kind, message)
