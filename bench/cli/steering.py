"""The commands that steer a run from another terminal."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from bench.cli import FAULT, say
from bench.cli import options as opt
from bench.cli.text import printable

_PATIENCE = 30.0
_ORIGIN = "the command line"
_DONE = {"pause": "is paused", "resume": "goes on", "skip": "skips its step"}


def pause(run: opt.RunName, db: opt.Database = opt.DEFAULT_DB) -> None:
    """Switch a run's outputs off until it is resumed. The cell is still watched."""
    _steer("pause", run, db)


def skip(run: opt.RunName, db: opt.Database = opt.DEFAULT_DB) -> None:
    """End a run's present step."""
    _steer("skip", run, db)


def stop(run: opt.RunName, db: opt.Database = opt.DEFAULT_DB) -> None:
    """End a run."""
    from bench.control import remote
    from db.log.records import LIVE
    from db.log.store import Log

    with Log(db) as log:
        found = log.run(run)
        remote.stop(log, found, _ORIGIN)
        _wait_for(lambda: not log.locks.is_held(found), found.id)
        if found.status not in LIVE:  # its controller may have gone before it wrote anything
            remote.stop(log, found, _ORIGIN)
        now = log.run(found.id)
    say(printable(f"Run {now.id} is {now.status}{': ' * bool(now.reason)}{now.reason}"))
    if "NOT CONFIRMED OFF" in now.reason:
        raise typer.Exit(FAULT)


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
    trace: opt.TraceFile = None,
    db: opt.Database = opt.DEFAULT_DB,
    as_json: opt.Json = False,
) -> None:
    """Carry on after a pause, a trip or a crash."""
    from bench.control import remote
    from db.log.records import LIVE
    from db.log.store import Log

    with Log(db) as log:
        stored = log.run(run)
        if stored.status not in LIVE and remote.is_in_a_served_queue(log, stored):
            remote.queue_again(log, stored, force, skip, _ORIGIN)
            say(f"Run {stored.id} is queued again, first on channel {stored.channel}.")
            return
        if stored.status not in LIVE:
            from bench.cli.running import conduct
            from bench.control.launch import reopen

            conduct(
                log, *reopen(log, stored, bench, force, skip, speed), trace=trace, as_json=as_json
            )
    if skip:
        _steer("skip", str(stored.id), db)
    _steer("resume", str(stored.id), db)


def _steer(action: str, name: str, db: Path) -> None:
    from bench.control import remote
    from db.log.records import LIVE, Status
    from db.log.requests import is_taken
    from db.log.store import Log

    with Log(db) as log:
        run = log.run(name)
        request = remote.ask(log, run, action, _ORIGIN)

        def is_done() -> bool:
            status = log.run(run.id).status
            in_effect = action != "pause" or status == Status.PAUSED
            return status not in LIVE or (in_effect and is_taken(log, request))

        _wait_for(is_done, run.id)
        status = log.run(run.id).status
        say(f"Run {run.id} {_DONE[action] if status in LIVE else f'is {status}'}.")


def _wait_for(condition: Callable[[], bool], run_id: int) -> None:
    deadline = time.monotonic() + _PATIENCE
    while not condition():
        if time.monotonic() > deadline:
            say(f"Run {run_id} has been told, but not answered in {_PATIENCE:g} s. Check on it.")
            raise typer.Exit(FAULT)
        time.sleep(0.02)
