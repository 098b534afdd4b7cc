"""Ending a run that has no controller: its outputs go off, and only then is its latch lifted."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING

from db.log.connection import require_not_superseded
from db.log.records import Batch, Event, Latch, LatchKind, Level, Run, Status
from db.log.requests import make_request, mark_stopped, write_or_refuse
from db.log.store import Log, without_a_controller

if TYPE_CHECKING:
    from bench.remote.left_on import LeftOn

NOT_CONFIRMED = "OUTPUTS NOT CONFIRMED OFF"


class NotConfirmedOff(Exception):
    """Current may still flow. The message is for the person at the bench."""


def stop_unattended(log: Log, run: Run, origin: str, force: bool = False) -> None:
    """Ends a run that has no controller, once its outputs are confirmed off.

    Args:
        log: That the run is in.
        run: What to end.
        origin: Who asks, for the record.
        force: Whether a person answers for outputs that cannot be confirmed off.

    Raises:
        NotConfirmedOff: If they cannot be, without `force`. The run then stays latched.
    """
    with _claimed(log, run):
        run = _as_it_was_left(log, run)
        latch = log.latch_of(run)
        if latch and not latch.is_off:
            try:
                _switch_off(log, run, latch)
            except NotConfirmedOff:
                if not force:
                    raise
                origin = f"{origin}, by force, with its {NOT_CONFIRMED}"
        require_not_superseded(log.engine)  # in the newer file, the run may have left outputs on
        if run.status in (Status.COMPLETED, Status.STOPPED) and not latch:
            return
        if NOT_CONFIRMED in run.reason:  # which is no longer so, or else `origin` says it
            run = replace(run, reason=_without_the_alarm(run.reason))
        mark_stopped(log, run, origin)
    make_request(log, run, "start", origin)  # a queue may have been waiting for this


def switch_off_unattended(log: Log, run: Run) -> None:
    """Switches off what a run with no controller left on, or else raises NotConfirmedOff.

    The run is left to be resumed or stopped, and its latch is not lifted.
    """
    with _claimed(log, run):
        run = _as_it_was_left(log, run)
        latch = log.latch_of(run)
        if latch and not latch.is_off:
            _switch_off(log, run, latch)


def record_of(run: Run, left: "LeftOn") -> Batch:
    """Gives what the log should hold of an attempt to switch off what the run had left on."""
    batch = Batch()
    for problem in left.chamber_problems:
        message = f"The chamber is not confirmed stopped ({problem}). Stop it by hand."
        batch.events.append(Event(None, time.time(), Level.ALARM, "chamber", message))
    if not left.output_problems:
        message = f"The outputs of run {run.id} are now off, and read back as off."
        batch.events.append(Event(None, time.time(), Level.INFO, "off", message))
        batch.latches[run.id] = left.latch._replace(is_off=True)
        return batch
    problem = f"{NOT_CONFIRMED} ({'; '.join(left.output_problems)})"
    message = (
        f"{problem}. Run {run.id} still latches channel {run.channel}. Restore the connection and"
        f" try again, or disconnect the cell by hand and run 'cellbench stop {run.id} --force'."
    )
    batch.events.append(Event(None, time.time(), Level.ALARM, "not off", message))
    latch = left.latch
    if not latch.is_a_trip:
        latch = latch._replace(kind=LatchKind.TRIP, reason=problem)
    batch.latches[run.id] = latch
    earlier = _without_the_alarm(run.reason)
    reason = f"{earlier}; {problem}" if earlier else problem
    batch.run_changes = {"status": Status.TRIPPED, "reason": reason}
    return batch


def _without_the_alarm(reason: str) -> str:
    """Gives a run's reason up to where it says that its outputs are not confirmed off."""
    before, _, _ = reason.partition(NOT_CONFIRMED)
    return before.rstrip("; ")


def _switch_off(log: Log, run: Run, latch: Latch) -> None:
    """Makes one attempt and records it. Raises NotConfirmedOff if an output may still be on."""
    from bench.remote.left_on import left_on_by, switch_off_alone  # the drivers are slow to import

    left = left_on_by(log, latch)
    switch_off_alone(left)
    batch = record_of(run, left)
    try:
        write_or_refuse(log, run, batch)
    finally:
        if left.output_problems:  # which matters more than a log that cannot be written
            raise NotConfirmedOff(batch.events[-1].message)


@contextmanager
def _claimed(log: Log, run: Run) -> Iterator[None]:
    """Holds the run's lock, so that nobody can resume it meanwhile."""
    log.locks.claim(run)
    try:
        yield
    finally:
        log.locks.release(run.uuid)


def _as_it_was_left(log: Log, run: Run) -> Run:
    """Reads a run afresh, as one that has no controller.

    Under our own claim, the log would take a run that was killed for a live one.
    """
    return without_a_controller(log.stored_run(run.id))
