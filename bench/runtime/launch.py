"""Gives a run its event loop, its signal handlers and its view, and saves what it leaves."""

import asyncio
import gc
import math
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import replace
from functools import partial
from typing import Any, Protocol

from bench.control.controller import Controller
from bench.control.run_record import (
    Resumption,
    measurement_labels,
    reading_labels,
    stored_checkpoint,
)
from bench.estimation.host import Estimation
from bench.hardware.channel import Channel
from bench.hardware.driver_checks import check_drivers
from bench.hardware.station import Station
from bench.job.changed_inputs import Inputs, rescaled
from bench.job.definition import Job, stored_job, with_history
from bench.latches.bench_latches import last_bench_file
from bench.monitor.announcer import Announcer
from bench.monitor.notifier_supervisor import NotifierSupervisor, running_notifier
from bench.offline.dry_run.forecast import dry_run
from bench.offline.simulation import simulated_station
from bench.preflight import check_against_cell, check_against_estimator
from bench.recording.intake import SampleIntake
from bench.remote.remote_control import require_resumable
from bench.safety.guard_supervisor import GuardSupervisor
from bench.safety.ownership import owning
from bench.state.outcome import Outcome
from bench.system.awake import SleepWarning
from bench.system.signals import on_interrupt
from bench.system.virtual_time import VirtualTimeLoop, beside_any_loop
from db.log.connection import protect_log, require_not_superseded
from db.log.records import Level, Request, Run, Status
from db.log.requests import RequestFollower
from db.log.store import Log
from drivers.transports.tracing import TraceWriter
from profiles.bench.file import Bench, parse_bench
from profiles.cell.file import Cell
from profiles.errors import InputError, Place, quoted
from profiles.parsing.text import TextFile


class Work(Protocol):
    """What an event loop is started for."""

    log: Log

    async def execute(self) -> Outcome: ...

    def end(self, outcome: Outcome) -> None: ...

    def take(self, request: Request) -> None: ...


class Runnable(Work, Protocol):
    """A test or a replay."""

    intake: SampleIntake

    @property
    def run(self) -> Run | None: ...

    @property
    def progress(self) -> tuple[str, float]:
        """Where it is, in words and as a fraction."""

    @property
    def remaining(self) -> float | None: ...


View = Callable[[Runnable], AbstractContextManager[object]]
_PLANNING_SECONDS = 2.0  # for the dry run that tells the time left
_THREAD_TURN_SECONDS = 0.00005


def check_job(job: Job) -> None:
    """Refuses all that can be told to be wrong from the files and options alone."""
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
    bench_file: str | TextFile | None = bench
    if not bench and not run.instruments:  # a run in the queue has no bench of its own yet
        bench_file = log.bench() or "sim"
    job = stored_job(run, log.files(run.id), bench_file)
    if speed is not None:
        options = replace(job.options, speed=None if speed == math.inf else speed)
        job = replace(job, options=options)
    check_job(job)
    resumption = resumption_of(log, run, job, force, skip)
    return job, replace(resumption, on_another_bench=bench is not None)


def resumption_of(log: Log, run: Run, job: Job, force: bool, skip: bool) -> Resumption:
    """What the log has of a run. Raises InputError if this job would log other columns."""
    checkpoint = stored_checkpoint(log, run)
    is_wired_alike = (
        run.simulated == (job.bench.in_process or job.bench.simulated)
        and run.layout["readings"] == reading_labels(job)
        and run.measurements == measurement_labels(job)
    )
    if run.instruments and not is_wired_alike:
        problem = f"is not wired as run {run.id} was. Change only its addresses."
        raise InputError(problem, Place(job.files["bench"].name))
    inputs = _earlier_inputs(log, run)
    for name in rescaled(inputs, job.wiring.inputs):
        problem = (
            f"gives {quoted(name)} another sensor, scale or offset than run {run.id} had, so its"
            " column would change its meaning. Put them back, or start a new run."
        )
        raise InputError(problem, Place(job.files["bench"].name))
    return Resumption(run, checkpoint, log.snapshot(run.id), force, skip, inputs=inputs)


def _earlier_inputs(log: Log, run: Run) -> Inputs:
    """The named inputs of a run that has begun."""
    if not (run.instruments and run.measurements):
        return {}
    return parse_bench(last_bench_file(log, run.id)).channels[run.channel].inputs


