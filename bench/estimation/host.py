"""Feeds a run's samples to its estimators, and restarts one that fails."""

import asyncio
import logging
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

_logger = logging.getLogger(__name__)

# In real time a sample waits half its interval for a user's estimator, within these seconds.
_SHORTEST_WAIT = 0.1
_LONGEST_WAIT = 0.5
_HEALTH_WAIT = 1.0  # s for its figures at the end of a run
_STALL_SECONDS = 2.0  # for which it may hold up simulated time with no warning

Snapshot = list[dict[str, Any] | None]  # by estimator


class _BuiltIn:
    """Runs one of our estimators in this process. While it is down its outputs are missing.

    `one` is the view of the inputs from `one_sample`. `problems` takes what the log should say.
    """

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
        """Gives the outputs for a sample. `inputs` is the row that `one` is a view of."""
        restarts = self._restarts
        try:
            if self._estimator is None:
                restarts.count_pause(inputs)
                if restarts.is_due:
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
        """Gives its state, or None if it has none to give."""
        with suppress(Exception):  # it then starts afresh on a resume
            return self._estimator.save() if self._estimator else None
        return None

    def restore(self, saved: dict[str, Any], row_length: int) -> None:
        """Goes on from a saved state, or afresh if it cannot. It has no use for `row_length`."""
        try:
            if self._estimator:
                self._estimator.restore(saved)
        except Exception as error:
            self._estimator = create_estimator(self.name, self._cell, Start())
            self._problems.append(f"The estimator {self.name} starts afresh ({error!r}).")

    @property
    def figures(self) -> HealthFigures | None:
        """The cell's health, if it tracks that and its figures are sane."""
        with suppress(Exception):
            return sane_figures(self._estimator.health()) if self._estimator else None
        return None


