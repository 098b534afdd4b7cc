"""One run from start to finish. Every way out passes through the same shutdown."""

import asyncio
import logging
from collections.abc import Callable

from bench.control.channel_claim import ChannelClaim
from bench.control.context import RunContext
from bench.control.ending import Unconfirmed, conclude, shut_down
from bench.control.execution import Execution
from bench.control.progress import RunProgress
from bench.control.run_record import Resumption
from bench.control.starting import CannotGoOn, RunStart
from bench.control.steering import Steering
from bench.hardware.channel import Channel
from bench.job.definition import Job
from bench.recording.intake import SampleIntake
from bench.safety.limits import Trip
from bench.safety.shutdown import not_confirmed
from bench.state.outcome import Outcome
from bench.system import platform
from bench.system.virtual_time import pace
from db.log.records import LatchKind, Request, Run, Status
from db.log.store import Log
from profiles.errors import InputError

_logger = logging.getLogger(__name__)


class Controller:
    """Runs one job on one channel, and sees to it that the channel ends up safe.

    The work is a task of its own: `RunStart` arms the channel, and `Execution` runs the schedule.
    However that task ends, the controller then shuts down, records the end, and leaves a latch
    if one is due. `end` and `take` steer it from outside, on its event loop.
    """

    def __init__(
        self,
        job: Job,
        channel: Channel,
        log: Log,
        intake: SampleIntake,
        resumption: Resumption | None = None,
    ) -> None:
        context = RunContext(job, channel, intake)
        self.job = job
        self.log = log
        self.intake = intake
        self.cursor = context.cursor
        self.station = channel.station
        self.laboratory = channel.station.laboratory
        self.unconfirmed: Unconfirmed = {}  # outputs that may still be on at the end
        # One that runs on while the computer sleeps.
        self.clock: Callable[[], float] = _loop_time
        if self.station.guard:
            self.clock = platform.clock_with_sleep
        self._context = context
        # A run in the queue has no instruments yet, and nothing to take up.
        self._to_take_up = resumption if resumption and resumption.run.instruments else None
        self._claim = ChannelClaim(context, log)
        self._start = RunStart(context, log, self._claim, resumption)
        self._steering = Steering(context)
        self._progress = RunProgress(context, self._steering)
        self._execution: Execution | None = None
        self._work: asyncio.Task[None] | None = None
        self._asked_to_end: Outcome | None = None

    @property
    def run(self) -> Run | None:
        """The run's row, once this controller has begun to write it."""
        return self._start.run

    @property
    def run_id(self) -> int:
        return self._start.run_id

    @property
    def remaining(self) -> float | None:
        return self._progress.remaining

    @property
    def progress(self) -> tuple[str, float]:
        return self._progress.in_words, self._progress.share_done

    def end(self, outcome: Outcome) -> None:
        """Ends the run early. It cancels only the work, so no second call can cut the shutdown."""
        if self._asked_to_end is None:
            self._asked_to_end = outcome
            if self._work:
                self._work.cancel()

    def take(self, request: Request) -> None:
        """Acts on a request from the log, if it is for this run."""
        if request.run_id != self.run_id or self._asked_to_end:
            return
        match request.action:
            case "pause":
                self._steering.pause()
            case "resume":
                self._steering.resume()
            case "skip":
                self._steering.skip()
            case "stop":
                self.end(Outcome(Status.STOPPED, f"from {request.origin}"))
        self.intake.recorder.record_request(request)

    async def execute(self) -> Outcome:
        """Runs to the end. Raises InputError for a refusal, when nothing has been switched on."""
        error = await self._work_until_it_ends()
        cause = error.trip if isinstance(error, CannotGoOn) else error
        kind = self._latch_at_once(cause)
        try:
            self.unconfirmed = await shut_down(self._context, self._execution, self.run_id)
        finally:
            pace(self._steering, None)
            self._claim.free_the_serial()
        await self.intake.finish_estimates()

        if self._to_take_up and self.run is None:
            await self._claim.tighten(self.run_id, kind, str(cause), self.unconfirmed)
        if isinstance(error, InputError):
            if self.unconfirmed:
                raise InputError(f"{error} {not_confirmed(self.unconfirmed)}.")
            raise error
        missed = self._execution.stepper.missed_deadlines if self._execution else 0
        outcome = conclude(self._context, error, self._asked_to_end, self.unconfirmed, missed)
        self._claim.leave(self.run_id, outcome, kind, is_off=not self.unconfirmed)
        _logger.info("run %d is %s", self.run_id, outcome)
        return outcome

    async def _work_until_it_ends(self) -> BaseException | None:
        """Gives the error that ended the work, if one did."""
        self._work = asyncio.create_task(self._start_and_run())
        if self._asked_to_end:
            self._work.cancel()
        await asyncio.wait([self._work])
        if self._work.cancelled():
            return None
        return self._work.exception()

    async def _start_and_run(self) -> None:
        pace(self._steering, waiting=False)
        await self._start.connect()
        execution = Execution(self._context, self._steering, self.clock)
        self._execution = execution
        if self._to_take_up:
            await self._start.take_up(self._to_take_up, execution, self.clock)
            if self._to_take_up.skip:
                self._steering.skip()
        else:
            await self._start.begin(execution)
        self._claim.take_over(self.run_id)
        self.intake.recorder.follow(self._progress.shown, execution.checkpoint)
        await execution.run_schedule()

    def _latch_at_once(self, cause: BaseException | None) -> LatchKind:
        """Latches a trip ahead of the shutdown, which can take long, and gives the latch's kind."""
        monitor = self._execution.monitor if self._execution else None
        kind = self._claim.kind_of_latch(cause, monitor)
        if isinstance(cause, Trip) and kind == LatchKind.HEAT:
            self._context.channel.chamber_role.trip_the_others(cause, self.job.channel)
        if kind != LatchKind.ENDED_EARLY:
            self._claim.latch(self.run_id, kind, str(cause), is_off=False)
        return kind


def _loop_time() -> float:
    return asyncio.get_running_loop().time()
