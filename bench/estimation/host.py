"""Feeds a run's samples to its estimators, and restarts one that fails."""

import asyncio
import math
import time
from base64 import b64decode, b64encode
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from bench.estimation.basics import (
    INTERVAL,
    SAMPLES_BETWEEN_SNAPSHOTS,
    TEMPERATURE,
    HealthFigures,
    Restarts,
    checked_soc,
    one_sample,
    sane_figures,
    trial_cell,
)
from bench.estimation.own.supervisor import OwnEstimator
from bench.job.definition import Options
from bench.sample import Sample
from bench.system.virtual_time import VirtualTimeLoop, running_loop
from estimators.interface import Array, Estimator, Health, Samples, Start
from estimators.registry import create_estimator, is_built_in
from profiles.cell.file import Cell

# In real time a sample waits half its interval for a user's estimator, within these bounds.
_SHORTEST_WAIT = 0.1
_LONGEST_WAIT = 0.5
_HEALTH_WAIT = 1.0
_STALL_SECONDS = 2.0

Snapshot = list[dict[str, Any] | None]  # by estimator


class _BuiltIn:
    """One of our estimators, in this process. While it is down its outputs are missing."""

    def __init__(
        self, name: str, cell: Cell, start: Start, one: Samples, problems: list[str]
    ) -> None:
        self.name = name
        self._cell = cell
        self._start = start
        self._one = one
        self._problems = problems
        self._estimator: Estimator | None = create_estimator(name, cell, start)
        self.columns = self._estimator.columns
        self._restarts = Restarts(cell, start.soc)

    def update(self, inputs: Array) -> Array:
        """`inputs` is the memory of the sample that it was built with."""
        restarts = self._restarts
        try:
            if self._estimator is None and restarts.is_due_after(inputs):
                start = replace(self._start, soc=restarts.soc)
                self._estimator = create_estimator(self.name, self._cell, start)
            if self._estimator is not None:
                outputs: Array = self._estimator.update(self._one)[0]
                restarts.last_soc = checked_soc(outputs, len(self.columns))
                restarts.charge_missed = 0.0
                return outputs
        except Exception as error:  # whatever an estimator does, the test goes on
            self._estimator = None
            restarts.note_failure()
            problem = f"The estimator {self.name} failed ({error!r}), and is restarted."
            self._problems.append(problem)
        restarts.note_missed(inputs)
        return np.full(len(self.columns), math.nan)

    def save(self) -> dict[str, Any] | None:
        with suppress(Exception):  # it then starts afresh on a resume
            return self._estimator.save() if self._estimator else None
        return None

    def restore(self, saved: dict[str, Any], row_length: int) -> None:
        try:
            if self._estimator:
                self._estimator.restore(saved)
        except Exception as error:
            self._estimator = create_estimator(self.name, self._cell, Start())
            self._problems.append(f"The estimator {self.name} starts afresh ({error!r}).")

    @property
    def figures(self) -> HealthFigures | None:
        with suppress(Exception):
            return sane_figures(self._estimator.health()) if self._estimator else None
        return None


