"""The commands that steer a run from another terminal."""

import time
from pathlib import Path
from typing import Annotated

import typer

from bench.cli import FAULT, say
from bench.cli import options as opt
from profiles.errors import InputError

_PATIENCE = 30.0
_DONE = {"pause": "is paused", "resume": "goes on", "skip": "skips its step"}


def pause(run: opt.RunName, db: opt.Database = opt.DEFAULT_DB) -> None:
    """Switch a run's outputs off until it is resumed. The cell is still watched."""
    _steer("pause", run, db)


def skip(run: opt.RunName, db: opt.Database = opt.DEFAULT_DB) -> None:
    """End a run's present step."""
    _steer("skip", run, db)


def stop(run: opt.RunName, db: opt.Database = opt.DEFAULT_DB) -> None:
    """End a run."""
    _steer("stop", run, db)


def resume(
    run: opt.RunName,
    bench: Annotated[
        str | None, typer.Option("--bench", metavar="BENCH", help="If addresses have changed.")
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Even if the cell or an instrument has changed.")
    ] = False,
    skip: Annotated[bool, typer.Option("--skip", help="Leave out the rest of the step.")] = False,
    speed: opt.Speed = None,
    db: opt.Database = opt.DEFAULT_DB,
    as_json: opt.Json = False,
) -> None:
    """Carry on after a pause, a trip or a crash."""
    from db.log.records import LIVE
    from db.log.store import Log

    with Log(db) as log:
        stored = log.run(run)
        if stored.status not in LIVE:
            from bench.cli.running import conduct
            from bench.control.launch import reopen

            conduct(log, *reopen(log, stored, bench, force, skip, speed), as_json=as_json)
    if skip:
        _steer("skip", str(stored.id), db)
    _steer("resume", str(stored.id), db)


def _steer(action: str, name: str, db: Path) -> None:
    from db.log.records import LIVE, Status
    from db.log.requests import is_taken, make_request
    from db.log.store import Log

    with Log(db) as log:
        run = log.run(name)
        if run.status not in LIVE and action != "stop":
            raise InputError(f"run {run.id} is {run.status}, so there is nothing to {action}.")
        if run.kind != "run" and action != "stop":
            raise InputError(f"run {run.id} is a {run.kind}, which can only be stopped.")
        request = make_request(log, run, action, "the command line") if run.status in LIVE else 0
        if request is None:
            say(f"The log is locked, so run {run.id} was told to stop by other means.")
            return
        deadline = time.monotonic() + _PATIENCE
        while (run := log.run(run.id)).status in LIVE:
            wanted = {"pause": Status.PAUSED, "skip": run.status}.get(action)
            if is_taken(log, request) and (run.status == wanted or action == "resume"):
                say(f"Run {run.id} {_DONE[action]}.")
                return
            if time.monotonic() > deadline:
                say(f"Run {run.id} has not answered in {_PATIENCE:g} s. Check its controller.")
                raise typer.Exit(FAULT)
            time.sleep(0.05)
        say(f"Run {run.id} is {run.status}{': ' * bool(run.reason)}{run.reason}")
        if "NOT CONFIRMED OFF" in run.reason:
            raise typer.Exit(FAULT)
