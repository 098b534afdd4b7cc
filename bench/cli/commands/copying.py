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
    from db.central.sync import Delivery, Sync

_PASS_SECONDS, _LONGEST_WAIT = 2.0, 15.0


def sync(
    url: Annotated[str, typer.Argument(metavar="URL", help="postgresql://USER@HOST/DATABASE")],
    follow: Annotated[
        bool, typer.Option("--follow", help="Keep copying until Ctrl-C, through any outage.")
    ] = False,
    db: opt.Database = opt.DEFAULT_DB,
    as_json: opt.Json = False,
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
        _once(copier, address.place, as_json)


def _once(copier: "Sync", place: Place, as_json: bool) -> None:
    from bench.cli.output.progress import showing_progress
    from db.central.sync import Outage

    runs, samples, remarks = dict[int, int](), 0, dict[str, None]()
    try:
        with showing_progress() as show:
            for delivery in copier.catch_up():
                runs, samples = runs | delivery.runs, samples + delivery.samples
                remarks |= dict.fromkeys(_remarks(delivery))
                if not delivery.is_last:
                    show("Copying", delivery.share_done)
    except Outage as error:
        _tell(f"error: {error} The next sync goes on from here.")
        raise typer.Exit(FAULT) from None
    finally:
        for remark in remarks:
            _tell(remark)
    if as_json:
        listed = [{"local_id": ours, "id": theirs} for ours, theirs in runs.items()]
        say(json.dumps({"runs": listed, "samples": samples, "warnings": list(remarks)}))
    elif runs:
        say(f"Copied {_counted(samples, 'new sample')} of {_counted(len(runs), 'run')} to {place}.")
    else:
        say(f"There is nothing new for {place}.")


def _follow(copier: "Sync", place: Place) -> NoReturn:
    """A mistake ends it only at the start. From then on nobody may be there to start it again."""
    from db.central.sync import Outage

    standing, wait, remarked = "", _PASS_SECONDS, set[str]()

    def now_it(text: str) -> None:
        nonlocal standing
        if text != standing:
            _tell(f"{time.strftime('%Y-%m-%d %H:%M:%S')} {text}")
        standing = text

    while True:
        try:
            for delivery in copier.catch_up():
                now_it(f"Copying to {place} until Ctrl-C.")
                for remark in sorted(set(_remarks(delivery)) - remarked):
                    remarked.add(remark)
                    _tell(remark)
            wait = _PASS_SECONDS
        except InputError as error:
            if not standing and not isinstance(error, Outage):
                raise
            now_it(f"{error} Trying again; nothing is lost meanwhile.")
            wait = min(1.25 * wait, _LONGEST_WAIT)
        time.sleep(wait)


def _remarks(delivery: "Delivery") -> list[str]:
    return [
        f"Run {ours} has parted from central run {parent}, as happens when a log is copied or"
        f" restored. Both are kept: this one is central run {delivery.runs[ours]}."
        for ours, parent in delivery.forks.items()
    ] + [
        f"The central database has more of run {ours} than this log, and keeps it."
        for ours in delivery.behind
    ]


def backup(
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A new file. [default: the log's name and the time]"),
    ] = None,
    db: opt.Database = opt.DEFAULT_DB,
    as_json: opt.Json = False,
) -> None:
    """Make a consistent copy of the log, even while it is in use."""
    from bench.cli.output.progress import showing_progress
    from bench.system.signals import on_interrupt
    from db.log.backup import back_up
    from db.log.store import Log

    def give_up(_: str) -> None:
        raise KeyboardInterrupt  # so that the half-made copy is removed

    with Log(db) as log, on_interrupt(give_up), showing_progress() as show:
        out = out or db.with_stem(f"{db.stem}-{time.strftime('%Y%m%d-%H%M%S')}")
        runs = back_up(log, out, lambda done: show("Copying", done))
    result = {"file": str(out), "runs": runs, "bytes": out.stat().st_size}
    say(json.dumps(result) if as_json else f"Copied {_counted(runs, 'run')} to {out}.")


def _counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}" + "s" * (count != 1)


def _tell(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)
