"""One run from start to finish. Every way out passes through the same shutdown."""

import asyncio
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, astuple, replace
from typing import Any

from bench import preflight
from bench.control.channel_claim import ChannelClaim
from bench.control.recovery import SECONDS_TO_WAKE, Recovery
from bench.control.run_record import Resumption, new_run
from bench.control.safety_monitor import SafetyMonitor, Slept
from bench.control.sequencer import Sequencer
from bench.control.steering import Steering
from bench.control.stepper import Stepper
from bench.hardware import calibration
from bench.hardware.channel import Channel
from bench.hardware.envelope import envelope_of
from bench.hardware.shared_chamber import Thermostat
from bench.job.changed_files import warnings_of_changes
from bench.job.definition import Job
from bench.latches.rules import Latched
from bench.recording.recorder import RunRecorder
from bench.safety.as_left import LastSeen
from bench.safety.guard import GuardedOutputs
from bench.safety.guard_supervisor import GuardSupervisor
from bench.safety.limits import Trip
from bench.safety.shutdown import insist_on_off, not_confirmed, switch_off
from bench.sample import Sample
from bench.state.outcome import Outcome
from bench.steps.cursor import Cursor
from bench.steps.regulator import Regulator
from bench.system import platform
from bench.system.virtual_time import off_the_loop, pace
from db.log.records import LatchKind, Level, Request, Run, RunFile, Status
from db.log.store import Log
from db.log.writer import RunWriter
from drivers.errors import InstrumentError, LinkLost
from drivers.roles import Switchable
from profiles.errors import InputError, Place

SECONDS_BEFORE_HANDOVER = 10.0
_UNGUARDED_PATIENCE = 600.0  # of simulated time


