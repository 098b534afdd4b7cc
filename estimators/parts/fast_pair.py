"""The fast RC pair by a Kalman filter that cannot wind up: Klintberg 2018, 4.6 to 4.10.

The thesis's alpha and beta change with the time step, so its parameters (theta) are here the
logarithms of factors on tau1 and R1, and its regressors (phi) the derivatives of equation 4.6 by
those.
"""

import math
from typing import Annotated

import numpy as np

from estimators.compiled import Array, inlined
from estimators.filters import kalman
from estimators.records import Records, StateRecord, new_records

# The entries of the parameters, and of the regressors.
LOG_TAU = 0
LOG_R = 1
_NOISE_TERM = 2  # its regressor is the last residual
PARAMETERS = 3

_BETWEEN_UPDATES = 0.5  # time constants; over less, the pair moves by less than the noise
_MEAN_SHARE = 0.1  # of each new value that goes into a running mean
_WIDEST = math.log(5.0)  # tau1 and R1 stay within a factor of five


class PairTracker(StateRecord):
    """The filter on one cell's fast pair."""

    parameters: Annotated[Array, (PARAMETERS,)]
    regressors: Annotated[Array, (PARAMETERS,)]
    gain: Annotated[Array, (PARAMETERS,)]
    voltage: float  # the pair's, moved on from its last measurement
    elapsed: float  # time constants since that
    unused: float  # keeps the place that saved states have here
    mean_regressors: Annotated[Array, (2,)]  # of LOG_TAU and LOG_R
    mean_error: float
    covariance: Annotated[Array, (PARAMETERS, PARAMETERS)]


def allocate(cells: int, first_std: float) -> Records[PairTracker]:
    """Makes a tracker for each cell, which starts at the cell file's pair."""
    trackers = new_records(PairTracker, cells)
    for tracker in trackers:
        tracker.covariance = first_std**2 * np.eye(PARAMETERS)
    return trackers


@inlined
def advance(tracker: PairTracker, ohms: float, tau: float, current: float, seconds: float) -> None:
    """Moves the last measured voltage of the pair on, with its derivatives."""
    phi = tracker.regressors
    alpha = math.exp(-seconds / tau)
    settled = ohms * current
    distance = tracker.voltage - settled
    phi[LOG_TAU] = alpha * (phi[LOG_TAU] + distance * seconds / tau)
    phi[LOG_R] = alpha * phi[LOG_R] + (1 - alpha) * settled
    tracker.voltage = settled + alpha * distance
    tracker.elapsed += seconds / tau


@inlined
def observe(
    tracker: PairTracker, measured: float, is_excited: bool, noise: float, desired: float
) -> None:
    """Takes a measurement of the pair's voltage (equation 4.8), if one is due.

    The covariance is driven to `desired` times the identity.
    """
    if tracker.elapsed < _BETWEEN_UPDATES:
        return
    theta = tracker.parameters
    phi = tracker.regressors
    p = tracker.covariance
    error = measured - tracker.voltage
    residual = 0.0
    if is_excited and not math.isnan(error):
        # An error in the SOC offsets equation 4.8. Taking out the means keeps it from the pair.
        for i in (LOG_TAU, LOG_R):
            phi[i] -= tracker.mean_regressors[i]
            tracker.mean_regressors[i] += _MEAN_SHARE * phi[i]
        error -= tracker.mean_error
        tracker.mean_error += _MEAN_SHARE * error
        error -= theta[_NOISE_TERM] * phi[_NOISE_TERM]
        variance = kalman.correct(theta, p, phi, error, noise, tracker.gain)
        residual = error * noise / variance
        squared_length = phi[LOG_TAU] ** 2 + phi[LOG_R] ** 2 + phi[_NOISE_TERM] ** 2
        scale = desired**2 / (noise + desired * squared_length)
        for i in range(PARAMETERS):
            widest = 1.0 if i == _NOISE_TERM else _WIDEST
            theta[i] = min(max(theta[i], -widest), widest)
            for j in range(PARAMETERS):
                p[i, j] += phi[i] * phi[j] * scale
    phi[LOG_TAU] = 0.0
    phi[LOG_R] = 0.0
    phi[_NOISE_TERM] = residual
    tracker.voltage = measured
    tracker.elapsed = 0.0
