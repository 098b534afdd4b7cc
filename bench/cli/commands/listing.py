"""The command that lists the log."""

import json
from typing import TYPE_CHECKING, Any

from bench.cli import options as opt
from bench.cli import say
from bench.cli.output.text import local_time, printable, table
from db.central.address import is_url

if TYPE_CHECKING:
    from db.log.records import Latch

_HEADER = ("Started", "Name", "Cell", "Bench", "Status", "Verdict")


def runs(db: opt.Source = opt.DEFAULT_SOURCE, as_json: opt.Json = False) -> None:
    """List the runs in the log, or those of the whole lab."""
    from db.opening import has_a_log, open_for_reading

    listed, name = [], db
    notes = []
    if has_a_log(db):
        with open_for_reading(db) as log:
            found = {run.id: run for run in log.runs()}
            listed, name = [run.summary() for run in found.values()], str(log.place)
            for latch in log.stored_latches():
                if latch.run_id in found and latch.is_in_force(found[latch.run_id].status):
                    notes += _notes_on(latch)
    if as_json:
        say(json.dumps(listed, indent=2))
    elif not listed:
        say(f"There are no runs in {name} yet.")
    elif is_url(db):
        rows = [(str(run["id"]), _origin(run), *_row(run)) for run in listed]
        say(table(("Run", "From", *_HEADER), rows, right=(0,)))
    else:
        say(table(("Run", *_HEADER), [(str(run["id"]), *_row(run)) for run in listed], right=(0,)))
        for note in notes:
            say(printable(note))


def _notes_on(latch: "Latch") -> list[str]:
    """A bench inside the program leaves no cell behind to think of."""
    if latch.world == "in process":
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
