"""What the trackers of capacity and resistance have in common."""

from collections.abc import Mapping

from estimators import model
from estimators.compiled import Array, inlined
from estimators.model import Circuit
from profiles.errors import InputError

HELD_AFTER_SECONDS = 600.0  # without an update, an estimate is reported as held
CAPACITY_RANGE = (0.25, 2.0)  # times the starting value
RESISTANCE_RANGE = (0.1, 10.0)
_HALF_SPAN = 0.01


def require_positive(tuning: Mapping[str, float]) -> None:
    """A process noise may be zero too."""
    for key, value in tuning.items():
        if not (value > 0 or (value == 0 and key.endswith("_noise"))):
            raise InputError(f"{key} must be above zero, and is {value:g}. Check the tuning.")


@inlined
def clamped(value: float, bounds: tuple[float, float], scale: float = 1.0) -> float:
    return min(max(value, bounds[0] * scale), bounds[1] * scale)


@inlined
def slope_of(circuit: Circuit, which: int, soc: float, temperature: float) -> float:
    """Over two points of SOC, which smooths the corners of a fitted table."""
    above = model.value_at(circuit, which, soc + _HALF_SPAN, temperature)
    below = model.value_at(circuit, which, soc - _HALF_SPAN, temperature)
    return (above - below) / (2 * _HALF_SPAN)


@inlined
def across_pairs(x: Array) -> float:
    voltage = 0.0
    for i in range(1, len(x)):
        voltage += x[i]
    return voltage
