"""The command that lists the log."""

import json
from typing import TYPE_CHECKING, Any

from bench.cli import options as opt
from bench.cli import say
from bench.cli.output.text import local_time, printable, table
from db.central.address import is_url
from db.log.records import Latch, Run, World

if TYPE_CHECKING:
    from db.log.reader import RunReader

_HEADER = ("Started", "Name", "Cell", "Bench", "Status", "Verdict")


def runs(db: opt.Source = opt.DEFAULT_SOURCE, as_json: opt.AsJson = False) -> None:
    """List the runs in the log, or those of the whole lab."""
    from db.opening import has_a_log, open_for_reading

    found: list[Run] = []
    notes = []
    name = db
    if has_a_log(db):
        with open_for_reading(db) as log:
            found = log.runs()
            notes = _latch_notes(log, found)
            name = str(log.place)
    listed = [run.summary() for run in found]
    if as_json:
        say(json.dumps(listed, indent=2))
    elif not listed:
        say(f"There are no runs in {name} yet.")
    elif is_url(db):
        rows = [(str(run["id"]), _origin(run), *_row(run)) for run in listed]
        say(table(("Run", "From", *_HEADER), rows, right=(0,)))
    else:
        rows = [(str(run["id"]), *_row(run)) for run in listed]
        say(table(("Run", *_HEADER), rows, right=(0,)))
        for note in notes:
            say(printable(note))


def _latch_notes(log: "RunReader", found: list[Run]) -> list[str]:
    statuses = {run.id: run.status for run in found}
    notes = []
    for latch in log.stored_latches():
        if latch.run_id in statuses and latch.is_in_force(statuses[latch.run_id]):
            notes += _notes_on(latch)
    return notes


def _notes_on(latch: Latch) -> list[str]:
    """Describes a latch, unless it is of a bench inside the program, which leaves no cell."""
    if latch.world == World.IN_PROCESS:
        return []
    run = latch.run_id
    held = f"{latch.bench}/{latch.channel}"
    if latch.holds_the_chamber:
        held += " and its chamber"
    notes = [f"Run {run} latches {held}, until 'resume {run}' or 'stop {run}'."]
    if not latch.is_off:
        notes.append(f"Run {run} has its OUTPUTS NOT CONFIRMED OFF. 'stop {run}' switches off.")
    return notes


def _row(run: dict[str, Any]) -> tuple[str, ...]:
    """Gives a run's fields, in the order of the header."""
    if run["kind"] != "run":
        bench = run["kind"]
    elif run["simulated"]:
        bench = f"{run['bench']}/{run['channel']} (simulated)"
    else:
        bench = f"{run['bench']}/{run['channel']}"
    status = f"{run['status']}: {run['reason']}" if run["reason"] else run["status"]
    return (local_time(run["started_at"]), run["name"], run["cell"], bench, status, run["verdict"])


def _origin(run: dict[str, Any]) -> str:
    fork = f" (fork of {run['fork_of']})" if run["fork_of"] else ""
    return f"{run['computer']} #{run['local_id']}{fork}"