def station_for(
    bench: Bench,
    channels: list[str],
    log: Log,
    cell: Cell,
    seed: int,
    trace: TraceWriter | None = None,
) -> Station:
    """Opens a bench: on simulators in this program, or else on its addresses, with a guard."""
    if bench.in_process:
        return simulated_station(bench, channels, cell, seed=seed, trace=trace)
    require_not_superseded(log.engine)
    return Station(bench, channels, guard=GuardSupervisor(log.path, bench.simulated), trace=trace)


def prepare(
    job: Job, log: Log, resumption: Resumption | None = None, station: Station | None = None
) -> Controller:
    """Makes a job's controller. All that is too slow for the event loop is done here."""
    if not (resumption and resumption.run.instruments):
        simulated = job.bench.in_process or job.bench.simulated
        job = replace(job, options=with_history(job.options, job.cell, log, simulated))
    estimation = Estimation(job.options, job.cell, job.schedule.tuning)
    check_against_estimator(job, estimation)
    if resumption and resumption.checkpoint:
        estimation.restore(resumption.snapshot, resumption.checkpoint.estimator_inputs)
    takes_time = bool(job.options.speed) or not job.bench.in_process
    if takes_time and not resumption and not job.plan:
        with suppress(InputError):  # the real instruments have the last word
            job = replace(job, plan=dry_run(job, _PLANNING_SECONDS).plan)
    if station is None:
        station = station_for(job.bench, [job.channel], log, job.cell, job.options.seed)
    true_soc = partial(station.laboratory.true_soc, job.channel) if station.laboratory else None
    intake = SampleIntake(estimation, job.cell, true_soc)
    controller = Controller(job, Channel(station, job.channel), log, intake, resumption)
    announcer = Announcer(controller, resumption.run if resumption else None)
    intake.events.listeners.append(announcer.on_event)
    intake.state.status_listeners.append(announcer.on_status)
    if _has_real_cells(station):
        warn = partial(intake.events.post, Level.WARNING, "sleep")
        intake.listeners.append(SleepWarning(station.inhibitor, warn).on_sample)
    return controller


def launch_with_notifier(controller: Controller, view: View = lambda _: nullcontext()) -> Outcome:
    """Runs a test, with the MQTT, alerts and heartbeat that the bench file asks for."""
    job = controller.job
    tell = partial(controller.intake.events.tell, Level.INFO)  # each line names its own level
    with running_notifier(
        controller.log, job.bench, job.files["bench"], [job.channel], controller.station, tell
    ) as notifier:
        return launch_test(controller, view, notifier)


def launch_test(
    controller: Controller,
    view: View = lambda _: nullcontext(),
    notifier: NotifierSupervisor | None = None,
) -> Outcome:
    """Runs a test: in simulated time, or else in real time as the owner of its instruments."""
    job = controller.job
    station = controller.station
    if not station.guard:
        return launch(controller, job.options.speed or math.inf, view, station, notifier)
    with owning(station.addresses, Place(job.files["bench"].name)):
        return launch(controller, None, view, station, notifier)


def launch(
    runnable: Runnable,
    speed: float | None,
    view: View = lambda _: nullcontext(),
    station: Station | None = None,
    notifier: NotifierSupervisor | None = None,
) -> Outcome:
    """Runs a test or a replay to its end, and waits until that is saved."""
    with interruptible(runnable, speed, notifier) as (execute, interrupts), view(runnable):
        try:
            outcome = execute(station)
        finally:
            interrupts.clear()
            runnable.intake.estimation.close()
            saved = _save(runnable.intake, lambda: bool(interrupts))
    if not saved:
        return Outcome(Status.FAILED, "the end of the run could not be saved")
    return outcome


@contextmanager
def interruptible(
    work: Work, speed: float | None, notifier: NotifierSupervisor | None = None
) -> Iterator[tuple[Callable[[Station | None], Outcome], list[str]]]:
    """Gives a way to execute the work and then close a station, and the signals that have come.

    `speed` is None for real time, and otherwise that of simulated time.
    """
    protect_log(work.log.engine)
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
            notifier.watching(loop) if notifier else nullcontext(),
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
    """Keeps other threads and the garbage collector from holding the event loop up.

    Python lets a busy thread keep it waiting 5 ms, and a full collection takes longer.
    """
    usual = sys.getswitchinterval()
    sys.setswitchinterval(_THREAD_TURN_SECONDS)
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()
        sys.setswitchinterval(usual)


def _save(intake: SampleIntake, given_up: Callable[[], bool]) -> bool:
    """Waits until all is on disk, and says whether it is. The outputs are off by now."""
    writer = intake.recorder.writer
    told = False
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
            intake.events.post_past_the_log(Level.ALARM, "log", message)
        return not given_up()

    return writer.close(keep_waiting)
