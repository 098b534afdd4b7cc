"""The commands that read the log."""

import json

from bench.cli import options as opt
from bench.cli import say
from bench.cli.text import local_time, table
from profiles.errors import InputError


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
                "replay"
                if run.kind == "replay"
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


def export(
    run: opt.RunName, out: opt.Output, db: opt.Database = opt.DEFAULT_DB, as_json: opt.Json = False
) -> None:
    """Write a run as Battery Data Format CSV."""
    from db.files.bdf import write_bdf
    from db.log.reading import sample_frames
    from db.log.store import Log

    if out.suffix.lower() in (".parquet", ".xlsx", ".xls", ".json"):
        raise InputError(f"export writes CSV, and {out} is not named so. End it in .bdf.csv.")
    with Log(db) as log:
        stored = log.run(run)
        rows = write_bdf(sample_frames(log, stored), out)
    result = {"id": stored.id, "rows": rows, "file": str(out)}
    say(json.dumps(result) if as_json else f"Wrote {rows:,} rows of run {stored.id} to {out}.")
