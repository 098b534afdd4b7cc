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
from bench.control.run_record import stored_plan
from bench.hardware.station import Station
from bench.job.definition import stored_job
from bench.job.plan import Plan, can_share
from bench.latches.holders import cell_change_for
from bench.latches.rules import Latched, holding_the_queue, latch_of_a_refusal, ways_to_lift
from bench.remote.left_on import left_on_at, switch_off_at
from bench.remote.stopping import NOT_CONFIRMED, record_of
from bench.runtime.compiling import compile_elsewhere
from bench.runtime.latched_cells import LatchedCellWatches
from bench.runtime.launch import check_job, prepare, resumption_of
from bench.runtime.notices import QueueNotices
from bench.safety.shutdown import insist_on_off
from bench.state.outcome import Outcome
from bench.system.virtual_time import off_the_loop, pace
from db.log.records import WAITS_FOR_A_CELL, Batch, Event, Level, Request, Run, Status
from db.log.store import Log
from db.log.writer import RunWriter
from profiles.errors import InputError
from profiles.parsing.text import TextFile

HOLDING = (Status.TRIPPED, Status.FAILED, Status.INTERRUPTED)
_LOOK_AGAIN = 10.0
_SAVING_SECONDS = 30.0
_FLUSH_SECONDS = 0.5


