"""The SOC scale: the capacity, and a first idea of where on that scale every row lies."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from estimators.compiled import Array
from estimators.identification.datasets import Dataset, Flags
from estimators.identification.lags import lagged
from profiles.errors import InputError

SLOW_C_RATE = 0.12  # about C/8; under less, the voltage is close to the OCV
MOST_HALF_CYCLES = 24  # of one file, since the cell ages over more
_LEAST_SWEEP = 0.5  # V that the OCV moves from full to empty
_TURN = 0.25  # of the largest swing in charge; a shorter move back is no turning point
_AT_A_LIMIT = 0.03  # of the voltage window, within which a cell is full or empty
_SAME_SOC = 0.002  # the rows within this of a turning point say what the cell did there
_CURVE_STEPS = 200  # of SOC, in the curve along the capacity sweep
# Standard deviations of SOC.
_CERTAIN = 0.0001
_LIKELY = 0.002
_ROUGH = 0.03
_OPEN = 0.3

Window = tuple[float, float]  # the lowest voltage and the highest


@dataclass(frozen=True)
class HalfCycle:
    """The rows from one turning point of the charge to the next: a charge or a discharge."""

    dataset: Dataset
    first: int
    last: int

    @property
    def charge(self) -> float:
        """The net Ah that went in."""
        return float(self.dataset.charge[self.last] - self.dataset.charge[self.first])

    @property
    def rows(self) -> slice:
        return slice(self.first, self.last + 1)

    @property
    def current(self) -> float:
        """The size of the current at which most of its charge moved."""
        moved = np.abs(np.diff(self.dataset.charge[self.rows]))
        amperes = np.abs(self.dataset.current[self.rows][1:])
        if moved.sum() == 0:
            return 0.0
        return float(amperes @ moved / moved.sum())

    @property
    def temperature(self) -> float:
        """The median, or 25 degC if none was logged."""
        return float(np.nan_to_num(np.median(self.dataset.temperature[self.rows]), nan=25.0))

    @property
    def voltages(self) -> Window:
        """The lowest and the highest, with one row more at each end."""
        voltage = self.dataset.voltage[max(self.first - 1, 0) : self.last + 2]
        return float(voltage.min()), float(voltage.max())


class SocPrior(NamedTuple):
    """What the SOC at a turning point is taken to be before the fit."""

    soc: float
    std: float


@dataclass
class AlignedDataset:
    """A dataset on the SOC scale.

    Its SOC is its counted charge, plus a correction that is interpolated between turning points.
    """

    dataset: Dataset
    half_cycles: list[HalfCycle]
    corrections: Array  # of SOC, by turning point
    priors: dict[int, SocPrior] = field(default_factory=dict)  # by turning point
    count_stds: list[float] = field(default_factory=list)  # of each half-cycle's change of SOC

    @property
    def turning_rows(self) -> list[int]:
        """The row of each turning point, with the first row and the last."""
        return [0, *(each.last for each in self.half_cycles)]

    @property
    def full_at(self) -> list[float]:
        """The times at which the cell is taken to be full."""
        rows = self.turning_rows
        full_rows = [rows[k] for k, prior in self.priors.items() if prior.soc == 1]
        return [float(self.dataset.time[row]) for row in full_rows]


@dataclass(frozen=True)
class SocScale:
    """What SOC means for this cell, and where each dataset lies in it."""

    capacity: float  # Ah
    sweep: HalfCycle  # that the capacity comes from
    measured: bool  # False if no test went from full to empty, and the capacity was given
    efficiency: float | None  # coulombic, if the data shows it
    window: Window
    aligned: list[AlignedDataset]


def find_scale(
    datasets: list[Dataset], window: Window | None, capacity: float | None, notes: list[str]
) -> SocScale:
    """Finds the capacity, and puts each dataset on the scale that it gives.

    Args:
        datasets: Cleaned, so that each has its `charge`.
        window: The voltage limits, if a cell file gives them.
        capacity: In Ah, if a cell file gives it. It is used only if no test measures it.
        notes: Takes what the user should know of the data.

    Raises:
        InputError: If the data cannot give a scale.
    """
    swing: float = max(float(np.ptp(dataset.charge)) for dataset in datasets)
    by_dataset = [_half_cycles(dataset, _TURN * swing, notes) for dataset in datasets]
    half_cycles = []
    for of_dataset in by_dataset:
        half_cycles.extend(of_dataset)

    sweep, measured = _capacity_sweep(half_cycles, window, capacity)
    if measured or capacity is None:
        capacity = abs(sweep.charge)
    top = _top_voltage(sweep, datasets, capacity)
    if window is None:
        window = (sweep.voltages[0], top)

    curve = _curve(sweep, capacity)
    reached = (window[0], min(top, window[1]))
    aligned = [_align(of_dataset, capacity, reached, curve) for of_dataset in by_dataset]
    _set_count_stds(aligned, half_cycles, sweep, capacity)
    return SocScale(capacity, sweep, measured, _efficiency(aligned, capacity), window, aligned)


def _half_cycles(dataset: Dataset, turn: float, notes: list[str]) -> list[HalfCycle]:
    """Splits a dataset wherever its charge goes back by more than `turn` Ah."""
    charge = dataset.charge
    turning_rows = [0]
    direction = 0
    while True:
        if len(turning_rows) > MOST_HALF_CYCLES:
            notes.append(f"{dataset.name}: only its first {MOST_HALF_CYCLES // 2} cycles are used.")
            dataset = dataset.rows(slice(turning_rows[-1] + 1))
            break
        ahead = charge[turning_rows[-1] :]
        has_fallen = np.maximum.accumulate(ahead) - ahead > turn
        has_risen = ahead - np.minimum.accumulate(ahead) > turn
        if direction == 0:  # the first half-cycle may start with a short move the other way
            direction = 1 if _first_true(has_fallen) < _first_true(has_risen) else -1
        has_turned = has_fallen if direction > 0 else has_risen
        until_the_turn = ahead[: _first_true(has_turned)]
        extreme = _arrival(direction * until_the_turn, 1e-4 * turn)
        if extreme > 0:
            turning_rows.append(turning_rows[-1] + extreme)
        if not has_turned.any():
            break
        direction = -direction
    left_over = abs(dataset.charge[-1] - charge[turning_rows[-1]])
    if len(turning_rows) == 1 or left_over > 0.01 * turn:
        turning_rows.append(len(dataset) - 1)
    return [HalfCycle(dataset, first, last) for first, last in pairwise(turning_rows)]


def _first_true(flags: Flags) -> int:
    """Gives the index of the first that is true, or the length if none is."""
    return int(flags.argmax()) if flags.any() else len(flags)


def _arrival(height: Array, noise: float) -> int:
    """Gives the first row at the top. A meter's noise must not carry it on into a rest."""
    return int(np.argmax(height >= height.max() - noise))


