"""Gives a run its event loop, its signal handlers and its audience, and saves what it leaves."""

import asyncio
import gc
import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import replace
from functools import partial
from typing import Any, Protocol

from bench.control.controller import Controller
from bench.control.run_record import Resumption, reading_labels
from bench.estimation.host import Estimation
from bench.hardware.channel import Channel, check_drivers
from bench.hardware.station import Station
from bench.job.definition import Job, stored_job, with_history
from bench.monitor.announcer import Announcer
from bench.monitor.notifier_supervisor import NotifierSupervisor, relayed
from bench.offline.dry_run.forecast import dry_run
from bench.offline.simulation import simulated_station
from bench.preflight import check_against_cell, check_against_estimator
from bench.recording.recorder import RunRecorder
from bench.remote.remote_control import require_resumable
from bench.safety.guard_supervisor import GuardSupervisor
from bench.safety.ownership import owning
from bench.state.outcome import Outcome
from bench.system.awake import SleepWarning
from bench.system.signals import on_interrupt
from bench.system.virtual_time import VirtualTimeLoop, beside_any_loop
from db.log.connection import keep_safe, require_not_superseded
from db.log.records import Event, Level, Request, Run, Status
from db.log.requests import RequestFollower
from db.log.store import Log
from drivers.transports.tracing import Trace
from profiles.bench.file import Bench
from profiles.cell.file import Cell
from profiles.errors import InputError, Place


class Work(Protocol):
    """What an event loop is started for."""

    log: Log

    async def execute(self) -> Outcome: ...

    def end(self, outcome: Outcome) -> None: ...

    def take(self, request: Request) -> None: ...


class Runnable(Work, Protocol):
    """A test or a replay."""

    recorder: RunRecorder
    run: Run | None

    @property
    def progress(self) -> tuple[str, float]:
        """Where it is, in words and as a fraction."""

    @property
    def remaining(self) -> float | None: ...


Audience = Callable[[Runnable], AbstractContextManager[object]]
_PLANNING_SECONDS = 2.0
_THREAD_TURN_SECONDS = 0.00005


def check_job(job: Job) -> None:
    check_drivers(job.bench, job.files["bench"], job.cell, [job.channel])
    check_against_cell(job)
    options = job.options
    if not job.bench.in_process and (options.true_soc is not None or not options.noise):
        raise InputError(
            "--true-soc and --no-noise are for a bench at the address 'sim'. Remove them."
        )
    if not job.bench.in_process and options.speed not in (None, 1):
        raise InputError("--speed is for a bench at the address 'sim'. Remove it.")
    if not job.bench.in_process and job.bench.simulation.faults:
        problem = "has faults, which only simulators have. Serve it with 'cellbench sim'."
        raise InputError(problem, Place(job.files["bench"].name))


def reopen(
    log: Log, run: Run, bench: str | None, force: bool, skip: bool, speed: float | None
) -> tuple[Job, Resumption]:
    """Claims a run that has no controller."""
    log.locks.claim(run)
    run = log.stored_run(run.id)
    require_resumable(run, force)
    job = stored_job(
        run, log.files(run.id), bench or (None if run.instruments else log.bench() or "sim")
    )
    if speed is not None:
        job = replace(job, options=replace(job.options, speed=None if speed == math.inf else speed))
    check_job(job)
    return job, replace(
        resumption_of(log, run, job, force, skip), on_another_bench=bench is not None
    )


def resumption_of(log: Log, run: Run, job: Job, force: bool, skip: bool) -> Resumption:
    checkpoint = log.checkpoint(run.id)
    same_kind = run.simulated == (job.bench.in_process or job.bench.simulated)
    if run.instruments and (reading_labels(job) != run.layout["readings"] or not same_kind):
        problem = f"is not wired as run {run.id} was. Change only its addresses."
        raise InputError(problem, Place(job.files["bench"].name))
    return Resumption(run, checkpoint, log.snapshot(run.id), force, skip)


def station_for(
    bench: Bench, channels: list[str], log: Log, cell: Cell, seed: int, trace: Trace | None = None
) -> Station:
    if bench.in_process:
        return simulated_station(bench, channels, cell, seed=seed, trace=trace)
    require_not_superseded(log.engine)
    return Station(bench, channels, guard=GuardSupervisor(log.path, bench.simulated), trace=trace)


