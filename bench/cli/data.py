"""The command that lists the log."""

import json

from bench.cli import options as opt
from bench.cli import say
from bench.cli.text import local_time, table


def runs(db: opt.Database = opt.DEFAULT_DB, as_json: opt.Json = False) -> None:
    """List the runs in the log."""
    from db.log.store import Log

    listed = []
    if db.exists():
        with Log(db) as log:
            listed = log.runs()
    if as_json:
        say(json.dumps([run.summary() for run in listed], indent=2))
    elif not listed:
        say(f"There are no runs in {db} yet.")
    else:
        rows = [
            (
                str(run.id),
                local_time(run.started_at),
                run.name,
                run.cell,
                run.kind
                if run.kind != "run"
                else f"{run.bench}/{run.channel}" + " (simulated)" * run.simulated,
                f"{run.status}: {run.reason}" if run.reason else run.status,
                run.verdict,
            )
            for run in listed
        ]
        say(
            table(
                ("Run", "Started", "Name", "Cell", "Bench", "Status", "Verdict"), rows, right=(0,)
            )
        )
