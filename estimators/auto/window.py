"""Gathers the samples of a few seconds, whose means make one correction of the hypotheses."""

from typing import NamedTuple

from estimators.compiled import inlined
from estimators.records import StateRecord


class VoltageTerms(NamedTuple):
    """What the open-loop model says of a sample, or the means of that over a window."""

    open_circuit: float  # V: the reading, less `fast` and `slow`
    counted: float  # the SOC counted since the window began
    hysteresis: float  # from -1 to 1, had it started at 0
    fast: float  # V, across R0 and the fast RC pairs
    slow: float  # V, across the other pairs
    recent: float  # V that are left on the quicker pairs, for each C of load before the start
    past: float  # and on the slowest
    past_lead: float  # and the surface's lead that is left, for each C
    first_hysteresis: float  # the share of the first hysteresis that is left
    resistance: float  # V for each C, across all resistances
    overpotential: float  # V: the sizes of `fast` and `slow` together
    lead: float  # of the surface's SOC


class SampleWindow(StateRecord):
    """What has been gathered for a cell since its last correction."""

    seconds: float
    moved: float  # the SOC that was counted
    throughput: float  # the same, without its sign
    gaps: float
    read_seconds: float  # the time that had a reading
    # Each of the `VoltageTerms`, summed over that time.
    open_circuit: float
    counted: float
    hysteresis: float
    fast: float
    slow: float
    recent: float
    past: float
    past_lead: float
    first_hysteresis: float
    resistance: float
    overpotential: float
    lead: float


@inlined
def add_reading(window: SampleWindow, terms: VoltageTerms, seconds: float) -> None:
    window.read_seconds += seconds
    window.open_circuit += seconds * terms.open_circuit
    window.counted += seconds * terms.counted
    window.hysteresis += seconds * terms.hysteresis
    window.fast += seconds * terms.fast
    window.slow += seconds * terms.slow
    window.recent += seconds * terms.recent
    window.past += seconds * terms.past
    window.past_lead += seconds * terms.past_lead
    window.first_hysteresis += seconds * terms.first_hysteresis
    window.resistance += seconds * terms.resistance
    window.overpotential += seconds * terms.overpotential
    window.lead += seconds * terms.lead


@inlined
def mean_terms(window: SampleWindow) -> VoltageTerms:
    """Gives the means over the time that had a reading, or zeros if there was none."""
    seconds = max(window.read_seconds, 1e-9)
    return VoltageTerms(
        open_circuit=window.open_circuit / seconds,
        counted=window.counted / seconds,
        hysteresis=window.hysteresis / seconds,
        fast=window.fast / seconds,
        slow=window.slow / seconds,
        recent=window.recent / seconds,
        past=window.past / seconds,
        past_lead=window.past_lead / seconds,
        first_hysteresis=window.first_hysteresis / seconds,
        resistance=window.resistance / seconds,
        overpotential=window.overpotential / seconds,
        lead=window.lead / seconds,
    )


@inlined
def forget_readings(window: SampleWindow) -> None:
    """Drops the readings, and keeps the count of time and charge."""
    window.read_seconds = 0.0
    window.open_circuit = 0.0
    window.counted = 0.0
    window.hysteresis = 0.0
    window.fast = 0.0
    window.slow = 0.0
    window.recent = 0.0
    window.past = 0.0
    window.past_lead = 0.0
    window.first_hysteresis = 0.0
    window.resistance = 0.0
    window.overpotential = 0.0
    window.lead = 0.0


@inlined
def start_again(window: SampleWindow) -> None:
    window.seconds = 0.0
    window.moved = 0.0
    window.throughput = 0.0
    window.gaps = 0.0
    forget_readings(window)
