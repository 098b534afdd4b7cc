"""Runs an estimator over a whole recording."""

import math
from collections.abc import Iterator

import numpy as np

from estimators.interface import Array, Estimator, Samples, Start
from estimators.recordings import RecordedData, cell_as_recorded, samples_of
from profiles.cell.file import Cell
from profiles.errors import InputError, quoted

_VALUES_AT_ONCE = 2_000_000  # outputs of one update, which bounds the memory that it works in


def estimate(
    recording: RecordedData,
    cell: Cell,
    estimator: str | type[Estimator] = "auto",
    initial_soc: float | None = None,
    initial_capacity: float | None = None,
) -> dict[str, Array]:
    """Runs one estimator over a whole recording, as `cellbench estimate` does.

    Args:
        recording: The measured data, from `db.read_recording`.
        cell: The cell that was tested, from `profiles.load_cell`. Its `tuning` applies. A file
            for one cell serves for a recording of several in series.
        estimator: A name that `--estimator` takes, or a class derived from `Estimator`.
        initial_soc: The first guess, from 0 to 1. By default it comes from the first voltage.
        initial_capacity: The Ah of one cell, in place of the cell file's.

    Returns:
        The estimator's columns by label, `SOC / 1` first, each with a value for each row of the
        recording. NaN is a value that the estimator does not have.

    Raises:
        InputError: A first guess is impossible, the recording is empty or does not fit the cell,
            or the estimator cannot be found or built, or gives the wrong number of values.
    """
    start = _checked_start(initial_soc, initial_capacity)
    if not len(recording.time):
        raise InputError(f"{quoted(recording.name)} has no samples. Give a recording with some.")
    cell = cell_as_recorded(recording, cell)
    built = _build(estimator, cell, start)
    columns = {label: np.empty(len(recording.time)) for label in built.columns}
    samples = samples_of(recording, cell)
    for rows in batches(len(recording.time), len(built.columns)):
        for label, values in estimate_rows(built, samples, rows).items():
            columns[label][rows] = values
    return columns


def batches(row_count: int, column_count: int) -> Iterator[slice]:
    """Splits a recording's rows into as many as estimators with so many columns take at once."""
    size = _VALUES_AT_ONCE // column_count + 1
    for first in range(0, row_count, size):
        yield slice(first, min(first + size, row_count))


def estimate_rows(estimator: Estimator, samples: Samples, rows: slice) -> dict[str, Array]:
    """Gives an estimator its next rows of `samples`, and returns its columns for them by label."""
    batch = Samples(*(column[rows] for column in samples))
    outputs = estimator.update(batch)
    expected = (len(batch.current), len(estimator.columns))
    if np.shape(outputs) != expected:
        raise InputError(
            f"the estimator {quoted(type(estimator).__name__)} gave an array of shape"
            f" {np.shape(outputs)}, not {expected}. Make 'update' give a row of 'columns' for each"
            " sample."
        )
    return dict(zip(estimator.columns, np.asarray(outputs).T, strict=True))


def _checked_start(soc: float | None, capacity: float | None) -> Start:
    if soc is not None and not 0 <= soc <= 1:
        raise InputError(f"initial_soc is {soc:g}. Give a number from 0 to 1.")
    if capacity is not None and not 0 < capacity < math.inf:
        raise InputError(f"initial_capacity is {capacity:g}. Give a number of Ah above zero.")
    return Start(soc, capacity)


def _build(estimator: str | type[Estimator], cell: Cell, start: Start) -> Estimator:
    from estimators.registry import create_estimator  # here, so that the package imports quickly

    if isinstance(estimator, str):
        return create_estimator(estimator, cell, start)
    if not (isinstance(estimator, type) and issubclass(estimator, Estimator)):
        raise InputError(
            f"{quoted(repr(estimator))} is not an estimator's name or class. Give a name such as"
            " 'auto', or a class that is derived from estimators.Estimator."
        )
    name = f"{estimator.__module__}:{estimator.__qualname__}"
    return create_estimator(name, cell, start, estimator)
