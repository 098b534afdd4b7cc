"""The parameters of a 2-RC circuit, and their total derivatives (Shrivastava 2021, 4.18 and 4.19).

Each is the logarithm of a factor on the cell file's table, so it stays positive and has no unit.
`sensitivity[state, parameter]` is the derivative of the state filter's estimate.
"""

import math

from estimators import model
from estimators.compiled import Array, inlined
from estimators.filters import kalman
from estimators.records import StateRecord

# The entries of the parameter filter's Kalman vector.
LOG_R0 = 0
LOG_R1 = 1
LOG_TAU1 = 2
LOG_R2 = 3
LOG_TAU2 = 4
PARAMETERS = 5

WIDEST = math.log(10.0)  # each stays within a factor of ten
_EXCITATION_SECONDS = 60.0  # over which the current's mean and variance are taken
_LEAST_C_RATE_STD = 0.03  # a steadier current cannot tell a resistance from the OCV


class Excitation(StateRecord):
    """The recent mean and variance of the current, in C."""

    c_rate: float
    variance: float


@inlined
def apply(parameters: Array, values: Array) -> None:
    """Scales the circuit's `values` by the parameters."""
    factor = math.exp(parameters[LOG_R0])
    values[model.R0] *= factor
    values[model.TRANSFER] *= factor
    values[model.R1] *= math.exp(parameters[LOG_R1])
    values[model.TAU1] *= math.exp(parameters[LOG_TAU1])
    values[model.R2] *= math.exp(parameters[LOG_R2])
    values[model.TAU2] *= math.exp(parameters[LOG_TAU2])


@inlined
def raise_pairs(values: Array, covariance: Array, sigmas: float) -> None:
    """Takes the RC pairs' resistances so many standard deviations higher."""
    values[model.R1] *= 1 + sigmas * math.sqrt(covariance[LOG_R1, LOG_R1])
    values[model.R2] *= 1 + sigmas * math.sqrt(covariance[LOG_R2, LOG_R2])


@inlined
def carry_sensitivity(
    sensitivity: Array, x: Array, values: Array, decay: Array, current: float, seconds: float
) -> None:
    """Moves the sensitivity on, just after `kalman.relax` has given `x` and `decay`."""
    for state in range(kalman.RC1, len(x)):
        pair = state - kalman.RC1
        steady = values[model.R1 + 2 * pair] * current
        tau = values[model.TAU1 + 2 * pair]
        for k in range(PARAMETERS):
            sensitivity[state, k] *= decay[state]
        sensitivity[state, LOG_R1 + 2 * pair] += (1 - decay[state]) * steady
        sensitivity[state, LOG_TAU1 + 2 * pair] += (x[state] - steady) * seconds / tau


@inlined
def voltage_slopes(
    sensitivity: Array, by_state: Array, instantaneous: float, slopes: Array
) -> None:
    """Fills `slopes` with the voltage's derivatives (4.19). `instantaneous` is that across R0."""
    for k in range(PARAMETERS):
        slopes[k] = instantaneous if k == LOG_R0 else 0.0
        for state in range(len(by_state)):
            slopes[k] += by_state[state] * sensitivity[state, k]


@inlined
def correct_sensitivity(sensitivity: Array, state_gain: Array, slopes: Array) -> None:
    """Follows the state filter's correction."""
    for state in range(len(state_gain)):
        for k in range(PARAMETERS):
            sensitivity[state, k] -= state_gain[state] * slopes[k]


@inlined
def track_excitation(excitation: Excitation, c_rate: float, seconds: float) -> None:
    kept = math.exp(-seconds / _EXCITATION_SECONDS)
    step = c_rate - excitation.c_rate
    excitation.c_rate += (1 - kept) * step
    excitation.variance = kept * (excitation.variance + (1 - kept) * step**2)


@inlined
def is_excited(excitation: Excitation) -> bool:
    """Whether the current has varied enough to show the parameters."""
    return bool(excitation.variance > _LEAST_C_RATE_STD**2)
