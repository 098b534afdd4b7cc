"""How every run ends: its channel is made safe, and then its end is recorded."""

import asyncio
import traceback
from contextlib import suppress

from bench.control.context import RunContext
from bench.control.execution import Execution
from bench.control.sequencer import BAD_SCHEDULE
from bench.safety.limits import Trip
from bench.safety.shutdown import insist_on_off, not_confirmed, switch_off
from bench.state.outcome import Outcome
from db.log.records import Level, Status
from drivers.errors import InstrumentError
from drivers.roles import Switchable

SECONDS_BEFORE_HANDOVER = 10.0  # of trying to switch off, after which the guard goes on trying
_UNGUARDED_PATIENCE = 600.0  # s of simulated time

Unconfirmed = dict[Switchable, str]  # outputs that may still be on, and why


async def shut_down(context: RunContext, execution: Execution | None, run_id: int) -> Unconfirmed:
    """Switches the outputs off, and then makes all else safe.

    It leaves alone what never answered as the instrument that the bench file names.
    """
    channel = context.channel
    guard = context.station.guard
    outputs = [unit for unit in channel.outputs if unit.link.identity]
    active = channel.source.active
    unconfirmed = await switch_off(outputs)

    with suppress(Exception):  # nothing may come between here and the end of the shutdown
        if execution:
            execution.pipeline.take_the_sample_that_tripped()
    with suppress(Exception):
        if active and active not in unconfirmed and context.cursor.step:
            context.recorder.record_sample()
            context.state.count_tail(active.stopped_at)

    patience = SECONDS_BEFORE_HANDOVER if guard else _UNGUARDED_PATIENCE
    unconfirmed, alarms = await asyncio.gather(
        insist_on_off(unconfirmed, patience, context.recorder.alarm_not_off),
        channel.make_safe(),
    )
    for unit in outputs:
        if unit not in unconfirmed:
            with suppress(InstrumentError):
                await unit.release()
    for alarm in alarms:
        context.events.post(Level.ALARM, alarm.kind, alarm.message)
    if guard and not unconfirmed:
        await guard.release(run_id)
    return unconfirmed


def conclude(
    context: RunContext,
    error: BaseException | None,
    asked: Outcome | None,
    unconfirmed: Unconfirmed,
    missed_deadlines: int,
) -> Outcome:
    """Records the end of a run that has been shut down. `asked` is an end that was asked for."""
    events = context.events
    cursor = context.cursor
    if isinstance(error, Trip) and error.limit == BAD_SCHEDULE and cursor.step is None:
        context.recorder.stop_following()  # so that the last good checkpoint stands
    outcome = _outcome_of(context, error, asked)
    step = context.state.step
    if step and step.number == cursor.number:
        context.intake.end_step(outcome.status)
    if missed_deadlines:
        events.post(Level.WARNING, "missed", f"{missed_deadlines} sample deadlines were missed.")
    if unconfirmed:
        reasons = [outcome.reason] if outcome.reason else []
        outcome = Outcome(Status.TRIPPED, "; ".join([*reasons, not_confirmed(unconfirmed)]))
        guard = context.station.guard
        if guard and guard.pid:
            events.post(Level.ALARM, "not off", "The guard takes over, and keeps trying.")
    else:
        events.post(Level.INFO, "off", "Outputs are off, and read back as off.")
    context.state.end(outcome)
    context.recorder.commit(force=True)
    return outcome


def _outcome_of(context: RunContext, error: BaseException | None, asked: Outcome | None) -> Outcome:
    """Gives the outcome, and raises the alarm for an error."""
    if isinstance(error, Trip | InstrumentError):
        kind = error.limit if isinstance(error, Trip) else "instrument"
        context.events.post(Level.ALARM, kind, f"Tripped: {error}.")
        return Outcome(Status.TRIPPED, str(error))
    if error:
        context.events.post(Level.ALARM, "bug", "".join(traceback.format_exception(error)))
        return Outcome(Status.FAILED, f"internal error: {error!r}")
    if asked and context.cursor.step:
        return asked
    return Outcome(Status.COMPLETED)
