"""What can be read straight off the data, with no model: a check on the fit."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize_scalar

from estimators.compiled import Array
from estimators.identification.datasets import Dataset
from estimators.identification.soc_scale import SLOW_C_RATE, AlignedDataset

_RESTED_SECONDS = 600.0
_BEFORE_PULSE = 25.0
_PULSE_SECONDS = (3.0, 400.0)
_RATED_SECONDS = 10.0


class Pulse(NamedTuple):
    soc: float
    temperature: float
    current: float
    r0: float  # from the step at its start
    resistance: float  # after 10 s, or at its end
    power: float  # HPPC: at the voltage limit, through that resistance
    relaxation_r: float  # one RC pair, from the rest that follows
    relaxation_tau: float


class RestPoint(NamedTuple):
    soc: float
    voltage: float
    after_charge: bool


def _runs(flags: NDArray[np.bool_]) -> Iterator[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(flags.astype(int), prepend=0, append=0))
    return zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True)


def _rests(trace: Dataset, capacity: float) -> list[tuple[int, int]]:
    unlogged = np.abs(np.diff(trace.charge, prepend=0.0)) * trace.gap > 1e-3 * capacity
    return list(_runs((np.abs(trace.current) < 0.005 * capacity) & ~unlogged))


def rest_points(trace: Dataset, soc: Array, capacity: float) -> list[RestPoint]:
    points, before = [], 0
    for first, stop in _rests(trace, capacity):
        if trace.time[stop - 1] - trace.time[first] >= _RESTED_SECONDS:
            charged = soc[first] >= soc[before] if first else soc[0] > 0.5
            points.append(
                RestPoint(float(soc[stop - 1]), float(trace.voltage[stop - 1]), bool(charged))
            )
            before = stop - 1
    return points


def pulses(trace: Dataset, soc: Array, capacity: float, window: tuple[float, float]) -> list[Pulse]:
    found, time, voltage, rests = [], trace.time, trace.voltage, _rests(trace, capacity)
    for (began, first), (stop, ended) in pairwise(rests):
        currents, seconds = trace.current[first:stop], time[stop - 1] - time[first - 1]
        current = float(np.median(currents))
        steady = np.mean(np.abs(currents - current) < 0.1 * abs(current)) > 0.8
        if (
            time[first - 1] - time[began] < _BEFORE_PULSE
            or not _PULSE_SECONDS[0] <= seconds <= _PULSE_SECONDS[1]
            or not (steady and abs(current) > 2 * SLOW_C_RATE * capacity)
        ):
            continue
        rested = voltage[first - 1]
        flowing = first + int(np.argmax(np.abs(currents) > 0.9 * abs(current)))
        rated = min(int(np.searchsorted(time, time[first - 1] + _RATED_SECONDS)), stop - 1)
        r0, ohms = ((voltage[row] - rested) / trace.current[row] for row in (flowing, rated))
        limit = window[current > 0]
        after = slice(stop + 1, ended)
        size, tau = _relaxation(time[after] - time[stop - 1], voltage[after])
        pair = size / current / -np.expm1(-seconds / tau)
        values = (soc[first], trace.temperature[first], current, r0, ohms)
        if ohms > 0:
            found.append(
                Pulse(*map(float, (*values, limit * abs(limit - rested) / ohms, pair, tau)))
            )
    return found


def _relaxation(time: Array, voltage: Array) -> tuple[float, float]:
    """The size and time constant of one exponential."""
    if len(time) < 8 or time[-1] < 10:
        return np.nan, np.nan
    rows = np.unique(np.searchsorted(time, np.linspace(time[0], min(time[-1], 600), 100)))

    def solve(log_tau: float) -> tuple[float, float]:
        decay = np.exp(-time[rows] / np.exp(log_tau))
        decay, rest = decay - decay.mean(), voltage[rows] - voltage[rows].mean()
        size = decay @ rest / (decay @ decay + 1e-30)
        return float(np.sum((rest - size * decay) ** 2)), float(size)

    best = minimize_scalar(lambda x: solve(x)[0], bounds=(0, 7), method="bounded")
    return solve(best.x)[1], float(np.exp(best.x))


def kinds_of_test(
    placed: AlignedDataset, capacity: float, pulse_count: int, rests: list[RestPoint]
) -> list[str]:
    trace, kinds = placed.trace, []
    steps = np.abs(np.diff(trace.current, prepend=0.0)) > 0.05 * capacity
    moved = np.abs(np.diff(trace.charge, prepend=0.0))
    for leg in placed.legs:
        if abs(leg.charge) > 0.6 * capacity and steps[leg.rows].sum() < 8:
            direction = "charge" if leg.charge > 0 else "discharge"
            slow = leg.current <= SLOW_C_RATE * capacity
            kinds.append(
                f"low-rate OCV ({direction})"
                if slow
                else "charge"
                if leg.charge > 0
                else "capacity"
            )
    if len({round(point.soc * 20) for point in rests}) >= 5:
        kinds.append("rested-step OCV")
    if pulse_count >= 3:
        kinds.append(f"{pulse_count} pulses")
    if steps.sum() > max(100, 10 * pulse_count) and moved.sum() > 0.05 * capacity:
        kinds.append("drive cycle")
    return list(dict.fromkeys(kinds)) or ["other"]
