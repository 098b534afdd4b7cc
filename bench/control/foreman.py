"""Keeps a bench running: it starts each channel's queued runs in turn, and steers them."""

import asyncio
import gc
import math
import time
from collections import deque
from contextlib import suppress
from dataclasses import replace

from sqlalchemy.exc import DBAPIError

from bench.control.compiling import compile_elsewhere
from bench.control.controller import Controller
from bench.control.job import stored_job
from bench.control.launch import check_job, prepare, resumption_of
from bench.control.outcome import Outcome
from bench.control.plan import Plan, can_share
from bench.control.run_record import stored_plan
from bench.control.station import Station
from bench.control.virtual_time import off_the_loop, pace
from bench.safety.shutdown import insist_on_off
from db.log.records import LIVE, Batch, Event, Level, Request, Run, Status
from db.log.store import Log
from profiles.errors import InputError
from profiles.text import TextFile

HOLDING = (Status.TRIPPED, Status.FAILED, Status.INTERRUPTED)
_LOOK_AGAIN = 10.0
_SAVING_SECONDS = 30.0


class Foreman:
    def __init__(
        self, station: Station, bench_file: TextFile, log: Log, until_idle: bool = False
    ) -> None:
        self.log, self.station = log, station
        self.working: dict[str, Controller] = {}  # by channel
        self.news: deque[str] = deque(maxlen=1000)
        self._bench_file, self._until_idle = bench_file, until_idle
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._plans: dict[int, Plan] = {}
        self._loaded: set[str] = set()  # estimators
        self._told: set[str] = set()
        self._changed = asyncio.Event()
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
            while not self._ending:
                self._changed.clear()
                with suppress(DBAPIError):  # a log that fails is reported by the runs that write it
                    await self._start_what_can_start()
                if self._until_idle and not self._tasks and not self._changed.is_set():
                    break
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._changed.wait(), _LOOK_AGAIN)
        finally:
            self.end(
                self._ending or Outcome(Status.TRIPPED if self._troubled else Status.COMPLETED)
            )
            await asyncio.gather(*self._tasks.values(), return_exceptions=True)
        return self._ending or Outcome(Status.COMPLETED)

    async def _start_what_can_start(self) -> None:
        bench, ready, loaded = self.station.bench, [], len(self._loaded)
        runs = [
            run
            for run in await off_the_loop(self.log.runs)
            if run.kind == "run" and run.bench in (bench.name, "")
        ]
        for channel in [name for name in bench.channels if name not in self._tasks]:
            queued = [run for run in runs if run.channel == channel and run.status == Status.QUEUED]
            started = [
                run for run in runs if run.channel == channel and run.bench and run not in queued
            ]
            held = [
                run
                for run in started[-1:]
                if run.status in (*HOLDING, *LIVE) and run.options.get("queued")
            ]
            if queued and held and "resume" not in queued[0].options:
                self._tell_once(
                    f"{channel}: the queue waits for 'resume {held[0].id}' or 'stop {held[0].id}'."
                )
            elif queued and await self._fits_the_chamber(queued[0]):
                ready += [each] if (each := await self._prepared(queued[0])) else []
        if len(self._loaded) > loaded:
            gc.freeze()  # numba's objects would make every full collection take 50 ms
        for controller in ready:  # together, so that none finds its chamber already on its way
            self._tasks[controller.job.channel] = asyncio.create_task(self._conduct(controller))
            if self._ending:
                controller.end(self._ending)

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
            await self._refuse(run, error)
        if controller:
            self.working[run.channel] = controller
        else:
            self.log.locks.release(run.uuid)
            self._changed.set()
        self._plans.pop(run.id, None)
        return controller

    async def _conduct(self, controller: Controller) -> None:
        channel, run = controller.job.channel, self.log.stored_run(controller.run_id)
        self.news.append(f"{channel}: run {run.id} ({run.name}) starts.")
        try:
            outcome = await controller.execute()
            self._troubled |= outcome.status in HOLDING
            self.news.append(f"{channel}: run {run.id} is {outcome}")
        except InputError as error:
            await self._refuse(run, error)
        finally:
            await self._see_it_off(controller)
            self.log.locks.release(run.uuid)
            del self.working[channel], self._tasks[channel]
            self._changed.set()

    async def _see_it_off(self, controller: Controller) -> None:
        """The channel stays taken until its outputs are off and its data is saved."""
        left, guard, given_up = controller.unconfirmed, self.station.guard, math.inf

        def keep_waiting() -> bool:
            nonlocal given_up
            given_up = min(
                given_up, time.monotonic() + _SAVING_SECONDS if self._ending else math.inf
            )
            return time.monotonic() < given_up

        if (writer := controller.journal.writer) and not await off_the_loop(
            lambda: writer.close(keep_waiting)
        ):
            self.news.append(
                f"The end of run {controller.run_id} could not be saved ({writer.problem})."
            )
        while left and guard and not self._ending:
            left = await insist_on_off(left, _LOOK_AGAIN, self._tell_once)
            if not left:
                await guard.release(controller.run_id)
                self.news.append(f"{controller.job.channel}: its outputs are now confirmed off.")

    async def _refuse(self, run: Run, error: InputError) -> None:
        self._troubled = True
        self.news.append(f"{run.channel}: run {run.id} is refused: {error}")
        event = Event(None, time.time(), Level.ALARM, "refused", str(error))
        changes = {"status": Status.FAILED, "reason": str(error), "bench": self.station.bench.name}
        with suppress(DBAPIError):
            await off_the_loop(
                lambda: self.log.write(run.id, Batch(events=[event], run_changes=changes))
            )

    def _tell_once(self, message: str) -> None:
        if message not in self._told:
            self._told.add(message)
            self.news.append(message)
