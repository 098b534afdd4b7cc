"""One run from start to finish. Every way out passes through the same shutdown."""

import asyncio
import time
import traceback
from dataclasses import asdict, dataclass

from bench import __version__
from bench.control import preflight
from bench.control.cursor import Cursor
from bench.control.envelope import envelope_of
from bench.control.job import Job
from bench.control.journal import Journal
from bench.control.rig import Rig
from bench.control.stepper import Stepper
from bench.control.thermostat import Thermostat
from bench.safety.limits import Trip
from bench.safety.shutdown import switch_off
from db import labels
from db.log.records import Level, Run, Status
from db.log.store import Log
from db.log.writer import RunWriter
from drivers.errors import InstrumentError
from drivers.roles import Switchable
from profiles.errors import InputError, Place


@dataclass(frozen=True)
class Outcome:
    status: Status
    reason: str = ""


class Controller:
    def __init__(self, job: Job, rig: Rig, log: Log, journal: Journal) -> None:
        self.job, self.journal = job, journal
        self.cursor = Cursor(job.schedule)
        self.run: Run | None = None
        self._rig, self._log = rig, log
        self._thermostat = Thermostat(rig.chamber, job.cell.limits)
        self._stepper: Stepper | None = None
        self._work: asyncio.Task[None] | None = None
        self._ending: Outcome | None = None

    @property
    def progress(self) -> tuple[str, float]:
        cursor, step, open_step = self.cursor, self.cursor.step, self.journal.step
        if step is None or open_step is None:
            return ("starting", 0.0) if step else ("finishing", 1.0)
        within = 0.0 if step.capped else min(open_step.elapsed / step.duration, 1.0)
        done = (open_step.number - 1 + within) / cursor.total
        return f"step {open_step.number} of {cursor.total}: {open_step.text}", done

    def end(self, outcome: Outcome) -> None:
        """Ends the run early. It cancels only the work, so no second call can cut the shutdown."""
        if self._ending is None:
            self._ending = outcome
            if self._work:
                self._work.cancel()

    async def execute(self) -> Outcome:
        """Raises InputError if the run is refused, in which case nothing was switched on."""
        self._work = asyncio.create_task(self._start_and_work())
        if self._ending:
            self._work.cancel()
        await asyncio.wait([self._work])
        error = None if self._work.cancelled() else self._work.exception()
        try:
            unconfirmed = await self._shut_down()
        finally:
            await self._rig.close()
        if isinstance(error, InputError):
            raise error
        return self._conclude(error, unconfirmed)

    async def _start_and_work(self) -> None:
        job, rig = self.job, self._rig
        await self._connect()
        envelope = envelope_of(job.cell, rig.source, job.wiring)
        self._open_run()
        for warning in preflight.warnings_for(job, rig):
            self.journal.event(Level.WARNING, "set-up", warning)
        await rig.source.arm(envelope.protection)
        await self._thermostat.start()
        self._stepper = Stepper(job, rig, envelope, self.journal, self._thermostat)
        sample = await self._stepper.first_look()
        self.journal.event(
            Level.INFO, "start", f"Started at a rest voltage of {sample.voltage:.4f} V."
        )
        while step := self.cursor.step:
            await self._stepper.run(step, self.cursor)

    async def _connect(self) -> None:
        job, place = self.job, Place(self.job.files["bench"].name)
        if failures := await self._rig.connect():
            lines = [
                f"{each} (at {job.bench.instruments[each.instrument].address})" for each in failures
            ]
            mend = "Check its power, cable and address, and that no other program is using it."
            raise InputError("\n  ".join(["cannot reach an instrument.", *lines, mend]), place)
        preflight.check_against_instruments(job, self._rig)
        try:
            await self._rig.configure_daqs(
                job.cell.limits.max_voltage, preflight.shortest_period(job)
            )
        except InstrumentError as error:
            raise InputError(str(error), place) from None

    def _open_run(self) -> None:
        job, wiring = self.job, self.job.wiring
        readings = [labels.cell_voltage(k + 1) for k in range(len(wiring.cell_voltages))]
        readings += [
            labels.probe(k + 1) if k else labels.SURFACE for k in range(len(wiring.temperatures))
        ]
        run = Run(
            name=job.schedule.name,
            kind="run",
            simulated=job.bench.in_process or job.bench.simulated,
            cell=job.cell.name,
            bench=job.bench.name,
            channel=job.channel,
            started_at=time.time(),
            version=__version__,
            options=asdict(job.options),
            instruments=self._rig.identities,
            layout={"readings": readings, "estimators": self.journal.estimation.layout},
        )
        self.run = self._log.add_run(run, job.run_files)
        self.journal.writer = RunWriter(self._log, self.run.id)

    async def _shut_down(self) -> dict[Switchable, str]:
        """Leaves alone what never answered as the instrument that the bench file names."""
        units: list[Switchable] = [
            unit for unit in self._rig.source.instruments if unit.link.identity
        ]
        unconfirmed = await switch_off(units)
        await self._thermostat.stop()
        if self._rig.chamber and self._thermostat.target is not None:
            unconfirmed |= await switch_off([self._rig.chamber])
        for unit in units:
            if unit not in unconfirmed:
                await unit.release()
        return unconfirmed

    def _conclude(self, error: BaseException | None, unconfirmed: dict[Switchable, str]) -> Outcome:
        journal = self.journal
        if self._stepper and self._stepper.tripping:
            journal.observe(*self._stepper.tripping)
        if isinstance(error, Trip | InstrumentError):
            outcome = Outcome(Status.TRIPPED, str(error))
            journal.event(Level.ALARM, getattr(error, "limit", "instrument"), f"Tripped: {error}.")
        elif error:
            outcome = Outcome(Status.FAILED, f"internal error: {error!r}")
            journal.event(Level.ALARM, "bug", "".join(traceback.format_exception(error)))
        else:
            outcome = (
                self._ending if self._ending and self.cursor.step else Outcome(Status.COMPLETED)
            )
        if outcome.status is not Status.COMPLETED:
            journal.end_step(outcome.status)
        if self._stepper and (missed := self._stepper.missed_deadlines):
            journal.event(Level.WARNING, "missed", f"{missed} sample deadlines were missed.")
        if unconfirmed:
            problem = f"OUTPUTS NOT CONFIRMED OFF ({'; '.join(unconfirmed.values())})"
            outcome = Outcome(Status.TRIPPED, "; ".join(filter(None, (outcome.reason, problem))))
            journal.event(Level.ALARM, "not off", f"{problem}. Disconnect the cell by hand.")
        else:
            journal.event(Level.INFO, "off", "Outputs are off, and read back as off.")
        journal.set_status(outcome.status, outcome.reason)
        journal.commit(force=True)
        return outcome
