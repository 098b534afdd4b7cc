"""What a run's cycles say of ageing, for those who show it."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from db.log.records import CycleRow


class Series(NamedTuple):
    """Cycles of one label and the same conditions, whose capacities can be compared."""

    name: str
    label: str
    cycles: list[int]
    capacities: list[float]


def is_cycling(cycles: Sequence[CycleRow]) -> bool:
    """Whether a table of cycles says more than the steps do. One charge and discharge do not."""
    whole = [each for each in cycles if each.charge_in and each.charge_out]
    return len(whole) > 1 or any(each.coulombic_efficiency for each in whole)


def fade_series(cycles: Sequence[CycleRow]) -> list[Series]:
    """Those to plot, the one that best tells of ageing first. Empty if no cycle has its like."""
    groups: dict[int, list[CycleRow]] = defaultdict(list)
    for cycle in cycles:
        if cycle.reference_cycle is not None:
            groups[cycle.reference_cycle].append(cycle)
    if all(len(group) < 2 for group in groups.values()):
        return []
    shown = [group for group in groups.values() if len(group) > 1 or group[0].label]
    shown.sort(key=lambda group: (len(group) < 2, not group[0].label, -len(group)))
    labels = [group[0].label for group in shown]
    return [_series(group, labels.count(group[0].label) == 1) for group in shown]


def _series(group: Sequence[CycleRow], is_the_only_one: bool) -> Series:
    first = group[0]
    name = first.label or "cycling"
    return Series(
        name=name if is_the_only_one else f"{name}, as cycle {first.cycle}",
        label=first.label,
        cycles=[each.cycle for each in group],
        capacities=[each.charge_out or 0.0 for each in group],
    )
