"""The one way that a sample takes through a run."""

import asyncio
import math
from collections.abc import Callable

from bench.control.context import RunContext
from bench.control.safety_monitor import SafetyMonitor
from bench.control.staleness import StalenessWatch
from bench.hardware.sampler import Sampler
from bench.safety.behaviour.watch import Demand
from bench.safety.limits import Trip
from bench.sample import Sample
from db.log.records import Level
from drivers.source import Change

_GLITCH_REPORT_SECONDS = 60.0


class SamplePipeline:
    """Takes each sample one way: read, check, count, estimate, record.

    The `Stepper` that asked for it then decides. A sample that trips goes no further than the
    check until the outputs are off.
    """

    def __init__(
        self, context: RunContext, monitor: SafetyMonitor, clock: Callable[[], float]
    ) -> None:
        """`clock` runs on while the computer sleeps."""
        self.monitor = monitor
        self.staleness = StalenessWatch(context.channel, clock)
        self._channel = context.channel
        self._intake = context.intake
        self._events = context.events
        self._guard = context.station.guard
        self._sampler = Sampler(context.channel)
        self._clock = clock
        self._loop = asyncio.get_running_loop()
        self._sampled_at = 0.0  # on `clock`
        self._tripping: tuple[Sample, Change | None] | None = None
        self._glitches = 0
        self._glitch_reported_at = -math.inf
        self._warned: set[str] = set()

    @property
    def seconds_since_sample(self) -> float:
        return self._clock() - self._sampled_at

    async def first_sample(self) -> None:
        """Reads and checks the cell at rest, before anything is switched on. It is not logged."""
        async with self.staleness.watching():
            sample = await self._read()
        self.monitor.check_at_rest(sample)
        self._channel.check()
        self.monitor.start_from(sample)
        self._glitches = self._channel.glitches

    async def next_sample(
        self, change: Change | None, step_charge: float, demand: Demand, after_gap: bool
    ) -> Sample:
        """Takes a sample of a step. `change` is that of the setpoint since the last, if any."""
        sample = await self._read()
        self.staleness.require_awake()
        sample.after_gap = after_gap

        was_in_doubt = self.monitor.in_doubt
        try:
            self.monitor.check(sample, step_charge, demand)
        except Trip:
            self._tripping = (sample, change)
            raise
        self.staleness.note_sample()
        if self._channel.glitches != self._glitches:
            await self._channel.source.verify()  # a restart looks like a glitch
            self._report_glitch(sample.time)
        elif self.monitor.in_doubt and not was_in_doubt:
            await self._channel.source.verify()  # the instrument may know why
        self.monitor.accept(sample)

        self._take(sample, change)
        self.monitor.post_warnings()
        if sample.measurements:
            self._warn_of_bad_measurements(sample)

        # These come after the sample is kept, since they say nothing against it.
        self._channel.check()
        if self._guard:
            self._guard.check()
        if self._intake.estimation.is_awaited:
            await self._intake.await_estimates()
        return sample

    async def check_without_source(self, may_be_charging: bool) -> None:
        """Checks the limits on what still answers, while the source is out of reach."""
        sample = await self._sampler.read_without_source(self.monitor.sample)
        self.monitor.check_without_source(sample, may_be_charging)

    def take_the_sample_that_tripped(self) -> None:
        """Lets it go on its way, once the outputs have been switched off."""
        if self._tripping:
            self._take(*self._tripping)

    async def _read(self) -> Sample:
        """Reads a sample. One with a glitch is not of one moment, and is dropped."""
        while True:
            glitches = self._channel.glitches
            sample = await self._sampler.read()
            if self._channel.glitches == glitches:
                return sample

    def _take(self, sample: Sample, change: Change | None) -> None:
        """Counts, estimates and records."""
        if sample.after_gap:
            clock = self._intake.state.clock
            seconds = clock.test_time_at(sample.time) - clock.time
            message = f"Nothing is known, or counted, of the last {seconds:.1f} s."
            self._events.post(Level.WARNING, "gap", message)
        interval = self._intake.take(sample, change)
        self.monitor.note_current(sample, interval)
        age = self._loop.time() - sample.time
        self._sampled_at = self._clock() - age

    def _warn_of_bad_measurements(self, sample: Sample) -> None:
        """Warns of those that are missing or frozen. None has a limit, or the run had tripped."""
        for label, value in sample.measurements.items():
            if math.isnan(value):
                message = f"'{label}' has no reading, and is logged as empty. Check its leads."
                self._warn_once("no reading", message)
        for measurement in self.monitor.frozen:
            message = f"'{measurement.label}' has stopped moving, so its readings may be stale."
            self._warn_once("frozen", message)

    def _warn_once(self, kind: str, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            self._events.post(Level.WARNING, kind, message)

    def _report_glitch(self, now: float) -> None:
        self._glitches = self._channel.glitches
        if now - self._glitch_reported_at >= _GLITCH_REPORT_SECONDS:
            self._glitch_reported_at = now
            link = self._channel.last_to_glitch
            message = f"Rode out a glitch on {link.name}: {link.last_glitch}."
            self._events.post(Level.WARNING, "glitch", message)
