"""How long the commands take that a person waits for."""

import statistics

from db.log.store import Log
from tests.benchmarks.timing import measured, show
from tests.support import write
from tests.support.processes import served, started, wait_until
from tests.support.runs import DB, simulate


def stop():
    """The seconds until a run in real time has ended, with its outputs confirmed off."""
    schedule = write("s.txt", "Discharge at C/10 for 1 hour")
    with Log(DB) as log:
        number = log.run("last").id + 1
        with started(f"run {schedule} --cell example --bench served.yaml"):
            wait_until(lambda: log.shown(number))
            return measured("stop last")[0]


def main():
    for _ in range(100):
        simulate("Rest for 1 s", estimators=("coulomb",))
    with served("sim"):
        for name, time_it, target in (
            ("--help", lambda: measured("--help")[0], 0.3),
            ("runs", lambda: measured("runs")[0], 1),
            ("stop", stop, 1),
        ):
            seconds = statistics.median(time_it() for _ in range(5))
            show(f"cellbench {name}", f"{seconds:.2f} s", f"{target} s", seconds <= target)
