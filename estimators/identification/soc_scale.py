"""The SOC scale: the capacity, and a first idea of where on that scale every row lies."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from estimators.compiled import Array
from estimators.identification.datasets import Dataset
from estimators.identification.lags import lagged
from profiles.errors import InputError

SLOW_C_RATE = 0.12
MOST_LEGS = 24
_LEAST_SWEEP = 0.5  # V
_TURN = 0.25  # of the largest swing in charge
_CERTAIN, _LIKELY, _ROUGH, _OPEN = 0.0001, 0.002, 0.03, 0.3  # standard deviations of SOC


@dataclass(frozen=True)
class HalfCycle:
    """From one turning point of the charge to the next."""

    trace: Dataset
    first: int
    last: int

    @property
    def charge(self) -> float:
        return float(self.trace.charge[self.last] - self.trace.charge[self.first])

    @property
    def rows(self) -> slice:
        return slice(self.first, self.last + 1)

    @property
    def current(self) -> float:
        """The size of the current at which most of its charge moved."""
        weights = np.abs(np.diff(self.trace.charge[self.rows]))
        return float(np.abs(self.trace.current[self.rows][1:]) @ weights / (weights.sum() or 1))

    @property
    def temperature(self) -> float:
        return float(np.nan_to_num(np.median(self.trace.temperature[self.rows]), nan=25.0))

    @property
    def voltages(self) -> tuple[float, float]:
        voltage = self.trace.voltage[max(self.first - 1, 0) : self.last + 2]
        return float(voltage.min()), float(voltage.max())


@dataclass
class AlignedDataset:
    """A trace on the scale. Its SOC is its charge, plus a correction at each turning point."""

    trace: Dataset
    legs: list[HalfCycle]
    corrections: Array
    beliefs: dict[int, tuple[float, float]] = field(default_factory=dict)  # SOC, and its doubt
    slack: list[float] = field(default_factory=list)  # how far each leg's count may be out

    @property
    def knots(self) -> list[int]:
        return [0, *(leg.last for leg in self.legs)]

    @property
    def full_at(self) -> list[float]:
        knots = self.knots
        return [
            float(self.trace.time[knots[k]]) for k, (soc, _) in self.beliefs.items() if soc == 1
        ]


@dataclass(frozen=True)
class SocScale:
    capacity: float
    sweep: HalfCycle
    measured: bool  # False if no test went from full to empty, and the capacity was given
    efficiency: float | None
    window: tuple[float, float]
    placed: list[AlignedDataset]
    curve: tuple[Array, Array]  # SOC and voltage along the sweep


def find_scale(
    traces: list[Dataset],
    window: tuple[float, float] | None,
    capacity: float | None,
    notes: list[str],
) -> SocScale:
    swing: float = max(float(np.ptp(trace.charge)) for trace in traces)
    legs = [_legs(trace, _TURN * swing, notes) for trace in traces]
    sweep, measured = _capacity_sweep([leg for each in legs for leg in each], window, capacity)
    capacity = abs(sweep.charge) if measured or capacity is None else capacity
    top = min(sweep.voltages[1], float(np.quantile(sweep.trace.voltage[sweep.rows], 0.999)))
    for trace in traces:
        calm = lagged(trace.interval, np.abs(trace.current), 60.0) + np.abs(trace.current)
        top = max(top, trace.voltage[calm < SLOW_C_RATE * capacity].max(initial=0))
    window = window or (sweep.voltages[0], float(top))
    curve = _curve(sweep, capacity)
    placed = [_place(each, capacity, (window[0], min(top, window[1])), curve) for each in legs]
    efficiency = _efficiency(placed, capacity)
    timed = sum(
        abs(leg.charge) for each in legs for leg in each if leg.current > SLOW_C_RATE * capacity
    )
    for each in placed:
        # Over a day a meter's offset adds up, and a cell ages between tests: slow legs may give.
        each.slack = [
            _ROUGH * abs(leg.charge) / capacity + _CERTAIN
            if leg.current <= SLOW_C_RATE * capacity and (leg is not sweep or timed > capacity / 2)
            else _CERTAIN
            for leg in each.legs
        ]
    return SocScale(capacity, sweep, measured, efficiency, window, placed, curve)


def _legs(trace: Dataset, turn: float, notes: list[str]) -> list[HalfCycle]:
    charge, knots, direction = trace.charge, [0], 0
    while len(knots) <= MOST_LEGS:
        ahead = charge[knots[-1] :]
        fallen = np.maximum.accumulate(ahead) - ahead > turn
        risen = ahead - np.minimum.accumulate(ahead) > turn
        if direction == 0:  # the first leg may start with a short move the other way
            first_fall, first_rise = (x.argmax() if x.any() else len(x) for x in (fallen, risen))
            direction = 1 if first_fall < first_rise else -1
        turned = fallen if direction > 0 else risen
        stop = int(turned.argmax()) if turned.any() else len(ahead)
        extreme = _arrival(direction * ahead[:stop], 1e-4 * turn)
        knots += [knots[-1] + extreme] if extreme else []
        if not turned.any():
            break
        direction = -direction
    else:
        notes.append(f"{trace.name}: only its first {MOST_LEGS // 2} cycles are used.")
        trace = trace.rows(slice(knots[-1] + 1))
    if len(knots) == 1 or abs(trace.charge[-1] - charge[knots[-1]]) > 0.01 * turn:
        knots.append(len(trace) - 1)
    return [HalfCycle(trace, first, last) for first, last in pairwise(knots)]


def _arrival(height: Array, noise: float) -> int:
    """The first row at the top: a meter's noise must not carry it on into the rest that follows."""
    return int(np.argmax(height >= height.max() - noise))


