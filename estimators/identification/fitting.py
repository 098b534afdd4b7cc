"""Gauss-Newton on the whole model, with the tables solved exactly at every step."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from estimators.compiled import Array
from estimators.identification.bounded import solve_bounded
from estimators.identification.points import Points, counted_soc
from estimators.identification.priors import table_priors
from estimators.identification.regression import (
    DepletionParameters,
    NonlinearParameters,
    RcBranch,
    Regression,
    TableLayout,
    interpolation_matrix,
)
from estimators.identification.soc_scale import SocScale
from estimators.model import likely_hysteresis

TYPICAL_ENERGY = 30e3
_INDEPENDENT_ROWS = 1000  # neighbouring rows share their errors, so they count as this few
_NOISE_FLOOR = 5e-5
_CLEAN = 7e-4
_SLOW_TAU = 100.0
_NUDGE = 1e-3
_MOST_STEPS = 20
_LONGEST_TAU = 1000.0


@dataclass(frozen=True)
class Fit:
    regression: Regression
    tables: Array
    residuals: Array
    weights: Array

    @property
    def shape(self) -> NonlinearParameters:
        return self.regression.shape

    @property
    def error(self) -> float:
        return float(np.abs(self.residuals).mean())

    def branch_voltages(self) -> list[Array]:
        parts = map(self.regression.layout.branch, range(len(self.shape.branches)))
        return [self.regression.design[:, part] @ self.tables[part] for part in parts]


class _Parameter(NamedTuple):
    """One value of the shape, on a scale on which a step of 1 is large."""

    value: float
    expected: float
    doubt: float
    limits: tuple[float, float]
    turn: Callable[[NonlinearParameters, float], NonlinearParameters]
    voltage: Callable[[NonlinearParameters], Array]  # the part of the voltage that it moves


class Fitter:
    def __init__(self, scale: SocScale, points: Points, progress: Callable[[], None]) -> None:
        self._scale, self._points, self._progress = scale, points, progress
        self._temperatures = _temperature_knots(points.temperature[points.judged])
        self._ohms, self._shortest_tau = _rough_resistance_and_speed(scale)
        self._places = interpolation_matrix(
            np.arange(float(sum(len(each.corrections) for each in scale.placed))),
            points.place[points.judged],
        )

    def best(self) -> Fit:
        """Fits the fullest model, then leaves out every part that the data does not call for."""
        fit = self._fit(self._first_shape(), _MOST_STEPS)
        if fit.error > _CLEAN:  # a real cell is richer than the model, so no part is idle
            return fit
        simpler: dict[str, Any]
        for simpler in ({"varies_with_soc": False}, {"depletion": None}, {"has_hysteresis": False}):
            fit = self._if_as_good(replace(fit.shape, **simpler), fit)
        fit = self._if_as_good(
            replace(fit.shape, branches=fit.shape.branches[:1] + fit.shape.pairs), fit
        )
        while fit.shape.pairs:
            if (smaller := self._if_as_good(_without_weakest_pair(fit), fit)) is fit:
                break
            fit = smaller
        return self._fit(fit.shape, _MOST_STEPS // 2, fit)

    def _if_as_good(self, simpler: NonlinearParameters, fit: Fit) -> Fit:
        bar = 1.1 * fit.error + _NOISE_FLOOR
        candidate = self._fit(simpler, _MOST_STEPS // 2, fit, give_up_above=bar)
        return candidate if candidate.error <= bar else fit

    def _first_shape(self) -> NonlinearParameters:
        shortest, capacity = self._shortest_tau, self._scale.capacity
        count = int(np.clip(math.log10(_LONGEST_TAU / shortest) * 1.3, 1, 6))
        taus = np.geomspace(1.5 * shortest, _LONGEST_TAU / 2, count)
        branches = [
            RcBranch(0.0, TYPICAL_ENERGY / 2),
            RcBranch(0.0, 2 * TYPICAL_ENERGY, 3 * capacity, TYPICAL_ENERGY),
        ]
        branches += [RcBranch(tau, TYPICAL_ENERGY) for tau in taus]
        corrections = [each.corrections for each in self._scale.placed]
        first = np.array([likely_hysteresis(each[0]) for each in corrections])
        depletion = DepletionParameters(0.02 / capacity, 200.0, TYPICAL_ENERGY)
        return NonlinearParameters(
            tuple(branches), 30.0, first, np.concatenate(corrections), depletion
        )

    def _fit(
        self,
        shape: NonlinearParameters,
        steps: int,
        after: Fit | None = None,
        give_up_above: float = math.inf,
    ) -> Fit:
        layout, voltage = TableLayout(self._temperatures, len(shape.branches)), self._points.voltage
        prior, prior_moment, lowest = table_priors(layout, self._ohms, shape)
        tables = np.ones(layout.size)
        weights = _robust_weights(after.residuals if after else np.full(len(voltage), 0.015))
        fits: list[Fit] = []
        idle_steps = 0
        for step in range(steps):
            self._progress()
            regression = Regression(self._points, layout, shape)
            rooted = regression.design * np.sqrt(weights)[:, None]
            gram = rooted.T @ rooted + prior
            moment = (weights * voltage) @ regression.design + prior_moment
            tables = solve_bounded(gram, moment, lowest, tables)
            fit = Fit(regression, tables, voltage - regression.design @ tables, weights)
            gain = 1 - fit.error / fits[-1].error if fits else 1.0
            fits = [fit]
            hopeless = fit.error * (1 - 3 * max(gain, 0.0)) > give_up_above
            idle_steps = idle_steps + 1 if abs(gain) < 0.002 else 0
            if idle_steps >= 2 or (step >= 2 and hopeless):
                break
            shape, weights = self._step(fit, gram, moment, lowest), _robust_weights(fit.residuals)
        return fits[-1]

    def _step(self, fit: Fit, gram: Array, moment: Array, lowest: Array) -> NonlinearParameters:
        regression, shape, knobs = fit.regression, fit.shape, list(self._knobs(fit))
        columns = [
            (knob.voltage(knob.turn(shape, knob.value + _NUDGE)) - knob.voltage(shape)) / _NUDGE
            for knob in knobs
        ]
        slopes = np.column_stack(
            [*columns, self._places * regression.ocv_slope(fit.tables)[:, None]]
        )
        weighted, count = slopes * fit.weights[:, None], len(knobs)
        own, own_moment = weighted.T @ slopes, weighted.T @ self._points.voltage
        for k, knob in enumerate(knobs):
            own[k, k] += knob.doubt**-2 + 4.0  # the second term keeps steps short
            own_moment[k] += (knob.expected - knob.value) / knob.doubt**2
        for row, misfit in self._soc_beliefs(shape.corrections):
            own[count:, count:] += np.outer(row, row)
            own_moment[count:] += row * misfit
        cross, free = weighted.T @ regression.design, np.full(len(own), -np.inf)
        moves = solve_bounded(
            np.block([[gram, cross.T], [cross, own]]),
            np.concatenate([moment, own_moment]),
            np.concatenate([lowest, free]),
            np.concatenate([fit.tables, np.zeros(len(own))]),
        )[len(gram) :]
        for knob, move in zip(knobs, moves.clip(-0.7, 0.7), strict=False):
            shape = knob.turn(shape, min(max(knob.value + move, knob.limits[0]), knob.limits[1]))
        return replace(shape, corrections=shape.corrections + moves[count:].clip(-0.02, 0.02))

    def _knobs(self, fit: Fit) -> Iterator[_Parameter]:
        for index in range(len(fit.shape.branches)):
            yield from self._branch_knobs(fit, index)
        capacity = self._scale.capacity
        if fit.shape.depletion:
            yield self._depletion_knob(fit, "gain", 0.02 / capacity, 1.0)
            yield self._depletion_knob(fit, "tau", 200.0, 1.0)
            yield self._depletion_knob(fit, "energy", TYPICAL_ENERGY, 0.3)

        def voltage(shape: NonlinearParameters) -> Array:
            return fit.regression.hysteresis_voltage(shape, fit.tables)

        def turn_rate(shape: NonlinearParameters, value: float) -> NonlinearParameters:
            return replace(shape, hysteresis_rate=math.exp(value))

        rate, limits = math.log(fit.shape.hysteresis_rate), (math.log(3), math.log(300))
        yield _Parameter(rate, math.log(30), 1.0, limits, turn_rate, voltage)
        for index, placed in enumerate(self._scale.placed):

            def turn_first(
                shape: NonlinearParameters, value: float, index: int = index
            ) -> NonlinearParameters:
                first = shape.first_hysteresis.copy()
                first[index] = value
                return replace(shape, first_hysteresis=first)

            likely = likely_hysteresis(placed.corrections[0])
            doubt = 0.1 if likely else 1.0
            yield _Parameter(
                fit.shape.first_hysteresis[index], likely, doubt, (-1, 1), turn_first, voltage
            )

    def _depletion_knob(self, fit: Fit, name: str, expected: float, doubt: float) -> _Parameter:
        def turn(shape: NonlinearParameters, value: float) -> NonlinearParameters:
            now = shape.depletion
            return replace(shape, depletion=now and replace(now, **{name: math.exp(value)}))

        def voltage(shape: NonlinearParameters) -> Array:
            if shape is fit.shape:
                return self._points.voltage - fit.residuals
            return Regression(self._points, fit.regression.layout, shape).voltage(fit.tables)

        value, middle = math.log(getattr(fit.shape.depletion, name)), math.log(expected)
        return _Parameter(
            value, middle, doubt, (middle - 6 * doubt, middle + 2 * doubt), turn, voltage
        )

    def _branch_knobs(self, fit: Fit, index: int) -> Iterator[_Parameter]:
        branch, resistance = fit.shape.branches[index], fit.regression.resistance(index, fit.tables)

        def voltage(shape: NonlinearParameters) -> Array:
            return fit.regression.branch_voltage(shape.branches[index], resistance)

        def energy(name: str) -> _Parameter:
            def turn(shape: NonlinearParameters, value: float) -> NonlinearParameters:
                return shape.with_branch(index, **{name: value * TYPICAL_ENERGY})

            expected, doubt = _usual_energy(branch) if name == "energy" else (1.0, 0.25)
            return _Parameter(
                getattr(branch, name) / TYPICAL_ENERGY, expected, doubt, (0, 3), turn, voltage
            )

        def logarithmic(name: str, expected: float, low: float, high: float) -> _Parameter:
            def turn(shape: NonlinearParameters, value: float) -> NonlinearParameters:
                return shape.with_branch(index, **{name: math.exp(value)})

            value, limits = math.log(getattr(branch, name)), (math.log(low), math.log(high))
            return _Parameter(value, math.log(expected), 1.5, limits, turn, voltage)

        yield energy("energy")
        if branch.tau:
            yield logarithmic("tau", branch.tau, self._shortest_tau, _LONGEST_TAU)
        if branch.knee < math.inf:
            capacity = self._scale.capacity
            yield logarithmic("knee", 3 * capacity, 0.2 * capacity, 1000 * capacity)
            yield energy("knee_energy")

    def _soc_beliefs(self, corrections: Array) -> Iterator[tuple[Array, float]]:
        """Rows on the corrections, and how far each is from holding, both over their doubt."""
        unit, first = np.eye(len(corrections)), 0
        for placed in self._scale.placed:
            counted = counted_soc(placed, self._scale)[placed.knots]
            for k, (soc, doubt) in placed.beliefs.items():
                yield unit[first + k] / doubt, (soc - counted[k] - corrections[first + k]) / doubt
            for k, slack in enumerate(placed.slack, start=first):
                yield (unit[k + 1] - unit[k]) / slack, (corrections[k] - corrections[k + 1]) / slack
            first += len(placed.corrections)


def _usual_energy(branch: RcBranch) -> tuple[float, float]:
    """In typical activation energies, with its doubt.

    The slow pairs are held to a gentle law: in a cold cell they also soak up a slow relaxation that
    does not grow with the current, and a steep law then overstates them under a heavy load.
    """
    if branch.tau:
        return (0.3, 0.02) if branch.tau > _SLOW_TAU else (1.0, 0.25)
    return (2.0 if branch.knee < math.inf else 0.5), 0.25


def _robust_weights(residuals: Array) -> Array:
    """Huber's, so that the knee of a cold cell does not bend the rest of the fit."""
    spread = max(1.5 * float(np.median(np.abs(residuals))), _NOISE_FLOOR)
    kept = 1 / np.maximum(np.abs(residuals) / (3 * spread), 1.0)
    return np.asarray(kept * _INDEPENDENT_ROWS / len(residuals) / spread**2)


