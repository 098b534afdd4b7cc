"""What a cell file leads one to expect of its cell: the shape of its OCV, and its resistance."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from profiles.cell.file import Cell
from profiles.cell.tables import Table

Array = NDArray[np.float64]
ROOM_TEMPERATURE = 25.0  # degC
_KELVIN_TO_DOUBLE = 12.0  # a steep law for resistance, about 40 kJ/mol
_WITHIN_A_SAMPLE = 0.5  # s; a pair this quick is part of the resistance that a run measures
_SLOW_OVER_FAST = 2.0  # the most for a cell whose file has no RC pairs
_GAS_CONSTANT = 8.314462618  # J/(mol K)
_KELVIN = 273.15  # at 0 degC

# The ranges of `max_voltage` by which a chemistry is known.
_OXIDE_TOPS = (4.0, 4.5)
_PHOSPHATE_TOPS = (3.5, 3.85)
# Each chemistry's usual OCV, as SOC: volts.
_NICKEL_OXIDE = {0.0: 2.5, 0.002: 2.95, 0.02: 3.15, 0.07: 3.4, 0.25: 3.56, 0.5: 3.7, 1.0: 4.2}
_COBALT_OXIDE = {0.0: 2.5, 0.01: 3.3, 0.05: 3.7, 0.45: 3.84, 0.7: 3.97, 1.0: 4.2}
_IRON_PHOSPHATE = {
    0.0: 2.0,
    0.001: 2.6,
    0.02: 2.85,
    0.08: 3.18,
    0.3: 3.28,
    0.97: 3.36,
    0.99: 3.43,
    1.0: 3.65,
}
_SOFT_IRON_PHOSPHATE = {0.0: 2.0, 0.001: 2.6, 0.15: 3.15, 0.3: 3.25, 0.8: 3.38, 1.0: 3.65}
# Other shapes, as SOC: share of the window.
_STRAIGHT = {0.0: 0.0, 1.0: 1.0}
_ROUNDED = {0.0: 0.0, 0.03: 0.25, 0.1: 0.45, 0.5: 0.67, 1.0: 1.0}
_FLAT = {0.0: 0.0, 0.05: 0.6, 0.98: 0.8, 1.0: 1.0}
# A curve is flat if this share of the capacity lies within so many volts.
_PLATEAU_SHARE = 0.5
_PLATEAU_VOLTS = 0.1


class Curve(NamedTuple):
    """One OCV that the cell could have."""

    soc: Array
    voltage: Array
    hysteresis: float = 0.0  # V to either side

    def voltage_at(self, soc: float) -> float:
        return float(np.interp(soc, self.soc, self.voltage))

    def soc_at(self, voltage: float) -> float:
        return float(np.interp(voltage, self.voltage, self.soc))


def possible_curves(cell: Cell) -> list[Curve]:
    """Gives the model's OCV, if there is one, and the usual ones for the voltage window.

    A rough model must not trip a sound cell, so its chemistry's usual curve is always allowed.
    The list is empty where nothing is known.
    """
    top = cell.limits.max_voltage
    is_oxide = _OXIDE_TOPS[0] <= top <= _OXIDE_TOPS[1]
    is_phosphate = _PHOSPHATE_TOPS[0] <= top <= _PHOSPHATE_TOPS[1]
    curves = []
    if is_oxide:
        curves.append(_reaching(_NICKEL_OXIDE, top))
    if is_phosphate:
        curves.append(_reaching(_IRON_PHOSPHATE, top))
    if cell.model:
        ocv = cell.model.ocv
        hysteresis = _typical(cell.model.hysteresis.voltage) if cell.model.hysteresis else 0.0
        of_the_model = Curve(np.array(ocv.soc), _at(ocv, ROOM_TEMPERATURE), hysteresis)
        return [of_the_model, *curves]
    if is_oxide:
        curves.append(_reaching(_COBALT_OXIDE, top))
    if is_phosphate:
        curves.append(_reaching(_SOFT_IRON_PHOSPHATE, top))
    if curves:
        curves += [_across_the_window(shape, cell) for shape in (_STRAIGHT, _ROUNDED)]
    return curves


def flat_curves(cell: Cell) -> list[Curve]:
    """Gives the possible curves with a long plateau. Where nothing is known, there may be one."""
    curves = possible_curves(cell)
    if not curves:
        return [_across_the_window(_FLAT, cell)]
    return [each for each in curves if _is_flat(each)]


def model_resistance(cell: Cell, temperature: float) -> float:
    """Gives the model's median R0 for one series cell of the pack, or NaN with no model."""
    if cell.model is None:
        return math.nan
    r0 = cell.model.r0
    ohms = float(np.median(_at(r0, temperature))) / cell.parallel
    if len(r0.temperature) > 1:
        return ohms
    # A table for only one temperature follows Arrhenius' law.
    inverse_kelvin = 1 / (temperature + _KELVIN) - 1 / (ROOM_TEMPERATURE + _KELVIN)
    return ohms * math.exp(cell.model.activation_energy / _GAS_CONSTANT * inverse_kelvin)


def slow_over_fast(cell: Cell) -> float:
    """Gives the most that a long current adds to the overpotential, over what it adds at once."""
    if cell.model is None or not cell.model.rc:
        return _SLOW_OVER_FAST
    fast = _typical(cell.model.r0)
    slow = 0.0
    for pair in cell.model.rc:
        if _typical(pair.tau) < _WITHIN_A_SAMPLE:
            fast += _typical(pair.r)
        else:
            slow += _typical(pair.r)
    return 0.5 + 1.5 * slow / fast  # with room for a rough model


def growth_on_cooling(was: float, now: float) -> float:
    """Gives the most that a cell's resistance is multiplied by between two temperatures."""
    return math.pow(2, max(was - now, 0.0) / _KELVIN_TO_DOUBLE)


def _is_flat(curve: Curve) -> bool:
    soc_a_little_higher = np.interp(curve.voltage + _PLATEAU_VOLTS, curve.voltage, curve.soc)
    longest_plateau = (soc_a_little_higher - curve.soc).max()
    return bool(longest_plateau >= _PLATEAU_SHARE)


def _at(table: Table, temperature: float) -> Array:
    """Gives a table's value for each of its SOCs, at one temperature."""
    by_soc = np.transpose(table.values)
    return np.array([np.interp(temperature, table.temperature, values) for values in by_soc])


def _typical(table: Table) -> float:
    return float(np.median(table.values))


def _reaching(points: dict[float, float], top: float) -> Curve:
    """Gives a usual curve, with its last point raised to `top` if that is higher."""
    voltages = np.array(list(points.values()))
    voltages[-1] = max(voltages[-1], top)
    return Curve(np.array(list(points)), voltages)


def _across_the_window(shape: dict[float, float], cell: Cell) -> Curve:
    """Gives a shape, stretched from the cell's lower voltage limit to its upper one."""
    low = cell.limits.min_voltage
    window = cell.limits.max_voltage - low
    return Curve(np.array(list(shape)), low + window * np.array(list(shape.values())))
