"""Steering a run from another program. `origin` says which, for the record."""

import time
from typing import TYPE_CHECKING

from bench.remote.stopping import NOT_CONFIRMED, NotConfirmedOff, stop_unattended
from db import labels
from db.log.records import LIVE, WAITS_FOR_A_CELL, Batch, Event, Level, Run, Status
from db.log.requests import make_request, write_or_refuse
from db.log.store import Log
from profiles.errors import InputError

if TYPE_CHECKING:
    from profiles.bench.file import Bench


def ask(log: Log, run: Run, action: str, origin: str) -> int:
    """Asks a live run to pause, resume or skip. Gives the request's number."""
    if run.status not in LIVE:
        raise InputError(f"run {run.id} is {run.status}, so there is nothing to {action}.")
    if run.kind != "run":
        raise InputError(f"run {run.id} is a {run.kind}, which can only be stopped.")
    return make_request(log, run, action, origin)


def stop(log: Log, run: Run, origin: str, force: bool = False) -> None:
    """Stops a run. It tells the controller without waiting, or with none ends the run itself.

    Raises:
        NotConfirmedOff: If the run has ended, and its outputs may still be on.
    """
    if not log.locks.is_held(run):
        stop_unattended(log, run, origin, force)
        return
    try:  # the flag also reaches a controller that is starting, or whose log is locked
        log.locks.flag_to_stop(run.uuid, origin)
    except OSError:
        make_request(log, run, "stop", origin)
    require_not_stuck(log, run)


def require_not_stuck(log: Log, run: Run) -> None:
    """Raises NotConfirmedOff for a run that has ended, but is still being switched off."""
    if run.status != Status.TRIPPED or NOT_CONFIRMED not in run.reason:
        return
    latch = log.latch_of(run)
    if latch and not latch.is_off:
        problem = run.reason[run.reason.index(NOT_CONFIRMED) :]
        raise NotConfirmedOff(
            f"{problem}. cellbench keeps trying, and channel {run.channel} stays latched."
            " Disconnect the cell by hand."
        )


def is_in_a_served_queue(log: Log, run: Run) -> bool:
    """Whether the program that keeps its bench is the one to resume it."""
    if not log.locks.queue_is_served():
        return False
    bench = _bench_that_is_up(log)
    if bench is None or run.bench not in (bench.name, "") or run.channel not in bench.channels:
        return False
    if run.options.get("queued"):
        return True
    # A plain run's instruments are that program's now, unless either has simulators of its own.
    return not bench.in_process and labels.TRUE_SOC not in run.layout["readings"]


def waits_for_its_cell(run: Run) -> bool:
    """Whether a queued run is held until a person has changed the cell."""
    return run.status == Status.QUEUED and run.reason.startswith(WAITS_FOR_A_CELL)


def require_resumable(run: Run, force: bool) -> None:
    """Raises InputError for a run that cannot be resumed. A stopped one needs `force`."""
    if waits_for_its_cell(run):
        return
    if run.kind != "run" or run.status in (Status.COMPLETED, Status.QUEUED):
        why = f" It is {run.reason}." if run.reason.startswith("waiting for") else ""
        raise InputError(f"run {run.id} is a {run.status} {run.kind}, with nothing to resume.{why}")
    if run.status == Status.STOPPED and not force:
        raise InputError(f"run {run.id} was stopped on purpose. To go on with it, add --force.")


def queue_again(log: Log, run: Run, force: bool, skip: bool, origin: str) -> None:
    """Has the program that keeps the bench resume a run, or start it now that its cell is in.

    Args:
        log: That the run is in.
        run: What to resume.
        force: As `resume --force`, which also goes on with a run that was stopped on purpose.
        skip: Whether to go on with the step after the one that it was in.
        origin: Who asks, for the record.

    Raises:
        InputError: If it cannot be resumed, its cell is in use, or a latch is in its way.
    """
    # These are too slow to import for a `stop`.
    from bench.latches import bench_latches, holders
    from bench.latches import rules as latching

    require_resumable(run, force)
    holders.require_serial_not_live(log, run.serial, run.id)
    bench = _bench_that_is_up(log)
    if bench and run.channel in bench.channels:
        latches = bench_latches.latches_of(log, bench)
        latching.require_unlatched(latches, bench, run.channel, run.id)
    if bench and waits_for_its_cell(run):
        message = f"Told that the cell is changed, from {origin}."
        batch = Batch(holder=holders.holder_for(run, bench))
    else:
        message = f"Asked to resume, from {origin}."
        # Whoever asks can vouch for the cell only while no other run has the channel.
        cell_seen_at = 0.0 if _has_its_channel_taken(log, run) else time.time()
        asked = {
            "force": force,
            "skip": skip,
            # A resume that is refused puts these two back.
            "status": run.status,
            "reason": run.reason,
            "cell_seen_at": cell_seen_at,
        }
        options = run.options | {"resume": asked}
        batch = Batch(run_changes={"status": Status.QUEUED, "options": options})
    batch.events.append(Event(None, time.time(), Level.INFO, "request", message))
    write_or_refuse(log, run, batch)
    make_request(log, run, "start", origin)


def add_note(log: Log, run: Run, text: str) -> None:
    """Records a user's note as an event, at the run's latest test time."""
    shown = log.shown(run.id)
    test_time = shown["time"] if shown else None
    note = Event(test_time, time.time(), Level.INFO, "note", text)
    log.write(run.id, Batch(events=[note]))


def _has_its_channel_taken(log: Log, run: Run) -> bool:
    return any(
        other.status in LIVE and other.channel == run.channel for other in log.unfinished_runs()
    )


def _bench_that_is_up(log: Log) -> "Bench | None":
    """Gives the bench that `up` last kept with this log, if there was one."""
    from profiles.bench.file import parse_bench  # too slow to import for a `stop`

    file = log.bench()
    return parse_bench(file) if file else None
