"""Getting the instruments into a known state: at the start, and again after a link was lost."""

import asyncio
from contextlib import suppress

from bench.control.safety_monitor import SafetyMonitor, Slept
from bench.hardware.channel import Channel
from bench.hardware.envelope import Envelope
from bench.hardware.shared_chamber import Thermostat
from bench.job.definition import Job
from bench.preflight import shortest_period
from bench.recording.recorder import RunRecorder
from bench.safety.limits import Trip
from bench.safety.shutdown import insist_on_off, switch_off
from db.log.records import Level, Status
from drivers.errors import LinkLost
from drivers.roles import Switchable
from profiles.schedule.steps import Signal, Step

SECONDS_TO_WAKE = 120.0  # a network takes a while to come back after sleep
_LONGEST_PAUSE = 30.0
_MOST_UNCOUNTED_SECONDS = 10.0


class Recovery:
    def __init__(
        self,
        job: Job,
        rig: Channel,
        envelope: Envelope,
        recorder: RunRecorder,
        thermostat: Thermostat,
        monitor: SafetyMonitor,
    ) -> None:
        self._job, self._rig, self._envelope = job, rig, envelope
        self._recorder, self._thermostat, self._monitor = recorder, thermostat, monitor

    async def arm(self) -> None:
        await self._rig.source.arm(self._envelope.protection)
        await self._thermostat.start()
        await self._monitor.first_look()

    async def ride_out(self, cause: str, patience: float, step: Step) -> None:
        """Switches off, and tries to arm again for `patience` seconds."""
        recorder, source = self._recorder, self._rig.source
        deadline = asyncio.get_running_loop().time() + patience
        unconfirmed = await switch_off(source.instruments)
        recorder.record()
        recorder.event(Level.ALARM, "link", f"Interrupted: {cause}. Reconnecting.")
        recorder.set_status(Status.PAUSED, "reconnecting")
        recorder.commit(force=True)
        may_charge = source.active in unconfirmed and self._monitor.sample.current > 0
        await self._while_watching(unconfirmed, deadline, may_charge)
        await self._account_for_the_gap(step)
        while True:
            try:
                await self._arm_again()
                break
            except (LinkLost, Slept) as error:
                if asyncio.get_running_loop().time() >= deadline:
                    raise Trip("instrument", str(error)) from None
            await self._while_watching({}, deadline, False)
        recorder.pass_time(self._monitor.take_unseen_sleep())
        recorder.event(Level.INFO, "link", "Reconnected and armed again.")
        recorder.set_status(Status.RUNNING)

    async def _while_watching(
        self, unconfirmed: dict[Switchable, str], deadline: float, may_charge: bool
    ) -> None:
        """Whatever still answers goes on guarding the cell."""
        reaching = asyncio.create_task(self._reach_all(unconfirmed, deadline))
        try:
            while not (await asyncio.wait([reaching], timeout=1.0))[0]:
                with suppress(LinkLost):
                    await self._monitor.glance(may_charge)
                with suppress(LinkLost):
                    self._thermostat.check()
            reaching.result()
        finally:
            reaching.cancel()
            await asyncio.gather(reaching, return_exceptions=True)

    async def _reach_all(self, unconfirmed: dict[Switchable, str], deadline: float) -> None:
        loop, pause = asyncio.get_running_loop(), 0.5
        patience, alarm = deadline - loop.time(), self._recorder.alarm_not_off
        for problem in (await insist_on_off(unconfirmed, patience, alarm)).values():
            raise Trip("instrument", problem)
        while failures := await self._rig.connect(forget_settings=False):
            if loop.time() >= deadline:
                raise failures[0]
            await asyncio.sleep(pause := min(2 * pause, _LONGEST_PAUSE))

    async def _account_for_the_gap(self, step: Step) -> None:
        """An output that stayed on has used up the step's time, though its charge is unknown."""
        unit, recorder, last = self._rig.source.active, self._recorder, self._monitor.sample
        slept = self._monitor.take_unseen_sleep()
        recorder.pass_time(slept)
        if unit is None or recorder.step is None:
            return
        try:
            await unit.verify(on=False)
        except LinkLost:  # it has restarted, which switched it off
            return
        seconds = min(max(unit.stopped_at - last.time, 0.0) + slept, unit.watchdog)
        recorder.step.elapsed += seconds
        amount = f"about {abs(last.current) * seconds / 3600:.3g} Ah that is not counted"
        message = f"{unit.name} stayed on for {seconds:.0f} s unmeasured, moving {amount}"
        recorder.event(Level.WARNING, "gap", f"{message}.")
        on_charge = any(end.signal in (Signal.CHARGE, Signal.ENERGY) for end in step.ends)
        if on_charge and seconds > _MOST_UNCOUNTED_SECONDS:
            raise Trip("gap", f"{message}, and the step ends on its charge")

    async def _arm_again(self) -> None:
        for failure in await self._rig.connect():
            raise failure
        for unit in self._rig.source.instruments:
            await unit.require_untripped()
        await self._rig.configure_daqs(
            self._job.cell.limits.max_voltage, shortest_period(self._job)
        )
        await self.arm()
