"""Runs several estimators side by side over a recording, for `cellbench estimate`."""

import time
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import polars as pl

from db import labels
from db.files.recording import Recording
from estimators.estimating import batches, estimate_rows
from estimators.interface import Array, Samples, Start
from estimators.recordings import samples_of
from estimators.registry import create_estimator
from profiles.cell.file import Cell
from profiles.errors import InputError, quoted


class Estimates:
    """Gives the estimators' columns a batch at a time, so that a long recording fits in memory.

    Once `frames` has been run through, these hold a result for each estimator's name.

    Attributes:
        socs: Its SOC in every row.
        seconds: The time that it took.
        last: Its values in the last row, by label.
    """

    def __init__(
        self, recording: Recording, cell: Cell, names: Sequence[str], start: Start
    ) -> None:
        self._recording = recording
        self._samples = samples_of(recording, cell)
        first = Samples(*(column[:1] for column in self._samples))
        for name in names:  # so that compiling is not timed
            create_estimator(name, cell, start).update(first)
        self._estimators = {name: create_estimator(name, cell, start) for name in names}
        self.socs = {name: np.empty(len(recording)) for name in names}
        self.seconds = dict.fromkeys(names, 0.0)
        self.last: dict[str, dict[str, float]] = {}

    def frames(
        self, reference: Array | None, progress: Callable[[int], None]
    ) -> Iterator[pl.DataFrame]:
        """Yields the rows of the output file, and tells `progress` how many are done."""
        recording = self._recording
        measured = {
            labels.TIME: recording.time,
            labels.CURRENT: recording.current,
            labels.VOLTAGE: recording.voltage,
        }
        if reference is not None:
            measured[labels.REFERENCE_SOC] = reference
        column_count = sum(len(each.columns) for each in self._estimators.values())
        for rows in batches(len(recording), column_count):
            columns = {label: values[rows] for label, values in measured.items()}
            for index, name in enumerate(self._estimators):
                for label, values in self._run(name, rows).items():
                    columns[labels.of_estimator(label, name, index)] = values.astype(np.float32)
            yield pl.DataFrame(columns, nan_to_null=True)
            progress(rows.stop)

    def _run(self, name: str, rows: slice) -> dict[str, Array]:
        """Runs one estimator over its next rows, and keeps its results."""
        began = time.perf_counter()
        columns = estimate_rows(self._estimators[name], self._samples, rows)
        self.seconds[name] += time.perf_counter() - began
        self.socs[name][rows] = columns["SOC / 1"]
        self.last[name] = {label: float(values[-1]) for label, values in columns.items()}
        return columns


def reference_soc(recording: Recording, start: float | None, capacity: float) -> Array | None:
    """Gives the SOC to score against: the Ah counter's from `start`, or a simulation's truth."""
    if start is None:
        return recording.true_soc
    if recording.net_charge is None:
        raise InputError(
            f"{quoted(recording.name)} has no '{labels.NET_CHARGE}' to be the reference. Remove"
            " --true-soc, or replay it, which counts the charge, and estimate on that run."
        )
    counter = recording.net_charge
    first_reading = counter[~np.isnan(counter)][0]
    return np.asarray(start + (counter - first_reading) / capacity)
