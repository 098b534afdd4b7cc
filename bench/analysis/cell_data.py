"""Turns a recording into what estimators and identification take."""

import re

import numpy as np

from db.files.recording import Recording
from estimators.identification.datasets import Dataset
from estimators.recordings import cell_as_recorded, cell_temperature
from profiles.cell.file import Cell
from profiles.errors import InputError, quoted

_HIGHEST_CELL_VOLTAGE = 5.5  # V; no chemistry reaches it
_OVER_THE_LIMIT = 1.3  # times max_voltage; a voltage that is mostly higher is not one cell's
_TEMPERATURE_IN_A_NAME = re.compile(r"((?:(?<![^_ ])-)?(?<![\d.])\d{1,2})degC")


def fit_cell_to(recording: Recording, cell: Cell) -> Cell:
    """Lets a file for one cell serve for several in series, and says so in the notes."""
    fitted = cell_as_recorded(recording, cell)
    if fitted.series != cell.series:
        recording.notes.append(
            f"The recording has {fitted.series} cells; each is taken to be {cell.name}."
        )
    return fitted


def dataset_of(recording: Recording, known: Cell | None) -> Dataset:
    """Gives a recording as identification takes it. A pack stands for its average cell."""
    series = known.series if known else 1
    parallel = known.parallel if known else 1
    cells = recording.cell_voltages
    voltage = cells.mean(axis=1) if cells.shape[1] else recording.voltage / series
    highest = _OVER_THE_LIMIT * known.limits.max_voltage if known else _HIGHEST_CELL_VOLTAGE
    if (voltage > highest).mean() > 0.5:
        raise InputError(
            f"{quoted(recording.name)} is at {np.nanmedian(voltage):.3g} V a cell, which looks like"
            " a pack. Give --cell with 'series' and the limits."
        )
    temperature = cell_temperature(recording)
    in_the_name = _TEMPERATURE_IN_A_NAME.search(recording.name)
    if in_the_name and np.isnan(temperature).all():
        temperature = np.full(len(recording), float(in_the_name[1]))
    ambient = recording.ambient
    if ambient is None:
        ambient = np.full(len(recording), np.nan)
    counter = recording.net_charge
    if counter is not None:
        counter = counter / parallel
    return Dataset(
        recording.name,
        recording.time,
        recording.current / parallel,
        voltage,
        temperature,
        ambient,
        bool(recording.temperatures),
        recording.after_gap,
        counter,
    )
