"""Simulated runs inside the test's own process, with the plant's truth at hand."""

import asyncio
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from bench.job.definition import Options, load_job
from bench.runtime.launch import check_job, launch_test, prepare, reopen
from bench.system.virtual_time import VirtualTimeLoop
from db.log.reading import sample_frames
from db.log.store import Log
from profiles.cell.file import parse_cell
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

    @property
    def alarms(self):
        return [event.kind for event in self.events if event.level == "alarm"]

    @property
    def is_off(self):
        return not any(stage.on for stage in self.circuit.stages)

    def of_step(self, number):
        return self.samples.filter(pl.col("Step Count / 1") == number)


def simulate(*steps, cell="example", bench="sim", schedule=None, before=None, **options):
    """Runs the steps. `before` is given the controller and the laboratory ahead of the start."""
    schedule = schedule or write("schedule.txt", "\n".join(steps))
    job = load_job(schedule, cell, bench, Options(**options))
    check_job(job)
    with Log(DB, create=True) as log:
        controller = prepare(job, log)
        laboratory = controller.laboratory
        if before:
            before(controller, laboratory)
        return Result(launch_test(controller), controller.run, laboratory)


def resume(force=False, skip=False, before=None):
    with Log(DB) as log:
        job, resumption = reopen(log, log.run("last"), None, force, skip, None)
        controller = prepare(job, log, resumption)
        if before:
            before(controller, controller.laboratory)
        return Result(launch_test(controller), controller.run, controller.laboratory)


def at(*moments):
    """A `before` that makes each (seconds, call) happen. The call is given the controller."""

    def before(controller, laboratory):
        due = list(moments)

        def watch():
            while due and laboratory.plant.time >= due[0][0]:
                asyncio.get_running_loop().call_soon(due.pop(0)[1], controller)

        laboratory.plant.watchers.append(watch)

    return before


def with_faults(*faults, base="sim", top="", **more):
    listed = ", ".join(f"{{fault: {fault}}}" for fault in faults)
    return bench_with(f"{top}\nsimulation: {{faults: [{listed}]}}", base, **more)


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