def _without_weakest_pair(fit: Fit) -> NonlinearParameters:
    """Two pairs of nearly one time constant are merged; otherwise the smallest goes."""
    pairs = fit.shape.pairs
    series = fit.shape.branches[: -len(pairs)]
    sizes = [float(np.std(each)) + 1e-12 for each in fit.branch_voltages()[len(series) :]]
    ranked = sorted(zip(pairs, sizes, strict=True), key=lambda each: each[0].tau)
    ratios = np.diff(np.log([pair.tau for pair, _ in ranked]))
    if len(ratios) and ratios.min() < math.log(2) and min(sizes) > 0.01 * max(sizes):
        k = int(ratios.argmin())
        (fast, a), (slow, b) = ranked[k : k + 2]
        ranked[k : k + 2] = [(replace(fast, tau=(fast.tau * a + slow.tau * b) / (a + b)), a + b)]
    else:
        ranked.remove(min(ranked, key=lambda each: each[1]))
    return replace(fit.shape, branches=(*series, *(pair for pair, _ in ranked)))


def _temperature_knots(temperature: Array) -> Array:
    """The temperatures at which most time was spent, at least 7 K apart."""
    knots: list[float] = []
    while len(temperature) and len(knots) < 6:
        values, counts = np.unique(np.rint(temperature), return_counts=True)
        if knots and counts[np.abs(values - values[counts.argmax()]) <= 2].sum() < 400:
            break
        knots.append(values[counts.argmax()])
        temperature = temperature[np.abs(temperature - knots[-1]) >= 7]
    return np.sort(knots)


def _rough_resistance_and_speed(scale: SocScale) -> tuple[float, float]:
    """From the steps of current: twice their resistance, and twice their logging interval."""
    ohms, intervals = [np.empty(0)], [np.empty(0)]
    for trace in (each.trace for each in scale.placed):
        step = np.diff(trace.current)
        rows = np.flatnonzero(np.abs(step[:-1]) > 0.1 * scale.capacity)
        ohms.append((trace.voltage[rows + 2] - trace.voltage[rows]) / step[rows])
        ohms[-1] /= RcBranch(0, TYPICAL_ENERGY).drive(
            np.ones(1), np.nan_to_num(trace.temperature[rows], nan=25)
        )
        if len(rows):
            intervals.append(np.quantile(trace.interval[rows + 2], [0.25]))
    found, logged = np.concatenate(ohms), np.concatenate(intervals)
    if len(found) < 2 or np.median(found) <= 0 or not logged.any():
        return 0.1 / scale.capacity, 60.0
    return 2 * float(np.median(found)), float(np.clip(2 * logged[logged > 0].min(), 0.1, 120))
