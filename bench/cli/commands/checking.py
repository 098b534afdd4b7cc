"""The commands that look at a schedule without running it."""

import json
from pathlib import Path
from typing import Annotated

import typer

from bench.cli import FAULT, say
from bench.cli import options as opt
from bench.cli.output.text import printable, table
from profiles.errors import InputError, quoted, suggest

_KINDS = ("schedule", "cell", "profile")
_LONGEST_DESCRIPTION = 90  # characters


def check(
    schedule: opt.ScheduleName,
    cell: opt.CellName,
    bench: opt.BenchName = "sim",
    settings: opt.Settings = None,
    channel: opt.ChannelName = None,
    true_soc: opt.TrueSoc = None,
    db: Annotated[str, typer.Option(hidden=True)] = "",
    as_json: opt.AsJson = False,
) -> None:
    """Check a schedule, and dry-run it on the simulated cell."""
    from bench.job.definition import Options, load_job
    from bench.offline.dry_run.summary import summary_of
    from bench.offline.dry_run.wording import described

    options = Options(
        channel=channel, true_soc=true_soc, parameters=opt.parameters(settings), any_channel=True
    )
    summary = summary_of(load_job(schedule, cell, bench, options))
    if as_json:
        say(json.dumps(summary, indent=2))
    else:
        say("\n".join(map(printable, described(summary))))
    if summary["problems"]:
        raise typer.Exit(FAULT)


def show(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", show_default=False)] = None,
) -> None:
    """List the built-in files, or print one to copy and edit."""
    from profiles.finding import built_in
    from profiles.parsing.text import read_text

    files = {}  # each one's kind and path, by its name
    for kind in _KINDS:
        for key, path in built_in(kind).items():
            files[key] = (kind, path)
    if name is None:
        rows = [(kind, key, _description(kind, path)) for key, (kind, path) in files.items()]
        say(table(("Kind", "Name", "What it is"), rows))
    elif name.lower() in files:
        _, path = files[name.lower()]
        say(read_text(path).text.rstrip())
    else:
        raise InputError(f"nothing built in is called {quoted(name)}. {suggest(name, files)}")


def _description(kind: str, path: Path) -> str:
    """Gives what a built-in file says of itself, cut to fit a line."""
    from profiles.parsing.document import Document
    from profiles.parsing.text import read_text

    file = read_text(path)
    if kind == "profile":
        description = file.text.partition("\n")[0].removeprefix("# ")
    else:
        description = Document(file).data["description"]
    if len(description) > _LONGEST_DESCRIPTION:
        return f"{description[: _LONGEST_DESCRIPTION - 3]}..."
    return description
