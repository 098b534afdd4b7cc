"""Measures the figures of docs/guides/central.md. The server and the PCs share this machine."""

import os
import time
from contextlib import ExitStack, closing
from pathlib import Path

from bench.monitor.state import channels_of
from db.central.address import parse_address
from db.central.sync import Sync
from db.log.store import Log
from db.opening import open_for_reading
from tests.benchmarks.timing import measured, show
from tests.support.logs import add_run, grow
from tests.support.postgres import postgres_server, sql
from tests.support.runs import DB, simulate

BACKLOG = 500_000
BATCH = 50_000
PCS = 20
CHANNELS = 50
PASSES = 5
PASS_SECONDS = 2
WAL = "SELECT pg_current_wal_insert_lsn() - '0/0'"
LAST_HOUR = f"""SELECT time, voltage_v, soc FROM cellbench.lab_samples
    WHERE run_id = 2 AND time >= to_timestamp({1.7e9 + BACKLOG - 3600})"""


def main():
    layout = simulate("Rest for 5 s").run.layout  # one cell, with `auto`
    with Log(DB) as log:
        shown = log.shown(1)
    with postgres_server() as server:
        backlog(server.new_database(), layout)
        whole_lab(server.new_database(), layout, shown)


def backlog(url, layout):
    """Measures a first sync of a long run, and then reading it and backing it up."""
    with Log(DB) as log:
        run = add_run(log, layout=layout, status="completed")
        for first in range(0, BACKLOG, BATCH):
            grow(log, run, first, BATCH)
    seconds, megabytes = measured(f"sync {url}")
    rate = BACKLOG / seconds
    show("sync of a backlog", f"{rate:,.0f} samples/s, {megabytes:.0f} MB", "10,000/s", rate > 1e4)
    tables = "SELECT sum(pg_total_relation_size(relid)) FROM pg_stat_user_tables"
    size = sql(url, tables)[0][0] / BACKLOG
    show("central size, with indexes", f"{size:.0f} bytes a sample", "500 bytes", size < 500)
    seconds = min(measured(f"runs --db {url}")[0] for _ in range(3))
    show("runs, from the central database", f"{seconds:.2f} s", "1 s", seconds < 1)
    sql(url, "ANALYZE cellbench.samples, cellbench.estimates, cellbench.labels, cellbench.runs")
    seconds = timed(lambda: sql(url, LAST_HOUR))
    show("an hour of lab_samples", f"{seconds:.2f} s", "1 s", seconds < 1)
    seconds, _ = measured("backup --out copy.db")
    rate = DB.stat().st_size / 1e6 / seconds
    show("backup", f"{rate:.0f} MB/s", "20 MB/s", rate > 20)


def whole_lab(url, layout, shown):
    """Measures a lab of live channels. Each pass carries what `--follow` finds at 1 Hz."""
    with ExitStack() as stack:
        logs = [stack.enter_context(Log(Path(f"{k}.db"), create=True)) for k in range(PCS)]
        runs = [
            (log, add_run(log, layout=layout, computer=log.path.stem, channel=str(k)))
            for log in logs
            for k in range(CHANNELS)
        ]
        syncs = [stack.enter_context(closing(Sync(log.path, parse_address(url)))) for log in logs]
        costs = []
        for count in range(PASSES + 1):
            for log, run in runs:
                grow(log, run, count * PASS_SECONDS, PASS_SECONDS, shown=shown)
            before = spent(url)
            for each in syncs:
                list(each.catch_up())
            costs.append([late - early for late, early in zip(spent(url), before, strict=True)])
        pcs, server, wal = (
            sum(each[1:]) / PASSES / PASS_SECONDS for each in zip(*costs, strict=True)
        )
        lab = f"{len(runs):,} live channels"
        figure = f"{server:.0%} of a core, {wal / 1e6:.1f} MB/s of WAL"
        show(f"{lab}: the server", figure, "1 core", server < 1)
        show(f"{lab}: each PC of {CHANNELS}", f"{pcs / PCS:.1%} of a core", "10%", pcs / PCS < 0.1)
        with open_for_reading(url) as central:
            seconds = timed(lambda: channels_of(central, {}))
        show(f"{lab}: the overview's data", f"{seconds:.2f} s", "1 s", seconds < 1)


def spent(url):
    """Processor seconds of this process and of the server's side of the syncs, and WAL bytes."""
    pids = sql(url, "SELECT pid FROM pg_stat_activity WHERE application_name = 'cellbench'")
    fields = [Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split() for (pid,) in pids]
    server = sum(int(each[11]) + int(each[12]) for each in fields) / os.sysconf("SC_CLK_TCK")
    return time.process_time(), server, float(sql(url, WAL)[0][0])


def timed(call):
    """The seconds that the call takes."""
    began = time.perf_counter()
    call()
    return time.perf_counter() - began
