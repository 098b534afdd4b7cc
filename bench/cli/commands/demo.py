"""The command that shows cellbench at work, on simulated instruments."""

import math
import subprocess
import sys
from pathlib import Path
from typing import Annotated

import typer

from bench.cli import options as opt
from bench.cli import say
from bench.cli.commands.serving import DEFAULT_PORT, Port
from profiles.parsing.text import TextFile

_CELL = "panasonic-18650pf"
_TRUE_SOC = 0.7
_FIRST_GUESS = 0.4
_WATCHABLE_SPEED = 20.0
_REFILL = "Charge at C/2 until 80% SOC"
_LARGEST_CELL = "lg-hg2"  # of those on the rack, whose instruments are sized for it
_RACK_SOC = 0.8
# For each channel: the test's name, its cell, and the steps that it repeats.
_ON_THE_RACK = {
    "a": ("drive cycle", "panasonic-18650pf", ["Run us06 at 2C peak", "Rest for 2 min", _REFILL]),
    "b": ("pulses", "lg-hg2", ["Discharge at 3C for 1 min", "Rest for 3 min", _REFILL]),
    "c": ("city driving", "a123-lfp", ["Run udds at 3C peak", "Rest for 2 min", _REFILL]),
    "d": ("cycling", "example", ["Discharge at 2C until 30% SOC", "Rest for 5 min", _REFILL]),
}


def demo(
    web: Annotated[
        bool, typer.Option("--web", help="Run a rack of channels, and serve the page.")
    ] = False,
    port: Port = DEFAULT_PORT,
    db: opt.Database = opt.DEFAULT_DB,
) -> None:
    """Run a short test on simulated instruments."""
    if web:
        _on_the_web(port, db)
    else:
        _in_the_terminal(db)


def _in_the_terminal(db: Path) -> None:
    from bench.cli.output.live_view import LiveView
    from bench.cli.output.results import exit_for, print_result
    from bench.job.definition import Options, load_job
    from bench.reports.run import write_report
    from bench.runtime.launch import launch_test, prepare
    from db.log.store import Log

    say(
        f"Testing a simulated {_CELL} that is {_TRUE_SOC:.0%} full."
        f" The estimator is told {_FIRST_GUESS:.0%}, and has to find out."
    )
    job = load_job("demo", _CELL, "sim", Options(initial_soc=_FIRST_GUESS, true_soc=_TRUE_SOC))
    with Log(db, create=True) as log:
        controller = prepare(job, log)
        outcome = launch_test(controller, LiveView)
        laboratory = controller.laboratory
        truth = laboratory.true_soc(job.channel) if laboratory else math.nan
        figures = {"true_soc": (truth, f"True SOC {truth:.1%}")}
        print_result(log, controller, outcome, False, figures)
        if controller.run and controller.intake.state.sample:
            report = db.with_name(f"demo-{controller.run.id}.html").absolute()
            write_report(log, log.run(controller.run.id), report)
            say(f"\nIts report: {report}")
    program = sys.argv[0] if Path(sys.argv[0]).stem == "cellbench" else "cellbench"
    say(f"To watch a rack of channels in a browser: {program} demo --web")
    exit_for(outcome)


def _on_the_web(port: int, db: Path) -> None:
    """Runs the rack, and serves its page.

    It has a log of its own, so that nothing queued for a real bench runs on this one.
    """
    from bench.cli.commands.queueing import up
    from bench.job.definition import Options
    from bench.remote import remote_control
    from bench.runtime import queueing
    from db.log.store import Log
    from profiles.cell.file import parse_cell
    from profiles.errors import InputError
    from profiles.finding import find_bench, find_cell

    if db == opt.DEFAULT_DB:
        db = db.with_name("cellbench-demo.db")
    rack = find_bench("sim-rack", parse_cell(find_cell(_LARGEST_CELL)))
    with Log(db, create=True) as log:
        last_bench = log.bench()
        if log.locks.queue_is_served() or (last_bench and last_bench.name != rack.name):
            raise InputError(f"{db} belongs to another bench. Name a new log with --db.")
        log.set_bench(rack.name, rack)
        for run in log.runs():
            if run.bench == rack.name:  # or the last demo's runs would hold up this one's
                remote_control.stop(log, run, "the demo")
        for channel, (name, cell, steps) in _ON_THE_RACK.items():
            options = Options(channel=channel, true_soc=_RACK_SOC)
            job = queueing.job_for(log, _repeating_schedule(name, steps), cell, options)
            queueing.submit(log, job, "the demo")
    server = subprocess.Popen(
        [sys.executable, "-P", "-m", "bench", "serve", "--port", str(port), "--db", str(db)]
    )
    try:
        up(rack.name, _LARGEST_CELL, _WATCHABLE_SPEED, db=db)
    finally:
        server.terminate()
        server.wait()


def _repeating_schedule(name: str, steps: list[str]) -> TextFile:
    lines = [f"name: {name}", "steps:", "  - repeat: 8", "    steps:"]
    lines += [f"      - {step}" for step in steps]
    return TextFile(f"{name}.yaml", "\n".join(lines))
