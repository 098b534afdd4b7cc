"""Putting work into the log's queue, for a bench that is kept running."""

import time
from dataclasses import replace
from pathlib import Path

from bench.control.run_record import new_run, stored_plan
from bench.estimation.host import Estimation
from bench.job.definition import Job, Options, load_job
from bench.job.plan import Plan, can_share
from bench.latches.bench_latches import latches_of
from bench.latches.holders import cell_change_for, serial_in_use
from bench.latches.rules import holding_the_queue, ways_to_lift
from bench.offline.dry_run.forecast import Forecast, dry_run
from bench.preflight import check_against_estimator
from bench.runtime.launch import check_job
from db.log.records import LIVE, Batch, Event, Level, Run, RunFile, Status
from db.log.requests import make_request
from db.log.store import Log
from profiles.errors import InputError, quoted
from profiles.parsing.text import TextFile
from profiles.schedule.steps import Signal

_MOST_LISTED = 8  # temperatures in a message


def job_for(
    log: Log, schedule: str | TextFile, cell: str, options: Options, within: Path | None = None
) -> Job:
    """A checked job on the bench that was last up. If none ever was, a simulated one stands in."""
    bench = log.bench()
    options = replace(options, queued=True)
    if bench:
        job = load_job(schedule, cell, bench, options, within)
    else:
        job = load_job(schedule, cell, "sim", replace(options, channel=None), within)
        _require_no_inputs(job)
    check_job(job)
    return replace(job, options=replace(options, paths=job.options.paths))


def submit(log: Log, job: Job, origin: str) -> tuple[Run, Forecast]:
    """Puts a job into the queue.

    The bench is left out of the run until it starts, since its addresses may change by then.
    """
    _require_serial_free(log, job)
    estimation = Estimation(job.options, job.cell, job.schedule.tuning)  # which compiles them here
    check_against_estimator(job, estimation)
    forecast = dry_run(job)
    _require_no_conflict(log, job, forecast.plan)
    files = [file for file in job.run_files if file.role != "bench"]
    files.append(RunFile("plan", "", forecast.plan.to_json()))
    run = log.add_run(
        replace(
            new_run(job, {}, estimation.layout),
            status=Status.QUEUED,
            channel=job.options.channel or job.channel,
            bench=job.bench.name if log.bench() else "",
        ),
        files,
    )
    event = Event(None, time.time(), Level.INFO, "request", f"Submitted from {origin}.")
    log.write(run.id, Batch(events=[event]))
    log.locks.release(run.uuid)
    make_request(log, run, "start", origin)
    return run, forecast


def wait_foreseen(log: Log, run: Run, job: Job) -> str:
    """What a run just submitted will need of a person, who is best told before walking away."""
    if not run.bench:
        return ""
    for latch in holding_the_queue(latches_of(log, job.bench), job.bench, run.channel):
        return f"It waits for {ways_to_lift(latch, 'cellbench ')}."
    others = [each for each in log.unfinished_runs() if each.id != run.id]
    if any(each.channel == run.channel for each in others):
        return ""
    if change := cell_change_for(log, run, job.bench):
        return f"It waits for its cell: {change}, and then run 'cellbench resume {run.id}'."
    return ""


def _require_no_inputs(job: Job) -> None:
    """Refuses an end on a named input, of which the bench that stands in has none."""
    for step in job.survey.steps:
        for end in step.ends:
            if end.signal is Signal.MEASUREMENT:
                problem = (
                    f"the step ends on {quoted(end.name)}, and no bench has been up on this log"
                    " to say what inputs there are. Run 'cellbench up' first."
                )
                raise InputError(problem, step.place)


def _require_serial_free(log: Log, job: Job) -> None:
    """Refuses a cell that another channel has.

    Behind other work a run may be meant for later, and is checked when its turn comes.
    """
    serial = job.options.serial
    channel = job.options.channel or job.channel
    runs = log.unfinished_runs()
    if not serial or any(run.channel == channel for run in runs):
        return
    for run in runs:
        if run.serial == serial:
            raise serial_in_use(serial, f"in run {run.id}, {run.status} on channel {run.channel}")


def _require_no_conflict(log: Log, job: Job, plan: Plan) -> None:
    """Refuses temperatures that could leave two runs in one chamber waiting for each other."""
    chamber = job.wiring.chamber
    if not chamber:
        return
    ours = plan.temperatures_from(0)
    for run in log.runs():
        if not _shares_the_chamber(run, job):
            continue
        theirs = (stored_plan(log, run) or Plan()).temperatures_from(0)
        if not can_share(ours, theirs):
            raise InputError(
                f"run {run.id} on channel {run.channel} takes '{chamber}' through"
                f" {_listed(theirs)}, and this schedule through {_listed(ours)}, so each could"
                " wait for the other for good. Use the same temperatures in the same order, or"
                " submit it when that run has ended."
            )


def _shares_the_chamber(run: Run, job: Job) -> bool:
    """Whether it is a live or queued run of another channel in the job's chamber."""
    if run.status not in (*LIVE, Status.QUEUED):
        return False
    if run.bench != job.bench.name or run.channel == job.channel:
        return False
    wiring = job.bench.channels.get(run.channel)
    return wiring is not None and wiring.chamber == job.wiring.chamber


def _listed(temperatures: list[float]) -> str:
    shown = [f"{each:g}" for each in temperatures[:_MOST_LISTED]]
    if len(temperatures) > _MOST_LISTED:
        shown.append("...")
    return f"{', '.join(shown)} degC"
