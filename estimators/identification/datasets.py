"""Test data as identification takes it, and the cleaning that it needs first."""

from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from estimators.compiled import Array

Flags = NDArray[np.bool_]

_FEWEST_ROWS = 20  # a shorter stretch is left out
_SAME_REST_VOLTAGE = 0.05  # V; a rest that moves by less across a gap has had no current in it
_IDLE_SHARE = 0.002  # of the largest current; any less is a rest
_COUNTER_NOISE = 0.002  # of the Ah counter's whole range
_LARGE_STEP = 0.05  # of the current's whole range


@dataclass(frozen=True)
class Dataset:
    """One cell's readings, from one file or run. A row's current has flowed since the last row."""

    name: str
    time: Array
    current: Array
    voltage: Array
    temperature: Array  # the surface, or else the air; NaN where neither was logged
    air: Array  # NaN where it was not logged
    has_surface: bool  # whether `temperature` is the surface's
    gap: Flags  # the rows before which some time was not logged
    counter: Array | None  # the cycler's own net Ah
    charge: Array = field(default_factory=lambda: np.empty(0))  # Ah since the first row

    def __len__(self) -> int:
        return len(self.time)

    @property
    def interval(self) -> Array:
        """The seconds since the row before."""
        return np.diff(self.time, prepend=self.time[0])

    def rows(self, which: slice | Flags) -> "Dataset":
        """Gives a dataset of only some rows."""
        columns = {}
        for name, values in vars(self).items():
            if np.shape(values) == self.time.shape:
                columns[name] = values[which]
        return replace(self, **columns)


def clean(dataset: Dataset, notes: list[str]) -> list[Dataset]:
    """Gives the stretches of readable rows within which the charge is known, each with `charge`.

    It adds to `notes` what the user should know of the data.
    """
    readable = np.isfinite(dataset.current) & np.isfinite(dataset.voltage)
    # The gap before a row that is dropped passes to the next row that is kept.
    gaps_so_far = np.cumsum(dataset.gap)[readable]
    gaps = np.diff(gaps_so_far, prepend=0) > 0
    dataset = replace(dataset.rows(readable), gap=gaps)
    if len(dataset) < _FEWEST_ROWS:
        return []
    dataset = replace(dataset, temperature=_filled(dataset.time, dataset.temperature))
    moved, unknown = _charge_moved(dataset, notes)
    dataset = replace(dataset, charge=np.cumsum(moved))
    edges = [0, *np.flatnonzero(unknown).tolist(), len(dataset)]
    parts = []
    for first, stop in pairwise(edges):
        if stop - first >= _FEWEST_ROWS:
            part = dataset.rows(slice(first, stop))
            parts.append(replace(part, charge=part.charge - part.charge[0]))
    return parts


def lateness(dataset: Dataset) -> float:
    """Gives the share of the voltage's quick answer to a step that comes one row late."""
    steps = np.diff(dataset.current)
    answers = np.diff(dataset.voltage)
    is_large = np.abs(steps) > _LARGE_STEP * np.ptp(dataset.current)
    step_rows = np.flatnonzero(is_large[1:-1]) + 1
    rows = np.union1d(step_rows, step_rows + 1)
    if len(rows) < 4:
        return 0.0
    # Each change of voltage is put down to this row's step of current, and to the one before.
    design = np.column_stack([steps[rows], steps[rows - 1]])
    on_time, late = np.linalg.lstsq(design, answers[rows])[0]
    if on_time + late > 0:
        return float(late / (on_time + late))
    return 0.0


def with_voltage_advanced(dataset: Dataset) -> Dataset:
    """Gives the data with each voltage one row earlier, and so without its last row."""
    return replace(dataset.rows(slice(-1)), voltage=dataset.voltage[1:])


def _filled(time: Array, values: Array) -> Array:
    """Gives the values with those that are missing interpolated, unless all are."""
    known = np.isfinite(values)
    if not known.any():
        return values
    return np.interp(time, time[known], values[known])


def _charge_moved(dataset: Dataset, notes: list[str]) -> tuple[Array, Flags]:
    """Gives the Ah since the row before, and the rows at which that is not known.

    It goes by the cycler's counter where that can be believed, and otherwise by the current.
    """
    implied = np.where(dataset.gap, 0.0, dataset.current * dataset.interval / 3600)
    unknown = dataset.gap & ~_has_only_rested(dataset)
    if dataset.counter is None:
        return implied, unknown

    counter = _filled(dataset.time, dataset.counter)
    counted = np.diff(counter, prepend=counter[0])
    noise = _COUNTER_NOISE * np.ptp(counter)
    # The most that could have flowed, given the currents on either side.
    larger_current = np.maximum(np.abs(dataset.current), np.abs(np.roll(dataset.current, 1)))
    possible = 2 * larger_current * dataset.interval / 3600 + noise
    jumps = np.abs(counted - implied) > np.where(dataset.gap, noise, possible)
    is_near_zero = np.abs(counter) <= np.abs(implied) + 0.05 * np.abs(counted)
    resets = jumps & is_near_zero
    unlogged = jumps & ~resets

    logged = ~jumps & ~dataset.gap
    by_counter = counted[logged] @ np.sign(implied[logged])
    by_current = np.abs(implied[logged]).sum()
    if not 0.5 * by_current <= by_counter <= 1.5 * by_current:
        notes.append(
            f"{dataset.name}: its Ah counter does not follow its current, and is not used."
        )
        return implied, unknown
    if resets.any():
        notes.append(f"{dataset.name}: the Ah counter is reset {resets.sum()} times.")
    if unlogged.any():
        amount = np.abs(counted[unlogged]).sum()
        notes.append(f"{dataset.name}: the counter shows {amount:.3g} Ah that was not logged.")
    return np.where(resets, implied, counted), resets & unknown


def _has_only_rested(dataset: Dataset) -> Flags:
    """Says of each row whether it and the one before are at rest, at about the same voltage."""
    is_idle = np.abs(dataset.current) <= _IDLE_SHARE * np.abs(dataset.current).max()
    is_unchanged = np.abs(np.diff(dataset.voltage, prepend=0)) < _SAME_REST_VOLTAGE
    return np.asarray(is_idle & np.roll(is_idle, 1) & is_unchanged)
