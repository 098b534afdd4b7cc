"""Paschero's cell: a capacitor whose charge is the integral of C(V) (equations 2, 3 and 5)."""

from typing import NamedTuple

import numpy as np

from estimators import model
from estimators.compiled import Array, inlined
from estimators.model import Circuit

LEAST_SLOPE = 0.02  # volts over the whole SOC range; a flat stretch would make C infinite


class Capacitor(NamedTuple):
    """C is constant between the points, so its integral and the inverse of that are exact."""

    volts: Array  # [temperature, soc], rising strictly
    socs: Array
    temperatures: Array


def capacitor_of(circuit: Circuit) -> Capacitor:
    """From the mean of the charge and discharge curves, which is the circuit's OCV."""
    tilt = LEAST_SLOPE * circuit.socs
    level = circuit.grid[:, :, model.OCV] - tilt
    above = np.maximum.accumulate(level, axis=1)
    below = np.minimum.accumulate(level[:, ::-1], axis=1)[:, ::-1]
    volts = np.ascontiguousarray((above + below) / 2 + tilt)
    return Capacitor(volts, circuit.socs, circuit.temperatures)


@inlined
def _below(axis: Array, value: float) -> int:
    low, high = 0, len(axis) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if axis[middle] <= value else (low, middle)
    return low


@inlined
def _rows(capacitor: Capacitor, temperature: float) -> tuple[int, float]:
    axis = capacitor.temperatures
    t = _below(axis, temperature)
    return t, min(max((temperature - axis[t]) / (axis[t + 1] - axis[t]), 0.0), 1.0)


@inlined
def _point(volts: Array, t: int, warm: float, s: int) -> float:
    return float(volts[t, s] + warm * (volts[t + 1, s] - volts[t, s]))


@inlined
def _segment(capacitor: Capacitor, t: int, warm: float, s: int) -> tuple[float, float]:
    low, high = _point(capacitor.volts, t, warm, s), _point(capacitor.volts, t, warm, s + 1)
    return low, (high - low) / (capacitor.socs[s + 1] - capacitor.socs[s])


@inlined
def voltage_at(capacitor: Capacitor, soc: float, temperature: float) -> tuple[float, float]:
    """The quasi-stationary voltage, and its slope over SOC: the whole charge over C(V)."""
    (t, warm), s = _rows(capacitor, temperature), _below(capacitor.socs, soc)
    start, slope = _segment(capacitor, t, warm, s)
    return start + slope * (soc - capacitor.socs[s]), slope


@inlined
def soc_at(capacitor: Capacitor, voltage: float, temperature: float) -> tuple[float, float]:
    """Equation 3, and the same slope."""
    t, warm = _rows(capacitor, temperature)
    low, high = 0, len(capacitor.socs) - 1
    while high - low > 1:
        middle = (low + high) // 2
        under = _point(capacitor.volts, t, warm, middle) <= voltage
        low, high = (middle, high) if under else (low, middle)
    start, slope = _segment(capacitor, t, warm, low)
    return capacitor.socs[low] + (voltage - start) / slope, slope
