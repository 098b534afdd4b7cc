"""The showcase."""

import math

from bench.cli import options as opt
from bench.cli import say

_CELL, _TRUE_SOC, _FIRST_GUESS = "panasonic-18650pf", 0.7, 0.4


def demo(db: opt.Database = opt.DEFAULT_DB) -> None:
    """Run a short test on simulated instruments."""
    from bench.cli.live_view import LiveView
    from bench.cli.results import exit_for, print_result
    from bench.control.job import Options, load_job
    from bench.control.launch import launch_test, prepare
    from db.log.store import Log

    say(
        f"Testing a simulated {_CELL} that is {_TRUE_SOC:.0%} full."
        f" The estimator is told {_FIRST_GUESS:.0%}, and has to find out."
    )
    job = load_job("demo", _CELL, "sim", Options(initial_soc=_FIRST_GUESS, true_soc=_TRUE_SOC))
    with Log(db, create=True) as log:
        controller = prepare(job, log)
        laboratory = controller.laboratory
        outcome = launch_test(controller, LiveView)
        truth = laboratory.true_soc(job.channel) if laboratory else math.nan
        print_result(
            log, controller, outcome, False, {"true_soc": (truth, f"True SOC {truth:.1%}")}
        )
    elsewhere = "" if db == opt.DEFAULT_DB else f" --db {db}"
    say(f"\nNext: cellbench export last --out demo.bdf.csv{elsewhere}")
    exit_for(outcome)
