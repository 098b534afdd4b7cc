"""Setting up the search for a stored run's cycles, from its rule and its cell's size."""

from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import Any

from db.cycles.finding import CycleFinder, finder_for
from db.log.records import CYCLE_RULE, StepRow
from profiles.errors import InputError
from profiles.parsing.text import TextFile
from profiles.schedule.cycle_rule import CycleRule

_FASTEST_RATE = 4.0  # in C; so that a recording of nothing but pulses is not taken for cycles


def finder_of_run(
    kind: str, layout: Mapping[str, Any], cell: TextFile | None, steps: Sequence[StepRow]
) -> CycleFinder:
    """Gives the finder for a run.

    `steps` stand in for what the run does not say, and are not added to the finder.
    """
    is_a_recording = kind != "run"
    rule = CycleRule(layout.get(CYCLE_RULE, ""))
    if is_a_recording and any(step.cycle != 1 for step in steps):
        rule = CycleRule.LOOP
    capacity = _rated_capacity(cell)
    if not capacity:
        capacity = _apparent_capacity(steps)
    return finder_for(rule, capacity, is_a_recording)


def _rated_capacity(file: TextFile | None) -> float | None:
    if file is None:
        return None
    from profiles.cell.file import parse_cell  # slow to import

    try:
        return parse_cell(file).pack_capacity
    except InputError:
        return None


def _apparent_capacity(steps: Sequence[StepRow]) -> float:
    """Guesses the capacity in Ah, from the range of the charge and from the largest current."""
    nets = [step.charge_in - step.charge_out for step in steps]
    levels = list(accumulate(nets, initial=0.0))
    currents = [
        3600 * abs(net) / step.duration
        for net, step in zip(nets, steps, strict=True)
        if step.duration >= 1
    ]
    by_charge = max(levels) - min(levels)
    by_current = max(currents, default=0.0) / _FASTEST_RATE
    return max(by_charge, by_current)
