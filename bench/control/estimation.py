"""Feeds a run's samples to its estimators."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from bench.sample import Sample
from estimators.compiled import Array
from estimators.interface import Samples, Start
from estimators.registry import create_estimator
from profiles.cell import Cell

ASSUMED_TEMPERATURE = 25.0


class Estimation:
    def __init__(self, names: Sequence[str], cell: Cell, start: Start) -> None:
        self.names = list(dict.fromkeys(names))
        self.soc = self.soc_std = math.nan
        self._cell = cell
        shape = (1, cell.series)
        self._one = Samples(np.zeros(1), np.zeros(1), np.zeros(1), np.zeros(shape), np.zeros(shape))
        self._one.voltage[:] = cell.limits.max_voltage
        self._one.temperature[:] = ASSUMED_TEMPERATURE
        for name in self.names:  # compiling takes seconds, so it is done before anything is on
            create_estimator(name, cell, start).update(self._one)
        self._estimators = [create_estimator(name, cell, start) for name in self.names]

    @property
    def layout(self) -> list[dict[str, Any]]:
        named = zip(self.names, self._estimators, strict=True)
        return [{"name": name, "columns": estimator.columns} for name, estimator in named]

    def update(self, sample: Sample, interval: float) -> list[Array]:
        one = self._one
        unknown = math.isnan(sample.current)
        one.interval[0], one.gap[0] = interval, sample.after_gap
        one.current[0] = 0.0 if unknown else sample.current
        one.voltage[0] = math.nan if unknown else sample.each_cell(self._cell.series)
        one.temperature[0] = self._temperature(sample)
        outputs = [estimator.update(one)[0] for estimator in self._estimators]
        self.soc, self.soc_std = outputs[0][:2].tolist()
        return outputs

    def _temperature(self, sample: Sample) -> float:
        """The mean of the probes, or else the air, or else the last that was known."""
        if probes := [value for value in sample.temperatures if not math.isnan(value)]:
            return sum(probes) / len(probes)
        return self._one.temperature.item(0) if math.isnan(sample.ambient) else sample.ambient
