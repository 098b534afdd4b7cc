"""Simulated runs inside the test's own process, with the plant's truth at hand."""

import asyncio
import math
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from bench.control.job import Options, load_job
from bench.control.launch import check_job, launch, prepare
from bench.control.virtual_time import VirtualTimeLoop
from db.log.reading import sample_frames
from db.log.store import Log
from profiles.cell import parse_cell
from profiles.finding import find_bench, find_cell
from tests.support import write

DB = Path("cellbench.db")


@dataclass
class Result:
    outcome: object
    run: object
    laboratory: object

    @property
    def samples(self):
        with Log(DB) as log:
            return pl.concat(sample_frames(log, self.run))

    @property
    def steps(self):
        with Log(DB) as log:
            return log.steps(self.run.id)

    @property
    def events(self):
        with Log(DB) as log:
            return log.events(self.run.id)

    @property
    def circuit(self):
        return self.laboratory.circuit("a")

    def of_step(self, number):
        return self.samples.filter(pl.col("Step Count / 1") == number)


def simulate(*steps, cell="example", bench="sim", schedule=None, before=None, **options):
    """Runs the steps. `before` is given the controller and the laboratory ahead of the start."""
    schedule = schedule or write("schedule.txt", "\n".join(steps))
    job = load_job(schedule, cell, bench, Options(**options))
    check_job(job)
    with Log(DB, create=True) as log:
        controller, laboratory = prepare(job, log)
        if before:
            before(controller, laboratory)
        return Result(launch(controller, math.inf), controller.run, laboratory)


def bench_with(extra, base="sim", cell="example", wiring=""):
    """A built-in bench as a file, with more keys for its channel and at its top level."""
    text = find_bench(base, parse_cell(find_cell(cell))).text
    return write("bench.yaml", text + (f"    {wiring}\n" if wiring else "") + extra + "\n")


def cell_with(*, limits="", model="", top="", base="example"):
    text = find_cell(base).text.replace("limits:\n", f"limits:\n  {limits}\n")
    return write("cell.yaml", text.replace("model:\n", f"model:\n  {model}\n") + top + "\n")


def in_virtual_time(coroutine):
    with asyncio.Runner(loop_factory=VirtualTimeLoop) as runner:
        return runner.run(coroutine)
