"""Paschero's cell: a capacitor whose charge is the integral of C(V) (equations 2, 3 and 5).

`t` and `s` are indices into the temperatures and the SOCs, and `warm` is the share of the way from
temperature `t` to the next.
"""

from typing import NamedTuple

import numpy as np

from estimators import model
from estimators.compiled import Array, inlined
from estimators.model import Circuit

LEAST_SLOPE = 0.02  # volts over the whole SOC range; a flat stretch would make C infinite


class Capacitor(NamedTuple):
    """The capacitor's voltage over SOC and temperature.

    C is constant between the points, so its integral and the inverse of that are exact.
    """

    volts: Array  # [temperature, soc], rising strictly
    socs: Array
    temperatures: Array


def capacitor_of(circuit: Circuit) -> Capacitor:
    """Builds it from the circuit's OCV, which is the mean of the charge and discharge curves."""
    tilt = LEAST_SLOPE * circuit.socs
    level = circuit.grid[:, :, model.OCV] - tilt
    above = np.maximum.accumulate(level, axis=1)
    below = np.minimum.accumulate(level[:, ::-1], axis=1)[:, ::-1]
    volts = np.ascontiguousarray((above + below) / 2 + tilt)
    return Capacitor(volts, circuit.socs, circuit.temperatures)


@inlined
def _segment_holding(axis: Array, value: float) -> int:
    low = 0
    high = len(axis) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if axis[middle] <= value:
            low = middle
        else:
            high = middle
    return low


@inlined
def _place_of_temperature(capacitor: Capacitor, temperature: float) -> tuple[int, float]:
    """`t` and `warm`, held within the table."""
    axis = capacitor.temperatures
    t = _segment_holding(axis, temperature)
    warm = (temperature - axis[t]) / (axis[t + 1] - axis[t])
    return t, min(max(warm, 0.0), 1.0)


@inlined
def _volts_at_point(volts: Array, t: int, warm: float, s: int) -> float:
    return float(volts[t, s] + warm * (volts[t + 1, s] - volts[t, s]))


@inlined
def _line_from(capacitor: Capacitor, t: int, warm: float, s: int) -> tuple[float, float]:
    """The voltage at point `s`, and the slope from there to the next."""
    low = _volts_at_point(capacitor.volts, t, warm, s)
    high = _volts_at_point(capacitor.volts, t, warm, s + 1)
    return low, (high - low) / (capacitor.socs[s + 1] - capacitor.socs[s])


@inlined
def voltage_at(capacitor: Capacitor, soc: float, temperature: float) -> tuple[float, float]:
    """Gives the quasi-stationary voltage, and its slope over SOC: the whole charge over C(V)."""
    t, warm = _place_of_temperature(capacitor, temperature)
    s = _segment_holding(capacitor.socs, soc)
    start, slope = _line_from(capacitor, t, warm, s)
    return start + slope * (soc - capacitor.socs[s]), slope


@inlined
def soc_at(capacitor: Capacitor, voltage: float, temperature: float) -> tuple[float, float]:
    """Gives the SOC by equation 3, and the same slope as `voltage_at`."""
    t, warm = _place_of_temperature(capacitor, temperature)
    low = 0
    high = len(capacitor.socs) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if _volts_at_point(capacitor.volts, t, warm, middle) <= voltage:
            low = middle
        else:
            high = middle
    start, slope = _line_from(capacitor, t, warm, low)
    return capacitor.socs[low] + (voltage - start) / slope, slope
