"""From a job to an armed channel and a run in the log, whether the run is new or resumed."""

import time
from collections.abc import Callable
from dataclasses import asdict, replace

from bench import preflight
from bench.control.channel_claim import ChannelClaim
from bench.control.context import RunContext
from bench.control.execution import Execution
from bench.control.run_record import Resumption, new_run
from bench.hardware import calibration
from bench.job.changed_files import warnings_of_changes
from bench.job.changed_inputs import changed_limits
from bench.latches.rules import Latched
from bench.safety.guard import GuardedOutputs
from bench.safety.limits import Trip
from bench.system.virtual_time import off_the_loop
from db.log.records import Level, Run, RunFile
from db.log.store import Log
from db.log.writer import RunWriter
from drivers.errors import InstrumentError
from profiles.errors import InputError, Place


class CannotGoOn(InputError):
    """A resume is refused, since the cell or an instrument failed its checks at rest."""

    def __init__(self, message: str, trip: Trip | InstrumentError) -> None:
        super().__init__(message)
        self.trip = trip


class RunStart:
    """Takes a run up to its first step. It switches nothing on.

    `resumption` is for a run that the log has already: one in the queue, or one that has begun.
    """

    def __init__(
        self, context: RunContext, log: Log, claim: ChannelClaim, resumption: Resumption | None
    ) -> None:
        self.run: Run | None = None  # once this controller writes it
        self._context = context
        self._job = context.job
        self._channel = context.channel
        self._events = context.events
        self._recorder = context.recorder
        self._log = log
        self._claim = claim
        self._resumption = resumption

    @property
    def run_id(self) -> int:
        """Zero until the log has the run."""
        run = self._resumption.run if self._resumption else self.run
        return run.id if run else 0

    async def connect(self) -> None:
        """Claims the channel and connects. Raises InputError for what keeps the run from it."""
        job = self._job
        await self._claim.apply(self.run_id)
        if laboratory := self._context.station.laboratory:
            laboratory.insert(job.channel, job.cell, job.options.true_soc)
        if failures := await self._channel.connect():
            raise self._unreachable(failures)
        await preflight.fit_to_instruments(job, self._channel)
        await self._claim.apply(self.run_id)  # again, since connecting can take seconds

    async def begin(self, execution: Execution) -> None:
        """Enters a new or queued run in the log, and arms its channel."""
        await self._enter_in_the_log()
        self._report_calibration()
        await self._post_guard()
        station = self._context.station
        if station.is_shared:
            # So that the chamber waits for this run's wish too.
            await self._channel.chamber_role.arm(self._context.needs)
            await station.wait_for_a_turn_to_start()
        await execution.recovery.arm()
        try:
            self._claim.require_unlatched(self.run_id)
        except Latched as error:  # since just before this run joined the chamber
            raise Trip("neighbour", str(error).removesuffix(".")) from None
        voltage = execution.monitor.sample.voltage
        self._events.post(Level.INFO, "start", f"Started at a rest voltage of {voltage:.4f} V.")

    async def take_up(
        self, resumption: Resumption, execution: Execution, clock: Callable[[], float]
    ) -> None:
        """Arms the channel of a run that has begun. The log is left alone until all is well."""
        self._report_calibration()
        await self._post_guard()
        changes = await self._changes_to_files()
        checkpoint = resumption.checkpoint
        gap = resumption.gap
        began = clock()
        laboratory = self._context.station.laboratory
        if laboratory and checkpoint and checkpoint.plant:
            laboratory.restore(self._job.channel, checkpoint.plant, resumption.since_saved)
        try:
            await execution.recovery.arm()
        except (Trip, InstrumentError) as error:
            refusal = f"run {resumption.run.id} cannot go on: {error}."
            raise CannotGoOn(" ".join([refusal, *changes]), error) from None
        self._claim.require_unlatched(self.run_id)
        difference = self._difference_since(resumption, execution)
        if difference and not resumption.force:
            refusal = f"{difference}. If that is as it should be, add --force."
            raise InputError(" ".join([refusal, *changes]))

        if checkpoint:
            gap += clock() - began
            execution.restore(checkpoint, gap)
        self._reopen_in_the_log(resumption)
        voltage = execution.monitor.sample.voltage
        message = f"Resumed after a gap of {gap:.0f} s, at {voltage:.4f} V."
        if difference:
            message += f" Forced: {difference}."
        self._events.post(Level.INFO, "resume", message)
        for warning in changes:
            self._events.post(Level.WARNING, "files", warning)
        for change in changed_limits(resumption.inputs, self._job.wiring.inputs):
            self._events.post(Level.WARNING, "limits", f"In the new bench file, {change}.")
        self._context.state.go_on()
        await self._claim.move_in(resumption.run)

    def _unreachable(self, failures: list[InstrumentError]) -> InputError:
        lines = ["cannot reach an instrument."]
        for failure in failures:
            address = self._job.bench.instruments[failure.instrument].address
            lines.append(f"{failure} (at {address})")
        lines.append("Check its power, cable and address, and that no other program is using it.")
        return InputError("\n  ".join(lines), Place(self._job.files["bench"].name))

    async def _enter_in_the_log(self) -> None:
        job = self._job
        changes = await self._changes_to_files()
        started = new_run(job, self._channel.identities, self._context.estimation.layout)
        if self._resumption:
            queued = self._resumption.run
            run = replace(started, id=queued.id, uuid=queued.uuid)
            bench = job.files["bench"]
            self._recorder.change_run(**asdict(run))
            self._recorder.add_file(RunFile("bench", bench.name, bench.text))
        else:
            run = await off_the_loop(lambda: self._log.add_run(started, job.run_files))
        self.run = run
        self._recorder.open(RunWriter(self._log, run.id))
        await self._claim.move_in(run)
        for warning in changes:
            self._events.post(Level.WARNING, "files", warning)
        warnings = [*preflight.warnings_for(job), *preflight.timing_problems(job, self._channel)]
        for warning in dict.fromkeys(warnings):
            self._events.post(Level.WARNING, "set-up", warning)

    def _reopen_in_the_log(self, resumption: Resumption) -> None:
        run = resumption.run
        rows = resumption.checkpoint.rows if resumption.checkpoint else 0
        self.run = run
        self._recorder.open(RunWriter(self._log, run.id), rows)
        if resumption.on_another_bench:
            bench = self._job.files["bench"]
            role = f"bench from {time.time():.3f}"
            self._recorder.add_file(RunFile(role, bench.name, bench.text))
            self._recorder.change_run(options=run.options | {"paths": self._job.options.paths})

    def _difference_since(self, resumption: Resumption, execution: Execution) -> str:
        """How the cell, an instrument or a limit is not as the run left it, if any is not."""
        if wider := changed_limits(resumption.inputs, self._job.wiring.inputs, only_wider=True):
            return "; ".join(wider)
        if resumption.checkpoint:
            loosening = self._job.wiring.loosen.resume_voltage
            difference = resumption.checkpoint.last_seen.why_not_as_left(
                execution.monitor.sample, self._job.cell, loosening
            )
            if difference:
                return difference
        for name, identity in self._channel.identities.items():
            if identity not in resumption.run.instruments.values():
                return f"'{name}' is now {identity}, which the run did not start with"
        return ""

    async def _changes_to_files(self) -> list[str]:
        """Warnings of files that were edited since the log took its copies, which it goes by."""
        if not self._resumption:
            return []
        job = self._job
        return await off_the_loop(lambda: warnings_of_changes(job.run_files, job.options.paths))

    def _report_calibration(self) -> None:
        for line in calibration.described(self._job.wiring):
            self._events.post(Level.INFO, "calibration", line)
        for line in calibration.reminders(self._job.wiring):
            self._events.post(Level.WARNING, "calibration", line)

    async def _post_guard(self) -> None:
        """Tells the guard, if there is one, what to switch off should this program die."""
        guard = self._context.station.guard
        if guard is None:
            return
        names = [unit.name for unit in self._channel.guarded(self._context.needs)]
        outputs = GuardedOutputs(
            run=self.run_id,
            entries={name: self._job.bench.instruments[name].model_dump() for name in names},
            identities={name: self._channel.identities[name] for name in names},
        )
        await guard.watch(outputs, lambda text: self._events.post(Level.WARNING, "guard", text))
        self._events.post(Level.INFO, "guard", f"The guard is process {guard.pid}.")