def prepare(
    job: Job, log: Log, resumption: Resumption | None = None, station: Station | None = None
) -> Controller:
    if not (resumption and resumption.run.instruments):
        simulated = job.bench.in_process or job.bench.simulated
        job = replace(job, options=with_history(job.options, job.cell, log, simulated))
    recorder = RunRecorder(Estimation(job.options, job.cell, job.schedule.tuning), job.cell)
    check_against_estimator(job, recorder.estimation)
    if resumption and (saved := resumption.checkpoint):  # here, since it is too slow for the loop
        recorder.estimation.restore(resumption.snapshot, saved["journal"]["since_snapshot"])
    if not (resumption or job.plan) and (job.options.speed or not job.bench.in_process):
        with suppress(InputError):  # the real instruments have the last word
            job = replace(job, plan=dry_run(job, _PLANNING_SECONDS).plan)
    station = station or station_for(job.bench, [job.channel], log, job.cell, job.options.seed)
    if station.laboratory:
        recorder.true_soc = partial(station.laboratory.true_soc, job.channel)
    controller = Controller(job, Channel(station, job.channel), log, recorder, resumption)
    herald = Announcer(controller, resumption.run if resumption else None)
    recorder.event_listeners.append(herald.on_event)
    recorder.status_listeners.append(herald.on_status)
    if _has_real_cells(station):
        warn = partial(recorder.event, Level.WARNING, "sleep")
        recorder.listeners.append(SleepWarning(station.inhibitor, warn).on_sample)
    return controller


def launch_relayed(controller: Controller, audience: Audience = lambda _: nullcontext()) -> Outcome:
    """With the MQTT, alerts and heartbeat that the bench file asks for."""
    job = controller.job
    tell = partial(controller.recorder.tell, Level.INFO)  # each line names its own level
    with relayed(
        controller.log, job.bench, job.files["bench"], [job.channel], controller.station, tell
    ) as relay:
        return launch_test(controller, audience, relay)


def launch_test(
    controller: Controller,
    audience: Audience = lambda _: nullcontext(),
    relay: NotifierSupervisor | None = None,
) -> Outcome:
    job = controller.job
    station = controller.station
    if not station.guard:
        return launch(controller, job.options.speed or math.inf, audience, station, relay)
    with owning(station.addresses, Place(job.files["bench"].name)):
        return launch(controller, None, audience, station, relay)


def launch(
    runnable: Runnable,
    speed: float | None,
    audience: Audience = lambda _: nullcontext(),
    station: Station | None = None,
    relay: NotifierSupervisor | None = None,
) -> Outcome:
    with interruptible(runnable, speed, relay) as (execute, interrupts), audience(runnable):
        try:
            outcome = execute(station)
        finally:
            interrupts.clear()
            runnable.recorder.estimation.close()
            saved = _save(runnable.recorder, lambda: bool(interrupts))
    return outcome if saved else Outcome(Status.FAILED, "the end of the run could not be saved")


@contextmanager
def interruptible(
    work: Work, speed: float | None, relay: NotifierSupervisor | None = None
) -> Iterator[tuple[Callable[[Station | None], Outcome], list[str]]]:
    """Gives a way to execute the work and then close a station, and the signals that have come.

    `speed` is None for real time, and otherwise that of simulated time.
    """
    keep_safe(work.log.engine)
    loop = asyncio.new_event_loop() if speed is None else VirtualTimeLoop(speed)
    interrupts: list[str] = []

    def on_the_loop(call: Callable[[Any], None], argument: object) -> None:
        with suppress(RuntimeError):  # the loop has closed
            loop.call_soon_threadsafe(call, argument)

    def interrupt(reason: str) -> None:
        interrupts.append(reason)
        on_the_loop(work.end, Outcome(Status.INTERRUPTED, reason))

    async def work_and_close(station: Station | None) -> Outcome:
        try:
            return await work.execute()
        finally:
            if station:
                await station.close()

    def run_loop(station: Station | None) -> Outcome:
        with (
            station.inhibitor.held() if station and _has_real_cells(station) else nullcontext(),
            relay.watching(loop) if relay else nullcontext(),
            _quick_to_respond(),
            asyncio.Runner(loop_factory=lambda: loop) as runner,
        ):
            return runner.run(work_and_close(station))

    def execute(station: Station | None) -> Outcome:
        return beside_any_loop(lambda: run_loop(station))

    with on_interrupt(interrupt), RequestFollower(work.log, partial(on_the_loop, work.take)):
        yield execute, interrupts


def _has_real_cells(station: Station) -> bool:
    return station.guard is not None and not station.bench.simulated


@contextmanager
def _quick_to_respond() -> Iterator[None]:
    """Python lets a busy thread keep the loop waiting 5 ms, and a full collection takes longer."""
    usual = sys.getswitchinterval()
    sys.setswitchinterval(_THREAD_TURN_SECONDS)
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()
        sys.setswitchinterval(usual)


def _save(recorder: RunRecorder, given_up: Callable[[], bool]) -> bool:
    """The outputs are off by now, so waiting for the disk harms nothing."""
    writer, told = recorder.writer, False
    if writer is None:
        return True

    def keep_waiting() -> bool:
        nonlocal told
        if writer.problem and not told:
            told = True
            message = (
                f"The log cannot be written ({writer.problem}). {writer.unwritten_samples} samples"
                " are held in memory until it can. Ctrl-C gives them up."
            )
            recorder.tell(Level.ALARM, message)
            for listener in recorder.event_listeners:
                listener(Event(recorder.time, time.time(), Level.ALARM, "log", message))
        return not given_up()

    return writer.close(keep_waiting)
