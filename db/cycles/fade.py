"""Grouping a run's cycles for plots of capacity fade."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from db.log.records import CycleRow


class FadeSeries(NamedTuple):
    """Cycles of one label and the same conditions, whose capacities can be compared."""

    name: str
    label: str
    cycles: list[int]
    capacities: list[float]


def is_cycling(cycles: Sequence[CycleRow]) -> bool:
    """Says whether a table of cycles tells more than the steps do.

    One charge and one discharge do not.
    """
    whole = [each for each in cycles if each.charge_in and each.charge_out]
    return len(whole) > 1 or any(each.coulombic_efficiency for each in whole)


def fade_series(cycles: Sequence[CycleRow]) -> list[FadeSeries]:
    """Gives the series to plot, the best guide to ageing first. Empty if no two cycles compare."""
    groups: dict[int, list[CycleRow]] = defaultdict(list)
    for cycle in cycles:
        if cycle.reference_cycle is not None:
            groups[cycle.reference_cycle].append(cycle)
    if all(len(group) < 2 for group in groups.values()):
        return []
    shown = [group for group in groups.values() if len(group) > 1 or group[0].label]
    shown.sort(key=_rank)
    labels = [group[0].label for group in shown]
    return [_series(group, labels.count(group[0].label) == 1) for group in shown]


def _rank(group: Sequence[CycleRow]) -> tuple[bool, bool, int]:
    """Puts single cycles last. Before them, labelled groups come first, and then the longest."""
    is_single = len(group) < 2
    is_unlabelled = not group[0].label
    return is_single, is_unlabelled, -len(group)


def _series(group: Sequence[CycleRow], is_the_only_one: bool) -> FadeSeries:
    first = group[0]
    name = first.label or "cycling"
    return FadeSeries(
        name=name if is_the_only_one else f"{name}, as cycle {first.cycle}",
        label=first.label,
        cycles=[each.cycle for each in group],
        capacities=[each.charge_out or 0.0 for each in group],
    )
