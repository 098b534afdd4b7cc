"""A simulated rack and its queue, inside the test's own process."""

import math

from bench.job.definition import Options
from bench.remote import remote_control
from bench.runtime import queueing
from bench.runtime.launch import interruptible, station_for
from bench.runtime.queue_runner import QueueRunner
from db.log.store import Log
from profiles.bench.file import parse_bench
from profiles.cell.file import parse_cell
from profiles.finding import find_bench, find_cell
from profiles.parsing.text import TextFile
from tests.support import write
from tests.support.runs import DB, Result

CELL = parse_cell(find_cell("example"))


def rack(faults="", top="", outside=""):
    """The channels in `outside` are not in the chamber. Gives the name of the bench file."""
    text = find_bench("sim-rack", CELL).text
    for channel in outside:
        source = f"    source: source-{channel}\n"
        text = text.replace(f"{source}    chamber: chamber\n", source)
    text += f"{top}\nsimulation: {{faults: [{faults}]}}\n"
    with Log(DB, create=True) as log:
        log.set_bench("sim-rack", TextFile("rack.yaml", text))
    return write("rack.yaml", text)


def submit(channel, *steps, cell="example", **options):
    with Log(DB) as log:
        schedule = TextFile("s.txt", "\n".join(steps))
        job = queueing.job_for(log, schedule, cell, Options(channel=channel, **options))
        return queueing.submit(log, job, "a test")[0].id


def work_through_the_queue(before=None):
    """`before` is given the queue's runner and the laboratory ahead of the start."""
    with Log(DB) as log:
        bench = parse_bench(log.bench())
        station = station_for(bench, list(bench.channels), log, CELL, 0)
        runner = QueueRunner(station, log.bench(), log, until_idle=True)
        if before:
            before(runner, station.laboratory)
        with interruptible(runner, math.inf) as (execute, _):
            execute(station)
        return [Result(None, run, station.laboratory) for run in log.runs()]


def statuses():
    with Log(DB) as log:
        return [run.status for run in log.runs()]


def stop(run_id):
    with Log(DB) as log:
        remote_control.stop(log, log.run(run_id), "a test")


def queue_again(run_id, force=False, skip=False):
    with Log(DB) as log:
        remote_control.queue_again(log, log.run(run_id), force, skip, "a test")
