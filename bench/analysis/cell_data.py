"""From a recording to what estimators and identification take."""

import re

import numpy as np

from db.files.recording import Recording, held
from estimators.compiled import Array
from estimators.identification.traces import Trace
from estimators.interface import ASSUMED_TEMPERATURE, Samples
from profiles.cell.file import Cell
from profiles.errors import InputError, quoted

_HIGHEST_CELL_VOLTAGE = 5.5
_IN_A_NAME = re.compile(r"((?:(?<![^_ ])-)?(?<![\d.])\d{1,2})degC")


def fit_cell_to(recording: Recording, cell: Cell) -> Cell:
    """A file for one cell serves for a recording of several in series."""
    recorded = recording.cell_voltages.shape[1]
    if recorded in (0, cell.series):
        return cell
    if cell.series > 1:
        raise InputError(
            f"{quoted(recording.name)} has {recorded} cell voltages, and {quoted(cell.name)} has"
            f" {cell.series} cells in series. Set 'series: {recorded}' in the cell file."
        )
    recording.notes.append(f"The recording has {recorded} cells; each is taken to be {cell.name}.")
    return cell.model_copy(update={"series": recorded, "spread": None})


def samples_of(recording: Recording, cell: Cell) -> Samples:
    """Just what a live run would have given its estimators."""
    unknown, voltages = np.isnan(recording.current), recording.cell_voltages
    if not voltages.shape[1]:
        voltages = np.repeat(recording.voltage[:, None] / cell.series, cell.series, axis=1)
    temperature = held(np.append(ASSUMED_TEMPERATURE, _cell_temperature(recording)))[1:]
    return Samples(
        np.diff(recording.time, prepend=recording.time[0]),
        np.where(unknown, 0.0, recording.current),
        recording.after_gap.astype(np.float64),
        np.ascontiguousarray(np.where(unknown[:, None], np.nan, voltages)),
        np.repeat(temperature[:, None], cell.series, axis=1),
    )


def trace_of(recording: Recording, known: Cell | None) -> Trace:
    """A pack stands for its average cell."""
    series, parallel = (known.series, known.parallel) if known else (1, 1)
    cells = recording.cell_voltages
    voltage = cells.mean(axis=1) if cells.shape[1] else recording.voltage / series
    highest = 1.3 * known.limits.max_voltage if known else _HIGHEST_CELL_VOLTAGE
    if (voltage > highest).mean() > 0.5:
        raise InputError(
            f"{quoted(recording.name)} is at {np.nanmedian(voltage):.3g} V a cell, which looks like"
            " a pack. Give --cell with 'series' and the limits."
        )
    counter, missing = recording.net_charge, np.full(len(recording), np.nan)
    temperature = _cell_temperature(recording)
    if np.isnan(temperature).all() and (named := _IN_A_NAME.search(recording.name)):
        temperature = np.full(len(recording), float(named[1]))
    return Trace(
        recording.name,
        recording.time,
        recording.current / parallel,
        voltage,
        temperature,
        missing if recording.ambient is None else recording.ambient,
        bool(recording.temperatures),
        recording.after_gap,
        None if counter is None else counter / parallel,
    )


def _cell_temperature(recording: Recording) -> Array:
    """The mean of the probes, or else the air."""
    probes = np.array(list(recording.temperatures.values())).reshape(-1, len(recording))
    count, air = (
        (~np.isnan(probes)).sum(axis=0),
        np.nan if recording.ambient is None else recording.ambient,
    )
    return np.where(count, np.nansum(probes, axis=0) / np.maximum(count, 1), air)
