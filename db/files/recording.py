"""Measured data from any source, in the product's units and sign."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from db import labels

Array = NDArray[np.float64]
_ROWS_TO_RECOVER = 10  # within which a time that fell comes back, unless its clock was restarted
_SHORTEST_GAP = 120.0  # s
_GAP_RATIO = 10.0  # a gap is this many times as long as the intervals round it
_COUNTER_TOLERANCE = 0.05  # of the charge that the current implies


@dataclass(frozen=True)
class Recording:
    """Measured data from a cycler's file or a stored run, as `read_recording` gives it.

    Each array has a value for each row, and `len()` gives the number of rows. NaN is a missing
    reading. What was not logged at all is None or empty.

    Attributes:
        name: The file's name, or the run's number as in `run 3`.
        time: Test time in seconds. It never falls.
        current: In amperes. Positive current charges the cell.
        voltage: In volts, across all the cells in series.
        after_gap: True where nobody knows what flowed since the row before.
        cell_voltages: In volts, with a column for each cell in series.
        temperatures: Each probe's readings in degC by its label, the surface first.
        ambient: The air's temperature in degC.
        unix_time: Seconds since 1970, in UTC.
        net_charge: The source's own running count of charge, in Ah.
        true_soc: The state of charge of a simulated cell, from 0 to 1.
        step: The step that each row belongs to, counted from 1.
        cycle: The cycle that each row belongs to, or 1 throughout if the source does not say.
        notes: A sentence for each thing that is wrong with the data.
        account: A sentence for each thing that was recognised or assumed in a file.
        measurements: A run's named measurements by label, such as `Pressure / kPa`.
    """

    name: str
    time: Array
    current: Array
    voltage: Array
    after_gap: NDArray[np.bool_]
    cell_voltages: Array
    temperatures: dict[str, Array]
    ambient: Array | None
    unix_time: Array | None
    net_charge: Array | None
    true_soc: Array | None
    step: NDArray[np.int32]
    cycle: NDArray[np.int32]
    notes: list[str] = field(default_factory=list)
    account: list[str] = field(default_factory=list)
    measurements: dict[str, Array] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.time)


def recording_from(
    name: str, columns: dict[str, Array], notes: list[str] | None = None
) -> Recording:
    """Makes a recording of columns by label, which are in our units and sign already.

    What is wrong with them is added to `notes`.
    """
    if notes is None:
        notes = []
    rows = len(columns[labels.TIME])
    cells = _cell_labels(columns)
    always_kept = (labels.TIME, labels.CURRENT, labels.VOLTAGE, *cells)
    columns = {
        label: values
        for label, values in columns.items()
        if label in always_kept or not np.isnan(values).all()
    }
    time = _never_falling(columns[labels.TIME], notes)
    if labels.AFTER_GAP in columns:
        after_gap = columns[labels.AFTER_GAP] > 0
    else:
        after_gap = _find_gaps(time, columns[labels.CURRENT], columns.get(labels.NET_CHARGE))
    if after_gap.any():
        notes.append(f"No charge is counted across {after_gap.sum()} gaps in time.")
    cycle = np.broadcast_to(np.int32(1), rows)
    if labels.CYCLE in columns:
        cycle = np.clip(fill_missing(columns[labels.CYCLE]), 0, 1e9).astype(np.int32)
    return Recording(
        name=name,
        time=time,
        current=columns[labels.CURRENT],
        voltage=columns[labels.VOLTAGE],
        after_gap=after_gap,
        cell_voltages=np.array([columns[label] for label in cells]).reshape(-1, rows).T,
        temperatures=_probes(columns),
        ambient=columns.get(labels.AMBIENT),
        unix_time=columns.get(labels.UNIX_TIME),
        net_charge=columns.get(labels.NET_CHARGE),
        true_soc=columns.get(labels.TRUE_SOC),
        step=_count_steps(cycle, columns.get(labels.STEP)),
        cycle=cycle,
        notes=notes,
    )


def _cell_labels(columns: dict[str, Array]) -> list[str]:
    """Gives the labels of the cells' voltages, from cell 1 up to the first that is missing."""
    found: list[str] = []
    while labels.cell_voltage(len(found) + 1) in columns:
        found.append(labels.cell_voltage(len(found) + 1))
    return found


def _probes(columns: dict[str, Array]) -> dict[str, Array]:
    """Gives every temperature but the air's, the surface first."""
    probes = [label for label in columns if label.endswith("degC") and label != labels.AMBIENT]
    probes.sort(key=lambda label: label != labels.SURFACE)
    return {label: columns[label] for label in probes}


def _count_steps(cycle: NDArray[np.int32], step_column: Array | None) -> NDArray[np.int32]:
    """Numbers the steps from 1. Any step column will do: each change in it starts a step."""
    starts = np.ones(len(cycle), np.int32)
    starts[1:] = np.diff(cycle) != 0  # so that no step is in two cycles
    if step_column is not None:
        starts[1:] |= np.diff(fill_missing(step_column)) != 0
    np.cumsum(starts, out=starts)
    return starts


def fill_missing(values: Array) -> Array:
    """Fills each missing value with the one before it, or with the first that there is."""
    is_known = ~np.isnan(values)
    if is_known.all():
        return values
    first_known = is_known.argmax()
    known_rows = np.where(is_known, np.arange(len(values)), first_known)
    return values[np.maximum.accumulate(known_rows)]


def _never_falling(time: Array, notes: list[str]) -> Array:
    """Repairs a time that goes backwards, and notes that it did.

    A brief dip is a bad stamp. A lasting one is a clock that was restarted.
    """
    falls = np.flatnonzero(time[1:] < time[:-1]) + 1
    if not len(falls):
        return time
    shifts = np.zeros(len(time))
    for row in falls:
        if row + 1 < len(time) and time[row : row + _ROWS_TO_RECOVER].max() < time[row - 1]:
            shifts[row] = time[row - 1] - time[row]
    notes.append(
        f"Time goes backwards {len(falls)} times, first at row {falls[0] + 1}."
        " Those rows keep the time of the row before."
    )
    return np.maximum.accumulate(time + np.cumsum(shifts))


def _find_gaps(time: Array, current: Array, counter: Array | None) -> NDArray[np.bool_]:
    """Marks the rows after gaps, which are long intervals far longer than those round them.

    An interval is no gap if the file's counter of charge agrees with the current across it.
    """
    rows = np.flatnonzero(np.diff(time) > _SHORTEST_GAP) + 1

    def interval_before(offset: int) -> Array:
        later = np.clip(rows + offset, 0, len(time) - 1)
        earlier = np.clip(rows + offset - 1, 0, len(time) - 1)
        return time[later] - time[earlier]

    interval = interval_before(0)
    longest_nearby = np.max([interval_before(offset) for offset in (-2, -1, 1, 2)], axis=0)
    gaps = np.zeros(len(time), np.bool_)
    gaps[rows] = (interval > _GAP_RATIO * longest_nearby) & (longest_nearby > 0)
    if counter is not None:
        implied = current[rows] * interval / 3600
        counted = counter[rows] - counter[rows - 1]
        counter_agrees = np.abs(counted - implied) <= _COUNTER_TOLERANCE * np.abs(implied)
        gaps[rows] &= ~counter_agrees
    return gaps
