"""The commands that make a run."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

from bench.cli import options as opt

if TYPE_CHECKING:
    from bench.control.run_record import Resumption
    from bench.job.definition import Job
    from db.log.store import Log


def run(
    schedule: opt.ScheduleName,
    cell: opt.CellName,
    bench: opt.BenchName,
    settings: opt.Settings = None,
    channel: opt.ChannelName = None,
    estimator: opt.Estimators = None,
    initial_soc: opt.InitialSoc = None,
    initial_capacity: opt.InitialCapacity = None,
    serial: opt.Serial = "",
    speed: opt.Speed = None,
    true_soc: opt.TrueSoc = None,
    seed: opt.Seed = 0,
    no_noise: opt.NoNoise = False,
    trace: opt.TraceFile = None,
    from_trace: opt.FromTrace = None,
    db: opt.Database = opt.DEFAULT_DB,
    as_json: opt.AsJson = False,
) -> None:
    """Run a schedule on a cell."""
    from bench.job.definition import Options, load_job
    from bench.runtime.launch import check_job
    from db.log.store import Log

    options = Options(
        estimators=opt.estimator_names(estimator),
        initial_soc=initial_soc,
        initial_capacity=initial_capacity,
        channel=channel,
        true_soc=true_soc,
        seed=seed,
        noise=not no_noise,
        speed=None if speed == math.inf else speed,
        serial=serial,
        parameters=opt.parameters(settings),
    )
    job = load_job(schedule, cell, bench, options)
    check_job(job)
    with Log(db, create=True) as log:
        if from_trace:
            _play_back(log, job, from_trace, as_json)
        run_and_exit(log, job, trace=trace, as_json=as_json)


def run_and_exit(
    log: "Log",
    job: "Job",
    resumption: "Resumption | None" = None,
    *,
    trace: Path | None = None,
    as_json: bool,
) -> NoReturn:
    """Runs or resumes a job with the live view, prints its result, and exits with its status."""
    from bench.cli.output.live_view import LiveView
    from bench.cli.output.results import finish
    from bench.hardware.tracing import tracing_to
    from bench.runtime.launch import launch_with_notifier, prepare, station_for

    with tracing_to(trace) as tracer:
        station = station_for(job.bench, [job.channel], log, job.cell, job.options.seed, tracer)
        controller = prepare(job, log, resumption, station)
        outcome = launch_with_notifier(controller, LiveView)
    finish(log, controller, outcome, as_json)


def _play_back(log: "Log", job: "Job", trace: Path, as_json: bool) -> NoReturn:
    """Runs a job with a trace answering in place of its instruments, and exits."""
    from dataclasses import replace

    from bench.cli.output.live_view import LiveView
    from bench.cli.output.results import finish
    from bench.hardware.tracing import played_station
    from bench.runtime.launch import launch_test, prepare

    entries = {}
    for name, entry in job.bench.instruments.items():
        address = f"trace of {entry.address}"
        if entry.in_process:  # these all have the same address
            address += f" {name}"
        entries[name] = entry.model_copy(update={"address": address})
    bench = job.bench.model_copy(update={"simulated": True, "instruments": entries})
    station = played_station(bench, [job.channel], trace)
    controller = prepare(replace(job, bench=bench), log, None, station)
    outcome = launch_test(controller, LiveView)
    finish(log, controller, outcome, as_json)


def replay(
    recording: opt.LogName,
    cell: opt.CellName,
    against_model: Annotated[
        bool,
        typer.Option(
            "--against-model", help="Apply the current to the simulated cell, and compare."
        ),
    ] = False,
    estimator: opt.Estimators = None,
    initial_soc: opt.InitialSoc = None,
    initial_capacity: opt.InitialCapacity = None,
    serial: opt.Serial = "",
    speed: opt.Speed = None,
    true_soc: opt.TrueSoc = None,
    columns: opt.Columns = None,
    units: opt.Units = None,
    discharge_positive: opt.DischargePositive = None,
    db: opt.Database = opt.DEFAULT_DB,
    as_json: opt.AsJson = False,
) -> None:
    """Play a recording through the whole bench, as a new run."""
    from bench.analysis.cell_data import fit_cell_to
    from bench.cli.inputs import find_recording, hints_from
    from bench.cli.output.live_view import LiveView
    from bench.cli.output.results import finish, replay_figures
    from bench.job.definition import Options
    from bench.offline.replay import Replay
    from bench.runtime.launch import launch
    from db.log.store import Log
    from profiles.cell.file import parse_cell
    from profiles.finding import find_cell

    hints = hints_from(columns, units, discharge_positive)
    cell_file = find_cell(cell)
    cell_as_written = parse_cell(cell_file)
    data = find_recording(recording, db, hints)
    options = Options(
        estimators=opt.estimator_names(estimator),
        initial_soc=initial_soc,
        initial_capacity=initial_capacity,
        true_soc=initial_soc if true_soc is None else true_soc,
        serial=serial,
    )
    with Log(db, create=True) as log:
        fitted_cell = fit_cell_to(data, cell_as_written)
        player = Replay(data, fitted_cell, cell_file, options, log, against_model)
        outcome = launch(player, math.inf if speed is None else speed, LiveView)
        finish(log, player, outcome, as_json, replay_figures(player))