def _capacity_sweep(
    half_cycles: list[HalfCycle], window: Window | None, capacity: float | None
) -> tuple[HalfCycle, bool]:
    """Gives the half-cycle that sets the scale, and whether it went across the whole window."""
    longest = max(half_cycles, key=lambda each: abs(each.charge))
    low, high = longest.voltages if window is None else window
    width = high - low
    whole = []
    if window is not None or _sweeps_the_ocv(longest):
        for each in half_cycles:
            lowest, highest = each.voltages
            is_long = abs(each.charge) > 0.75 * abs(longest.charge)
            if is_long and highest >= high - 0.25 * width and lowest <= low + 0.1 * width:
                whole.append(each)
    if whole:
        return _best_for_capacity(whole), True
    # With a capacity from the cell file, part of a sweep will do if it reaches the top.
    is_nearly_full = longest.voltages[1] >= high - 0.08 * width
    if capacity and is_nearly_full and abs(longest.charge) > 0.3 * capacity:
        return longest, False
    raise InputError(
        "no file takes the cell from full to empty: the longest stretch moves"
        f" {abs(longest.charge):.3g} Ah between {longest.voltages[0]:.2f} and"
        f" {longest.voltages[1]:.2f} V. Add an OCV or capacity test: a full charge, then a slow"
        " discharge to the lower voltage limit."
    )


