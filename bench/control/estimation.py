"""Feeds a run's samples to its estimators, and restarts one that fails."""

import math
from base64 import b64decode, b64encode
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from bench.control.job import Options
from bench.sample import Sample
from estimators.compiled import Array
from estimators.interface import ASSUMED_TEMPERATURE, Estimator, Health, Samples, Start
from estimators.registry import create_estimator
from profiles.cell import Cell

_SANE_SOC = (-1.0, 2.0)
_RESTART_PAUSES = (0.0, 60.0, 600.0, 3600.0)
_SAMPLES_BETWEEN_SNAPSHOTS = 50  # a pack's states can take megabytes, and its inputs very little
_TEMPERATURE = 3  # in a row of inputs: after the interval, current and gap, and before the voltages

Snapshot = list[dict[str, Any] | None]  # by estimator


class _Supervised:
    """One estimator. While it is down its outputs are missing."""

    def __init__(self, name: str, cell: Cell, start: Start) -> None:
        self.name, self._cell, self._start = name, cell, start
        self.estimator: Estimator | None = create_estimator(name, cell, start)
        self.columns = self.estimator.columns
        self._last_soc, self._charge_missed = start.soc, 0.0
        self._failures, self._down_for = 0, 0.0

    def update(self, one: Samples, problems: list[str]) -> Array:
        try:
            if self.estimator or self._restart(one):
                return self._checked_update(one)
        except Exception as error:  # whatever an estimator does, the test goes on
            self.estimator, self._down_for = None, 0.0
            self._failures += 1
            problems.append(f"The estimator {self.name} failed ({error!r}), and is restarted.")
        self._charge_missed += one.current.item(0) * one.interval.item(0) * (1 - one.gap.item(0))
        return np.full(len(self.columns), math.nan)

    def _checked_update(self, one: Samples) -> Array:
        outputs: Array = self.estimator.update(one)[0] if self.estimator else np.empty(0)
        if outputs.shape != (len(self.columns),):
            raise ValueError(f"it gave {outputs.shape} values for {len(self.columns)} columns")
        if not _SANE_SOC[0] <= (soc := outputs.item(0)) <= _SANE_SOC[1]:
            raise ArithmeticError(f"it diverged to an SOC of {soc:g}")
        self._last_soc, self._charge_missed = soc, 0.0
        return outputs

    def _restart(self, one: Samples) -> bool:
        self._down_for += one.interval.item(0)
        if self._down_for < _RESTART_PAUSES[min(self._failures, len(_RESTART_PAUSES)) - 1]:
            return False
        soc = self._last_soc
        if soc is not None:
            soc = min(max(soc + self._charge_missed / 3600 / self._cell.pack_capacity, 0.0), 1.0)
        self.estimator = create_estimator(self.name, self._cell, replace(self._start, soc=soc))
        return True


def _one_sample(cell: Cell) -> tuple[Array, Samples]:
    """A row of inputs, and the same memory as estimators take it."""
    row = np.array([0, 0, 0, ASSUMED_TEMPERATURE, *[cell.limits.max_voltage] * cell.series], "<f8")
    temperatures = np.full((1, cell.series), ASSUMED_TEMPERATURE)
    return row, Samples(row[0:1], row[1:2], row[2:3], row[None, _TEMPERATURE + 1 :], temperatures)


