"""From a speed trace to battery power, for a mid-size electric car on a level road."""

import numpy as np
from numpy.typing import NDArray

MASS = 1800.0  # kg
ROTATING_SHARE = 1.04
ROLLING_RESISTANCE = 0.009
DRAG_AREA = 0.62  # m^2
DRIVE_EFFICIENCY = 0.88
BRAKING_RECOVERED = 0.6
AUXILIARIES = 400.0  # W
_AIR_DENSITY, _GRAVITY = 1.2, 9.81


def battery_power(times: NDArray[np.float64], speeds: NDArray[np.float64]) -> NDArray[np.float64]:
    """Watts over each interval between `speeds` in m/s. Positive charges the battery."""
    speed = (speeds[1:] + speeds[:-1]) / 2
    force = ROTATING_SHARE * MASS * np.diff(speeds) / np.diff(times)
    force += ROLLING_RESISTANCE * MASS * _GRAVITY + _AIR_DENSITY / 2 * DRAG_AREA * speed**2
    wheels = force * speed
    drawn = np.where(wheels > 0, wheels / DRIVE_EFFICIENCY, wheels * BRAKING_RECOVERED)
    return -(drawn + AUXILIARIES)
