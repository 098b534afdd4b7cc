"""The fast RC pair by a Kalman filter that cannot wind up: Klintberg 2018, 4.6 to 4.10.

Alpha and beta change with the time step, so the parameters are the logarithms of factors on tau1
and R1, and the regressors are the derivatives of equation 4.6 by those.
"""

import math

from estimators.compiled import Array, inlined
from estimators.filters import kalman

LOG_TAU, LOG_R, _NOISE_TERM = range(3)
# The rows of a tracker, which has three columns.
PARAMETERS, REGRESSORS, _GAIN, FORECAST, _MEANS, COVARIANCE = range(6)
ROWS = COVARIANCE + 3
VOLTAGE, ELAPSED = range(2)  # in FORECAST: the pair's voltage, and time constants since a reading
_BETWEEN_UPDATES = 0.5  # time constants; over less, the pair moves by less than the noise
_MEAN_ERROR = 2  # in _MEANS, after those of the first two regressors
_MEAN_SHARE = 0.1
_WIDEST = math.log(5.0)


@inlined
def advance(tracker: Array, ohms: float, tau: float, current: float, seconds: float) -> None:
    """Moves the last measured voltage of the pair on, with its derivatives."""
    alpha, settled = math.exp(-seconds / tau), ohms * current
    distance = tracker[FORECAST, VOLTAGE] - settled
    tracker[REGRESSORS, LOG_TAU] = alpha * (tracker[REGRESSORS, LOG_TAU] + distance * seconds / tau)
    tracker[REGRESSORS, LOG_R] = alpha * tracker[REGRESSORS, LOG_R] + (1 - alpha) * settled
    tracker[FORECAST, VOLTAGE] = settled + alpha * distance
    tracker[FORECAST, ELAPSED] += seconds / tau


@inlined
def observe(tracker: Array, measured: float, excited: bool, noise: float, desired: float) -> None:
    """`measured` is equation 4.8, and the covariance is driven to `desired` times the identity."""
    if tracker[FORECAST, ELAPSED] < _BETWEEN_UPDATES:
        return
    theta, phi, p = tracker[PARAMETERS], tracker[REGRESSORS], tracker[COVARIANCE:]
    error, left = measured - tracker[FORECAST, VOLTAGE], 0.0
    if excited and not math.isnan(error):
        # An error in the SOC offsets equation 4.8. Taking out the means keeps it from the pair.
        for i in (LOG_TAU, LOG_R):
            phi[i] -= tracker[_MEANS, i]
            tracker[_MEANS, i] += _MEAN_SHARE * phi[i]
        error -= tracker[_MEANS, _MEAN_ERROR]
        tracker[_MEANS, _MEAN_ERROR] += _MEAN_SHARE * error
        error -= theta[_NOISE_TERM] * phi[_NOISE_TERM]
        left = error * noise / kalman.correct(theta, p, phi, error, noise, tracker[_GAIN])
        scale = desired**2 / (noise + desired * (phi[0] ** 2 + phi[1] ** 2 + phi[2] ** 2))
        for i in range(3):
            widest = 1.0 if i == _NOISE_TERM else _WIDEST
            theta[i] = min(max(theta[i], -widest), widest)
            for j in range(3):
                p[i, j] += phi[i] * phi[j] * scale
    phi[LOG_TAU], phi[LOG_R], phi[_NOISE_TERM] = 0.0, 0.0, left
    tracker[FORECAST, VOLTAGE], tracker[FORECAST, ELAPSED] = measured, 0.0
