"""Takes each sample, and passes it through every check before anything else sees it."""

import asyncio
import math
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import replace

from bench.hardware.channel import Channel
from bench.hardware.sampler import Sampler
from bench.hardware.shared_chamber import Thermostat
from bench.job.definition import Job
from bench.recording.recorder import RunRecorder
from bench.safety.behaviour.rest_check import RestCheck
from bench.safety.behaviour.watch import BehaviourWatch, Demand, Meters
from bench.safety.behaviour.wiring_proof import WiringProof
from bench.safety.leads import Leads
from bench.safety.limits import Breach, LimitWatch, Trip
from bench.safety.plausibility import Plausibility
from bench.sample import Sample
from db.log.records import Level
from drivers.errors import LinkLost
from drivers.source import Change

STALE_SECONDS = 5.0
_GLITCH_REPORT_SECONDS = 60.0


class Slept(Exception):
    """The computer was suspended, and nothing watched the cell."""


def meters_of(rig: Channel, max_lead_resistance: float) -> Meters:
    """The DAQs must be configured."""
    daqs = [rig.daqs[each.daq] for each in rig.wiring.cell_voltages]
    if daqs:
        resolution = max(daq.voltage_resolution for daq in daqs)
    else:
        resolution = 2 * max(unit.voltage_step for unit in rig.source.instruments)
    return Meters(rig.source.current_accuracy, resolution, bool(daqs), max_lead_resistance)


