"""Approximate weighted total least squares for r = Q s (Shrivastava 2021, equations 5.8 to 5.14).

`s` is a change of SOC or SOE, and `r` the charge or energy that was counted meanwhile.
"""

import math

from estimators.compiled import Array, compiled, inlined

# A fit: the sums c1 to c6, then Q and its standard deviation, and what one unit of `r` is worth.
_SUMS = 6
_SLOPE, _STD, _UNIT = range(_SUMS, _SUMS + 3)
WIDTH = _SUMS + 3
# The approximation is exact when both noises are the same size. A count is about ten times better
# than an estimated SOC, so `r` is in tenths of the first guess.
_FIRST_SLOPE = 10.0
_COUNT_STD = 0.002 * _FIRST_SLOPE
_NEWTON_STEPS = 6
_LONGEST_STEP = 0.1


def start(fit: Array, guess: float, relative_std: float) -> None:
    """The first guess enters as one reading of a whole discharge."""
    fit[:] = 0.0
    fit[_SLOPE], fit[_STD] = _FIRST_SLOPE, _FIRST_SLOPE * relative_std
    fit[_UNIT] = guess / _FIRST_SLOPE
    fit[:3] = fit[3:_SUMS] = [_FIRST_SLOPE**power / relative_std**2 for power in range(3)]


@inlined
def estimate(fit: Array) -> float:
    return float(fit[_SLOPE] * fit[_UNIT])


@inlined
def std(fit: Array) -> float:
    return float(fit[_STD] * fit[_UNIT])


@inlined
def derivatives(sums: Array, q: float) -> tuple[float, float]:
    """The first and second of the cost: equations 5.11 and 5.13, the second derived afresh."""
    c1, c2, c3, c4, c5, c6 = sums[0], sums[1], sums[2], sums[3], sums[4], sums[5]
    cubic, square, linear = 2 * c4 - c1 - c6, 3 * (c2 - c5), c1 - 2 * c3 + c6
    quartic = (((c5 * q + cubic) * q + square) * q + linear) * q - c2
    its_slope = ((4 * c5 * q + 3 * cubic) * q + 2 * square) * q + linear
    norm = 1 + q * q
    return 2 * quartic / norm**3, 2 * (its_slope * norm - 6 * q * quartic) / norm**4


@compiled
def update(fit: Array, s: float, r: float, s_variance: float, share: float, kept: float) -> None:
    """Adds a window, of which `share` is new, to the `kept` part of the sums, and solves for Q."""
    r /= fit[_UNIT]
    for k, product in enumerate((s * s, s * r, r * r)):
        fit[k] = kept * fit[k] + share * product / _COUNT_STD**2
        fit[3 + k] = kept * fit[3 + k] + share * product / s_variance
    for _ in range(_NEWTON_STEPS):
        first, second = derivatives(fit, fit[_SLOPE])
        longest = _LONGEST_STEP * fit[_SLOPE]
        # Far from the minimum the cost is concave, and Newton's step would lead uphill.
        fit[_SLOPE] -= min(max(first / abs(second), -longest), longest)
        fit[_STD] = math.sqrt(2 / abs(second))
