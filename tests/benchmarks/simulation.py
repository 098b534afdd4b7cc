"""Whole simulated runs: time for a sample, the size of the log, and how both scale."""

import sqlite3
import time
from contextlib import closing

from tests.benchmarks.timing import measured, show, unit_f
from tests.support import write
from tests.support.runs import DB, cell_with, simulate

CYCLE = ["Discharge at C/4 for 1 hour", "Charge at C/4 for 1 hour"]


def whole_sample():
    simulate("Rest for 5 s")
    # In turns of like length, since a shared machine's speed wanders.
    ours = []
    units = []
    for _ in range(8):
        began = time.process_time()
        result = simulate(*CYCLE)
        ours.append((time.process_time() - began) / len(result.samples))
        units.append(unit_f(steps=50_000, repeats=1))
    ratio = sum(ours) / sum(units)
    seconds = sum(ours) / len(ours)
    figure = f"{ratio:.1f} F ({1 / seconds:,.0f} times real time)"
    show("One whole simulated sample", figure, "10 F", ratio <= 10)


def log_size():
    DB.unlink()
    pack = cell_with(top="series: 96")
    rows = len(simulate(*CYCLE, cell=pack, estimators=("coulomb",)).samples)
    with closing(sqlite3.connect(DB)) as log:
        sizes = "SELECT sum(pgsize) FROM dbstat WHERE name NOT LIKE 'estimates%'"
        each = log.execute(sizes).fetchone()[0] / rows / 96
    show("Log size for a 96-cell pack", f"{each:.2f} bytes a reading", "6 bytes", each <= 6)


def scaling():
    def run(cycles):
        schedule = write("long.yaml", f"steps: [{{repeat: {cycles}, steps: {CYCLE}}}]")
        return measured(f"run {schedule} --cell example --bench sim --db {cycles}.db")

    short_time, short_memory = run(2)
    long_time, long_memory = run(20)
    memory = long_memory / short_memory
    slower = long_time / short_time
    figure = f"{memory:.2f} times the memory, {slower:.1f} times the time"
    show("Ten times the run length", figure, "1.1, 10", memory <= 1.1 and slower <= 10)


def main():
    whole_sample()
    log_size()
    scaling()