class SafetyMonitor:
    """`clock` runs on while the computer sleeps. Each of `checks` may raise after any sample."""

    def __init__(
        self,
        job: Job,
        rig: Channel,
        recorder: RunRecorder,
        thermostat: Thermostat,
        leads: dict[int, Leads],
        clock: Callable[[], float],
    ) -> None:
        self.limits = LimitWatch(
            job.cell, rig.source.current_accuracy, bool(job.wiring.ambient), job.schedule.safety
        )
        self.checks: list[Callable[[], None]] = [thermostat.check]
        self.sample = Sample(math.nan, 0.0, math.nan, math.nan)
        self.trusted: Sample | None = None  # the last in which nothing was in doubt
        self.tripping: tuple[Sample, Change | None] | None = None  # logged once outputs are off
        self._rig, self._recorder, self._thermostat = rig, recorder, thermostat
        self._sampler, self._clock = Sampler(rig), clock
        self._plausibility = Plausibility(
            leads, job.wiring.voltage_agreement, rig.source.current_accuracy, job.cell.pack_capacity
        )
        self._cell = job.cell
        self._behaviour = BehaviourWatch(
            job.cell, meters_of(rig, leads[1].highest), job.wiring.loosen
        )
        for sentence in job.wiring.loosen.described():
            recorder.event(Level.WARNING, "loosened", sentence)
        self._patience = STALE_SECONDS + 2 * rig.read_time
        has_two_outputs = len(rig.source.instruments) > 1
        self._rest_check = RestCheck(
            job.cell, rig.source.current_accuracy, job.wiring.voltage_agreement, has_two_outputs
        )
        self._proof = WiringProof(
            job.channel, rig.station.unproven_steps, self._behaviour.response, has_two_outputs
        )
        self._staleness: asyncio.Timeout | None = None
        self._seen_at = (0.0, 0.0)  # on `clock`, and on the loop's
        self._clock_lead = clock() - asyncio.get_running_loop().time()
        self._glitches, self._glitch_reported_at = 0, -math.inf

    @property
    def wants_a_rest(self) -> bool:
        """Whether the wiring has to be checked with no current, before the step goes on."""
        return self._rest_check.is_wanted

    async def first_look(self) -> Sample:
        """Reads the cell at rest, before anything is switched on."""
        async with self.watching():
            sample = await self._read()
        self.limits.forget()
        breach = self.limits.why_not_start(sample, self._rig.source.is_blind)
        if breach := breach or self._plausibility.disagreement(sample):
            raise Trip(*breach)
        self._thermostat.check()
        self._behaviour.restart()
        self._behaviour.breaches(sample, Demand(0.0))
        self.sample, self._glitches = sample, self._rig.glitches
        return sample

    @asynccontextmanager
    async def watching(self) -> AsyncIterator[None]:
        """Cuts short whatever keeps the next sample from coming."""
        try:
            async with asyncio.timeout(None) as self._staleness:
                self._note_seen()
                yield
        except (TimeoutError, LinkLost) as error:
            self._require_awake()
            if isinstance(error, LinkLost):
                raise
            link = self._rig.last_to_glitch
            problem = f"no sample came for {self._patience:.0f} s ({link.last_glitch})"
            raise LinkLost(link.name, problem) from None

    async def look(
        self, change: Change | None, step_charge: float, demand: Demand, after_gap: bool = False
    ) -> Sample:
        sample, was_in_doubt = await self._read(), self._plausibility.in_doubt
        self._require_awake()
        sample.after_gap = after_gap
        breaches = (
            self.limits.breaches(sample, step_charge)
            or self._plausibility.breaches(sample, self._rig.source.setpoint, demand.may_clamp)
            or self._misbehaviour(sample, demand)
        )
        if breaches:
            self.tripping = (sample, change)
            self._proof.note_switching_off(sample.time)
            raise Trip(*breaches[0])
        self._note_seen()
        if self._rig.glitches != self._glitches:
            await self._rig.source.verify()  # a restart looks like a glitch
            self._report_glitch(sample.time)
        elif self._plausibility.in_doubt and not was_in_doubt:
            await self._rig.source.verify()  # the instrument may know why
        self._ask_for_a_rest_if_needed(self.sample, sample)
        self.sample = sample
        if not self._plausibility.in_doubt:
            self.trusted = sample
            self._recorder.last_seen.current = sample.current
        self._recorder.observe(sample, change)
        while self._behaviour.warnings:
            self._recorder.event(Level.WARNING, *self._behaviour.warnings.pop(0))
        for check in self.checks:
            check()
        if self._recorder.estimation.is_awaited:
            await self._recorder.await_estimates()
        return sample

    async def glance(self, may_charge: bool) -> None:
        """Checks the limits on the DAQ and the chamber alone, while the source is out of reach."""
        sample = await self._sampler.read_without_source(
            self.sample, self._thermostat.climate.temperature
        )
        breaches = self.limits.breaches(sample, 0.0)
        if breach := next(
            iter(breaches), self.limits.why_not_charge(sample) if may_charge else None
        ):
            raise Trip(*breach)

    def take_unseen_sleep(self) -> float:
        """Seconds that the event loop's clock has missed since the last call."""
        lead = self._clock() - asyncio.get_running_loop().time()
        unseen, self._clock_lead = lead - self._clock_lead, lead
        return unseen if unseen > 1.0 else 0.0

    def _misbehaviour(self, sample: Sample, demand: Demand) -> list[Breach]:
        last_seen = self._recorder.last_seen
        if sample.after_gap and last_seen.cell_is_known:
            is_the_same = not last_seen.why_not_as_left(sample, self._cell)
            self._behaviour.curve.cell_is_known |= is_the_same
        breaches = self._behaviour.breaches(sample, demand, self._idle_voltage())
        last_seen.cell_is_known = self._behaviour.curve.cell_is_known
        return breaches

    def _as_the_load_sees_it(self, sample: Sample) -> Sample:
        """With no DAQ, only an idle load's meter can show that its supply is on another cell."""
        voltage = self._idle_voltage()
        if sample.cell_voltages or math.isnan(voltage):
            return sample
        return replace(sample, voltage=voltage, source_voltage=voltage)

    def _idle_voltage(self) -> float:
        gain, offset = self._rig.wiring.correction(f"{self._rig.wiring.load}/voltage")
        return gain * self._rig.source.idle_voltage + offset

    def _ask_for_a_rest_if_needed(self, before: Sample, sample: Sample) -> None:
        self._proof.update(before, sample)
        if self._rig.source.setpoint is None:
            self._rest_check.rested(meters_agree=not self._plausibility.in_doubt)
            return
        if self._rig.wiring.loosen.voltage_response > 1:
            return
        doubt = ""
        if not self._behaviour.response.awaits_an_answer:  # or a rest would cut its trial short
            doubt = self._rest_check.judge(before, self._as_the_load_sees_it(sample))
        if not doubt and self._proof.needs_a_retest(sample) and self._rig.station.take_a_turn():
            doubt = "Another channel switched at the same moment as this one"
            self._proof.note_retest()
            self._rest_check.repeat_the_step()
        if doubt:
            message = f"{doubt}, so the current stops for a moment to check the wiring."
            self._recorder.event(Level.INFO, "wiring", message)

    async def _read(self) -> Sample:
        """Readings that had to be asked for again do not belong to one moment, and are dropped."""
        while True:
            glitches = self._rig.glitches
            sample = await self._sampler.read(self._thermostat.climate.temperature)
            if self._rig.glitches == glitches:
                return sample

    def _note_seen(self) -> None:
        now = asyncio.get_running_loop().time()
        self._seen_at = (self._clock(), now)
        if self._staleness and not self._staleness.expired():
            self._staleness.reschedule(now + self._patience)

    def _require_awake(self) -> None:
        passed = self._clock() - self._seen_at[0]
        unseen = passed - (asyncio.get_running_loop().time() - self._seen_at[1])
        if unseen > 1.0 or passed > 2 * self._patience:
            raise Slept(f"the computer slept for {passed:.0f} s")

    def _report_glitch(self, now: float) -> None:
        self._glitches, link = self._rig.glitches, self._rig.last_to_glitch
        if now - self._glitch_reported_at >= _GLITCH_REPORT_SECONDS:
            self._glitch_reported_at = now
            message = f"Rode out a glitch on {link.name}: {link.last_glitch}."
            self._recorder.event(Level.WARNING, "glitch", message)
