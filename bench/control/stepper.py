"""Drives one step: set, sample on a deadline, check, and decide whether it is over."""

import asyncio
import math

from bench.control.cursor import Cursor
from bench.control.ends import reached_end
from bench.control.envelope import Envelope
from bench.control.job import Job
from bench.control.journal import Journal, OpenStep
from bench.control.preflight import LONGEST_PERIOD
from bench.control.regulator import Regulator
from bench.control.rig import Rig
from bench.control.sampler import Sampler
from bench.control.thermostat import ARRIVED, IN_BAND, Thermostat
from bench.safety.limits import LimitWatch, Trip
from bench.sample import Sample
from db.log.records import Level
from drivers.roles import Setpoint
from drivers.source import Change
from profiles.steps import Action, Step

_SETTLING_TIME = 0.25  # before that, a low current may only be an output that is still rising
_TIME_ROUNDING = 1e-4


class Stepper:
    def __init__(
        self, job: Job, rig: Rig, envelope: Envelope, journal: Journal, thermostat: Thermostat
    ) -> None:
        self.missed_deadlines = 0
        self._job, self._journal, self._thermostat = job, journal, thermostat
        self._source, self._sampler = rig.source, Sampler(rig)
        self._regulator = Regulator(envelope, rig.source)
        self._limits = LimitWatch(job.cell, rig.source.current_accuracy)
        self._warned: set[str] = set()

    async def first_look(self) -> Sample:
        """Reads the cell at rest, before anything is switched on."""
        self._sample = await self._sampler.read(self._thermostat.climate.temperature)
        for breach in self._limits.breaches(self._sample, 0.0):
            raise Trip(*breach)
        return self._sample

    async def run(self, step: Step, cursor: Cursor) -> None:
        progress = self._journal.begin_step(cursor.number, cursor.cycle, step.text)
        self._warned.clear()
        if step.action is Action.SET_CHAMBER and step.level:
            self._thermostat.target = step.level.value
        reason = await self._drive(step, progress)
        self._journal.end_step(reason)
        cursor.advance()
        self._journal.commit()

    async def _drive(self, step: Step, progress: OpenStep) -> str:
        loop, journal = asyncio.get_running_loop(), self._journal
        log_period = step.period or self._job.schedule.sample
        period = log_period / math.ceil(log_period / LONGEST_PERIOD)
        self._regulator.begin_step()
        change = await self._apply(step, progress.elapsed, period)
        began = previous = loop.time()
        tick, log_due, resumed_at = 0, 0.0, progress.elapsed
        while True:
            sample = await self._take_sample(progress, change)
            if step.action is not Action.SOAK or self._thermostat.is_within(IN_BAND):
                progress.elapsed += sample.time - previous
            previous, running_for = sample.time, sample.time - began
            if running_for >= log_due - period / 2:
                journal.record()
                log_due = (
                    math.floor(running_for / log_period + period / log_period / 2) + 1
                ) * log_period
            if reason := self._reason_to_end(step, progress, sample, running_for):
                return reason
            journal.commit()
            # A profile follows the planned time, so that jitter never blends two of its rows.
            change = await self._apply(step, round(resumed_at + tick * period, 4), period)
            on_time = math.ceil((loop.time() - began) / period - _TIME_ROUNDING)
            self.missed_deadlines += max(on_time - tick - 1, 0)
            tick = max(tick + 1, on_time)
            deadline = min(began + tick * period, sample.time + step.duration - progress.elapsed)
            await asyncio.sleep(deadline - loop.time())

    async def _apply(self, step: Step, elapsed: float, period: float) -> Change | None:
        stop = max(min(elapsed + period, step.duration), elapsed + _TIME_ROUNDING)
        setpoint: Setpoint | None = self._regulator.setpoint(step, self._sample, elapsed, stop)
        if self._regulator.limited:
            self._warn_once("limited", "The step is held back to keep the cell within its limits.")
        if (
            setpoint
            and setpoint.current > 0
            and (breach := self._limits.why_not_charge(self._sample))
        ):
            if not step.profile:
                raise Trip(*breach)
            self._warn_once(breach.limit, f"The profile's charging is left out: {breach.message}.")
            setpoint = None
        return await self._source.apply(setpoint)

    async def _take_sample(self, progress: OpenStep, change: Change | None) -> Sample:
        sample = await self._sampler.read(self._thermostat.climate.temperature)
        if breaches := self._limits.breaches(sample, progress.throughput.net_charge):
            self.tripping = (sample, change)
            raise Trip(*breaches[0])
        self._regulator.learn(self._sample, sample)
        self._sample = sample
        self._journal.observe(sample, change)
        self._thermostat.check()
        return sample

    tripping: tuple[Sample, Change | None] | None = None

    def _reason_to_end(
        self, step: Step, progress: OpenStep, sample: Sample, running_for: float
    ) -> str | None:
        if step.ends:
            current_counts = running_for >= _SETTLING_TIME and self._regulator.is_settled(
                step, sample
            )
            charge, soc = progress.throughput.net_charge, self._journal.estimation.soc
            if reason := reached_end(step, self._job.cell, sample, charge, soc, current_counts):
                return reason
        if step.action is Action.SET_CHAMBER and self._thermostat.is_within(ARRIVED):
            return "chamber at temperature"
        if progress.elapsed < step.duration - _TIME_ROUNDING:
            return None
        if step.action is Action.SET_CHAMBER:
            raise Trip(
                "chamber", f"the chamber is not at temperature after {step.duration / 3600:g} h"
            )
        if step.capped:
            hours = f"{step.duration / 3600:.3g} h"
            self._warn_once(
                "capped", f"The step did not reach its end in {hours}. Add 'for' to allow longer."
            )
        return "time cap" if step.capped else "time"

    def _warn_once(self, kind: str, message: str) -> None:
        if kind not in self._warned:
            self._warned.add(kind)
            self._journal.event(Level.WARNING, kind, message)
