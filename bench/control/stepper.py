"""Drives one step: set, sample on a deadline, and decide whether it is over."""

import asyncio
import math

from bench.control.safety_monitor import SafetyMonitor
from bench.control.steering import Steering
from bench.hardware.channel import Channel
from bench.hardware.shared_chamber import ARRIVED, IN_BAND, Thermostat
from bench.job.definition import Job
from bench.recording.log_pace import LONGEST_PERIOD, LogPace
from bench.recording.recorder import RunRecorder
from bench.safety.behaviour.watch import Demand
from bench.safety.limits import Trip
from bench.sample import Sample
from bench.state.counting import StepProgress
from bench.steps.ends import DERATING, EndWatch, estimates_needed
from bench.steps.regulator import Regulator
from db.log.records import AT_TEMPERATURE, Level
from drivers.roles import Setpoint
from drivers.source import Change
from profiles.schedule.steps import Action, Signal, Step
from profiles.schedule.wording.sentences import CHAMBER_BACKSTOP

_SETTLING_TIME = 0.25  # before that, a low current may only be an output that is still rising
_TIME_ROUNDING = 1e-4
_VERIFY_EVERY = 60.0
_VERIFY_AT_LATEST = 300.0
_TIME_TO_VERIFY = 0.3
_ON_CURRENT = (Signal.CURRENT, Signal.CURRENT_MAGNITUDE)