class Controller:
    def __init__(
        self,
        job: Job,
        rig: Channel,
        log: Log,
        recorder: RunRecorder,
        resumption: Resumption | None = None,
    ) -> None:
        self.job, self.recorder, self.log, self.station = job, recorder, log, rig.station
        self.laboratory, self._guard = rig.station.laboratory, rig.station.guard
        self.cursor = Cursor(job.schedule.root, job.values)
        self.run: Run | None = None
        self.unconfirmed: dict[Switchable, str] = {}  # outputs that may still be on at the end
        self.clock: Callable[[], float] = platform.clock_with_sleep if self._guard else _loop_time
        self._rig, self._resumption = rig, resumption
        self._thermostat = Thermostat(
            rig.station.chambers.get(job.wiring.chamber or ""), job.cell.limits
        )
        self._steering = Steering(
            recorder, 10 + len(job.wiring.daq_inputs) + recorder.estimation.width
        )
        self._claim = ChannelClaim(job, rig, log, recorder)
        self._trip_on_resuming: Trip | InstrumentError | None = None
        self._sampled_at = 0.0  # on `clock`
        self._monitor: SafetyMonitor | None = None
        self._stepper: Stepper | None = None
        self._work: asyncio.Task[None] | None = None
        self._ending: Outcome | None = None

    @property
    def remaining(self) -> float | None:
        """Seconds, as the dry run foresaw."""
        step, plan = self.recorder.step, self.job.plan
        return plan.remaining(step.number, step.elapsed) if plan and step else None

    @property
    def progress(self) -> tuple[str, float]:
        step, open_step, recorder = self.cursor.step, self.recorder.step, self.recorder
        if step is None or open_step is None:
            return ("starting", 0.0) if step else ("finishing", 1.0)
        total, remaining = self.job.survey.total, self.remaining
        within = 0.0 if step.capped else min(open_step.elapsed / step.duration, 1.0)
        done = (open_step.number - 1 + within) / total if total else 0.0
        if remaining is not None:
            done = recorder.time / (recorder.time + remaining or 1.0)
        paused = "PAUSED in " if recorder.status is Status.PAUSED else ""
        waits = ", waiting for the chamber's other channels" * self._thermostat.is_outvoted
        which = f"step {open_step.number}{f' of {total}' * bool(total)}"
        return f"{paused}{which}: {open_step.text}{waits}", done

    @property
    def run_id(self) -> int:
        run = self._resumption.run if self._resumption else self.run
        return run.id if run else 0

    def end(self, outcome: Outcome) -> None:
        """Ends the run early. It cancels only the work, so no second call can cut the shutdown."""
        if self._ending is None:
            self._ending = outcome
            if self._work:
                self._work.cancel()

    def take(self, request: Request) -> None:
        if request.run_id != self.run_id or self._ending:
            return
        match request.action:
            case "pause" | "resume":
                self._steering.paused = request.action == "pause"
            case "skip":
                self._steering.skipping = True
            case "stop":
                self.end(Outcome(Status.STOPPED, f"from {request.origin}"))
        self.recorder.acknowledge(request)

    async def execute(self) -> Outcome:
        """Raises InputError if the run is refused, in which case nothing was switched on."""
        self._work = asyncio.create_task(self._start_and_work())
        if self._ending:
            self._work.cancel()
        await asyncio.wait([self._work])
        error = None if self._work.cancelled() else self._work.exception()
        cause = self._trip_on_resuming or error
        kind = self._claim.kind_of_latch(cause, self._monitor)
        if isinstance(cause, Trip) and kind == LatchKind.HEAT:
            self._thermostat.warn_the_others(cause, self.job.channel)
        if kind != LatchKind.ENDED_EARLY:  # at once, since the shutdown can take long
            self._claim.latch(self.run_id, kind, str(cause), is_off=False)
        try:
            unconfirmed = self.unconfirmed = await self._shut_down()
        finally:
            pace(self._steering, None)
            self._claim.free_the_serial()
        await self.recorder.finish_estimates()
        if self._resumption and self._resumption.run.instruments and not self.recorder.writer:
            await self._claim.tighten(self.run_id, kind, str(cause), unconfirmed)
        if isinstance(error, InputError):
            raise InputError(f"{error} {not_confirmed(unconfirmed)}.") if unconfirmed else error
        outcome = self._conclude(error, unconfirmed)
        self._claim.leave(self.run_id, outcome, kind, is_off=not unconfirmed)
        return outcome

    async def _start_and_work(self) -> None:
        job, rig, recorder, thermostat = self.job, self._rig, self.recorder, self._thermostat
        pace(self._steering, waiting=False)
        await self._claim.apply(self.run_id)
        if self.laboratory:
            self.laboratory.insert(job.channel, job.cell, job.options.true_soc)
        await self._connect()
        await self._claim.apply(self.run_id)  # again, since connecting can take seconds
        envelope = envelope_of(job.cell, rig.source, job.wiring)
        regulator = self._regulator = Regulator(envelope, rig.source)
        monitor = self._monitor = SafetyMonitor(
            job, rig, recorder, thermostat, regulator.leads, self.clock
        )
        stepper = self._stepper = Stepper(
            job, rig, regulator, monitor, recorder, thermostat, self._steering
        )
        recovery = Recovery(job, rig, envelope, recorder, thermostat, monitor)
        # A run in the queue has no instruments yet, and nothing to take up.
        resumption = (
            self._resumption if self._resumption and self._resumption.run.instruments else None
        )
        if not resumption:
            await self._enter_in_the_log()
        for line in calibration.described(job.wiring):
            recorder.event(Level.INFO, "calibration", line)
        for line in calibration.reminders(job.wiring):
            recorder.event(Level.WARNING, "calibration", line)
        if self._guard:
            await self._post_guard(self._guard)
            monitor.checks.append(self._guard.check)
        if resumption:
            await self._take_up(resumption, recovery, monitor)
            stepper.after_gap = resumption.checkpoint is not None
        else:
            if self.station.is_shared:
                await thermostat.start()  # so that the chamber waits for this run's wish too
                await self.station.wait_for_a_turn_to_start()
            await recovery.arm()
            try:
                self._claim.require_unlatched(self.run_id)
            except Latched as error:  # since just before this run joined the chamber
                raise Trip("neighbour", str(error).removesuffix(".")) from None
            voltage = monitor.sample.voltage
            recorder.event(Level.INFO, "start", f"Started at a rest voltage of {voltage:.4f} V.")
        self._claim.take_over(self.run_id)
        recorder.listeners.append(self._note_the_time)
        recorder.checkpoint, recorder.whereabouts = self._checkpoint, self._whereabouts
        sequencer = Sequencer(job, rig, self.cursor, recorder, thermostat, stepper)
        while True:
            try:
                return await sequencer.run_steps()
            except (Slept, LinkLost) as loss:
                patience = max(job.bench.reconnect_for, isinstance(loss, Slept) * SECONDS_TO_WAKE)
                if not (patience and self.cursor.step):
                    raise
                await recovery.ride_out(str(loss), patience, self.cursor.step)
            stepper.after_gap = True

    async def _connect(self) -> None:
        job, place = self.job, Place(self.job.files["bench"].name)
        if failures := await self._rig.connect():
            lines = [
                f"{each} (at {job.bench.instruments[each.instrument].address})" for each in failures
            ]
            fix = "Check its power, cable and address, and that no other program is using it."
            raise InputError("\n  ".join(["cannot reach an instrument.", *lines, fix]), place)
        await preflight.fit_to_instruments(job, self._rig)

    async def _enter_in_the_log(self) -> None:
        job, recorder = self.job, self.recorder
        changes = await self._changes_to_files()
        if self._resumption:
            run = self._take_from_the_queue(self._resumption.run)
        else:
            run = await self._open_run()
        await self._claim.move_in(run)
        for warning in changes:
            recorder.event(Level.WARNING, "files", warning)
        for warning in dict.fromkeys(
            [*preflight.warnings_for(job), *preflight.timing_problems(job, self._rig)]
        ):
            recorder.event(Level.WARNING, "set-up", warning)

    async def _open_run(self) -> Run:
        run = new_run(self.job, self._rig.identities, self.recorder.estimation.layout)
        self.run = await off_the_loop(lambda: self.log.add_run(run, self.job.run_files))
        self.recorder.writer = RunWriter(self.log, self.run.id)
        return self.run

    def _take_from_the_queue(self, run: Run) -> Run:
        started = new_run(self.job, self._rig.identities, self.recorder.estimation.layout)
        self.run = replace(started, id=run.id, uuid=run.uuid)
        self.recorder.writer = RunWriter(self.log, run.id)
        self.recorder.change_run(**asdict(self.run))
        self.recorder.add_file(RunFile("bench", *astuple(self.job.files["bench"])))
        return self.run

    async def _changes_to_files(self) -> list[str]:
        """A run from the log goes by the copies there, whatever the user has edited since."""
        if not self._resumption:
            return []
        job = self.job
        return await off_the_loop(lambda: warnings_of_changes(job.run_files, job.options.paths))

    async def _take_up(
        self, resumption: Resumption, recovery: Recovery, monitor: SafetyMonitor
    ) -> None:
        """Until every check has passed, the run in the log stays as it was."""
        recorder, saved = self.recorder, resumption.checkpoint
        changes = await self._changes_to_files()
        gap = resumption.gap
        began = self.clock()
        if saved and self.laboratory:
            self.laboratory.restore(self.job.channel, saved["plant"], resumption.since_saved)
        try:
            await recovery.arm()
        except (Trip, InstrumentError) as error:
            self._trip_on_resuming = error
            refusal = f"run {resumption.run.id} cannot go on: {error}."
            raise InputError(" ".join([refusal, *changes])) from None
        self._claim.require_unlatched(self.run_id)
        doubt = ""
        if saved:
            loosened = self.job.wiring.loosen.resume_voltage
            last_seen = LastSeen(**saved["imprint"])
            doubt = last_seen.why_not_as_left(monitor.sample, self.job.cell, loosened)
        for name, identity in self._rig.identities.items():
            if identity not in resumption.run.instruments.values():
                doubt = doubt or f"'{name}' is now {identity}, which the run did not start with"
        if doubt and not resumption.force:
            refusal = f"{doubt}. If that is as it should be, add --force."
            raise InputError(" ".join([refusal, *changes]))
        if saved:
            gap += self.clock() - began
            self.cursor.restore(saved["cursor"])
            self._thermostat.target = saved["chamber"]
            recorder.restore(saved["journal"], LastSeen(**saved["imprint"]), gap)
        self._steering.skipping = resumption.skip
        self.run, recorder.writer = resumption.run, RunWriter(self.log, resumption.run.id)
        if resumption.on_another_bench:
            bench = self.job.files["bench"]
            recorder.add_file(RunFile(f"bench from {time.time():.3f}", bench.name, bench.text))
            recorder.change_run(options=resumption.run.options | {"paths": self.job.options.paths})
        message = f"Resumed after a gap of {gap:.0f} s, at {monitor.sample.voltage:.4f} V."
        recorder.event(Level.INFO, "resume", f"{message} Forced: {doubt}." if doubt else message)
        for warning in changes:
            recorder.event(Level.WARNING, "files", warning)
        recorder.set_status(Status.RUNNING)
        await self._claim.move_in(resumption.run)

    async def _post_guard(self, guard: GuardSupervisor) -> None:
        names = [unit.name for unit in self._rig.source.instruments]
        if self._rig.chamber and preflight.sets_chamber(self.job):
            names.append(self._rig.chamber.name)
        charge = GuardedOutputs(
            run=self.run_id,
            entries={name: self.job.bench.instruments[name].model_dump() for name in names},
            identities={name: self._rig.identities[name] for name in names},
        )
        await guard.watch(charge, lambda text: self.recorder.event(Level.WARNING, "guard", text))
        self.recorder.event(Level.INFO, "guard", f"The guard is process {guard.pid}.")

    def _whereabouts(self) -> dict[str, Any]:
        return {
            "progress": self.progress[1],
            "remaining": self.remaining,
            "steps": self.job.survey.total,
            "places": self.cursor.places,
            "loops": self.cursor.loops,
            "waits_for_chamber": self._thermostat.is_outvoted,
        }

    def _note_the_time(self, sample: Sample) -> None:
        self._sampled_at = self.clock() - (_loop_time() - sample.time)

    def _checkpoint(self) -> dict[str, Any]:
        last_seen, sample = self.recorder.last_seen, self._monitor and self._monitor.trusted
        if sample:
            last_seen.voltages = list(sample.each_cell(self.job.cell.series))
            last_seen.resistance = self._regulator.cell_resistance
        return {
            "saved_at": time.time(),
            "unsampled": self.clock() - self._sampled_at,
            "cursor": self.cursor.save(),
            "journal": self.recorder.save(),
            "imprint": asdict(last_seen),
            "chamber": self._thermostat.target,
            "plant": self.laboratory.save(self.job.channel) if self.laboratory else None,
        }

    async def _shut_down(self) -> dict[Switchable, str]:
        """Leaves alone what never answered as the instrument that the bench file names."""
        units = [unit for unit in self._rig.source.instruments if unit.link.identity]
        active = self._rig.source.active
        unconfirmed = await switch_off(units)
        if self._monitor and self._monitor.tripping:
            with suppress(Exception):  # nothing may come between here and the end of the shutdown
                self.recorder.observe(*self._monitor.tripping)
        if active and active not in unconfirmed and self.cursor.step:
            self.recorder.count_until(active.stopped_at)
        patience = SECONDS_BEFORE_HANDOVER if self._guard else _UNGUARDED_PATIENCE
        unconfirmed, still_running = await asyncio.gather(
            insist_on_off(unconfirmed, patience, self.recorder.alarm_not_off),
            self._thermostat.stop(),
        )
        for unit in units:
            if unit not in unconfirmed:
                with suppress(InstrumentError):
                    await unit.release()
        if still_running:
            message = f"The chamber is not confirmed stopped ({still_running}). Stop it by hand."
            self.recorder.event(Level.ALARM, "chamber", message)
        if self._guard and not unconfirmed:
            await self._guard.release(self.run_id)
        return unconfirmed

    def _conclude(self, error: BaseException | None, unconfirmed: dict[Switchable, str]) -> Outcome:
        recorder = self.recorder
        if getattr(error, "limit", "") == "schedule" and not self.cursor.step:
            recorder.checkpoint = recorder.whereabouts = None  # so that the last good one stands
        if isinstance(error, Trip | InstrumentError):
            outcome = Outcome(Status.TRIPPED, str(error))
            recorder.event(Level.ALARM, getattr(error, "limit", "instrument"), f"Tripped: {error}.")
        elif error:
            outcome = Outcome(Status.FAILED, f"internal error: {error!r}")
            recorder.event(Level.ALARM, "bug", "".join(traceback.format_exception(error)))
        elif self._ending and self.cursor.step:
            outcome = self._ending
        else:
            outcome = Outcome(Status.COMPLETED)
        if recorder.step and recorder.step.number == self.cursor.number:
            recorder.end_step(outcome.status)
        if self._stepper and (missed := self._stepper.missed_deadlines):
            recorder.event(Level.WARNING, "missed", f"{missed} sample deadlines were missed.")
        if unconfirmed:
            problem = not_confirmed(unconfirmed)
            outcome = Outcome(Status.TRIPPED, "; ".join(filter(None, (outcome.reason, problem))))
            if self._guard and self._guard.pid:
                recorder.event(Level.ALARM, "not off", "The guard takes over, and keeps trying.")
        else:
            recorder.event(Level.INFO, "off", "Outputs are off, and read back as off.")
        if outcome.status is not Status.COMPLETED and recorder.verdict == "pass":
            recorder.change_run(verdict="")  # the checks still to come could fail
        elif recorder.verdict:
            recorder.change_run(verdict=recorder.verdict)
        recorder.set_status(outcome.status, outcome.reason)
        recorder.commit(force=True)
        return outcome


def _loop_time() -> float:
    return asyncio.get_running_loop().time()
