"""The command that lists the log."""

import json
from pathlib import Path
from typing import Any

from bench.cli import options as opt
from bench.cli import say
from bench.cli.text import local_time, table
from db.central.address import is_url

_HEADER = ("Started", "Name", "Cell", "Bench", "Status", "Verdict")


def runs(db: opt.Source = opt.DEFAULT_SOURCE, as_json: opt.Json = False) -> None:
    """List the runs in the log, or those of the whole lab."""
    from db.opening import open_for_reading

    listed, name = [], db
    if is_url(db) or Path(db).exists():
        with open_for_reading(db) as log:
            listed, name = [run.summary() for run in log.runs()], str(log.place)
    if as_json:
        say(json.dumps(listed, indent=2))
    elif not listed:
        say(f"There are no runs in {name} yet.")
    elif is_url(db):
        rows = [(str(run["id"]), _origin(run), *_row(run)) for run in listed]
        say(table(("Run", "From", *_HEADER), rows, right=(0,)))
    else:
        say(table(("Run", *_HEADER), [(str(run["id"]), *_row(run)) for run in listed], right=(0,)))


def _row(run: dict[str, Any]) -> tuple[str, ...]:
    bench = f"{run['bench']}/{run['channel']}" + " (simulated)" * run["simulated"]
    return (
        local_time(run["started_at"]),
        run["name"],
        run["cell"],
        bench if run["kind"] == "run" else run["kind"],
        f"{run['status']}: {run['reason']}" if run["reason"] else run["status"],
        run["verdict"],
    )


def _origin(run: dict[str, Any]) -> str:
    fork = f" (fork of {run['fork_of']})" if run["fork_of"] else ""
    return f"{run['computer']} #{run['local_id']}{fork}"
