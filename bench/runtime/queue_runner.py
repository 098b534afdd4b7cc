"""Keeps a bench running: it starts each channel's queued runs in turn, and steers them."""

import asyncio
import gc
import math
import time
from contextlib import suppress
from dataclasses import replace
from functools import partial

from sqlalchemy.exc import DBAPIError

from bench.control.controller import Controller
from bench.hardware.station import Station
from bench.job.definition import stored_job
from bench.latches.rules import Latched, latch_of_a_refusal
from bench.remote.left_on import left_on_at, switch_off_at
from bench.remote.stopping import NOT_CONFIRMED, record_of
from bench.runtime.compiling import compile_elsewhere
from bench.runtime.latched_cells import LatchedCellWatches
from bench.runtime.launch import check_job, prepare, resumption_of
from bench.runtime.notices import QueueNotices
from bench.runtime.queue_order import QueueOrder, is_a_resume
from bench.safety.shutdown import insist_on_off
from bench.state.outcome import Outcome
from bench.system.virtual_time import off_the_loop, pace
from db.log.records import Batch, Event, Level, Request, Run, Status
from db.log.store import Log
from db.log.writer import RunWriter
from profiles.errors import InputError
from profiles.parsing.text import TextFile

HOLDING = (Status.TRIPPED, Status.FAILED, Status.INTERRUPTED)
_LOOK_AGAIN = 10.0  # s between looks at the queue, when nothing has changed
_SAVING_SECONDS = 30.0  # for which a bench that is ending waits for a log that fails
_FLUSH_SECONDS = 0.5