class Estimation:
    """All the estimators of one run. None of them can raise into it, or hold it up for long.

    The first is the primary one, which steps go by. While that is a user's and is late, `soc` and
    `value` keep its last answer.

    Args:
        options: Names the estimators, and what they start from.
        cell: The cell or pack under test.
        tuning: Each estimator's parameters, by its name in lower case.

    Raises:
        InputError: If an estimator cannot be built.
    """

    def __init__(
        self, options: Options, cell: Cell, tuning: Mapping[str, Mapping[str, float]]
    ) -> None:
        self.names = list(dict.fromkeys(options.estimators))
        self.soc = math.nan
        self.problems: list[str] = []  # for the log, which empties it
        self.is_awaited = False  # whether the latest sample needs `await_answers`
        self._latest: Array = np.empty(0)
        self._cell = cell
        self._since_snapshot: bytearray | None = None  # the inputs; None when the next is due
        self._inputs, self._one = one_sample(cell)
        self._all: list[_BuiltIn | OwnEstimator] = []
        health = Health(**options.health) if options.health else None
        for name in self.names:
            tuned = tuning.get(name.lower(), {})
            start = Start(options.initial_soc, options.initial_capacity, health, tuned)
            self._all.append(self._built(name, start))
        self._own = [each for each in self._all if isinstance(each, OwnEstimator)]
        self._primary = self._all[0]
        self._shown = [
            (index, label) for index, label in enumerate(self._primary.columns) if _is_shown(label)
        ]

    @property
    def layout(self) -> list[dict[str, Any]]:
        """Each estimator's name and columns, as the log stores them."""
        return [{"name": each.name, "columns": list(each.columns)} for each in self._all]

    @property
    def width(self) -> int:
        """How many columns they give in all."""
        return sum(len(each.columns) for each in self._all)

    def value(self, label: str) -> float:
        """Gives the primary estimator's latest value of that label, or NaN if there is none."""
        columns = self._primary.columns
        if label not in columns or len(self._latest) == 0:
            return math.nan
        return self._latest.item(columns.index(label))

    @property
    def latest(self) -> dict[str, float]:
        """The primary estimator's values by label, for showing. They are NaN while it is late."""
        values = self._latest.tolist()
        if not values:
            return {}
        if isinstance(self._primary, OwnEstimator) and self._primary.is_late:
            values = [math.nan] * len(values)
        return {label: values[index] for index, label in self._shown}

    @property
    def is_gone(self) -> bool:
        """Whether the primary estimator has failed. One that is only late has not."""
        if not math.isnan(self.soc):
            return False
        if isinstance(self._primary, OwnEstimator):
            return self._primary.is_gone
        return True

    def gives(self, label: str) -> bool:
        """Whether the primary estimator has a column of that label."""
        return label in self._primary.columns

    @property
    def soc_std(self) -> float:
        """The standard deviation of the primary estimator's SOC, or NaN if it gives none."""
        return self.value("SOC Std / 1")

    def health(self) -> HealthFigures | None:
        """Gives the cell's health from the first estimator whose figures are sane.

        It is for the end of a run: outside real time, it also ends users' estimators.
        """
        if not _in_real_time():
            self._finish_while_time_stands_still()
        for each in self._all:
            if figures := each.figures:
                return figures
        return None

    def update(self, sample: Sample, interval: float) -> list[Array]:
        """Takes the next sample, `interval` seconds after the last.

        Returns:
            A row of outputs for each estimator. If `is_awaited`, some have yet to be filled in.
        """
        if math.isnan(sample.current):
            current = 0.0
            voltages = (math.nan,) * self._cell.series
        else:
            current = sample.current
            voltages = sample.each_cell(self._cell.series)
        temperature = self._temperature(sample)
        self._inputs[:] = (interval, current, sample.after_gap, temperature, *voltages)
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
        self._stop_waiting()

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
        """Ends the processes of users' estimators."""
        for each in self._own:
            each.close()

    def save(self) -> tuple[Snapshot | None, str]:
        """Gives what a checkpoint needs, and counts any snapshot as taken.

        Returns:
            A new snapshot if one is due, and the inputs since the latest snapshot in base 64.
        """
        if self._since_snapshot is not None:
            return None, b64encode(self._since_snapshot).decode()
        self._since_snapshot = bytearray()
        return [each.save() for each in self._all], ""

    def restore(self, snapshot: Snapshot, since: str) -> None:
        """Goes on from what `save` gave: it loads the snapshot, and feeds the inputs since.

        It blocks, so it is not for a loop in real time.
        """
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
        _logger.debug("Building the estimator %s", name)
        if not is_built_in(name):
            return OwnEstimator(name, self._cell, start, self.problems)
        # Compiling takes seconds, so it is done now, before anything is on.
        small = trial_cell(self._cell)
        inputs, one = one_sample(small)
        trial = _BuiltIn(name, small, replace(start, health=None), one, problems=[])
        trial.update(inputs)
        return _BuiltIn(name, self._cell, start, self._one, self.problems)

    def _feed(self) -> list[Array]:
        """Gives the present inputs to every estimator, and keeps them for the next checkpoint."""
        self._one.temperature.fill(self._inputs[TEMPERATURE])
        outputs = [each.update(self._inputs) for each in self._all]
        self._latest = outputs[0]
        self.soc = outputs[0].item(0)
        if self._since_snapshot is not None:
            self._since_snapshot += self._inputs.tobytes()
            is_full = len(self._since_snapshot) >= SAMPLES_BETWEEN_SNAPSHOTS * self._inputs.nbytes
            if is_full or self.problems:
                self._since_snapshot = None
        return outputs

    def _collect_answers(self) -> None:
        """Waits for users' estimators, or in real time leaves that to `await_answers`.

        Simulated time stands still for them, so that a seeded run always gives the same.
        """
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
        self._stop_waiting()

    def _stop_waiting(self) -> None:
        """Goes on with the answers that have come."""
        for each in self._own:
            each.go_on_without()
        self._note_latest()
        if self.problems:
            self._since_snapshot = None

    def _note_latest(self) -> None:
        if isinstance(self._primary, OwnEstimator):
            self._latest = self._primary.latest
            self.soc = self._latest.item(0)

    def _finish_while_time_stands_still(self) -> None:
        for each in self._own:
            each.ask_for_health()
            each.wait()
        self.close()

    def _temperature(self, sample: Sample) -> float:
        """Gives the mean of the probes, or else the air, or else the last that was known."""
        probes = [value for value in sample.temperatures if not math.isnan(value)]
        if probes:
            return sum(probes) / len(probes)
        if math.isnan(sample.ambient):
            return self._one.temperature.item(0)
        return sample.ambient


def _is_shown(label: str) -> bool:
    """Whether a column is shown live. Of a single cell's columns, only the SOC is."""
    return not label.startswith("Cell ") or label.endswith(" SOC / 1")


def _in_real_time() -> bool:
    """Whether this thread runs a loop that must never be blocked."""
    loop = running_loop()
    return loop is not None and not isinstance(loop, VirtualTimeLoop)
