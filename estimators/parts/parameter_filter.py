"""The parameters of a 2-RC circuit, and their total derivatives (Shrivastava 2021, 4.18 and 4.19).

Each is the logarithm of a factor on the cell file's table, so it stays positive and has no unit.
`sensitivity[state, parameter]` is the derivative of the state filter's estimate.
"""

import math

from estimators import model
from estimators.compiled import Array, inlined

R0, R1, TAU1, R2, TAU2 = range(5)
COUNT = 5
WIDEST = math.log(10.0)
_EXCITATION_SECONDS = 60.0
_LEAST_C_RATE_STD = 0.03


@inlined
def apply(parameters: Array, values: Array) -> None:
    factor = math.exp(parameters[R0])
    values[model.R0] *= factor
    values[model.TRANSFER] *= factor
    for k in range(R1, COUNT):
        values[model.PAIRS + k - R1] *= math.exp(parameters[k])


@inlined
def raise_pairs(values: Array, covariance: Array, sigmas: float) -> None:
    """Takes the RC pairs' resistances so many standard deviations higher."""
    for k in (R1, R2):
        values[model.PAIRS + k - R1] *= 1 + sigmas * math.sqrt(covariance[k, k])


@inlined
def carry_sensitivity(
    sensitivity: Array, x: Array, values: Array, decay: Array, current: float, seconds: float
) -> None:
    """Follows `kalman.relax`, which has just given `x` and `decay`."""
    for state in range(1, len(x)):
        ohms, tau = 2 * state - 1, 2 * state
        steady = values[model.PAIRS + ohms - R1] * current
        for k in range(COUNT):
            sensitivity[state, k] *= decay[state]
        sensitivity[state, ohms] += (1 - decay[state]) * steady
        sensitivity[state, tau] += (x[state] - steady) * seconds / values[model.PAIRS + tau - R1]


@inlined
def voltage_slopes(sensitivity: Array, by_state: Array, prompt: float, slopes: Array) -> None:
    """Equation 4.19. `prompt` is the voltage across R0."""
    for k in range(COUNT):
        slopes[k] = prompt if k == R0 else 0.0
        for state in range(len(by_state)):
            slopes[k] += by_state[state] * sensitivity[state, k]


@inlined
def correct_sensitivity(sensitivity: Array, state_gain: Array, slopes: Array) -> None:
    for state in range(len(state_gain)):
        for k in range(COUNT):
            sensitivity[state, k] -= state_gain[state] * slopes[k]


@inlined
def is_excited(moments: Array, c_rate: float, seconds: float) -> bool:
    """Moves the current's recent mean and variance on. A steady current cannot tell R from OCV."""
    kept, step = math.exp(-seconds / _EXCITATION_SECONDS), c_rate - moments[0]
    moments[0] += (1 - kept) * step
    moments[1] = kept * (moments[1] + (1 - kept) * step**2)
    return bool(moments[1] > _LEAST_C_RATE_STD**2)
