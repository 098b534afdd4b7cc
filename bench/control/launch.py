"""Gives a run its event loop, its signal handlers and its audience, and saves what it leaves."""

import asyncio
import math
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Protocol

from bench.control.controller import Controller, Outcome
from bench.control.estimation import Estimation
from bench.control.interrupts import on_interrupt
from bench.control.job import Job
from bench.control.journal import Journal
from bench.control.preflight import check_against_cell
from bench.control.rig import Rig, check_drivers
from bench.control.simulation import wires_to
from bench.control.virtual_time import VirtualTimeLoop
from db.log.records import Level, Run, Status
from db.log.store import Log
from estimators.interface import Start
from profiles.errors import InputError
from simulators.laboratory import Laboratory


class Runnable(Protocol):
    """A test or a replay."""

    journal: Journal
    run: Run | None

    @property
    def progress(self) -> tuple[str, float]:
        """Where it is, in words and as a fraction."""

    async def execute(self) -> Outcome: ...

    def end(self, outcome: Outcome) -> None: ...


Audience = Callable[[Runnable], AbstractContextManager[object]]


def check_job(job: Job) -> None:
    check_drivers(job.bench, job.files["bench"], job.cell, [job.channel])
    check_against_cell(job)
    options = job.options
    if not job.bench.in_process and (options.true_soc is not None or not options.noise):
        raise InputError(
            "--true-soc and --no-noise are for a bench at the address 'sim'. Remove them."
        )


def prepare(job: Job, log: Log) -> tuple[Controller, Laboratory | None]:
    options, laboratory = job.options, None
    start = Start(options.initial_soc, options.initial_capacity)
    journal = Journal(Estimation(options.estimators, job.cell, start))
    if job.bench.in_process:
        laboratory = Laboratory(job.bench, job.cell, options.true_soc, options.seed)
    rig = Rig(job.bench, job.channel, wires_to(laboratory) if laboratory else None)
    return Controller(job, rig, log, journal), laboratory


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

    with on_interrupt(interrupt), audience(runnable):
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
