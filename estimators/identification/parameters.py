"""The nonlinear parameters as Gauss-Newton sees them: each with its scale, prior and bounds."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

from estimators.compiled import Array
from estimators.identification.regression import Fit, NonlinearParameters, RcBranch, Regression
from estimators.identification.soc_scale import SocScale
from estimators.model import likely_hysteresis

LONGEST_TAU = 1000.0  # s; anything slower cannot be told from the OCV or from hysteresis
# What a usual cell has. A fit starts from these, and they are the means of the priors.
TYPICAL_ENERGY = 30e3  # of activation, in J/mol
TYPICAL_KNEE = 3  # C
TYPICAL_HYSTERESIS_RATE = 30.0
TYPICAL_DEPLETION = 0.02  # SOC at 1C
TYPICAL_DEPLETION_TAU = 200.0  # s

_SLOW_TAU = 100.0  # s, above which a pair is held to a gentle law of temperature
_ENERGY_BOUNDS = (0, 3)  # in typical energies
_KNEE_BOUNDS = (0.2, 1000)  # C
_HYSTERESIS_RATE_BOUNDS = (3, 300)


class FreeParameter(NamedTuple):
    """One nonlinear parameter, on a scale on which a step of 1 is large, such as its logarithm."""

    value: float
    mean: float  # of its prior
    std: float
    bounds: tuple[float, float]
    with_value: Callable[[NonlinearParameters, float], NonlinearParameters]
    voltage: Callable[[NonlinearParameters], Array]  # the part of the voltage that it moves


def free_parameters(fit: Fit, scale: SocScale, shortest_tau: float) -> list[FreeParameter]:
    """Gives all that a step of the fit may move, but for the tables and the SOC's corrections."""
    parameters: list[FreeParameter] = []
    for index in range(len(fit.nonlinear.branches)):
        parameters.extend(_of_a_branch(fit, index, scale.capacity, shortest_tau))
    if fit.nonlinear.depletion:
        parameters.append(_of_depletion(fit, "gain", TYPICAL_DEPLETION / scale.capacity, std=1.0))
        parameters.append(_of_depletion(fit, "tau", TYPICAL_DEPLETION_TAU, std=1.0))
        parameters.append(_of_depletion(fit, "energy", TYPICAL_ENERGY, std=0.3))
    parameters.append(_hysteresis_rate(fit))
    for index, aligned in enumerate(scale.aligned):
        parameters.append(_first_hysteresis(fit, index, first_soc=aligned.corrections[0]))
    return parameters


def _of_a_branch(
    fit: Fit, index: int, capacity: float, shortest_tau: float
) -> Iterator[FreeParameter]:
    """Gives a branch's activation energy, and its time constant or its knee if it has one."""
    branch = fit.nonlinear.branches[index]
    resistance = fit.regression.resistance(index, fit.tables)

    def voltage(nonlinear: NonlinearParameters) -> Array:
        return fit.regression.branch_voltage(nonlinear.branches[index], resistance)

    def in_typical_energies(name: str, mean: float, std: float) -> FreeParameter:
        def with_value(nonlinear: NonlinearParameters, value: float) -> NonlinearParameters:
            return nonlinear.with_branch(index, **{name: value * TYPICAL_ENERGY})

        value = getattr(branch, name) / TYPICAL_ENERGY
        return FreeParameter(value, mean, std, _ENERGY_BOUNDS, with_value, voltage)

    def logarithmic(name: str, typical: float, low: float, high: float) -> FreeParameter:
        def with_value(nonlinear: NonlinearParameters, value: float) -> NonlinearParameters:
            return nonlinear.with_branch(index, **{name: math.exp(value)})

        value = math.log(getattr(branch, name))
        bounds = (math.log(low), math.log(high))
        return FreeParameter(value, math.log(typical), 1.5, bounds, with_value, voltage)

    yield in_typical_energies("energy", *_energy_prior(branch))
    if branch.tau:
        yield logarithmic("tau", branch.tau, shortest_tau, LONGEST_TAU)
    if branch.knee < math.inf:
        low, high = _KNEE_BOUNDS
        yield logarithmic("knee", TYPICAL_KNEE * capacity, low * capacity, high * capacity)
        yield in_typical_energies("knee_energy", mean=1.0, std=0.25)


def _energy_prior(branch: RcBranch) -> tuple[float, float]:
    """Gives the mean and the standard deviation of a branch's energy, in typical energies.

    The slow pairs are held to a gentle law: in a cold cell they also soak up a slow relaxation that
    does not grow with the current, and a steep law then overstates them under a heavy load.
    """
    if branch.tau > _SLOW_TAU:
        return 0.3, 0.02
    if branch.tau:
        return 1.0, 0.25
    if branch.knee < math.inf:  # charge transfer
        return 2.0, 0.25
    return 0.5, 0.25


def _of_depletion(fit: Fit, name: str, typical: float, std: float) -> FreeParameter:
    """Gives the logarithm of one field of the depletion, which moves every part of the voltage."""
    regression = fit.regression

    def with_value(nonlinear: NonlinearParameters, value: float) -> NonlinearParameters:
        if nonlinear.depletion is None:
            return nonlinear
        depletion = replace(nonlinear.depletion, **{name: math.exp(value)})
        return replace(nonlinear, depletion=depletion)

    def voltage(nonlinear: NonlinearParameters) -> Array:
        if nonlinear is fit.nonlinear:  # which need not be worked out again
            return regression.points.voltage - fit.residuals
        return Regression(regression.points, regression.layout, nonlinear).voltage(fit.tables)

    value = math.log(getattr(fit.nonlinear.depletion, name))
    mean = math.log(typical)
    return FreeParameter(value, mean, std, (mean - 6 * std, mean + 2 * std), with_value, voltage)


def _hysteresis_rate(fit: Fit) -> FreeParameter:
    """Gives the logarithm of the rate of hysteresis."""

    def with_value(nonlinear: NonlinearParameters, value: float) -> NonlinearParameters:
        return replace(nonlinear, hysteresis_rate=math.exp(value))

    value = math.log(fit.nonlinear.hysteresis_rate)
    mean = math.log(TYPICAL_HYSTERESIS_RATE)
    low, high = _HYSTERESIS_RATE_BOUNDS
    bounds = (math.log(low), math.log(high))
    return FreeParameter(value, mean, 1.0, bounds, with_value, _hysteresis_voltage(fit))


def _first_hysteresis(fit: Fit, index: int, first_soc: float) -> FreeParameter:
    """Gives the state of hysteresis at the start of a dataset, which is known near either end."""

    def with_value(nonlinear: NonlinearParameters, value: float) -> NonlinearParameters:
        first = nonlinear.first_hysteresis.copy()
        first[index] = value
        return replace(nonlinear, first_hysteresis=first)

    value = fit.nonlinear.first_hysteresis[index]
    mean = likely_hysteresis(first_soc)
    std = 1.0 if mean == 0 else 0.1
    return FreeParameter(value, mean, std, (-1, 1), with_value, _hysteresis_voltage(fit))


def _hysteresis_voltage(fit: Fit) -> Callable[[NonlinearParameters], Array]:
    return lambda nonlinear: fit.regression.hysteresis_voltage(nonlinear, fit.tables)
