"""What the trackers of capacity and resistance have in common."""

from collections.abc import Mapping
from typing import NamedTuple, TypeVar

from estimators import model
from estimators.compiled import Array, inlined
from estimators.filters import kalman
from estimators.model import Circuit
from profiles.errors import InputError

HELD_AFTER_SECONDS = 600.0  # without an update, an estimate is reported as held
CAPACITY_RANGE = (0.25, 2.0)  # times the starting value
RESISTANCE_RANGE = (0.1, 10.0)  # likewise
# Where the circuit runs open loop, the SOC's entry of its state holds the charge that was counted,
# in starting capacities.
COUNTED = kalman.SOC
_HALF_SPAN = 0.01  # of SOC, either side of where a slope is taken

AnySettings = TypeVar("AnySettings", bound=NamedTuple)


def require_positive(tuning: Mapping[str, float]) -> None:
    """Refuses tuning that is not above zero. A process noise may be zero too."""
    for key, value in tuning.items():
        may_be_zero = key.endswith("_noise")
        if not (value > 0 or (value == 0 and may_be_zero)):
            raise InputError(f"{key} must be above zero, and is {value:g}. Check the tuning.")


def settings_from(kind: type[AnySettings], tuning: Mapping[str, float]) -> AnySettings:
    """Fills a kernel's settings from the tuning keys that its fields are named after."""
    return kind._make(tuning[key] for key in kind._fields)


@inlined
def clamped(value: float, bounds: tuple[float, float], scale: float = 1.0) -> float:
    """Keeps `value` between the two `bounds`, each times `scale`."""
    lowest, highest = bounds
    return min(max(value, lowest * scale), highest * scale)


@inlined
def slope_of(circuit: Circuit, column: int, soc: float, temperature: float) -> float:
    """Gives a column's slope over two points of SOC, which smooths the corners of a table."""
    above = model.value_at(circuit, column, soc + _HALF_SPAN, temperature)
    below = model.value_at(circuit, column, soc - _HALF_SPAN, temperature)
    return (above - below) / (2 * _HALF_SPAN)


@inlined
def across_pairs(x: Array) -> float:
    """Gives the sum of the RC voltages in a state vector."""
    voltage = 0.0
    for i in range(kalman.RC1, len(x)):
        voltage += x[i]
    return voltage
