"""The commands that copy the log: to the central database, and to a file."""

import json
import sys
import time
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

from bench.cli import FAULT, say
from bench.cli import options as opt
from bench.cli.output.text import printable
from profiles.errors import InputError, Place

if TYPE_CHECKING:
    from db.central.sync import Sync, SyncResult

_PASS_SECONDS = 2.0  # between two passes of --follow
_LONGEST_WAIT_SECONDS = 15.0  # the same in an outage
_WAIT_GROWTH = 1.25  # with each pass that fails


def sync(
    url: Annotated[str, typer.Argument(metavar="URL", help="postgresql://USER@HOST/DATABASE")],
    follow: Annotated[
        bool, typer.Option("--follow", help="Keep copying until Ctrl-C, through any outage.")
    ] = False,
    db: opt.Database = opt.DEFAULT_DB,
    as_json: opt.AsJson = False,
) -> None:
    """Copy the log to a central PostgreSQL. Put the password in PGPASSWORD or .pgpass."""
    from db.central.address import parse_address

    if follow and as_json:
        raise InputError("--follow never ends, so it has no result. Remove --json or --follow.")
    address = parse_address(url)
    from db.central.sync import Sync

    with closing(Sync(db, address)) as copier:
        if follow:
            _follow(copier, address.place)
        _copy_once(copier, address.place, as_json)


def _copy_once(copier: "Sync", place: Place, as_json: bool) -> None:
    from bench.cli.output.progress import showing_progress
    from db.central.sync import Outage

    runs: dict[int, int] = {}  # the central id of each, by its local one
    samples = 0
    warnings: dict[str, None] = {}  # each once, in order
    try:
        with showing_progress() as show:
            for delivery in copier.catch_up():
                runs |= delivery.runs
                samples += delivery.samples
                warnings |= dict.fromkeys(_warnings(delivery))
                if not delivery.is_last:
                    show("Copying", delivery.share_done)
    except Outage as error:
        _tell(f"error: {error} The next sync goes on from here.")
        raise typer.Exit(FAULT) from None
    finally:
        for warning in warnings:
            _tell(warning)
    if as_json:
        listed = [{"local_id": ours, "id": theirs} for ours, theirs in runs.items()]
        say(json.dumps({"runs": listed, "samples": samples, "warnings": list(warnings)}))
    elif runs:
        say(f"Copied {_counted(samples, 'new sample')} of {_counted(len(runs), 'run')} to {place}.")
    else:
        say(f"There is nothing new for {place}.")


def _follow(copier: "Sync", place: Place) -> NoReturn:
    """Keeps copying. A mistake ends it only at the start, when somebody is there to fix it."""
    from db.central.sync import Outage

    status = ""
    wait = _PASS_SECONDS
    told: set[str] = set()

    def set_status(text: str) -> None:
        nonlocal status
        if text != status:
            _tell(f"{time.strftime('%Y-%m-%d %H:%M:%S')} {text}")
        status = text

    while True:
        try:
            for delivery in copier.catch_up():
                set_status(f"Copying to {place} until Ctrl-C.")
                for warning in sorted(set(_warnings(delivery)) - told):
                    told.add(warning)
                    _tell(warning)
            wait = _PASS_SECONDS
        except InputError as error:
            if not status and not isinstance(error, Outage):
                raise
            set_status(f"{error} Trying again; nothing is lost meanwhile.")
            wait = min(_WAIT_GROWTH * wait, _LONGEST_WAIT_SECONDS)
        time.sleep(wait)


def _warnings(delivery: "SyncResult") -> list[str]:
    warnings = []
    for ours, parent in delivery.forks.items():
        warnings.append(
            f"Run {ours} has parted from central run {parent}, as happens when a log is copied or"
            f" restored. Both are kept: this one is central run {delivery.runs[ours]}."
        )
    for ours in delivery.behind:
        warnings.append(f"The central database has more of run {ours} than this log, and keeps it.")
    return warnings


def backup(
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A new file. [default: the log's name and the time]"),
    ] = None,
    db: opt.Database = opt.DEFAULT_DB,
    as_json: opt.AsJson = False,
) -> None:
    """Make a consistent copy of the log, even while it is in use."""
    from bench.cli.output.progress import showing_progress
    from bench.system.signals import on_interrupt
    from db.log.backup import back_up
    from db.log.store import Log

    def give_up(_: str) -> None:
        raise KeyboardInterrupt  # so that the half-made copy is removed

    with Log(db) as log, on_interrupt(give_up), showing_progress() as show:
        if out is None:
            out = db.with_stem(f"{db.stem}-{time.strftime('%Y%m%d-%H%M%S')}")
        runs = back_up(log, out, lambda done: show("Copying", done))
    if as_json:
        say(json.dumps({"file": str(out), "runs": runs, "bytes": out.stat().st_size}))
    else:
        say(f"Copied {_counted(runs, 'run')} to {out}.")


def _counted(count: int, thing: str) -> str:
    if count == 1:
        return f"1 {thing}"
    return f"{count:,} {thing}s"


def _tell(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)
