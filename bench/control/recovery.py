"""Getting the instruments into a known state: at the start, and again after a link was lost."""

import asyncio

from bench.control.envelope import Envelope
from bench.control.job import Job
from bench.control.journal import Journal
from bench.control.lookout import Lookout
from bench.control.preflight import shortest_period
from bench.control.rig import Rig
from bench.control.thermostat import Thermostat
from bench.safety.shutdown import switch_off
from db.log.records import Level, Status
from drivers.errors import LinkLost

SECONDS_TO_WAKE = 120.0  # a network takes a while to come back after sleep
_LONGEST_PAUSE = 30.0


class Recovery:
    def __init__(
        self,
        job: Job,
        rig: Rig,
        envelope: Envelope,
        journal: Journal,
        thermostat: Thermostat,
        lookout: Lookout,
    ) -> None:
        self._job, self._rig, self._envelope = job, rig, envelope
        self._journal, self._thermostat, self._lookout = journal, thermostat, lookout

    async def arm(self) -> None:
        await self._rig.source.arm(self._envelope.protection)
        await self._thermostat.start()
        await self._lookout.first_look()

    async def ride_out(self, cause: str, patience: float) -> None:
        """Switches off, and tries to arm again for `patience` seconds."""
        journal, loop = self._journal, asyncio.get_running_loop()
        deadline, pause = loop.time() + patience, 0.5
        unconfirmed = await switch_off(self._rig.source.instruments)
        journal.record()
        state = "Outputs are off"
        if unconfirmed:
            state = f"OUTPUTS NOT CONFIRMED OFF ({'; '.join(unconfirmed.values())})"
        journal.event(Level.ALARM, "link", f"Interrupted: {cause}. {state}. Reconnecting.")
        journal.set_status(Status.PAUSED, "reconnecting")
        journal.commit(force=True)
        while True:
            try:
                await self._reconnect()
                break
            except LinkLost:
                if loop.time() >= deadline:
                    raise
            if unconfirmed:  # no backing off while an output may be on
                unconfirmed = await switch_off(unconfirmed)
            else:
                await asyncio.sleep(pause := min(2 * pause, _LONGEST_PAUSE))
        journal.event(Level.INFO, "link", "Reconnected and armed again.")
        journal.set_status(Status.RUNNING)

    async def _reconnect(self) -> None:
        await self._thermostat.stop()
        for failure in await self._rig.connect():
            raise failure
        for unit in self._rig.source.instruments:
            await unit.require_untripped()
        await self._rig.configure_daqs(
            self._job.cell.limits.max_voltage, shortest_period(self._job)
        )
        await self.arm()