def _capacity_sweep(
    legs: list[HalfCycle], window: tuple[float, float] | None, capacity: float | None
) -> tuple[HalfCycle, bool]:
    """The slowest leg across the whole window: a discharge if there is one, and near 25 degC."""
    longest = max(legs, key=lambda leg: abs(leg.charge))
    low, high = window or longest.voltages
    legs = [leg for leg in legs if abs(leg.charge) > 0.75 * abs(longest.charge)]
    from_top = [leg for leg in legs if leg.voltages[1] >= high - 0.25 * (high - low)]
    whole = [leg for leg in from_top if leg.voltages[0] <= low + 0.1 * (high - low)]
    if not window and not _sweeps_the_ocv(longest):
        whole = []
    if whole:
        whole = [leg for leg in whole if leg.charge < 0] or whole
        slowest = min(leg.current for leg in whole)
        whole = [leg for leg in whole if leg.current <= 1.6 * slowest]
        return min(whole, key=lambda leg: (abs(leg.temperature - 25) // 4, -abs(leg.charge))), True
    nearly_full = longest.voltages[1] >= high - 0.08 * (high - low)
    if capacity and nearly_full and abs(longest.charge) > 0.3 * capacity:
        return longest, False
    raise InputError(
        "no file takes the cell from full to empty: the longest stretch moves"
        f" {abs(longest.charge):.3g} Ah between {longest.voltages[0]:.2f} and"
        f" {longest.voltages[1]:.2f} V. Add an OCV or capacity test: a full charge, then a slow"
        " discharge to the lower voltage limit."
    )


def _sweeps_the_ocv(leg: HalfCycle) -> bool:
    """A few pulses span as many volts as a discharge does, but not for the same reason."""
    trace, rows = leg.trace, leg.rows
    if leg.last - leg.first < 10 or abs(leg.charge) * 3600 < 240 * leg.current:
        return False
    progress = (trace.charge[rows] - trace.charge[leg.first]) / leg.charge
    steps, answers = np.diff(trace.current[rows]), np.diff(trace.voltage[rows])
    ohms = max(float(steps @ answers / (steps @ steps + leg.current**2)), 0.0)
    unloaded = trace.voltage[rows] - ohms * trace.current[rows]
    return bool(np.ptp(unloaded[(progress < 0.02) | (progress > 0.98)]) >= _LEAST_SWEEP)


def _curve(sweep: HalfCycle, capacity: float) -> tuple[Array, Array]:
    charge, voltage = sweep.trace.charge[sweep.rows], sweep.trace.voltage[sweep.rows]
    soc, grid = 1 + (charge - charge.max()) / capacity, np.linspace(0, 1, 201)
    bins = np.clip(np.rint(soc * 200).astype(int), 0, 200)
    counts = np.bincount(bins, minlength=201)
    means = np.bincount(bins, voltage, 201)[counts > 0] / counts[counts > 0]
    return grid, np.sort(np.interp(grid, grid[counts > 0], means))


def _place(
    legs: list[HalfCycle], capacity: float, window: tuple[float, float], curve: tuple[Array, Array]
) -> AlignedDataset:
    trace, (low, high) = legs[0].trace, window
    placed = AlignedDataset(trace, legs, np.zeros(len(legs) + 1))
    knots, charge = placed.knots, trace.charge / capacity
    for k, row in enumerate(knots):
        around = slice(knots[max(k - 1, 0)], knots[min(k + 1, len(legs))] + 1)
        there = np.abs(charge[around] - charge[row]) < 0.002
        voltage, rate = trace.voltage[around][there], trace.current[around][there] / capacity
        gentle = np.abs(rate) < SLOW_C_RATE
        arrives_slowly = k > 0 and legs[k - 1].current <= SLOW_C_RATE * capacity
        if (gentle & (voltage >= high - 0.03 * (high - low))).any():
            placed.beliefs[k] = (1.0, _LIKELY if arrives_slowly else _CERTAIN)
        elif arrives_slowly and (gentle & (voltage <= low + 0.03 * (high - low))).any():
            placed.beliefs[k] = (0.0, _ROUGH)
    if not placed.beliefs:
        start, highest = _start_by_voltage(trace, charge, curve), int(np.argmax(charge[knots]))
        soc = start + float(charge[knots[highest]])
        from_full = soc > 0.96 and highest < len(legs)
        placed.beliefs[highest] = (1.0, 2 * _CERTAIN) if from_full else (min(soc, 0.999), _OPEN)
    known = sorted(placed.beliefs)
    at_known = [placed.beliefs[k][0] - charge[knots[k]] for k in known]
    placed.corrections = np.interp(np.arange(len(knots)), known, at_known)
    return placed


def _start_by_voltage(trace: Dataset, charge: Array, curve: tuple[Array, Array]) -> float:
    """The first SOC at which the sweep's curve, and some resistance, best give the voltage."""
    rows = np.linspace(0, len(trace) - 1, 2000).astype(int)
    drive = [lagged(trace.interval, trace.current, tau)[rows] for tau in (1e-3, 20.0, 300.0)]
    basis = np.linalg.svd(np.column_stack(drive), full_matrices=False)
    explains = basis.U[:, 1e-6 * basis.S[0] < basis.S]
    lowest, highest = -0.02 - float(charge.min()), 1.005 - float(charge.max())
    starts = np.linspace(min(lowest, highest), highest, 200)
    misfit = trace.voltage[rows, None] - np.interp(starts + charge[rows, None], *curve)
    misfit -= explains @ (explains.T @ misfit)
    return float(starts[np.abs(misfit).mean(axis=0).argmin()])


def _efficiency(placed: list[AlignedDataset], capacity: float) -> float | None:
    """Charge out over charge in, from one CV charge to another. Past 3 % it is a meter's error."""
    charged = discharged = 0.0
    for each in placed:
        fulls = [
            each.knots[k] for k, belief in each.beliefs.items() if k and belief == (1.0, _CERTAIN)
        ]
        if len(fulls) > 1:
            moved = np.diff(each.trace.charge[fulls[0] : fulls[-1] + 1])
            charged, discharged = (
                charged + moved[moved > 0].sum(),
                discharged - moved[moved < 0].sum(),
            )
    if charged < capacity / 2 or not 0.97 <= discharged / charged <= 1.005:
        return None
    return min(float(discharged / charged), 1.0)
