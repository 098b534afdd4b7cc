"""Gives a run its event loop, its signal handlers and its audience, and saves what it leaves."""

import asyncio
import math
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import replace
from functools import partial
from typing import Protocol

from bench.control.controller import Controller
from bench.control.estimation import Estimation
from bench.control.interrupts import on_interrupt
from bench.control.job import Job, stored_job, with_history
from bench.control.journal import Journal
from bench.control.outcome import Outcome
from bench.control.preflight import check_against_cell
from bench.control.rig import Rig, check_drivers
from bench.control.run_record import Resumption, reading_labels
from bench.control.simulation import wires_to
from bench.control.virtual_time import VirtualTimeLoop
from bench.safety.guard_keeper import GuardKeeper
from bench.safety.ownership import owning
from db.log.records import Level, Request, Run, Status
from db.log.requests import RequestFollower
from db.log.store import Log
from profiles.errors import InputError, Place
from simulators.laboratory import Laboratory


class Runnable(Protocol):
    """A test or a replay."""

    journal: Journal
    log: Log
    run: Run | None

    @property
    def progress(self) -> tuple[str, float]:
        """Where it is, in words and as a fraction."""

    async def execute(self) -> Outcome: ...

    def end(self, outcome: Outcome) -> None: ...

    def take(self, request: Request) -> None: ...


Audience = Callable[[Runnable], AbstractContextManager[object]]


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
    if run.kind != "run" or run.status == Status.COMPLETED:
        raise InputError(f"run {run.id} is a {run.status} {run.kind}, with nothing to resume.")
    if run.status == Status.STOPPED and not force:
        raise InputError(f"run {run.id} was stopped on purpose. To go on with it, add --force.")
    job, checkpoint = stored_job(run, log.files(run.id), bench), log.checkpoint(run.id)
    if speed is not None:
        job = replace(job, options=replace(job.options, speed=None if speed == math.inf else speed))
    check_job(job)
    same_kind = run.simulated == (job.bench.in_process or job.bench.simulated)
    same_plant = not checkpoint or job.bench.in_process == bool(checkpoint["plant"])
    if reading_labels(job) != run.layout["readings"] or not same_kind or not same_plant:
        problem = f"is not wired as run {run.id} was. Change only its addresses."
        raise InputError(problem, Place(job.files["bench"].name))
    return job, Resumption(run, checkpoint, force, skip, on_another_bench=bench is not None)


def prepare(job: Job, log: Log, resumption: Resumption | None = None) -> Controller:
    if not resumption:
        simulated = job.bench.in_process or job.bench.simulated
        job = replace(job, options=with_history(job.options, job.cell, log, simulated))
    options = job.options
    journal = Journal(Estimation(options, job.cell, job.schedule.tuning))
    if not job.bench.in_process:
        guard = GuardKeeper(log.path, job.bench.simulated)
        return Controller(job, Rig(job.bench, job.channel), log, journal, guard, None, resumption)
    laboratory = Laboratory(job.bench, job.cell, options.true_soc, options.seed)
    journal.true_soc = partial(laboratory.true_soc, job.channel)
    rig = Rig(job.bench, job.channel, wires_to(laboratory))
    return Controller(job, rig, log, journal, None, laboratory, resumption)


def launch_test(controller: Controller, audience: Audience = lambda _: nullcontext()) -> Outcome:
    job = controller.job
    if job.bench.in_process:
        return launch(controller, job.options.speed or math.inf, audience)
    names = [*job.wiring.roles.values(), *(each.daq for each in job.wiring.inputs)]
    addresses = {name: job.bench.instruments[name].address for name in names}
    with owning(addresses, Place(job.files["bench"].name)):
        return launch(controller, None, audience)


def launch(
    runnable: Runnable, speed: float | None, audience: Audience = lambda _: nullcontext()
) -> Outcome:
    """`speed` is None for real time, and otherwise that of simulated time."""
    journal = runnable.journal
    journal.racing = speed == math.inf
    loop = asyncio.new_event_loop() if speed is None else VirtualTimeLoop(speed)
    interrupts: list[str] = []

    def interrupt(reason: str) -> None:
        interrupts.append(reason)
        if not loop.is_closed():
            loop.call_soon_threadsafe(runnable.end, Outcome(Status.INTERRUPTED, reason))

    def deliver(request: Request) -> None:
        with suppress(RuntimeError):  # the loop has closed
            loop.call_soon_threadsafe(runnable.take, request)

    with on_interrupt(interrupt), audience(runnable), RequestFollower(runnable.log, deliver):
        try:
            with asyncio.Runner(loop_factory=lambda: loop) as runner:
                outcome = runner.run(runnable.execute())
        finally:
            interrupts.clear()
            saved = _save(journal, lambda: bool(interrupts))
    return outcome if saved else Outcome(Status.FAILED, "the end of the run could not be saved")


def _save(journal: Journal, given_up: Callable[[], bool]) -> bool:
    """The outputs are off by now, so waiting for the disk harms nothing."""
    writer, told = journal.writer, False
    if writer is None:
        return True

    def keep_waiting() -> bool:
        nonlocal told
        if writer.problem and not told:
            told = True
            journal.tell(
                Level.ALARM,
                f"The log cannot be written ({writer.problem}). {writer.unwritten_samples} samples"
                " are held in memory until it can. Ctrl-C gives them up.",
            )
        return not given_up()

    return writer.close(keep_waiting)
