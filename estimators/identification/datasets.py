"""Test data as identification takes it, and the mending that it needs first."""

from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from estimators.compiled import Array

_FEWEST_ROWS = 20
_SAME_REST_VOLTAGE = 0.05


@dataclass(frozen=True)
class Dataset:
    """One cell's readings. A row's current has flowed since the row before."""

    name: str
    time: Array
    current: Array
    voltage: Array
    temperature: Array  # the surface, or else the air; NaN where neither was logged
    air: Array  # NaN where it was not logged
    has_surface: bool
    gap: NDArray[np.bool_]
    counter: Array | None
    charge: Array = field(default_factory=lambda: np.empty(0))  # Ah since the first row

    def __len__(self) -> int:
        return len(self.time)

    @property
    def interval(self) -> Array:
        return np.diff(self.time, prepend=self.time[0])

    def rows(self, which: slice | NDArray[np.bool_]) -> "Dataset":
        arrays = {k: v[which] for k, v in vars(self).items() if np.shape(v) == self.time.shape}
        return replace(self, **arrays)


def fix(trace: Dataset, notes: list[str]) -> list[Dataset]:
    """The stretches within which the charge is known, each with its `charge`."""
    readable = np.isfinite(trace.current) & np.isfinite(trace.voltage)
    gaps = np.diff(np.cumsum(trace.gap)[readable], prepend=0) > 0
    trace = replace(trace.rows(readable), gap=gaps)
    if len(trace) < _FEWEST_ROWS:
        return []
    trace = replace(trace, temperature=_filled(trace.time, trace.temperature))
    moved, unknown = _charge_moved(trace, notes)
    trace = replace(trace, charge=np.cumsum(moved))
    edges = [0, *np.flatnonzero(unknown).tolist(), len(trace)]
    parts = [trace.rows(slice(a, b)) for a, b in pairwise(edges) if b - a >= _FEWEST_ROWS]
    return [replace(part, charge=part.charge - part.charge[0]) for part in parts]


def lateness(trace: Dataset) -> float:
    """The share of the voltage's prompt answer to a step that comes one row late."""
    step, answer = np.diff(trace.current), np.diff(trace.voltage)
    large = np.abs(step) > 0.05 * np.ptp(trace.current)
    rows = np.flatnonzero(large[1:-1]) + 1
    rows = np.union1d(rows, rows + 1)
    if len(rows) < 4:
        return 0.0
    (prompt, late), *_ = np.linalg.lstsq(
        np.column_stack([step[rows], step[rows - 1]]), answer[rows]
    )
    return float(late / (prompt + late)) if prompt + late > 0 else 0.0


def with_voltage_advanced(trace: Dataset) -> Dataset:
    return replace(trace.rows(slice(-1)), voltage=trace.voltage[1:])


def _filled(time: Array, values: Array) -> Array:
    known = np.isfinite(values)
    return np.interp(time, time[known], values[known]) if known.any() else values


def _charge_moved(trace: Dataset, notes: list[str]) -> tuple[Array, NDArray[np.bool_]]:
    """Ah since the row before, and the rows at which that is not known."""
    implied = np.where(trace.gap, 0.0, trace.current * trace.interval / 3600)
    idle = np.abs(trace.current) <= 0.002 * np.abs(trace.current).max()
    unchanged = np.abs(np.diff(trace.voltage, prepend=0)) < _SAME_REST_VOLTAGE
    unknown = trace.gap & ~(idle & np.roll(idle, 1) & unchanged)
    if trace.counter is None:
        return implied, unknown
    counter = _filled(trace.time, trace.counter)
    counted = np.diff(counter, prepend=counter[0])
    # The most that could have flowed, given the currents on either side.
    possible = np.maximum(np.abs(trace.current), np.abs(np.roll(trace.current, 1)))
    possible = 2 * possible * trace.interval / 3600 + 0.002 * np.ptp(counter)
    jumps = np.abs(counted - implied) > np.where(trace.gap, 0.002 * np.ptp(counter), possible)
    resets = jumps & (np.abs(counter) <= np.abs(implied) + 0.05 * np.abs(counted))
    logged = ~jumps & ~trace.gap
    agreed, moved = counted[logged] @ np.sign(implied[logged]), np.abs(implied[logged]).sum()
    if not 0.5 * moved <= agreed <= 1.5 * moved:
        notes.append(f"{trace.name}: its Ah counter does not follow its current, and is not used.")
        return implied, unknown
    if resets.any():
        notes.append(f"{trace.name}: the Ah counter is reset {resets.sum()} times.")
    if (unlogged := jumps & ~resets).any():
        amount = np.abs(counted[unlogged]).sum()
        notes.append(f"{trace.name}: the counter shows {amount:.3g} Ah that was not logged.")
    return np.where(resets, implied, counted), resets & unknown
