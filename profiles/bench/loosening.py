"""A channel's `loosen` section, which widens the checks that a cell behaves as its file says."""

import math
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator

from profiles.parsing.quantities import Kind, parse_quantity
from profiles.parsing.sections import Section

_OFF = ("off", "false", "no")


def _factor(value: Any) -> float:
    """Reads a factor such as `2` or `2x`. `off` is infinity."""
    text = str(value).strip().lower()
    if text in _OFF:
        return math.inf
    try:
        factor = parse_quantity(text.removesuffix("x"), Kind.FRACTION, bare=True).value
    except ValueError:
        factor = math.nan
    if not 1 <= factor <= 100:
        raise ValueError("write a factor from 1 to 100, such as 2, or 'off'.")
    return factor


def _written(factor: float) -> float | str:
    """Gives a factor as a bench file would have it."""
    return _OFF[0] if factor == math.inf else factor


Factor = Annotated[float, PlainValidator(_factor), PlainSerializer(_written)]


class Loosening(Section):
    """How many times its usual allowance each check gives. Infinity switches it off."""

    cell_curve: Factor = 1.0
    cell_resistance: Factor = 1.0
    voltage_response: Factor = 1.0
    hold_current: Factor = 1.0
    probe_response: Factor = 1.0
    resume_voltage: Factor = 1.0

    def described(self) -> list[str]:
        """Gives a sentence for each check that is not as usual."""
        sentences = []
        for name, factor in self:
            if factor == math.inf:
                sentences.append(f"The bench file switches the check {name} off.")
            elif factor > 1:
                sentences.append(f"The bench file loosens the check {name} {factor:g} times.")
        return sentences
