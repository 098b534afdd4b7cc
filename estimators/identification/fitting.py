"""Gauss-Newton on the whole model, with the tables solved exactly at every step."""

import logging
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from estimators.compiled import Array
from estimators.identification.bounded import solve_bounded
from estimators.identification.parameters import (
    LONGEST_TAU,
    TYPICAL_DEPLETION,
    TYPICAL_DEPLETION_TAU,
    TYPICAL_ENERGY,
    TYPICAL_HYSTERESIS_RATE,
    TYPICAL_KNEE,
    FreeParameter,
    free_parameters,
)
from estimators.identification.points import Points, counted_soc
from estimators.identification.priors import TablePriors
from estimators.identification.regression import (
    DepletionParameters,
    Fit,
    NonlinearParameters,
    RcBranch,
    Regression,
    TableLayout,
    interpolation_matrix,
)
from estimators.identification.soc_scale import SocScale
from estimators.model import likely_hysteresis

_logger = logging.getLogger(__name__)

_INDEPENDENT_ROWS = 1000  # neighbouring rows share their errors, so they count as this few
_FIRST_RESIDUAL = 0.015  # V, which sets the weights before there is any fit
_NOISE_FLOOR = 5e-5  # V; no meter is trusted to be better
_CLEAN = 7e-4  # V of mean error, which only a simulated cell gets under
_AS_GOOD = 1.1  # times the error of the fuller model
_MOST_STEPS = 20
_LEAST_GAIN = 0.002  # of the error; two steps in a row that gain less end the fit
_NUDGE = 1e-3  # of a parameter, to find the voltage's slope
_DAMPING = 4.0  # on each parameter's diagonal, which keeps steps short
_LONGEST_MOVE = 0.7  # of a parameter, in one step
_LONGEST_SOC_MOVE = 0.02  # of a correction, in one step
_PAIRS_A_DECADE = 1.3  # of time constants
_MOST_PAIRS = 6
_MOST_TEMPERATURE_KNOTS = 6
_KELVIN_BETWEEN_KNOTS = 7  # at least
_FEWEST_ROWS_AT_A_KNOT = 400  # within 2 K of it


