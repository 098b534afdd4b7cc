"""Estimators over a whole recording."""

import time
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import polars as pl

from bench.analysis.cell_data import samples_of
from db import labels
from db.files.recording import Recording
from estimators.compiled import Array
from estimators.interface import Samples, Start
from estimators.registry import create_estimator
from profiles.cell.file import Cell
from profiles.errors import InputError, quoted

_VALUES_AT_ONCE = 2_000_000


class Estimates:
    """Once `frames` has been run through, `socs` and `seconds` hold a result for each name."""

    def __init__(
        self, recording: Recording, cell: Cell, names: Sequence[str], start: Start
    ) -> None:
        self._recording, self._samples = recording, samples_of(recording, cell)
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
        recording = self._recording
        plain = {
            labels.TIME: recording.time,
            labels.CURRENT: recording.current,
            labels.VOLTAGE: recording.voltage,
        }
        plain |= {} if reference is None else {labels.REFERENCE_SOC: reference}
        size = _VALUES_AT_ONCE // sum(len(each.columns) for each in self._estimators.values()) + 1
        for first in range(0, len(recording), size):
            rows = slice(first, first + size)
            columns = {label: values[rows] for label, values in plain.items()}
            for index, (name, estimator) in enumerate(self._estimators.items()):
                began = time.perf_counter()
                outputs = estimator.update(Samples(*(column[rows] for column in self._samples)))
                self.seconds[name] += time.perf_counter() - began
                self.socs[name][rows] = outputs[:, 0]
                self.last[name] = dict(zip(estimator.columns, outputs[-1].tolist(), strict=True))
                for label, values in zip(estimator.columns, outputs.T, strict=True):
                    columns[labels.of_estimator(label, name, index)] = values.astype(np.float32)
            yield pl.DataFrame(columns, nan_to_null=True)
            progress(min(first + size, len(recording)))


def reference_soc(recording: Recording, start: float | None, capacity: float) -> Array | None:
    """From the Ah counter if the start is known, or else a simulation's truth."""
    if start is None:
        return recording.true_soc
    if recording.net_charge is None:
        raise InputError(
            f"{quoted(recording.name)} has no '{labels.NET_CHARGE}' to be the reference. Remove"
            " --true-soc, or replay it, which counts the charge, and estimate on that run."
        )
    counter = recording.net_charge
    return np.asarray(start + (counter - counter[~np.isnan(counter)][0]) / capacity)