def _best_for_capacity(whole: list[HalfCycle]) -> HalfCycle:
    """Chooses a discharge if there is one, then the slowest, near 25 degC, and the longest."""
    discharges = [each for each in whole if each.charge < 0]
    candidates = discharges if discharges else whole
    slowest = min(each.current for each in candidates)
    slow = [each for each in candidates if each.current <= 1.6 * slowest]

    def rank(half_cycle: HalfCycle) -> tuple[float, float]:
        steps_from_25 = abs(half_cycle.temperature - 25) // 4  # within 4 K, all are alike
        return steps_from_25, -abs(half_cycle.charge)

    return min(slow, key=rank)


def _sweeps_the_ocv(half_cycle: HalfCycle) -> bool:
    """Whether its voltage moves far even with the drop in its resistance taken out.

    A few pulses span as many volts as a discharge does, but not for the same reason.
    """
    dataset = half_cycle.dataset
    rows = half_cycle.rows
    has_few_rows = half_cycle.last - half_cycle.first < 10
    is_brief = abs(half_cycle.charge) * 3600 < 240 * half_cycle.current  # under 4 min of current
    if has_few_rows or is_brief:
        return False
    steps = np.diff(dataset.current[rows])
    answers = np.diff(dataset.voltage[rows])
    ohms = max(float(steps @ answers / (steps @ steps + half_cycle.current**2)), 0.0)
    unloaded = dataset.voltage[rows] - ohms * dataset.current[rows]
    progress = (dataset.charge[rows] - dataset.charge[half_cycle.first]) / half_cycle.charge
    at_the_ends = (progress < 0.02) | (progress > 0.98)
    return bool(np.ptp(unloaded[at_the_ends]) >= _LEAST_SWEEP)


def _top_voltage(sweep: HalfCycle, datasets: list[Dataset], capacity: float) -> float:
    """Gives a full cell's voltage: the sweep's top, or any higher one under little current."""
    without_spikes = float(np.quantile(sweep.dataset.voltage[sweep.rows], 0.999))
    top = min(sweep.voltages[1], without_spikes)
    for dataset in datasets:
        amperes = np.abs(dataset.current)
        recent_load = lagged(dataset.interval, amperes, 60.0) + amperes
        top = max(top, dataset.voltage[recent_load < SLOW_C_RATE * capacity].max(initial=0))
    return float(top)


def _curve(sweep: HalfCycle, capacity: float) -> tuple[Array, Array]:
    """Gives evenly spaced SOCs, and the sweep's mean voltage at each, made to rise."""
    charge = sweep.dataset.charge[sweep.rows]
    voltage = sweep.dataset.voltage[sweep.rows]
    soc = 1 + (charge - charge.max()) / capacity
    grid = np.linspace(0, 1, _CURVE_STEPS + 1)
    bins = np.clip(np.rint(soc * _CURVE_STEPS).astype(int), 0, _CURVE_STEPS)
    counts = np.bincount(bins, minlength=len(grid))
    sums = np.bincount(bins, voltage, len(grid))
    has_rows = counts > 0
    means = sums[has_rows] / counts[has_rows]
    return grid, np.sort(np.interp(grid, grid[has_rows], means))


def _align(
    half_cycles: list[HalfCycle], capacity: float, window: Window, curve: tuple[Array, Array]
) -> AlignedDataset:
    """Puts one dataset on the scale: by where it is full or empty, or else by its voltage."""
    dataset = half_cycles[0].dataset
    aligned = AlignedDataset(dataset, half_cycles, np.zeros(len(half_cycles) + 1))
    rows = aligned.turning_rows
    counted = dataset.charge / capacity
    aligned.priors = _priors_at_the_limits(aligned, capacity, window)
    if not aligned.priors:
        highest = int(np.argmax(counted[rows]))
        soc = _start_by_voltage(dataset, counted, curve) + float(counted[rows[highest]])
        discharges_from_full = soc > 0.96 and highest < len(half_cycles)
        if discharges_from_full:
            aligned.priors[highest] = SocPrior(1.0, 2 * _CERTAIN)
        else:
            aligned.priors[highest] = SocPrior(min(soc, 0.999), _OPEN)
    known = sorted(aligned.priors)
    known_corrections = [aligned.priors[k].soc - counted[rows[k]] for k in known]
    aligned.corrections = np.interp(np.arange(len(rows)), known, known_corrections)
    return aligned