class QueueRunner:
    """Keeps a bench up: gives each channel's queued runs a `Controller` in turn, on one loop.

    `QueueOrder` says which run may start. This starts it, steers it, and sees it out.
    """

    def __init__(
        self, station: Station, bench_file: TextFile, log: Log, until_idle: bool = False
    ) -> None:
        self.log = log
        self.station = station
        self.working: dict[str, Controller] = {}  # by channel
        self._notices = QueueNotices(station, log)
        self.messages = self._notices.lines  # for the terminal
        self._order = QueueOrder(station, log, self._notices, self.working)
        self._board = station.latch_board
        self._watches = LatchedCellWatches(station, log, self._notices)
        self._running: set[str] = set()  # channels; `working` also has those that are ending
        self._bench_file = bench_file
        self._until_idle = until_idle
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._loaded: set[str] = set()  # estimators
        self._changed = self._board.changed
        self._asked_to_end: Outcome | None = None
        self._had_trouble = False

    def end(self, outcome: Outcome) -> None:
        if self._asked_to_end is None:
            self._asked_to_end = outcome
        self._changed.set()
        for controller in self.working.values():
            controller.end(outcome)

    def take(self, request: Request) -> None:
        self._changed.set()
        for controller in self.working.values():
            controller.take(request)

    async def execute(self) -> Outcome:
        pace(self, waiting=True)
        try:
            if not await self._switch_off_what_was_left_on():
                return Outcome(Status.TRIPPED, NOT_CONFIRMED)
            while not self._asked_to_end:
                self._changed.clear()
                # A log that fails is reported by the runs that write it.
                with suppress(DBAPIError):
                    await self._start_what_can_start()
                with suppress(DBAPIError):
                    await self._watches.keep_up(busy=self._running)
                await self._notices.save()
                if self._until_idle and not self._tasks and not self._changed.is_set():
                    break
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._changed.wait(), _LOOK_AGAIN)
        finally:
            by_itself = Outcome(Status.TRIPPED if self._had_trouble else Status.COMPLETED)
            self.end(self._asked_to_end or by_itself)
            await asyncio.gather(*self._tasks.values(), return_exceptions=True)
            await self._watches.end_all()
            await self._notices.save()
        return self._asked_to_end or Outcome(Status.COMPLETED)

    async def _switch_off_what_was_left_on(self) -> bool:
        """Switches off what a killed controller and guard left, and says whether all is off."""
        if not self.station.guard:
            return True
        found = await off_the_loop(lambda: left_on_at(self.station, self.log))
        await asyncio.gather(*(switch_off_at(self.station, left) for left in found))
        for left in found:
            run = await off_the_loop(partial(self.log.run, left.latch.run_id))
            batch = record_of(run, left)
            for event in batch.events:
                level = "ALARM: " if event.level == Level.ALARM else ""
                self.messages.append(f"{run.channel}: {level}{event.message}")
            self._notices.post_all(run, batch)
        await self._notices.save()
        return not any(left.output_problems for left in found)

    async def _start_what_can_start(self) -> None:
        bench = self.station.bench
        loaded = len(self._loaded)
        await self._notices.save()
        if not self._notices.are_saved:  # the log may show a run as queued that was refused
            return
        runs = await off_the_loop(self.log.unfinished_runs)
        await self._board.refresh(self.log)
        queued = [
            run for run in runs if run.status == Status.QUEUED and run.bench in (bench.name, "")
        ]
        ready = []
        try:
            for channel in bench.channels:
                run = await self._order.next_on(channel, queued, is_taken=channel in self._tasks)
                if run is None:
                    continue
                if controller := await self._prepared(run):
                    ready.append((run, controller))
        finally:
            if len(self._loaded) > loaded:
                gc.freeze()  # numba's objects would make every full collection take 50 ms
            # Together, so that none finds its chamber already on its way.
            for run, controller in ready:
                self._tasks[run.channel] = asyncio.create_task(
                    self._run_and_clear_up(run, controller)
                )
                if self._asked_to_end:
                    controller.end(self._asked_to_end)

    async def _prepared(self, run: Run) -> Controller | None:
        """The run's controller, or None if it is refused or no longer queued."""
        controller = None
        try:
            controller = await off_the_loop(partial(self._claim_and_prepare, run))
        except InputError as error:
            self._refuse(run, error)
        except DBAPIError:
            self.log.locks.release(run.uuid)
            return None
        if controller:
            self.working[run.channel] = controller
        else:
            await self._notices.save()
            self.log.locks.release(run.uuid)
            self._changed.set()
        self._order.forget(run)
        return controller

    def _claim_and_prepare(self, run: Run) -> Controller | None:
        self.log.locks.claim(run)
        run = self.log.stored_run(run.id)
        if run.status != Status.QUEUED:
            return None
        job = stored_job(run, self.log.files(run.id), self._bench_file)
        check_job(job)
        if self.station.guard and self._tasks:
            compile_elsewhere(set(job.options.estimators) - self._loaded)
        self._loaded.update(job.options.estimators)
        flags = run.options.get("resume", {})
        force = flags.get("force", False)
        skip = flags.get("skip", False)
        resumption = replace(resumption_of(self.log, run, job, force, skip), on_another_bench=True)
        return prepare(job, self.log, resumption, self.station)

    async def _run_and_clear_up(self, run: Run, controller: Controller) -> None:
        channel = run.channel
        self.messages.append(f"{channel}: run {run.id} ({run.name}) starts.")
        self._running.add(channel)
        try:
            await self._watches.end(channel)
            try:
                outcome = await controller.execute()
            finally:
                self.messages.extend(take_warnings(controller))
            if outcome.status in HOLDING:
                self._had_trouble = True
            self.messages.append(f"{channel}: run {run.id} is {outcome}")
            if not controller.run:
                self._end_before_it_began(run, outcome)
        except InputError as error:
            # A latch that came while it was getting ready is no fault of a run in the queue.
            if is_a_resume(run) or not isinstance(error, Latched):
                self._refuse(run, error)
        finally:
            self._running.discard(channel)
            if controller.run and self._board.latch_of(run.id):
                self._watches.begin(controller.run, controller.job.cell)  # which needs no log
            # The channel stays taken until its outputs are off and its data is saved.
            await asyncio.gather(
                self._insist_on_off(controller), self._wait_until_saved(controller)
            )
            await self._notices.save()
            self.log.locks.release(run.uuid)
            del self.working[channel]
            del self._tasks[channel]
            self._changed.set()

    def _end_before_it_began(self, run: Run, outcome: Outcome) -> None:
        """Takes a run out of the queue whose controller wrote nothing, or it would start again."""
        if outcome.status == Status.STOPPED:
            changes = {"status": Status.STOPPED, "reason": outcome.reason}
            self._notices.post_all(run, Batch(run_changes=changes, latches={run.id: None}))
        elif outcome.status != Status.INTERRUPTED:
            self._refuse(run, InputError(outcome.reason))

    async def _wait_until_saved(self, controller: Controller) -> None:
        writer = controller.intake.recorder.writer
        if writer is None:
            return
        given_up = math.inf
        has_told = False
        # In short waits, since a whole rack may be waiting, and threads are few.
        while not await off_the_loop(lambda: writer.flush(_FLUSH_SECONDS)):
            if writer.problem and not has_told:  # the run has ended, and so cannot say it
                has_told = True
                self._alarm_of_the_log(controller, writer)
            if self._asked_to_end:
                given_up = min(given_up, time.monotonic() + _SAVING_SECONDS)
            if time.monotonic() >= given_up:
                break
            await asyncio.sleep(_FLUSH_SECONDS)
        if not await off_the_loop(lambda: writer.close(lambda: False)):
            self.messages.append(
                f"The end of run {controller.run_id} could not be saved ({writer.problem})."
            )

    def _alarm_of_the_log(self, controller: Controller, writer: RunWriter) -> None:
        channel = controller.job.channel
        message = (
            f"The log cannot be written ({writer.problem}). The end of run {writer.run_id} is held"
            f" in memory until it can, and channel {channel} waits."
        )
        self.messages.append(f"{channel}: ALARM: {message}")
        if controller.run:
            event = Event(None, time.time(), Level.ALARM, "log", message)
            self.station.announce(controller.run, event)

    async def _insist_on_off(self, controller: Controller) -> None:
        left = controller.unconfirmed
        guard = self.station.guard
        while left and guard and not self._asked_to_end:
            left = await insist_on_off(left, _LOOK_AGAIN, self._notices.tell_once)
            if not left:
                await guard.release(controller.run_id)
                self.messages.append(
                    f"{controller.job.channel}: its outputs are now confirmed off."
                )
                amend = partial(self.log.amend_latch, controller.run_id, time.time(), is_off=True)
                self._notices.record(amend)

    def _refuse(self, run: Run, error: InputError) -> None:
        self._had_trouble = True
        self.messages.append(f"{run.channel}: run {run.id} is refused: {error}")
        bench = self.station.bench
        batch = Batch(events=[Event(None, time.time(), Level.ALARM, "refused", str(error))])
        if is_a_resume(run):  # it stays as it was, and so does its latch
            asked = run.options["resume"]
            status = asked.get("status", Status.TRIPPED)
            batch.run_changes = {"status": status, "reason": asked.get("reason", run.reason)}
        else:
            batch.run_changes = {"status": Status.FAILED, "reason": str(error), "bench": bench.name}
            batch.latches[run.id] = latch_of_a_refusal(run, bench, str(error))
        self._notices.post_all(run, batch)


def take_warnings(controller: Controller) -> list[str]:
    """The lines that a run has yet to show in the terminal. Any thread may take them."""
    lines = []
    with suppress(IndexError):
        while True:
            item = controller.intake.events.for_the_terminal.popleft()
            if item.level != Level.INFO:
                lines.append(f"{controller.job.channel}: {item.level.upper()}: {item.message}")
    return lines
