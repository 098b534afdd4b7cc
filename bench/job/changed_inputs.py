"""How a resumed run's named inputs differ from those that it had, in another bench file."""

import math
from collections.abc import Mapping

from profiles.bench.inputs import NamedInput

# Two that are compared have the same labels in the same order, unless the first is empty.
Inputs = Mapping[str, NamedInput]


def rescaled(before: Inputs, now: Inputs) -> list[str]:
    """The names of the inputs whose column would no longer mean the same."""
    return [
        name
        for old, (name, new) in zip(before.values(), now.items(), strict=False)
        if (old.sensor, old.scale, old.offset) != (new.sensor, new.scale, new.offset)
    ]


def changed_limits(before: Inputs, now: Inputs, only_wider: bool = False) -> list[str]:
    """A phrase on each limit that has changed, or on each that allows more than it did."""
    phrases = []
    for old, (name, new) in zip(before.values(), now.items(), strict=False):
        for key, was, has, outwards in (
            ("min", old.min, new.min, -1),
            ("max", old.max, new.max, 1),
        ):
            is_wider = _room(has, outwards) > _room(was, outwards)
            if is_wider or (was != has and not only_wider):
                change = f"was {_shown(was, old.unit)}, and is now {_shown(has, new.unit)}"
                phrases.append(f"the {key} of '{name}' {change}")
    return phrases


def _room(limit: float | None, outwards: int) -> float:
    """A number that grows as the limit allows more."""
    return math.inf if limit is None else outwards * limit


def _shown(limit: float | None, unit: str) -> str:
    return "not set" if limit is None else f"{limit:.7g} {unit}"
