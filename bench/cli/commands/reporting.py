"""The command that writes a run's report."""

import json

from bench.cli import options as opt
from bench.cli import say
from profiles.errors import InputError


def report(
    run: opt.RunName,
    out: opt.Output,
    db: opt.Source = opt.DEFAULT_SOURCE,
    as_json: opt.AsJson = False,
) -> None:
    """Write a run's report as one HTML file."""
    from bench.reports.run import write_report
    from db.opening import open_for_reading

    if out.suffix.lower() == ".pdf":
        raise InputError("report writes HTML. End the name in .html, and print it from a browser.")
    with open_for_reading(db) as log:
        stored = log.run(run)
        write_report(log, stored, out)
    if as_json:
        say(json.dumps({"id": stored.id, "file": str(out)}))
    else:
        say(f"Wrote the report of run {stored.id} to {out}.")
