"""The commands that steer a run from another terminal."""

import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bench.cli import FAULT, say
from bench.cli import options as opt
from bench.cli.output.text import printable

if TYPE_CHECKING:
    from db.log.records import Run
    from db.log.store import Log

_ANSWER_SECONDS = 30.0  # how long a controller's answer is waited for
_POLL_SECONDS = 0.02
_ORIGIN = "the command line"
_DONE = {"pause": "is paused", "resume": "goes on", "skip": "skips its step"}


def pause(run: opt.RunName, db: opt.Database = opt.DEFAULT_DB) -> None:
    """Switch a run's outputs off until it is resumed. The cell is still watched."""
    _steer("pause", run, db)


def skip(run: opt.RunName, db: opt.Database = opt.DEFAULT_DB) -> None:
    """End a run's present step."""
    _steer("skip", run, db)


def stop(
    run: opt.RunName,
    force: Annotated[
        bool, typer.Option("--force", help="Even if its outputs cannot be confirmed off.")
    ] = False,
    db: opt.Database = opt.DEFAULT_DB,
) -> None:
    """End a run, and lift its latch."""
    from bench.remote.stopping import NOT_CONFIRMED, NotConfirmedOff
    from db.log.store import Log

    with Log(db) as log:
        found = log.run(run)
        try:
            _stop_and_wait(log, found, force)
        except NotConfirmedOff as error:
            say(printable(f"Run {found.id} is not stopped: {error}"))
            raise typer.Exit(FAULT) from None
        stopped = log.run(found.id)
    status_text = f"{stopped.status}: {stopped.reason}" if stopped.reason else stopped.status
    say(printable(f"Run {stopped.id} is {status_text}"))
    if NOT_CONFIRMED in stopped.reason:
        raise typer.Exit(FAULT)


def _stop_and_wait(log: "Log", run: "Run", force: bool) -> None:
    """Stops a run, and waits until its controller has let go of it."""
    from bench.remote import remote_control
    from bench.remote.stopping import NOT_CONFIRMED
    from db.log.records import LIVE, Status

    had_a_controller = log.locks.is_held(run)
    remote_control.stop(log, run, _ORIGIN, force)
    if not had_a_controller:
        return

    def has_answered() -> bool:
        remote_control.require_not_stuck(log, log.run(run.id))
        return not log.locks.is_held(run)

    _wait_for(has_answered, run.id, f"{NOT_CONFIRMED}. Check on it.")
    # A trip that came in the meantime keeps its latch, since nobody has seen it yet. Otherwise
    # its controller may have gone before it wrote anything.
    if run.status not in LIVE or log.run(run.id).status == Status.INTERRUPTED:
        remote_control.stop(log, run, _ORIGIN, force)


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
    as_json: opt.AsJson = False,
) -> None:
    """Carry on after a pause, a trip, a crash or a change of cell."""
    from bench.remote import remote_control
    from db.log.records import LIVE
    from db.log.store import Log

    with Log(db) as log:
        stored = log.run(run)
        if stored.status not in LIVE and remote_control.is_in_a_served_queue(log, stored):
            _resume_in_the_queue(log, stored, force, skip)
            return
        if stored.status not in LIVE:
            from bench.cli.commands.running import run_and_exit
            from bench.runtime.launch import reopen

            job, resumption = reopen(log, stored, bench, force, skip, speed)
            run_and_exit(log, job, resumption, trace=trace, as_json=as_json)
    if skip:
        _steer("skip", str(stored.id), db)
    _steer("resume", str(stored.id), db)


def _resume_in_the_queue(log: "Log", run: "Run", force: bool, skip: bool) -> None:
    from bench.job.changed_files import warnings_of_changes
    from bench.remote import remote_control

    remote_control.queue_again(log, run, force, skip, _ORIGIN)
    for warning in warnings_of_changes(log.files(run.id), run.options.get("paths")):
        print(printable(f"warning: {warning}"), file=sys.stderr)
    if remote_control.waits_for_its_cell(run):
        say(printable(f"Run {run.id} starts on its new cell, on channel {run.channel}."))
    else:
        say(printable(f"Run {run.id} is queued again, first on channel {run.channel}."))


def _steer(action: str, name: str, db: Path) -> None:
    """Asks a live run to pause, resume or skip, and waits until it has."""
    from bench.remote import remote_control
    from db.log.records import LIVE, Status
    from db.log.requests import is_taken
    from db.log.store import Log

    with Log(db) as log:
        run = log.run(name)
        request = remote_control.ask(log, run, action, _ORIGIN)

        def is_done() -> bool:
            status = log.run(run.id).status
            if status not in LIVE:
                return True
            if action == "pause" and status != Status.PAUSED:
                return False
            return is_taken(log, request)

        _wait_for(is_done, run.id)
        status = log.run(run.id).status
        if status in LIVE:
            say(f"Run {run.id} {_DONE[action]}.")
        else:
            say(f"Run {run.id} is {status}.")


def _wait_for(condition: Callable[[], bool], run_id: int, advice: str = "Check on it.") -> None:
    """Waits for a sign of a controller's answer, and exits with the advice if none comes."""
    deadline = time.monotonic() + _ANSWER_SECONDS
    while not condition():
        if time.monotonic() > deadline:
            say(f"Run {run_id} has been told, but not answered in {_ANSWER_SECONDS:g} s. {advice}")
            raise typer.Exit(FAULT)
        time.sleep(_POLL_SECONDS)