class Fitter:
    """Fits the model to all the points at once.

    Args:
        scale: The capacity, and where each dataset lies.
        points: What the model is run on.
        progress: Is called at each step, of which the number is not known ahead.
    """

    def __init__(self, scale: SocScale, points: Points, progress: Callable[[], None]) -> None:
        self._scale = scale
        self._points = points
        self._progress = progress
        self._temperatures = _temperature_knots(points.temperature[points.judged])
        self._ohms, self._shortest_tau = _rough_resistance_and_speed(scale)
        # How much of each correction is in each judged point's SOC.
        corrections = sum(len(each.corrections) for each in scale.aligned)
        self._correction_shares = interpolation_matrix(
            np.arange(float(corrections)), points.place[points.judged]
        )

    def best(self) -> Fit:
        """Fits the fullest model, then leaves out every part that the data does not call for."""
        fit = self._fit(self._first_guess(), _MOST_STEPS)
        if fit.error > _CLEAN:  # a real cell is richer than the model, so no part is idle
            return fit
        fit = self._if_as_good(replace(fit.nonlinear, varies_with_soc=False), fit)
        fit = self._if_as_good(replace(fit.nonlinear, depletion=None), fit)
        fit = self._if_as_good(replace(fit.nonlinear, has_hysteresis=False), fit)
        without_charge_transfer = (fit.nonlinear.branches[0], *fit.nonlinear.pairs)
        fit = self._if_as_good(replace(fit.nonlinear, branches=without_charge_transfer), fit)
        while fit.nonlinear.pairs:
            smaller = self._if_as_good(_without_weakest_pair(fit), fit)
            if smaller is fit:
                break
            fit = smaller
        return self._fit(fit.nonlinear, _MOST_STEPS // 2, fit)

    def _if_as_good(self, simpler: NonlinearParameters, fit: Fit) -> Fit:
        """Gives the fit of a simpler model if that is about as good, and otherwise `fit` itself."""
        highest_error = _AS_GOOD * fit.error + _NOISE_FLOOR
        candidate = self._fit(simpler, _MOST_STEPS // 2, fit, give_up_above=highest_error)
        return candidate if candidate.error <= highest_error else fit

    def _first_guess(self) -> NonlinearParameters:
        """Gives the fullest model, with as many pairs as the speed of the logging can show."""
        capacity = self._scale.capacity
        decades = math.log10(LONGEST_TAU / self._shortest_tau)
        count = int(np.clip(decades * _PAIRS_A_DECADE, 1, _MOST_PAIRS))
        taus = np.geomspace(1.5 * self._shortest_tau, LONGEST_TAU / 2, count)
        ohmic = RcBranch(0.0, TYPICAL_ENERGY / 2)
        charge_transfer = RcBranch(0.0, 2 * TYPICAL_ENERGY, TYPICAL_KNEE * capacity, TYPICAL_ENERGY)
        pairs = [RcBranch(tau, TYPICAL_ENERGY) for tau in taus]
        corrections = [each.corrections for each in self._scale.aligned]
        return NonlinearParameters(
            branches=(ohmic, charge_transfer, *pairs),
            hysteresis_rate=TYPICAL_HYSTERESIS_RATE,
            first_hysteresis=np.array([likely_hysteresis(each[0]) for each in corrections]),
            corrections=np.concatenate(corrections),
            depletion=DepletionParameters(
                TYPICAL_DEPLETION / capacity, TYPICAL_DEPLETION_TAU, TYPICAL_ENERGY
            ),
        )

    def _fit(
        self,
        nonlinear: NonlinearParameters,
        steps: int,
        earlier: Fit | None = None,
        give_up_above: float = math.inf,
    ) -> Fit:
        """Solves the tables and moves the other parameters in turn, until that gains no more.

        Args:
            nonlinear: Where to start.
            steps: The most to take.
            earlier: A fit whose residuals give the first weights.
            give_up_above: It stops early if it is not on its way to an error below this.
        """
        voltage = self._points.voltage
        layout = TableLayout(self._temperatures, len(nonlinear.branches))
        priors = TablePriors(layout, self._ohms, nonlinear)
        tables = np.ones(layout.size)
        residuals = earlier.residuals if earlier else np.full(len(voltage), _FIRST_RESIDUAL)
        last_error = math.inf
        idle_steps = 0
        for step in range(steps):
            self._progress()
            weights = _robust_weights(residuals)
            regression = Regression(self._points, layout, nonlinear)
            weighted_design = regression.design * np.sqrt(weights)[:, None]
            gram = weighted_design.T @ weighted_design + priors.gram
            moment = (weights * voltage) @ regression.design + priors.moment
            tables = solve_bounded(gram, moment, priors.lowest, tables)
            residuals = voltage - regression.design @ tables
            fit = Fit(regression, tables, residuals, weights)

            gain = 1 - fit.error / last_error
            last_error = fit.error
            idle_steps = idle_steps + 1 if abs(gain) < _LEAST_GAIN else 0
            error_in_three_steps = fit.error * (1 - 3 * max(gain, 0.0))
            is_hopeless = step >= 2 and error_in_three_steps > give_up_above
            if idle_steps >= 2 or is_hopeless:
                break
            nonlinear = self._step(fit, gram, moment, priors.lowest)
        _logger.debug("Fitted %d branches to %.3g mV", layout.branches, 1000 * fit.error)
        return fit

    def _step(self, fit: Fit, gram: Array, moment: Array, lowest: Array) -> NonlinearParameters:
        """Gives the nonlinear parameters after one step of Gauss-Newton.

        Their moves are solved together with new tables, since either can make up for the other.
        `gram`, `moment` and `lowest` are the tables' own normal equations and bounds.
        """
        parameters = free_parameters(fit, self._scale, self._shortest_tau)
        count = len(parameters)
        # The voltage's slope against each parameter, and then against each correction of SOC.
        columns = [_slope(parameter, fit.nonlinear) for parameter in parameters]
        columns.append(self._correction_shares * fit.regression.ocv_slope(fit.tables)[:, None])
        slopes = np.column_stack(columns)
        weighted = slopes * fit.weights[:, None]

        moves_gram = weighted.T @ slopes
        moves_moment = weighted.T @ self._points.voltage
        for k, parameter in enumerate(parameters):
            moves_gram[k, k] += parameter.std**-2 + _DAMPING
            moves_moment[k] += (parameter.mean - parameter.value) / parameter.std**2
        for row, misfit in self._soc_priors(fit.nonlinear.corrections):
            moves_gram[count:, count:] += np.outer(row, row)
            moves_moment[count:] += row * misfit

        cross = weighted.T @ fit.regression.design
        solution = solve_bounded(
            gram=np.block([[gram, cross.T], [cross, moves_gram]]),
            moment=np.concatenate([moment, moves_moment]),
            lowest=np.concatenate([lowest, np.full(len(moves_gram), -np.inf)]),
            start=np.concatenate([fit.tables, np.zeros(len(moves_gram))]),
        )
        moves = solution[len(gram) :]
        parameter_moves = moves[:count].clip(-_LONGEST_MOVE, _LONGEST_MOVE)
        soc_moves = moves[count:].clip(-_LONGEST_SOC_MOVE, _LONGEST_SOC_MOVE)

        nonlinear = fit.nonlinear
        for parameter, move in zip(parameters, parameter_moves, strict=True):
            low, high = parameter.bounds
            nonlinear = parameter.with_value(nonlinear, min(max(parameter.value + move, low), high))
        return replace(nonlinear, corrections=nonlinear.corrections + soc_moves)

    def _soc_priors(self, corrections: Array) -> Iterator[tuple[Array, float]]:
        """Gives each prior on the corrections: its row, and how far it is from holding.

        Both are divided by its standard deviation.
        """
        unit = np.eye(len(corrections))
        first = 0
        for aligned in self._scale.aligned:
            counted = counted_soc(aligned, self._scale)[aligned.turning_rows]
            # Some turning points are at a known SOC.
            for k, prior in aligned.priors.items():
                misfit = prior.soc - counted[k] - corrections[first + k]
                yield unit[first + k] / prior.std, misfit / prior.std
            # Each half-cycle moves about the SOC that was counted, so its ends are corrected alike.
            for k, std in enumerate(aligned.count_stds, start=first):
                misfit = corrections[k] - corrections[k + 1]
                yield (unit[k + 1] - unit[k]) / std, misfit / std
            first += len(aligned.corrections)


def _slope(parameter: FreeParameter, nonlinear: NonlinearParameters) -> Array:
    """Gives how the voltage changes with a parameter, by a finite difference."""
    nudged = parameter.with_value(nonlinear, parameter.value + _NUDGE)
    return (parameter.voltage(nudged) - parameter.voltage(nonlinear)) / _NUDGE


def _robust_weights(residuals: Array) -> Array:
    """Gives Huber's weights, so that the knee of a cold cell does not bend the rest of the fit."""
    std = max(1.5 * float(np.median(np.abs(residuals))), _NOISE_FLOOR)
    kept = 1 / np.maximum(np.abs(residuals) / (3 * std), 1.0)
    return np.asarray(kept * _INDEPENDENT_ROWS / len(residuals) / std**2)


class _SizedPair(NamedTuple):
    """An RC pair, and how much it does in a fit."""

    branch: RcBranch
    volts: float  # the standard deviation of its voltage


def _without_weakest_pair(fit: Fit) -> NonlinearParameters:
    """Gives a model with one pair fewer.

    Two pairs of nearly one time constant are merged. Otherwise the smallest goes.
    """
    r0_count = fit.nonlinear.r0_count
    pairs = []
    for branch, voltage in zip(fit.nonlinear.pairs, fit.branch_voltages()[r0_count:], strict=True):
        pairs.append(_SizedPair(branch, float(np.std(voltage)) + 1e-12))
    pairs.sort(key=lambda pair: pair.branch.tau)
    smallest = min(pairs, key=lambda pair: pair.volts)
    all_matter = smallest.volts > 0.01 * max(pair.volts for pair in pairs)
    log_ratios = np.diff(np.log([pair.branch.tau for pair in pairs]))
    two_are_close = len(log_ratios) > 0 and log_ratios.min() < math.log(2)
    if two_are_close and all_matter:
        k = int(log_ratios.argmin())
        pairs[k : k + 2] = [_merged(pairs[k], pairs[k + 1])]
    else:
        pairs.remove(smallest)
    kept = tuple(pair.branch for pair in pairs)
    return replace(fit.nonlinear, branches=fit.nonlinear.branches[:r0_count] + kept)


def _merged(fast: _SizedPair, slow: _SizedPair) -> _SizedPair:
    volts = fast.volts + slow.volts
    tau = (fast.branch.tau * fast.volts + slow.branch.tau * slow.volts) / volts
    return _SizedPair(replace(fast.branch, tau=tau), volts)


def _temperature_knots(temperature: Array) -> Array:
    """Gives the temperatures at which most time was spent, each well apart from the others."""
    knots: list[float] = []
    while len(temperature) > 0 and len(knots) < _MOST_TEMPERATURE_KNOTS:
        degrees, counts = np.unique(np.rint(temperature), return_counts=True)
        commonest = degrees[counts.argmax()]
        rows_near_it = counts[np.abs(degrees - commonest) <= 2].sum()
        if knots and rows_near_it < _FEWEST_ROWS_AT_A_KNOT:
            break
        knots.append(commonest)
        temperature = temperature[np.abs(temperature - commonest) >= _KELVIN_BETWEEN_KNOTS]
    return np.sort(knots)


def _rough_resistance_and_speed(scale: SocScale) -> tuple[float, float]:
    """Gives a rough resistance for the whole cell, and the shortest time constant worth fitting.

    Both come from the steps of current: twice their resistance, and twice their logging interval.
    """
    typical_branch = RcBranch(0, TYPICAL_ENERGY)
    resistances = []
    intervals = []
    for aligned in scale.aligned:
        dataset = aligned.dataset
        steps = np.diff(dataset.current)
        rows = np.flatnonzero(np.abs(steps[:-1]) > 0.1 * scale.capacity)
        measured = (dataset.voltage[rows + 2] - dataset.voltage[rows]) / steps[rows]
        temperature = np.nan_to_num(dataset.temperature[rows], nan=25)
        resistances.append(measured / typical_branch.drive(np.ones(1), temperature))
        if len(rows) > 0:
            intervals.append(np.quantile(dataset.interval[rows + 2], 0.25))
    at_25 = np.concatenate(resistances)
    if len(at_25) < 2 or np.median(at_25) <= 0 or not any(intervals):
        return 0.1 / scale.capacity, 60.0  # as for a usual cell that was logged slowly
    shortest_interval = min(each for each in intervals if each > 0)
    return 2 * float(np.median(at_25)), float(np.clip(2 * shortest_interval, 0.1, 120))