class Stepper:
    def __init__(
        self,
        job: Job,
        rig: Channel,
        regulator: Regulator,
        monitor: SafetyMonitor,
        recorder: RunRecorder,
        thermostat: Thermostat,
        steering: Steering,
    ) -> None:
        self.missed_deadlines = 0
        self.after_gap = self._warming = False
        self._job, self._source, self._regulator = job, rig.source, regulator
        self._station = rig.station
        self._has_driven = False
        self._turn = rig.station.turns.get(job.channel)
        self._monitor, self._recorder = monitor, recorder
        self._thermostat, self._steering = thermostat, steering
        self._warned: set[tuple[int, str]] = set()
        self._verified_at = asyncio.get_running_loop().time()

    @property
    def last_sample(self) -> Sample:
        return self._monitor.sample

    async def run(self, step: Step, progress: StepProgress) -> str:
        """Starts the step or carries on with it, and gives the reason that it ended."""
        steering = self._steering
        if step.action is Action.PROMPT:
            steering.ask(step.text.split(" ", 1)[1])
        async with self._monitor.watching():
            reason = None
            while not reason:
                recovering = self.after_gap or self._warming or self._monitor.wants_a_rest
                if steering.why_wait() or recovering or steering.skipping:
                    reason = await self._wait(step, progress)
                elif step.action is Action.PROMPT:
                    reason = "answered"
                else:
                    reason = await self._drive(step, progress)
        if steering.prompt:
            steering.prompt, steering.paused = "", False
        return reason

    async def _wait(self, step: Step, progress: StepProgress) -> str | None:
        """Rests, still watching the cell. After a gap the chamber may have to recover first."""
        recorder, steering, loop = self._recorder, self._steering, asyncio.get_running_loop()
        self._warming = (self.after_gap or self._warming) and step.action is not Action.SET_CHAMBER
        recorder.record()
        progress.is_waiting = True
        change = await self._source.apply(None)
        if change and recorder.sample and progress.started is not None:
            progress.elapsed += max(change.stopped_at - recorder.sample.time, 0.0)
        pace, began = LogPace(self._job, step), loop.time()
        while True:
            sample = await self._look(step, progress, change)
            change, self._warming = None, self._warming and not self._thermostat.is_within(IN_BAND)
            waiting = steering.why_wait() or self._warming or self._monitor.wants_a_rest
            if (
                pace.is_due(sample, sample.time - began) and not steering.log_is_full
            ) or sample.after_gap:
                recorder.record()
            if steering.take_skip():
                return "skipped"
            if not steering.log_is_full:
                recorder.commit()
            if not waiting:
                recorder.record()
                return None
            await asyncio.sleep(sample.time + LONGEST_PERIOD - loop.time())

    async def _drive(self, step: Step, progress: StepProgress) -> str | None:
        loop, recorder, pace = asyncio.get_running_loop(), self._recorder, LogPace(self._job, step)
        period, ends = pace.period, EndWatch(step, self._job.cell, recorder.estimation.value)
        self._regulator.begin_step()
        progress.is_waiting = False
        change = await self._apply(step, progress, progress.elapsed, period)
        began = previous = loop.time()
        phase = 0.0 if self._turn is None else (began - self._turn * period) % period
        tick, resumed_at = 0, progress.elapsed
        while True:
            sample = await self._look(step, progress, change)
            progress.count_time(
                sample.time - previous, self._time_counts(step, sample), step.band is not None
            )
            previous, running_for = sample.time, sample.time - began
            if pace.is_due(sample, running_for):
                recorder.record()
            ends.remember(sample)
            if reason := await self._reason_to_end(step, ends, progress, sample, running_for):
                return reason
            if self._steering.why_wait() or self._monitor.wants_a_rest:
                return None
            recorder.commit(next_chance=period)
            # A profile follows the planned time, so that jitter never blends two of its rows.
            change = await self._apply(step, progress, round(resumed_at + tick * period, 4), period)
            on_time = math.ceil((loop.time() - began + phase) / period - _TIME_ROUNDING)
            self.missed_deadlines += max(on_time - tick - 1, 0) * bool(tick or not phase)
            tick = max(tick + 1, on_time)
            deadline = min(
                began - phase + tick * period, sample.time + step.duration - progress.elapsed
            )
            await self._verify_if_there_is_time(loop.time(), deadline)
            await asyncio.sleep(deadline - loop.time())

    def _time_counts(self, step: Step, sample: Sample) -> bool:
        thermostat = self._thermostat
        if step.band is not None:
            target = sample.ambient if thermostat.target is None else thermostat.target
            target = (
                sum(sample.temperatures) / len(sample.temperatures)
                if math.isnan(target)
                else target
            )
            return all(abs(each - target) <= step.band for each in sample.temperatures)
        if step.action is Action.SOAK:
            return thermostat.is_within(IN_BAND)
        return not (step.action is Action.SET_CHAMBER and thermostat.is_outvoted)

    async def _look(self, step: Step, progress: StepProgress, change: Change | None) -> Sample:
        before = self._monitor.sample
        charge = progress.throughput.net_charge if self._source.setpoint else 0.0
        sample = await self._monitor.look(change, charge, self._demand(step), self.after_gap)
        self.after_gap = False
        self._regulator.learn(before, sample)
        return sample

    def _demand(self, step: Step) -> Demand:
        setpoint = self._source.setpoint
        if setpoint is None:
            return Demand(0.0)
        if step.action is not Action.VOLTAGE:
            return Demand(setpoint.current, may_clamp=step.action is Action.PROFILE)
        ends_on_current = any(end.signal in _ON_CURRENT for end in step.ends)
        return Demand(setpoint.current, True, is_hold=True, ends_on_current=ends_on_current)

    async def _apply(
        self, step: Step, progress: StepProgress, elapsed: float, period: float
    ) -> Change | None:
        sample, stop = self._monitor.sample, min(elapsed + period, step.duration)
        if step.derated:
            value = self._recorder.estimation.value  # none yet, before the run's first sample
            self._regulator.derating = {
                k: 0.0 if math.isnan(value(x)) else value(x) for k, x in DERATING.items()
            }
        setpoint: Setpoint | None = self._regulator.setpoint(
            step, sample, elapsed, max(stop, elapsed + _TIME_ROUNDING)
        )
        if self._regulator.limited:
            message = "The step is held back to keep the cell within its limits."
            self._warn_once(progress, "limited", message)
        charging = setpoint is not None and setpoint.current > 0
        if charging and (breach := self._monitor.limits.why_not_charge(sample)):
            if not step.profile:
                raise Trip(*breach)
            message = f"The profile's charging is left out: {breach.message}."
            self._warn_once(progress, breach.limit, message)
            setpoint = None
        self._has_driven |= setpoint is not None
        return await self._source.apply(setpoint)

    async def _verify_if_there_is_time(self, now: float, deadline: float) -> None:
        """Finds a protection that somebody has switched off on a front panel."""
        waited = now - self._verified_at
        if waited >= (_VERIFY_EVERY if deadline - now > _TIME_TO_VERIFY else _VERIFY_AT_LATEST):
            self._verified_at = now
            await self._source.verify(every_setting=True)

    async def _reason_to_end(
        self, step: Step, ends: EndWatch, progress: StepProgress, sample: Sample, running_for: float
    ) -> str | None:
        if self._steering.take_skip():
            return "skipped"
        if self._recorder.estimation.is_gone and estimates_needed(step):
            raise Trip("estimator", "the step depends on an estimator that has failed")
        if step.ends:
            settled = running_for >= _SETTLING_TIME and self._regulator.is_settled(step, sample)
            if reason := ends.reason(sample, progress, settled):
                if abs(sample.current) <= self._source.current_accuracy:
                    await self._source.verify()  # an output that tripped has no current either
                return reason
        arrived = step.action is Action.SET_CHAMBER and self._thermostat.is_within(ARRIVED)
        # Without turns, all the chamber's runs would begin their first current at once.
        if arrived and (self._has_driven or self._station.take_a_turn()):
            return AT_TEMPERATURE
        if step.band is not None and running_for > step.duration + CHAMBER_BACKSTOP:
            raise Trip("soak", f"the cell has not stayed within {step.band:g} K of its target")
        if progress.elapsed < step.duration - _TIME_ROUNDING:
            return None
        hours = f"{step.duration / 3600:.3g} h"
        if step.action is Action.SET_CHAMBER:
            raise Trip("chamber", f"the chamber is not at temperature after {hours}")
        if step.capped:
            self._recorder.cut_off(
                f"Step {progress.number} did not reach its end in {hours}, and was cut off, so the"
                " run cannot pass. Check the cell, or add 'for' to allow longer."
            )
        return "time cap" if step.capped else "time"

    def _warn_once(self, progress: StepProgress, kind: str, message: str) -> None:
        if (progress.number, kind) not in self._warned:
            self._warned = {each for each in self._warned if each[0] == progress.number}
            self._warned.add((progress.number, kind))
            self._recorder.event(Level.WARNING, kind, message)
