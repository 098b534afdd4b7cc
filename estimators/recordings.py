"""Turns a recording into the samples that estimators take."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from estimators.interface import ASSUMED_TEMPERATURE, Array, Samples
from profiles.cell.file import Cell
from profiles.errors import InputError, quoted


class RecordedData(Protocol):
    """What `estimate` needs of a recording, such as one that `db.read_recording` gives.

    Each array has a row for each sample, and NaN is a missing reading.
    """

    @property
    def name(self) -> str:
        """What to call it in messages."""

    @property
    def time(self) -> Array:
        """Seconds, which never fall."""

    @property
    def current(self) -> Array:
        """Amperes. Positive charges."""

    @property
    def voltage(self) -> Array:
        """Volts across the whole pack."""

    @property
    def after_gap(self) -> NDArray[np.bool_]:
        """True where nobody knows what flowed since the row before."""

    @property
    def cell_voltages(self) -> Array:
        """Volts, with a column for each series cell, or with none if they were not measured."""

    @property
    def temperatures(self) -> Mapping[str, Array]:
        """The degC of each probe on the cell, by label."""

    @property
    def ambient(self) -> Array | None:
        """The degC of the air, if it was measured."""


def cell_as_recorded(recording: RecordedData, cell: Cell) -> Cell:
    """Gives the cell with as many in series as the recording has, if its file is for one.

    Raises:
        InputError: The file is for a pack of another size.
    """
    recorded = recording.cell_voltages.shape[1]
    if recorded in (0, cell.series):
        return cell
    if cell.series > 1:
        raise InputError(
            f"{quoted(recording.name)} has {recorded} cell voltages, and {quoted(cell.name)} has"
            f" {cell.series} cells in series. Set 'series: {recorded}' in the cell file."
        )
    return cell.model_copy(update={"series": recorded, "spread": None})


def samples_of(recording: RecordedData, cell: Cell) -> Samples:
    """Gives just what a live run would have given its estimators."""
    voltages = recording.cell_voltages
    if not voltages.shape[1]:
        voltages = np.repeat(recording.voltage[:, None] / cell.series, cell.series, axis=1)
    no_current = np.isnan(recording.current)
    temperature = _without_missing(cell_temperature(recording))
    return Samples(
        interval=np.diff(recording.time, prepend=recording.time[0]),
        current=np.where(no_current, 0.0, recording.current),
        gap=recording.after_gap.astype(np.float64),
        voltage=np.ascontiguousarray(np.where(no_current[:, None], np.nan, voltages)),
        temperature=np.repeat(temperature[:, None], cell.series, axis=1),
    )


def cell_temperature(recording: RecordedData) -> Array:
    """Gives the mean of the probes in each row, or else the air's temperature, or else NaN."""
    probes = np.array(list(recording.temperatures.values())).reshape(-1, len(recording.time))
    readings = (~np.isnan(probes)).sum(axis=0)
    mean = np.nansum(probes, axis=0) / np.maximum(readings, 1)
    air = np.nan if recording.ambient is None else recording.ambient
    return np.where(readings > 0, mean, air)


def _without_missing(temperatures: Array) -> Array:
    """Each missing temperature takes the one before it, or at the start the assumed one."""
    is_known = ~np.isnan(temperatures)
    known = np.append(ASSUMED_TEMPERATURE, temperatures[is_known])
    return np.asarray(known[np.cumsum(is_known)])