def _priors_at_the_limits(
    aligned: AlignedDataset, capacity: float, window: Window
) -> dict[int, SocPrior]:
    """Gives a prior for each turning point that is at a voltage limit under little current."""
    dataset = aligned.dataset
    rows = aligned.turning_rows
    counted = dataset.charge / capacity
    low, high = window
    near = _AT_A_LIMIT * (high - low)
    priors = {}
    for k, row in enumerate(rows):
        previous_row = rows[max(k - 1, 0)]
        next_row = rows[min(k + 1, len(rows) - 1)]
        around = slice(previous_row, next_row + 1)
        is_there = np.abs(counted[around] - counted[row]) < _SAME_SOC
        voltage = dataset.voltage[around][is_there]
        c_rate = dataset.current[around][is_there] / capacity
        is_gentle = np.abs(c_rate) < SLOW_C_RATE
        arrives_slowly = k > 0 and aligned.half_cycles[k - 1].current <= SLOW_C_RATE * capacity
        if (is_gentle & (voltage >= high - near)).any():
            priors[k] = SocPrior(1.0, _LIKELY if arrives_slowly else _CERTAIN)
        elif arrives_slowly and (is_gentle & (voltage <= low + near)).any():
            priors[k] = SocPrior(0.0, _ROUGH)
    return priors


def _start_by_voltage(dataset: Dataset, counted: Array, curve: tuple[Array, Array]) -> float:
    """Gives the first SOC from which the sweep's curve, and some resistance, best give the voltage.

    `counted` is the change of SOC since the first row.
    """
    rows = np.linspace(0, len(dataset) - 1, 2000).astype(int)
    # A basis for the voltages that a resistance and two RC pairs could add.
    lags = [lagged(dataset.interval, dataset.current, tau)[rows] for tau in (1e-3, 20.0, 300.0)]
    svd = np.linalg.svd(np.column_stack(lags), full_matrices=False)
    basis = svd.U[:, 1e-6 * svd.S[0] < svd.S]
    # The starts that keep the whole dataset just about on the scale.
    lowest = -0.02 - float(counted.min())
    highest = 1.005 - float(counted.max())
    starts = np.linspace(min(lowest, highest), highest, 200)
    misfit = dataset.voltage[rows, None] - np.interp(starts + counted[rows, None], *curve)
    misfit -= basis @ (basis.T @ misfit)
    return float(starts[np.abs(misfit).mean(axis=0).argmin()])


def _set_count_stds(
    aligned: list[AlignedDataset], half_cycles: list[HalfCycle], sweep: HalfCycle, capacity: float
) -> None:
    """Says how far the fit may stretch each half-cycle.

    Over a day a meter's offset adds up, and a cell ages between tests, so slow ones may give. The
    sweep may too, but only if faster ones move enough charge to hold the scale.
    """
    slow_current = SLOW_C_RATE * capacity
    fast_charge = sum(abs(each.charge) for each in half_cycles if each.current > slow_current)
    sweep_may_give = fast_charge > capacity / 2
    for one in aligned:
        for half_cycle in one.half_cycles:
            std = _CERTAIN
            is_slow = half_cycle.current <= slow_current
            if is_slow and (half_cycle is not sweep or sweep_may_give):
                std += _ROUGH * abs(half_cycle.charge) / capacity
            one.count_stds.append(std)


def _efficiency(aligned: list[AlignedDataset], capacity: float) -> float | None:
    """Gives charge out over charge in, from one CV charge to another, if the data shows it.

    A loss of more than 3 % is taken for a meter's error.
    """
    after_a_cv_charge = SocPrior(1.0, _CERTAIN)
    charged = 0.0
    discharged = 0.0
    for each in aligned:
        rows = each.turning_rows
        full_rows = [
            rows[k] for k, prior in each.priors.items() if k > 0 and prior == after_a_cv_charge
        ]
        if len(full_rows) > 1:
            moved = np.diff(each.dataset.charge[full_rows[0] : full_rows[-1] + 1])
            charged += moved[moved > 0].sum()
            discharged -= moved[moved < 0].sum()
    if charged < capacity / 2 or not 0.97 <= discharged / charged <= 1.005:
        return None
    return min(float(discharged / charged), 1.0)
