"""A whole rack in real time. The simulators, the controller and the server are a process each."""

import json
import os
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from bench.job.definition import Options
from bench.remote import remote_control
from bench.runtime import queueing
from db.log.reading import sample_frames
from db.log.store import Log
from profiles.parsing.text import read_text
from tests.benchmarks.rack_processes import PERIOD
from tests.benchmarks.timing import show
from tests.support import write
from tests.support.pages import serving
from tests.support.processes import wait_until
from tests.support.runs import DB, cell_with

CHANNELS = 32
CELLS = 16
SECONDS = float(os.environ.get("RACK_SECONDS", 600))
TRIPS = round(SECONDS / 3)
SCHEDULE = (
    f"sample: {PERIOD} s\nsteps: [Discharge at C/2 for {SECONDS} s, Discharge at C/3 for 1 h]"
)


def rack_file():
    """Writes the bench file: a source and a scanner card for each channel, three cards a DAQ."""
    instruments = {}
    channels = {}
    for k in range(CHANNELS):
        daq = f"daq{k // 3}"
        inputs = [100 * (k % 3 + 1) + n + 1 for n in range(CELLS + 1)]
        instruments[f"source{k}"] = {"driver": "ea-psb10000", "address": "sim"}
        instruments[daq] = {"driver": "keysight-34970a", "address": "sim"}
        *voltages, probe = (f"{daq}/{number}" for number in inputs)
        channels[f"c{k}"] = {
            "source": f"source{k}",
            "cell_voltages": voltages,
            "temperatures": probe,
        }
    rack = {"instruments": instruments, "channels": channels, "simulation": {"latency": False}}
    return write("rack.yaml", json.dumps(rack))


@contextmanager
def process(*arguments):
    """Runs one of the programs in rack_processes.py."""
    command = [sys.executable, "-m", "tests.benchmarks.rack_processes", *arguments]
    with Path(f"{arguments[0]}.out").open("w") as out:
        child = subprocess.Popen(command, stdout=out, stderr=out)
    try:
        yield child
    finally:
        child.terminate()
        child.wait(60)


def processor_seconds(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rsplit(")", 1)[1].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def stolen_seconds():
    """The time for which a virtual machine's host has kept its processors from it."""
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


def main():
    cell = cell_with(top=f"series: {CELLS}")
    schedule = write("load.yaml", SCHEDULE)
    rack_file()
    with process("simulators", str(TRIPS)), ExitStack() as stack:
        wait_until(Path("served.yaml").exists)
        log = stack.enter_context(Log(DB, create=True))
        log.set_bench("rack", read_text(Path("served.yaml")))
        for k in range(CHANNELS):
            job = queueing.job_for(log, schedule, cell, Options(channel=f"c{k}"))
            queueing.submit(log, job, "a benchmark")
        stack.enter_context(process("pages", stack.enter_context(serving())))
        wait_until(Path("pages open").exists)
        with process("timer"), process("controller") as controller:
            runs = range(1, CHANNELS + 1)
            wait_until(lambda: all(map(log.shown, runs)), patience=300, every=0.5)  # in turns
            began = time.monotonic()
            used = processor_seconds(controller.pid)
            stolen = stolen_seconds()
            time.sleep(SECONDS - 15)
            wait_until(lambda: all(log.shown(run)["step"] == 2 for run in runs), every=1)
            cores = (processor_seconds(controller.pid) - used) / (time.monotonic() - began)
            share = (stolen_seconds() - stolen) / (time.monotonic() - began) / os.cpu_count()
            print(f"The host took {share:.1%} of the processors' time.")
            Path("trip").touch()
            wait_until(lambda: resume_the_tripped(log), patience=900, every=0.5)
        lost = sum(samples_lost(log, run) for run in log.runs())
    noted = (json.loads(Path(f"{x}.json").read_text()) for x in ("controller", "timer", "readings"))
    report(lost, cores, *noted)


def resume_the_tripped(log):
    """Resumes each tripped run, so that the load stays. Says whether the last trip is over."""
    for run in log.runs():
        if run.status == "tripped":
            remote_control.queue_again(log, run, True, False, "a benchmark")
    return Path("readings.json").exists()


def samples_lost(log, run):
    """How many samples the first step lacks.

    Its first interval is as short as it takes to reach a deadline.
    """
    frames = sample_frames(log, run, with_estimates=False)
    rows = sum((frame["Step Count / 1"] == 1).sum() for frame in frames)
    return max(round(SECONDS / PERIOD) + 1 - rows, 0)


def report(lost, cores, controller, timer, readings):
    offs = [
        min(off - read for to, off in controller["offs"] if to == port and off > read)
        for port, read in readings
    ]
    ours = 1000 * np.percentile(controller["late"], 99)
    bare = 1000 * np.percentile(timer, 99)
    off = 1000 * np.percentile(offs, 99)
    work = f"{CHANNELS} x {CELLS} cells at {1 / PERIOD:g} Hz for {SECONDS:g} s"
    show(f"{work}: samples lost", f"{lost} of {len(controller['late']):,}", "0", not lost)
    figure = f"{ours:.1f} ms; a bare timer {bare:.1f} ms"
    show(f"{work}: p99 lateness", figure, "5 ms more", ours <= bare + 5)
    show(f"{work}: controller", f"{cores:.2f} cores", "1 core", cores < 1)
    figure = f"{off:.1f} ms at p99 of {len(offs)}"
    show("From a reading past a limit to the off command", figure, "10 ms", off < 10)