class Estimation:
    """While a user's estimator is late, `soc` and `value` keep its last answer."""

    def __init__(
        self, options: Options, cell: Cell, tuning: Mapping[str, Mapping[str, float]]
    ) -> None:
        self.names = list(dict.fromkeys(options.estimators))
        self.soc = math.nan
        self.problems: list[str] = []  # for the log, which empties it
        self.is_awaited = False  # whether the latest sample needs `await_answers`
        self._latest: Array = np.empty(0)
        self._cell = cell
        self._since_snapshot: bytearray | None = None  # None when the next is due
        self._inputs, self._one = one_sample(cell)
        self._all: list[_BuiltIn | OwnEstimator] = []
        health = Health(**options.health) if options.health else None
        for name in self.names:
            tuned = tuning.get(name.lower(), {})
            start = Start(options.initial_soc, options.initial_capacity, health, tuned)
            self._all.append(self._built(name, start))
        self._own = [each for each in self._all if isinstance(each, OwnEstimator)]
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
        primary = self._all[0]
        if isinstance(primary, OwnEstimator) and primary.is_late:
            values = [math.nan] * len(values)
        return {label: values[index] for index, label in self._shown} if values else {}

    @property
    def is_gone(self) -> bool:
        """Whether the primary estimator has failed. One that is only late has not."""
        if not math.isnan(self.soc):
            return False
        primary = self._all[0]
        return primary.is_gone if isinstance(primary, OwnEstimator) else True

    def gives(self, label: str) -> bool:
        return label in self._all[0].columns

    @property
    def soc_std(self) -> float:
        return self.value("SOC Std / 1")

    def health(self) -> HealthFigures | None:
        """From the first estimator that tracks it, and whose figures are sane. It ends the run."""
        if not _in_real_time():
            self._finish_while_time_stands_still()
        for each in self._all:
            if figures := each.figures:
                return figures
        return None

    def update(self, sample: Sample, interval: float) -> list[Array]:
        """A row for each estimator. If `is_awaited`, some have yet to be filled in."""
        series = self._cell.series
        unknown = math.isnan(sample.current)
        voltages = (math.nan,) * series if unknown else sample.each_cell(series)
        current = 0.0 if unknown else sample.current
        self._inputs[:] = (
            interval,
            current,
            sample.after_gap,
            self._temperature(sample),
            *voltages,
        )
        outputs = self._feed()
        if self._own:
            self._collect_answers()
        return outputs

    async def await_answers(self) -> None:
        """Gives users' estimators a moment for the latest sample, while other channels go on."""
        self.is_awaited = False
        seconds = min(max(self._inputs.item(INTERVAL) / 2, _SHORTEST_WAIT), _LONGEST_WAIT)
        waits = [
            each.wait_on_the_loop(seconds, "update")
            for each in self._own
            if each.is_worth_waiting_for
        ]
        await asyncio.gather(*waits)
        self._go_on()

    async def finish(self) -> None:
        """Asks users' estimators for the cell's health, and ends their processes."""
        if not self._own:
            return
        if not _in_real_time():
            self._finish_while_time_stands_still()
            return
        for each in self._own:
            each.ask_for_health()
        await asyncio.gather(*(each.wait_on_the_loop(_HEALTH_WAIT, "health") for each in self._own))
        self._note_latest()
        self.close()

    def close(self) -> None:
        for each in self._own:
            each.close()

    def save(self) -> tuple[Snapshot | None, str]:
        """A new snapshot if one is due, and the inputs since the latest in base 64."""
        if self._since_snapshot is not None:
            return None, b64encode(self._since_snapshot).decode()
        self._since_snapshot = bytearray()
        return [each.save() for each in self._all], ""

    def restore(self, snapshot: Snapshot, since: str) -> None:
        """It blocks, so it is not for a loop in real time."""
        row_length = len(self._inputs)
        for each, state in zip(self._all, snapshot, strict=True):
            if state is not None:
                each.restore(state, row_length)
        for inputs in np.frombuffer(b64decode(since), "<f8").reshape(-1, row_length):
            self._inputs[:] = inputs
            self._feed()
            for own in self._own:
                own.wait()
            self._note_latest()

    def _built(self, name: str, start: Start) -> _BuiltIn | OwnEstimator:
        if not is_built_in(name):
            return OwnEstimator(name, self._cell, start, self.problems)
        # Compiling takes seconds, so it is done now, before anything is on.
        small = trial_cell(self._cell)
        inputs, one = one_sample(small)
        _BuiltIn(name, small, replace(start, health=None), one, []).update(inputs)
        return _BuiltIn(name, self._cell, start, self._one, self.problems)

    def _feed(self) -> list[Array]:
        self._one.temperature.fill(self._inputs[TEMPERATURE])
        outputs = [each.update(self._inputs) for each in self._all]
        self._latest = outputs[0]
        self.soc = outputs[0].item(0)
        if (since := self._since_snapshot) is not None:
            since += self._inputs.tobytes()
            if len(since) >= SAMPLES_BETWEEN_SNAPSHOTS * self._inputs.nbytes or self.problems:
                self._since_snapshot = None
        return outputs

    def _collect_answers(self) -> None:
        """Simulated time stands still for them, so that a seeded run always gives the same."""
        if _in_real_time():
            self.is_awaited = True
            self._note_latest()
            return
        loop = running_loop()
        keeps_real_pace = isinstance(loop, VirtualTimeLoop) and not loop.is_sped_up
        for each in self._own:
            began = time.monotonic()
            if not keeps_real_pace:
                each.wait()
            elif each.is_worth_waiting_for:
                each.wait(_LONGEST_WAIT)
            if time.monotonic() - began > _STALL_SECONDS and not self.problems:
                each.warn("stalled, and simulated time waited. On a real bench nothing would.")
        self._go_on()

    def _go_on(self) -> None:
        for each in self._own:
            each.go_on_without()
        self._note_latest()
        if self.problems:
            self._since_snapshot = None

    def _note_latest(self) -> None:
        primary = self._all[0]
        if isinstance(primary, OwnEstimator):
            self._latest = primary.latest
            self.soc = primary.latest.item(0)

    def _finish_while_time_stands_still(self) -> None:
        for each in self._own:
            each.ask_for_health()
            each.wait()
        self.close()

    def _temperature(self, sample: Sample) -> float:
        """The mean of the probes, or else the air, or else the last that was known."""
        if probes := [value for value in sample.temperatures if not math.isnan(value)]:
            return sum(probes) / len(probes)
        return self._one.temperature.item(0) if math.isnan(sample.ambient) else sample.ambient


def _in_real_time() -> bool:
    """Whether this thread runs a loop that must never be blocked."""
    loop = running_loop()
    return loop is not None and not isinstance(loop, VirtualTimeLoop)