class QueueRunner:
    def __init__(
        self, station: Station, bench_file: TextFile, log: Log, until_idle: bool = False
    ) -> None:
        self.log, self.station = log, station
        self.working: dict[str, Controller] = {}  # by channel
        self._notices = QueueNotices(station, log)
        self.news = self._notices.lines
        self._board = station.latch_board
        self._vigils = LatchedCellWatches(station, log, self._notices)
        self._running: set[str] = set()  # channels; `working` also has those that are ending
        self._bench_file, self._until_idle = bench_file, until_idle
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._plans: dict[int, Plan] = {}
        self._loaded: set[str] = set()  # estimators
        self._told: set[str] = set()
        self._changed = self._board.changed
        self._ending: Outcome | None = None
        self._troubled = False

    def end(self, outcome: Outcome) -> None:
        self._ending = self._ending or outcome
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
            while not self._ending:
                self._changed.clear()
                # A log that fails is reported by the runs that write it.
                with suppress(DBAPIError):
                    await self._start_what_can_start()
                with suppress(DBAPIError):
                    await self._vigils.keep_up(busy=self._running)
                await self._notices.save()
                if self._until_idle and not self._tasks and not self._changed.is_set():
                    break
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._changed.wait(), _LOOK_AGAIN)
        finally:
            self.end(
                self._ending or Outcome(Status.TRIPPED if self._troubled else Status.COMPLETED)
            )
            await asyncio.gather(*self._tasks.values(), return_exceptions=True)
            await self._vigils.end_all()
            await self._notices.save()
        return self._ending or Outcome(Status.COMPLETED)

    async def _switch_off_what_was_left_on(self) -> bool:
        """After a controller and its guard were both killed. Says whether all is confirmed off."""
        if not self.station.guard:
            return True
        found = await off_the_loop(lambda: left_on_at(self.station, self.log))
        await asyncio.gather(*(switch_off_at(self.station, left) for left in found))
        for left in found:
            run = await off_the_loop(partial(self.log.run, left.latch.run_id))
            batch = record_of(run, left)
            for event in batch.events:
                level = "ALARM: " if event.level == Level.ALARM else ""
                self.news.append(f"{run.channel}: {level}{event.message}")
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
                run = self._next_on(channel, queued)
                if run is None or await self._must_wait(run):
                    continue
                if controller := await self._prepared(run):
                    ready.append((run, controller))
        finally:
            if len(self._loaded) > loaded:
                gc.freeze()  # numba's objects would make every full collection take 50 ms
            # Together, so that none finds its chamber already on its way.
            for run, controller in ready:
                self._tasks[run.channel] = asyncio.create_task(self._conduct(run, controller))
                if self._ending:
                    controller.end(self._ending)

    def _next_on(self, channel: str, queued: list[Run]) -> Run | None:
        """None while the channel is taken. Those behind it wait only for their turn."""
        queue = [run for run in queued if run.channel == channel]
        queue.sort(key=lambda run: not _is_a_resume(run))
        first = queue.pop(0) if queue and channel not in self._tasks else None
        for run in queue:
            self._say_why_it_waits(run, "")
        return first

    async def _must_wait(self, run: Run) -> bool:
        """For the first in its channel's queue."""
        bench = self.station.bench
        latches = holding_the_queue(self._board.latches, bench, run.channel)
        # A person has asked for a resume, and is told if a latch is in its way.
        if latches and not _is_a_resume(run):
            ways = ", and for ".join(ways_to_lift(latch) for latch in latches)
            where = ", which has latched its chamber" if latches[-1].channel != run.channel else ""
            self._tell_once(f"{run.channel}: the queue waits for {ways}{where}.")
            self._say_why_it_waits(run, f"waiting for {ways}{where}")
            return True
        if change := await off_the_loop(lambda: cell_change_for(self.log, run, bench)):
            self._ask_for_the_cell(run, change)
            return True
        self._say_why_it_waits(run, "")
        return not await self._fits_the_chamber(run)

    def _ask_for_the_cell(self, run: Run, change: str) -> None:
        reason = f"{WAITS_FOR_A_CELL}: {change}"
        message = (
            f"Run {run.id} waits for the cell to be changed on channel {run.channel}: {change}."
            f" 'cellbench resume {run.id}' then starts it."
        )
        self._say_why_it_waits(run, reason)
        if run.reason != reason:
            self._notices.post(run, Level.WARNING, "prompt", message)
        self._tell_once(f"{run.channel}: {message}")

    def _say_why_it_waits(self, run: Run, reason: str) -> None:
        if _is_a_resume(run) and not reason:  # it shows how it had ended
            reason = run.options["resume"].get("reason", run.reason)
        if run.reason != reason:
            self._notices.record(partial(self.log.set_reason_to_wait, run.id, reason))

    async def _fits_the_chamber(self, run: Run) -> bool:
        if run.id not in self._plans:
            self._plans[run.id] = await off_the_loop(lambda: stored_plan(self.log, run) or Plan())
        channels, resumed = (
            self.station.bench.channels,
            await off_the_loop(lambda: self.log.checkpoint(run.id)),
        )
        ours = self._plans[run.id].temperatures_from(resumed["cursor"]["number"] if resumed else 0)
        for channel, other in self.working.items():
            theirs = (other.job.plan or Plan()).temperatures_from(other.cursor.number)
            if channels[channel].chamber == channels[run.channel].chamber and not can_share(
                ours, theirs
            ):
                self._tell_once(
                    f"{run.channel}: run {run.id} waits for channel {channel} to leave the chamber."
                )
                return False
        return True

    async def _prepared(self, run: Run) -> Controller | None:
        def prepare_it() -> Controller | None:
            self.log.locks.claim(run)
            if (now := self.log.stored_run(run.id)).status != Status.QUEUED:
                return None
            job = stored_job(now, self.log.files(run.id), self._bench_file)
            check_job(job)
            if self.station.guard and self._tasks:
                compile_elsewhere(set(job.options.estimators) - self._loaded)
            self._loaded.update(job.options.estimators)
            flags = now.options.get("resume", {})
            resumption = resumption_of(
                self.log, now, job, flags.get("force", False), flags.get("skip", False)
            )
            return prepare(job, self.log, replace(resumption, on_another_bench=True), self.station)

        controller = None
        try:
            controller = await off_the_loop(prepare_it)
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
        self._plans.pop(run.id, None)
        return controller

    async def _conduct(self, run: Run, controller: Controller) -> None:
        channel = run.channel
        self.news.append(f"{channel}: run {run.id} ({run.name}) starts.")
        self._running.add(channel)
        try:
            await self._vigils.end(channel)
            try:
                outcome = await controller.execute()
            finally:
                self.news.extend(take_warnings(controller))
            self._troubled |= outcome.status in HOLDING
            self.news.append(f"{channel}: run {run.id} is {outcome}")
            if not controller.run:
                self._end_before_it_began(run, outcome)
        except InputError as error:
            # A latch that came while it was getting ready is no fault of a run in the queue.
            if _is_a_resume(run) or not isinstance(error, Latched):
                self._refuse(run, error)
        finally:
            self._running.discard(channel)
            if controller.run and self._board.latch_of(run.id):
                self._vigils.begin(controller.run, controller.job.cell)  # which needs no log
            # The channel stays taken until its outputs are off and its data is saved.
            await asyncio.gather(self._see_it_off(controller), self._see_it_saved(controller))
            await self._notices.save()
            self.log.locks.release(run.uuid)
            del self.working[channel], self._tasks[channel]
            self._changed.set()

    def _end_before_it_began(self, run: Run, outcome: Outcome) -> None:
        """Its controller has written nothing, so it is still queued, and would start again."""
        if outcome.status == Status.STOPPED:
            changes = {"status": Status.STOPPED, "reason": outcome.reason}
            self._notices.post_all(run, Batch(run_changes=changes, latches={run.id: None}))
        elif outcome.status != Status.INTERRUPTED:
            self._refuse(run, InputError(outcome.reason))

    async def _see_it_saved(self, controller: Controller) -> None:
        writer = controller.recorder.writer
        if writer is None:
            return
        given_up = math.inf
        has_told = False
        # In short waits, since a whole rack may be waiting, and threads are few.
        while not await off_the_loop(lambda: writer.flush(_FLUSH_SECONDS)):
            if writer.problem and not has_told:  # the run has ended, and so cannot say it
                has_told = True
                self._alarm_of_the_log(controller, writer)
            if self._ending:
                given_up = min(given_up, time.monotonic() + _SAVING_SECONDS)
            if time.monotonic() >= given_up:
                break
            await asyncio.sleep(_FLUSH_SECONDS)
        if not await off_the_loop(lambda: writer.close(lambda: False)):
            self.news.append(
                f"The end of run {controller.run_id} could not be saved ({writer.problem})."
            )

    def _alarm_of_the_log(self, controller: Controller, writer: RunWriter) -> None:
        channel = controller.job.channel
        message = (
            f"The log cannot be written ({writer.problem}). The end of run {writer.run_id} is held"
            f" in memory until it can, and channel {channel} waits."
        )
        self.news.append(f"{channel}: ALARM: {message}")
        if controller.run:
            event = Event(None, time.time(), Level.ALARM, "log", message)
            self.station.announce(controller.run, event)

    async def _see_it_off(self, controller: Controller) -> None:
        left, guard = controller.unconfirmed, self.station.guard
        while left and guard and not self._ending:
            left = await insist_on_off(left, _LOOK_AGAIN, self._tell_once)
            if not left:
                await guard.release(controller.run_id)
                self.news.append(f"{controller.job.channel}: its outputs are now confirmed off.")
                amend = partial(self.log.amend_latch, controller.run_id, time.time(), is_off=True)
                self._notices.record(amend)

    def _refuse(self, run: Run, error: InputError) -> None:
        self._troubled = True
        self.news.append(f"{run.channel}: run {run.id} is refused: {error}")
        bench = self.station.bench
        batch = Batch(events=[Event(None, time.time(), Level.ALARM, "refused", str(error))])
        if _is_a_resume(run):  # it stays as it was, and so does its latch
            asked = run.options["resume"]
            status = asked.get("status", Status.TRIPPED)
            batch.run_changes = {"status": status, "reason": asked.get("reason", run.reason)}
        else:
            batch.run_changes = {"status": Status.FAILED, "reason": str(error), "bench": bench.name}
            batch.latches[run.id] = latch_of_a_refusal(run, bench, str(error))
        self._notices.post_all(run, batch)

    def _tell_once(self, message: str) -> None:
        if message not in self._told:
            self._told.add(message)
            self.news.append(message)


def take_warnings(controller: Controller) -> list[str]:
    """The lines that a run has yet to show in the terminal. Any thread may take them."""
    lines = []
    with suppress(IndexError):
        while True:
            item = controller.recorder.news.popleft()
            if item.level != Level.INFO:
                lines.append(f"{controller.job.channel}: {item.level.upper()}: {item.message}")
    return lines


def _is_a_resume(run: Run) -> bool:
    return "resume" in run.options