class Estimation:
    def __init__(
        self, options: Options, cell: Cell, tuning: Mapping[str, Mapping[str, float]]
    ) -> None:
        self.names = list(dict.fromkeys(options.estimators))
        health = Health(**options.health) if options.health else None
        starts = {
            name: Start(
                options.initial_soc, options.initial_capacity, health, tuning.get(name.lower(), {})
            )
            for name in self.names
        }
        self._latest: Array = np.empty(0)
        self.soc = math.nan
        self.problems: list[str] = []  # for the log, which empties it
        self._cell = cell
        self._since_snapshot: bytearray | None = None  # None when the next is due
        self._inputs, self._one = _one_sample(cell)
        # Compiling takes seconds, so it is done now, before anything is on. Two cells are enough.
        small = cell.model_copy(update={"series": min(cell.series, 2)})
        for name, start in starts.items():
            _Supervised(name, small, replace(start, health=None)).update(_one_sample(small)[1], [])
        self._all = [_Supervised(name, cell, start) for name, start in starts.items()]
        self._shown = [
            (index, label)
            for index, label in enumerate(self._all[0].columns)
            if not label.startswith("Cell ") or label.endswith(" SOC / 1")
        ]

    @property
    def layout(self) -> list[dict[str, Any]]:
        return [{"name": each.name, "columns": list(each.columns)} for each in self._all]

    @property
    def width(self) -> int:
        return sum(len(each.columns) for each in self._all)

    def value(self, label: str) -> float:
        """The primary estimator's latest, or NaN if it gives none of that name."""
        columns = self._all[0].columns
        return (
            self._latest.item(columns.index(label))
            if label in columns and len(self._latest)
            else math.nan
        )

    @property
    def latest(self) -> dict[str, float]:
        """The primary estimator's; of single cells, only the SOC."""
        values = self._latest.tolist()
        return {label: values[index] for index, label in self._shown} if values else {}

    def gives(self, label: str) -> bool:
        return label in self._all[0].columns

    @property
    def soc_std(self) -> float:
        return self.value("SOC Std / 1")

    def health(self) -> dict[str, list[float]] | None:
        """From the first estimator that tracks it, and whose figures are sane."""
        for each in self._all:
            with suppress(Exception):
                health = each.estimator.health() if each.estimator else None
                if health and all(0 < value < math.inf for values in health for value in values):
                    return {
                        name: list(map(float, values)) for name, values in health._asdict().items()
                    }
        return None

    def update(self, sample: Sample, interval: float) -> list[Array]:
        series, unknown = self._cell.series, math.isnan(sample.current)
        voltages = (math.nan,) * series if unknown else sample.each_cell(series)
        current = 0.0 if unknown else sample.current
        self._inputs[:] = (
            interval,
            current,
            sample.after_gap,
            self._temperature(sample),
            *voltages,
        )
        return self._feed()

    def save(self) -> tuple[Snapshot | None, str]:
        """A new snapshot if one is due, and the inputs since the latest in base 64."""
        if self._since_snapshot is not None:
            return None, b64encode(self._since_snapshot).decode()
        snapshot: Snapshot = []
        for each in self._all:
            try:
                snapshot.append(each.estimator.save() if each.estimator else None)
            except Exception:  # it then starts afresh on a resume
                snapshot.append(None)
        self._since_snapshot = bytearray()
        return snapshot, ""

    def restore(self, snapshot: Snapshot, since: str) -> None:
        for each, state in zip(self._all, snapshot, strict=True):
            try:
                if each.estimator and state is not None:
                    each.estimator.restore(state)
            except Exception as error:
                each.estimator = create_estimator(each.name, self._cell, Start())
                self.problems.append(f"The estimator {each.name} starts afresh ({error!r}).")
        for inputs in np.frombuffer(b64decode(since), "<f8").reshape(-1, len(self._inputs)):
            self._inputs[:] = inputs
            self._feed()

    def _feed(self) -> list[Array]:
        self._one.temperature.fill(self._inputs[_TEMPERATURE])
        outputs = [each.update(self._one, self.problems) for each in self._all]
        self._latest = outputs[0]
        self.soc = outputs[0].item(0)
        if (since := self._since_snapshot) is not None:
            since += self._inputs.tobytes()
            if len(since) >= _SAMPLES_BETWEEN_SNAPSHOTS * self._inputs.nbytes or self.problems:
                self._since_snapshot = None
        return outputs

    def _temperature(self, sample: Sample) -> float:
        """The mean of the probes, or else the air, or else the last that was known."""
        if probes := [value for value in sample.temperatures if not math.isnan(value)]:
            return sum(probes) / len(probes)
        return self._one.temperature.item(0) if math.isnan(sample.ambient) else sample.ambient
