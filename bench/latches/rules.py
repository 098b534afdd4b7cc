"""The rules of latches: what a trip latches, and whom a latch keeps from starting."""

import math
import time

from bench.safety.limits import THERMAL_LIMITS, Trip
from bench.sample import Sample
from db.log.records import Latch, LatchKind, Run, World
from drivers.errors import InstrumentError
from profiles.bench.file import Bench
from profiles.errors import InputError

_HOTTER = 1.0  # K above the air; less may be only the sensors' disagreement
# A schedule can cause these with a sound cell, which is then as warm as its air.
_THERMAL_IF_HOTTER = ("charge_temperature", "soak", "hold_current")


class Latched(InputError):
    """Another run's latch is in the way."""


def world_of(bench: Bench) -> World:
    """Says whether a bench is real or simulated, since each kind has latches of its own."""
    if bench.in_process:
        return World.IN_PROCESS
    if bench.simulated:
        return World.SERVED
    return World.REAL


def kind_of_trip(
    trip: Trip | InstrumentError, sample: Sample | None, chamber: str | None
) -> LatchKind:
    """Gives the kind of latch that a trip sets, which says whether it holds the chamber too.

    Args:
        trip: What ended the run.
        sample: The one that tripped, if that is known.
        chamber: The name of the channel's chamber, if it has one.
    """
    if isinstance(trip, InstrumentError):
        return LatchKind.CHAMBER if trip.instrument == chamber else LatchKind.TRIP
    if trip.limit == "chamber":
        return LatchKind.CHAMBER
    if trip.limit in THERMAL_LIMITS:
        return LatchKind.HEAT
    if trip.limit in _THERMAL_IF_HOTTER and _may_be_hotter_than_its_air(sample):
        return LatchKind.HEAT
    return LatchKind.TRIP


def _may_be_hotter_than_its_air(sample: Sample | None) -> bool:
    if sample is None or math.isnan(sample.ambient):
        return True
    return any(each > sample.ambient + _HOTTER for each in sample.temperatures)


def latch_of_a_refusal(run: Run, bench: Bench, reason: str) -> Latch:
    """Gives the latch for a queued run that could not start.

    The runs behind it in the queue may count on what it would have done.
    """
    return Latch(
        run_id=run.id,
        bench=bench.name,
        world=world_of(bench),
        channel=run.channel,
        chamber=bench.channels[run.channel].chamber or "",
        kind=LatchKind.ENDED_EARLY,
        reason=reason,
        is_off=True,
        instruments={},
        since=time.time(),
    )


def holding_the_queue(latches: list[Latch], bench: Bench, channel: str) -> list[Latch]:
    """Gives the latches that keep the queue from starting a run on a channel.

    Nobody stands by when the queue starts a run, so every latch of the channel holds it.
    """
    return [
        latch
        for latch in latches
        if latch.channel == channel or _holds_the_chamber_of(channel, latch, bench)
    ]


def require_unlatched(latches: list[Latch], bench: Bench, channel: str, run_id: int) -> None:
    """Raises Latched if another run's trip is in the way of a person's start or resume."""
    own_kinds = [latch.kind for latch in latches if latch.run_id == run_id]
    was_tripped_by_the_chamber = bool(own_kinds) and own_kinds[0] == LatchKind.CHAMBER
    for latch in holding_the_queue(latches, bench, channel):
        if latch.run_id == run_id or not latch.is_a_trip:
            continue
        # A chamber's fault trips all its runs alike, and none could go first if each had to wait.
        is_a_neighbours_chamber_trip = latch.kind == LatchKind.CHAMBER and latch.channel != channel
        if was_tripped_by_the_chamber and is_a_neighbours_chamber_trip:
            continue
        raise Latched(
            f"{what_it_holds(latch, channel)} is latched by run {latch.run_id} ({latch.reason})."
            f" See to it, and then run {ways_to_lift(latch, 'cellbench ')}."
        )


def what_it_holds(latch: Latch, channel: str) -> str:
    """Names what a latch holds, for a message about `channel`."""
    if latch.channel == channel:
        return f"channel {channel}"
    return f"the chamber of channel {channel}"


def ways_to_lift(latch: Latch, program: str = "") -> str:
    """Names the commands that lift a latch, each after `program`."""
    return f"'{program}resume {latch.run_id}' or '{program}stop {latch.run_id}'"


def _holds_the_chamber_of(channel: str, latch: Latch, bench: Bench) -> bool:
    ours = bench.channels[channel].chamber
    if not (ours and latch.holds_the_chamber):
        return False
    if ours == latch.chamber:
        return True
    # The bench file may have renamed the chamber since, or dropped the channel.
    wiring = bench.channels.get(latch.channel)
    return wiring is not None and ours == wiring.chamber
