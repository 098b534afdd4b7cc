"""A simulated rack and its queue, inside the test's own process."""

import math

from bench.control import queueing, remote
from bench.control.foreman import Foreman
from bench.control.job import Options
from bench.control.launch import interruptible, station_for
from db.log.store import Log
from profiles.bench import parse_bench
from profiles.cell import parse_cell
from profiles.finding import find_bench, find_cell
from profiles.text import TextFile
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
    """`before` is given the foreman and the laboratory ahead of the start."""
    with Log(DB) as log:
        bench = parse_bench(log.bench())
        station = station_for(bench, list(bench.channels), log, CELL, 0)
        foreman = Foreman(station, log.bench(), log, until_idle=True)
        if before:
            before(foreman, station.laboratory)
        with interruptible(foreman, math.inf) as (execute, _):
            execute(station)
        return [Result(None, run, station.laboratory) for run in log.runs()]


def statuses():
    with Log(DB) as log:
        return [run.status for run in log.runs()]


def stop(run_id):
    with Log(DB) as log:
        remote.stop(log, log.run(run_id), "a test")


def queue_again(run_id, force=False, skip=False):
    with Log(DB) as log:
        remote.queue_again(log, log.run(run_id), force, skip, "a test")
