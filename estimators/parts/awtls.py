"""Approximate weighted total least squares for r = Q s (Shrivastava 2021, equations 5.8 to 5.14).

`s` is a change of SOC or SOE, and `r` the charge or energy that was counted meanwhile.
"""

import math

from estimators.compiled import compiled, inlined
from estimators.records import StateRecord

# The approximation is exact when both noises are the same size. A count is about ten times better
# than an estimated SOC, so `r` is in tenths of the first guess.
_FIRST_Q = 10.0
_COUNT_STD = 0.002 * _FIRST_Q
_NEWTON_STEPS = 6
_LONGEST_STEP = 0.1  # of Q


class TotalFit(StateRecord):
    """The fit of one capacity or one energy."""

    # The thesis's sums of s s, s r and r r, over the variance of r.
    c1: float
    c2: float
    c3: float
    # And over that of s.
    c4: float
    c5: float
    c6: float
    q: float
    q_std: float
    unit: float  # the Ah or Wh that 1 of `r` stands for


def start(fit: TotalFit, guess: float, relative_std: float) -> None:
    """Starts a fit from the first guess, which enters as one reading of a whole discharge."""
    variance = relative_std**2
    fit.c1 = 1 / variance
    fit.c2 = _FIRST_Q / variance
    fit.c3 = _FIRST_Q**2 / variance
    fit.c4 = fit.c1
    fit.c5 = fit.c2
    fit.c6 = fit.c3
    fit.q = _FIRST_Q
    fit.q_std = _FIRST_Q * relative_std
    fit.unit = guess / _FIRST_Q


@inlined
def estimate(fit: TotalFit) -> float:
    """Gives Q in Ah or Wh."""
    return float(fit.q * fit.unit)


@inlined
def std(fit: TotalFit) -> float:
    """Gives the standard deviation of `estimate`."""
    return float(fit.q_std * fit.unit)


@inlined
def derivatives(fit: TotalFit, q: float) -> tuple[float, float]:
    """Gives the cost's first and second derivatives: equations 5.11 and 5.13 (derived afresh)."""
    cubic = 2 * fit.c4 - fit.c1 - fit.c6
    square = 3 * (fit.c2 - fit.c5)
    linear = fit.c1 - 2 * fit.c3 + fit.c6
    quartic = (((fit.c5 * q + cubic) * q + square) * q + linear) * q - fit.c2
    its_slope = ((4 * fit.c5 * q + 3 * cubic) * q + 2 * square) * q + linear
    norm = 1 + q * q
    return 2 * quartic / norm**3, 2 * (its_slope * norm - 6 * q * quartic) / norm**4


@compiled
def update(fit: TotalFit, s: float, r: float, s_variance: float, share: float, kept: float) -> None:
    """Adds a window, of which `share` is new, to the `kept` part of the sums, and solves for Q."""
    r /= fit.unit
    fit.c1 = kept * fit.c1 + share * (s * s) / _COUNT_STD**2
    fit.c2 = kept * fit.c2 + share * (s * r) / _COUNT_STD**2
    fit.c3 = kept * fit.c3 + share * (r * r) / _COUNT_STD**2
    fit.c4 = kept * fit.c4 + share * (s * s) / s_variance
    fit.c5 = kept * fit.c5 + share * (s * r) / s_variance
    fit.c6 = kept * fit.c6 + share * (r * r) / s_variance
    for _ in range(_NEWTON_STEPS):
        first, second = derivatives(fit, fit.q)
        longest = _LONGEST_STEP * fit.q
        # Far from the minimum the cost is concave, and Newton's step would lead uphill.
        fit.q -= min(max(first / abs(second), -longest), longest)
        fit.q_std = math.sqrt(2 / abs(second))
