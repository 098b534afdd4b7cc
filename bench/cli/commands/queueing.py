"""The commands that keep a bench running, and queue work for it."""

import json
import math
from contextlib import AbstractContextManager, nullcontext
from typing import Annotated

import typer

from bench.cli import options as opt
from bench.cli import say
from bench.cli.output.text import clock, printable


def up(
    bench: opt.BenchName,
    cell: Annotated[
        str,
        typer.Option("--cell", metavar="CELL", help="That simulated instruments are sized for."),
    ] = "example",
    speed: opt.Speed = None,
    seed: opt.Seed = 0,
    until_idle: Annotated[
        bool, typer.Option("--until-idle", help="End when nothing more can start.")
    ] = False,
    trace: opt.TraceFile = None,
    db: opt.Database = opt.DEFAULT_DB,
) -> None:
    """Keep a bench running, and work through each channel's queue."""
    from bench.cli.output.bench_view import BenchView
    from bench.cli.output.results import exit_for
    from bench.hardware.driver_checks import check_drivers
    from bench.hardware.tracing import tracing_to
    from bench.monitor.notifier_supervisor import running_notifier
    from bench.runtime.launch import interruptible, station_for
    from bench.runtime.queue_runner import QueueRunner
    from bench.safety.ownership import owning
    from db.log.store import Log
    from profiles.bench.file import parse_bench
    from profiles.cell.file import parse_cell
    from profiles.errors import InputError, Place
    from profiles.finding import find_bench, find_cell

    sized_for = parse_cell(find_cell(cell))
    file = find_bench(bench, sized_for)
    described = parse_bench(file)
    channels = list(described.channels)
    check_drivers(described, file, None, channels)
    if not described.in_process and speed not in (None, 1):
        raise InputError("--speed is for a bench at the address 'sim'. Remove it.")
    with Log(db, create=True) as log, tracing_to(trace) as tracer:
        log.locks.claim_queue()
        station = station_for(described, channels, log, sized_for, seed, tracer)
        runner = QueueRunner(station, file, log, until_idle)
        ownership: AbstractContextManager[object]
        if described.in_process:
            simulated_speed = math.inf if speed is None else speed
            ownership = nullcontext()
        else:
            simulated_speed = None
            ownership = owning(station.addresses, Place(file.name))
        with (
            ownership,
            running_notifier(
                log, described, file, channels, station, runner.messages.append
            ) as notifier,
            interruptible(runner, simulated_speed, notifier) as (execute, _),
            BenchView(runner),
        ):
            log.set_bench(described.name, file)
            say(printable(f"{described.name} is up, with the channels {', '.join(channels)}."))
            outcome = execute(station)
    exit_for(outcome)


def submit(
    schedule: opt.ScheduleName,
    cell: opt.CellName,
    channel: Annotated[str, typer.Option(metavar="NAME", help="Of the bench that is up.")],
    settings: opt.Settings = None,
    estimator: opt.Estimators = None,
    initial_soc: opt.InitialSoc = None,
    initial_capacity: opt.InitialCapacity = None,
    serial: opt.Serial = "",
    true_soc: opt.TrueSoc = None,
    db: opt.Database = opt.DEFAULT_DB,
    as_json: opt.AsJson = False,
) -> None:
    """Queue a schedule for a channel of a bench that is up."""
    from bench.job.definition import Options
    from bench.runtime import queueing
    from db.log.store import Log

    options = Options(
        estimators=opt.estimator_names(estimator),
        initial_soc=initial_soc,
        initial_capacity=initial_capacity,
        channel=channel,
        true_soc=true_soc,
        serial=serial,
        parameters=opt.parameters(settings),
    )
    with Log(db, create=True) as log:
        job = queueing.job_for(log, schedule, cell, options)
        run, forecast = queueing.submit(log, job, "the command line")
        wait = queueing.wait_foreseen(log, run, job)
        bench_is_up = log.locks.queue_is_served()
    if as_json:
        foreseen = {"duration": forecast.plan.duration, "problems": forecast.problems}
        say(json.dumps(run.summary() | foreseen, indent=2))
        return
    length = clock(forecast.plan.duration)
    lines = [f"Run {run.id} is queued on channel {run.channel}, and will take about {length}."]
    lines += [f"PROBLEM in its dry run: {each}" for each in forecast.problems]
    lines += [f"WARNING from its dry run: {each}" for each in forecast.warnings]
    if wait:
        lines.append(wait)
    if not bench_is_up:
        lines.append("No bench is up. Start one with 'cellbench up'.")
    say("\n".join(map(printable, lines)))
