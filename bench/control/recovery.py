"""Getting the instruments into a known state: at the start, and again after a link was lost."""

import asyncio
import logging
from contextlib import suppress

from bench.control.context import RunContext
from bench.control.pipeline import SamplePipeline
from bench.control.staleness import Slept
from bench.safety.limits import Trip
from bench.safety.shutdown import insist_on_off, switch_off
from db.log.records import Level
from drivers.errors import LinkLost
from drivers.roles import Switchable
from profiles.schedule.steps import Signal, Step

SECONDS_TO_WAKE = 120.0  # a network takes a while to come back after sleep
_FIRST_PAUSE = 1.0  # s between attempts to connect; it doubles each time
_LONGEST_PAUSE = 30.0
_CHECK_EVERY = 1.0  # s, while the source is out of reach
_MOST_UNCOUNTED_SECONDS = 10.0  # of current, in a step that ends on its charge

_logger = logging.getLogger(__name__)


class Recovery:
    """Arms a channel, and brings a run back after a lost link or the computer's sleep."""

    def __init__(self, context: RunContext, pipeline: SamplePipeline) -> None:
        self._context = context
        self._channel = context.channel
        self._pipeline = pipeline

    def patience_for(self, loss: LinkLost | Slept) -> float:
        """The seconds for which to try to come back. With none, the loss ends the run."""
        patience = self._context.job.bench.reconnect_for
        if isinstance(loss, Slept):
            return max(patience, SECONDS_TO_WAKE)
        return patience

    async def arm(self) -> None:
        """Arms every instrument with the outputs off, and checks the cell at rest."""
        await self._channel.arm(self._context.needs)
        await self._pipeline.first_sample()

    async def ride_out(self, cause: str, patience: float, step: Step) -> None:
        """Switches off, and tries to arm again for `patience` seconds."""
        context = self._context
        loop = asyncio.get_running_loop()
        deadline = loop.time() + patience
        unconfirmed = await switch_off(self._channel.outputs)
        context.recorder.record_sample()
        context.events.post(Level.ALARM, "link", f"Interrupted: {cause}. Reconnecting.")
        context.state.pause("reconnecting")
        context.recorder.commit(force=True)
        was_charging = self._pipeline.monitor.sample.current > 0
        may_be_charging = was_charging and self._channel.source.active in unconfirmed
        await self._reach_all_while_watching(unconfirmed, deadline, may_be_charging)
        await self._account_for_the_gap(step)
        while True:
            try:
                await self._arm_again()
                break
            except (LinkLost, Slept) as error:
                if loop.time() >= deadline:
                    raise Trip("instrument", str(error)) from None
            await self._reach_all_while_watching({}, deadline, may_be_charging=False)
        self._count_sleep()
        context.events.post(Level.INFO, "link", "Reconnected and armed again.")
        context.state.go_on()

    async def _reach_all_while_watching(
        self, unconfirmed: dict[Switchable, str], deadline: float, may_be_charging: bool
    ) -> None:
        """Reconnects, while whatever still answers goes on guarding the cell."""
        reaching = asyncio.create_task(self._reach_all(unconfirmed, deadline))
        try:
            while True:
                await asyncio.wait([reaching], timeout=_CHECK_EVERY)
                if reaching.done():
                    return reaching.result()
                with suppress(LinkLost):
                    await self._pipeline.check_without_source(may_be_charging)
                with suppress(LinkLost):
                    self._channel.check()
        finally:
            reaching.cancel()
            await asyncio.gather(reaching, return_exceptions=True)

    async def _reach_all(self, unconfirmed: dict[Switchable, str], deadline: float) -> None:
        loop = asyncio.get_running_loop()
        alarm = self._context.recorder.alarm_not_off
        still_on = await insist_on_off(unconfirmed, deadline - loop.time(), alarm)
        for problem in still_on.values():
            raise Trip("instrument", problem)
        pause = _FIRST_PAUSE
        while failures := await self._channel.connect(forget_settings=False):
            if loop.time() >= deadline:
                raise failures[0]
            _logger.info("%s; trying again in %g s", failures[0], pause)
            await asyncio.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE)

    def _count_sleep(self) -> float:
        """Adds to the test time what the event loop's clock has missed, and gives that."""
        slept = self._pipeline.staleness.take_unseen_sleep()
        self._context.state.clock.add_missed_time(slept)
        return slept

    async def _account_for_the_gap(self, step: Step) -> None:
        """Counts the time for which an output stayed on, though its charge is unknown."""
        unit = self._channel.source.active
        progress = self._context.state.step
        last = self._pipeline.monitor.sample
        slept = self._count_sleep()
        if unit is None or progress is None:
            return
        try:
            await unit.verify(on=False)
        except LinkLost:  # it has restarted, which switched it off
            return
        seconds = min(max(unit.stopped_at - last.time, 0.0) + slept, unit.watchdog)
        progress.add_time(seconds)
        amount = f"about {abs(last.current) * seconds / 3600:.3g} Ah that is not counted"
        message = f"{unit.name} stayed on for {seconds:.0f} s unmeasured, moving {amount}"
        self._context.events.post(Level.WARNING, "gap", f"{message}.")
        ends_on_charge = any(end.signal in (Signal.CHARGE, Signal.ENERGY) for end in step.ends)
        if ends_on_charge and seconds > _MOST_UNCOUNTED_SECONDS:
            raise Trip("gap", f"{message}, and the step ends on its charge")

    async def _arm_again(self) -> None:
        for failure in await self._channel.connect():
            raise failure
        for unit in self._channel.source.instruments:
            await unit.require_untripped()
        await self._channel.configure(self._context.needs)
        await self.arm()
