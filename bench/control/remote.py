"""Steering a run from another program. `origin` says which, for the record."""

import time

from db.log.records import LIVE, Batch, Event, Level, Run, Status
from db.log.requests import close_for_good, make_request
from db.log.store import Log
from profiles.errors import InputError


def ask(log: Log, run: Run, action: str, origin: str) -> int:
    """Asks a live run to pause, resume or skip. Gives the request's number."""
    if run.status not in LIVE:
        raise InputError(f"run {run.id} is {run.status}, so there is nothing to {action}.")
    if run.kind != "run":
        raise InputError(f"run {run.id} is a {run.kind}, which can only be stopped.")
    return make_request(log, run, action, origin)


def stop(log: Log, run: Run, origin: str) -> None:
    """Tells the run's controller, or if it has none closes the run for good. It does not wait."""
    if log.locks.is_held(run):
        try:  # the flag also reaches a controller that is starting, or whose log is locked
            log.locks.stop_flag(run.uuid).write_text(origin, "utf-8")
        except OSError:
            make_request(log, run, "stop", origin)
    elif (now := log.run(run.id)).status not in (Status.COMPLETED, Status.STOPPED):
        close_for_good(log, now, origin)


def is_in_a_served_queue(log: Log, run: Run) -> bool:
    return bool(run.options.get("queued")) and log.locks.queue_is_served()


def require_resumable(run: Run, force: bool) -> None:
    if run.kind != "run" or run.status in (Status.COMPLETED, Status.QUEUED):
        raise InputError(f"run {run.id} is a {run.status} {run.kind}, with nothing to resume.")
    if run.status == Status.STOPPED and not force:
        raise InputError(f"run {run.id} was stopped on purpose. To go on with it, add --force.")


def queue_again(log: Log, run: Run, force: bool, skip: bool, origin: str) -> None:
    """For a run to be resumed by the program that keeps its bench."""
    require_resumable(run, force)
    options = run.options | {"resume": {"force": force, "skip": skip}}
    event = Event(None, time.time(), Level.INFO, "request", f"Asked to resume, from {origin}.")
    changes = {"status": Status.QUEUED, "options": options}
    log.write(run.id, Batch(events=[event], run_changes=changes))
    make_request(log, run, "start", origin)


def add_note(log: Log, run: Run, text: str) -> None:
    now = log.shown(run.id)
    log.write(
        run.id,
        Batch(events=[Event(now["time"] if now else None, time.time(), Level.INFO, "note", text)]),
    )
