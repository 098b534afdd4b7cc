"""What can be read straight off the data, with no model: a check on the fit."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from estimators.compiled import Array
from estimators.identification.datasets import Dataset
from estimators.identification.soc_scale import SLOW_C_RATE, AlignedDataset, HalfCycle, Window

_REST_C_RATE = 0.005  # any less is a rest
_RESTED_SECONDS = 600.0  # after which the voltage is taken for the OCV
_REST_BEFORE_PULSE = 25.0  # s
_SHORTEST_PULSE = 3.0  # s
_LONGEST_PULSE = 400.0  # s
_RATED_SECONDS = 10.0  # into a pulse, at which HPPC reads its resistance
_LONGEST_RELAXATION = 600  # s of a rest that are fitted
_STEP_C_RATE = 0.05  # a larger change between rows is a step of current


class Pulse(NamedTuple):
    """What one steady pulse between two rests shows."""

    soc: float
    temperature: float
    current: float
    r0: float  # from the step at its start
    resistance: float  # after 10 s, or at its end
    power: float  # HPPC: at the voltage limit, through that resistance
    relaxation_r: float  # one RC pair, from the rest that follows
    relaxation_tau: float


class RestPoint(NamedTuple):
    """The voltage at the end of a long rest, which is a point on one branch of the OCV."""

    soc: float
    voltage: float
    after_charge: bool


def rest_points(dataset: Dataset, soc: Array, capacity: float) -> list[RestPoint]:
    """Gives a point for each long rest. `soc` has an entry for each row."""
    points = []
    previous_row = 0  # where the last long rest ended
    for rest in _rests(dataset, capacity):
        last = rest.stop - 1
        if dataset.time[last] - dataset.time[rest.start] < _RESTED_SECONDS:
            continue
        if rest.start == 0:  # what came before is not known, so it is guessed
            after_charge = bool(soc[0] > 0.5)
        else:
            after_charge = bool(soc[rest.start] >= soc[previous_row])
        points.append(RestPoint(float(soc[last]), float(dataset.voltage[last]), after_charge))
        previous_row = last
    return points


def pulses(dataset: Dataset, soc: Array, capacity: float, window: Window) -> list[Pulse]:
    """Gives what each pulse shows. `soc` has an entry for each row."""
    found = []
    for rest_before, rest_after in pairwise(_rests(dataset, capacity)):
        if _is_a_pulse(dataset, rest_before, rest_after, capacity):
            pulse = _measure_pulse(dataset, soc, rest_before, rest_after, window)
            if pulse:
                found.append(pulse)
    return found


def kinds_of_test(
    aligned: AlignedDataset, capacity: float, pulse_count: int, rests: list[RestPoint]
) -> list[str]:
    """Names the kinds of test that a dataset holds, for the user."""
    dataset = aligned.dataset
    is_a_step = np.abs(np.diff(dataset.current, prepend=0.0)) > _STEP_C_RATE * capacity
    kinds = []
    for half_cycle in aligned.half_cycles:
        is_long = abs(half_cycle.charge) > 0.6 * capacity
        is_steady = is_a_step[half_cycle.rows].sum() < 8
        if is_long and is_steady:
            kinds.append(_kind_of_sweep(half_cycle, capacity))
    rested_socs = {round(point.soc * 20) for point in rests}  # to the nearest 5 %
    if len(rested_socs) >= 5:
        kinds.append("rested-step OCV")
    if pulse_count >= 3:
        kinds.append(f"{pulse_count} pulses")
    throughput = np.abs(np.diff(dataset.charge, prepend=0.0)).sum()
    if is_a_step.sum() > max(100, 10 * pulse_count) and throughput > 0.05 * capacity:
        kinds.append("drive cycle")
    if not kinds:
        return ["other"]
    return list(dict.fromkeys(kinds))


def _kind_of_sweep(half_cycle: HalfCycle, capacity: float) -> str:
    is_a_charge = half_cycle.charge > 0
    if half_cycle.current <= SLOW_C_RATE * capacity:
        return "low-rate OCV (charge)" if is_a_charge else "low-rate OCV (discharge)"
    return "charge" if is_a_charge else "capacity"


def _rests(dataset: Dataset, capacity: float) -> list[range]:
    """Gives the rows of each rest. A gap in which charge moved ends one."""
    moved = np.abs(np.diff(dataset.charge, prepend=0.0))
    is_unlogged = dataset.gap & (moved > 1e-3 * capacity)
    is_at_rest = (np.abs(dataset.current) < _REST_C_RATE * capacity) & ~is_unlogged
    edges = np.flatnonzero(np.diff(is_at_rest.astype(int), prepend=0, append=0)).tolist()
    return [range(first, stop) for first, stop in zip(edges[::2], edges[1::2], strict=True)]


def _is_a_pulse(dataset: Dataset, rest_before: range, rest_after: range, capacity: float) -> bool:
    """Whether what lies between two rests is one short, steady and fairly high current."""
    began_at = dataset.time[rest_before.stop - 1]
    if began_at - dataset.time[rest_before.start] < _REST_BEFORE_PULSE:
        return False
    seconds = dataset.time[rest_after.start - 1] - began_at
    if not _SHORTEST_PULSE <= seconds <= _LONGEST_PULSE:
        return False
    currents = dataset.current[rest_before.stop : rest_after.start]
    current = float(np.median(currents))
    steady_share = np.mean(np.abs(currents - current) < 0.1 * abs(current))
    return bool(steady_share > 0.8) and abs(current) > 2 * SLOW_C_RATE * capacity


def _measure_pulse(
    dataset: Dataset, soc: Array, rest_before: range, rest_after: range, window: Window
) -> Pulse | None:
    """Gives what the pulse between two rests shows, or None if it shows no resistance."""
    time = dataset.time
    voltage = dataset.voltage
    first = rest_before.stop
    last = rest_after.start - 1
    began_at = time[first - 1]
    rested_voltage = voltage[first - 1]
    currents = dataset.current[first : last + 1]
    current = float(np.median(currents))

    flowing_row = first + int(np.argmax(np.abs(currents) > 0.9 * abs(current)))
    rated_row = min(int(np.searchsorted(time, began_at + _RATED_SECONDS)), last)
    r0 = (voltage[flowing_row] - rested_voltage) / dataset.current[flowing_row]
    ohms = (voltage[rated_row] - rested_voltage) / dataset.current[rated_row]
    if not ohms > 0:
        return None
    limit = window[1] if current > 0 else window[0]

    after = slice(rest_after.start + 1, rest_after.stop)
    relaxing_volts, tau = _relaxation(time[after] - time[last], voltage[after])
    share_built_up = -np.expm1(-(time[last] - began_at) / tau)
    return Pulse(
        soc=float(soc[first]),
        temperature=float(dataset.temperature[first]),
        current=current,
        r0=float(r0),
        resistance=float(ohms),
        power=float(limit * abs(limit - rested_voltage) / ohms),
        relaxation_r=float(relaxing_volts / current / share_built_up),
        relaxation_tau=tau,
    )


def _relaxation(time: Array, voltage: Array) -> tuple[float, float]:
    """Gives the size and the time constant of one exponential, or NaN for too short a rest."""
    if len(time) < 8 or time[-1] < 10:
        return np.nan, np.nan
    even_times = np.linspace(time[0], min(time[-1], _LONGEST_RELAXATION), 100)
    rows = np.unique(np.searchsorted(time, even_times))
    measured = voltage[rows] - voltage[rows].mean()

    def size_and_error(log_tau: float) -> tuple[float, float]:
        decay = np.exp(-time[rows] / np.exp(log_tau))
        decay = decay - decay.mean()
        size = decay @ measured / (decay @ decay + 1e-30)
        return float(size), float(np.sum((measured - size * decay) ** 2))

    # From 1 s to about 1100 s.
    search = minimize_scalar(lambda x: size_and_error(x)[1], bounds=(0, 7), method="bounded")
    size, _ = size_and_error(search.x)
    return size, float(np.exp(search.x))
