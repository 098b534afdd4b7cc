"""The commands that look at a schedule without running it."""

import json
from typing import Annotated

import typer

from bench.cli import FAULT, say
from bench.cli import options as opt
from bench.cli.output.text import printable, table
from profiles.errors import InputError, quoted, suggest

_KINDS = ("schedule", "cell", "profile")


def check(
    schedule: opt.ScheduleName,
    cell: opt.CellName,
    bench: opt.BenchName = "sim",
    settings: opt.Settings = None,
    channel: opt.Channel = None,
    true_soc: opt.TrueSoc = None,
    db: Annotated[str, typer.Option(hidden=True)] = "",
    as_json: opt.Json = False,
) -> None:
    """Check a schedule, and dry-run it on a simulated twin."""
    from bench.job.definition import Options, load_job
    from bench.offline.dry_run.summary import summary_of
    from bench.offline.dry_run.wording import described

    options = Options(
        channel=channel, true_soc=true_soc, parameters=opt.parameters(settings), any_channel=True
    )
    summary = summary_of(load_job(schedule, cell, bench, options))
    say(json.dumps(summary, indent=2) if as_json else "\n".join(map(printable, described(summary))))
    if summary["problems"]:
        raise typer.Exit(FAULT)


def show(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", show_default=False)] = None,
) -> None:
    """List the built-in files, or print one to copy and edit."""
    from profiles.finding import built_in
    from profiles.parsing.document import Document
    from profiles.parsing.text import read_text

    paths = {key: (kind, path) for kind in _KINDS for key, path in built_in(kind).items()}
    if name is None:
        rows = []
        for key, (kind, path) in paths.items():
            file = read_text(path)
            about = (
                file.text.split("\n")[0][2:]
                if kind == "profile"
                else Document(file).data["description"]
            )
            rows.append((kind, key, about if len(about) <= 90 else f"{about[:87]}..."))
        say(table(("Kind", "Name", "What it is"), rows))
    elif name.lower() in paths:
        say(read_text(paths[name.lower()][1]).text.rstrip())
    else:
        raise InputError(f"nothing built in is called {quoted(name)}. {suggest(name, paths)}")
