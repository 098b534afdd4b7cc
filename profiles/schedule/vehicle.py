"""From a speed trace to battery power, for a mid-size electric car on a level road."""

import numpy as np
from numpy.typing import NDArray

MASS = 1800.0  # kg
ROTATING_SHARE = 1.04  # the mass that resists acceleration, with the turning parts, over MASS
ROLLING_RESISTANCE = 0.009  # as a share of the weight
DRAG_AREA = 0.62  # m^2
DRIVE_EFFICIENCY = 0.88  # from the battery to the wheels
BRAKING_RECOVERED = 0.6  # the share of braking power that reaches the battery
AUXILIARIES = 400.0  # W
_AIR_DENSITY = 1.2  # kg/m^3
_GRAVITY = 9.81  # m/s^2


def battery_power(times: NDArray[np.float64], speeds: NDArray[np.float64]) -> NDArray[np.float64]:
    """Gives the watts over each interval between `speeds` in m/s. Positive charges the battery."""
    speed = (speeds[1:] + speeds[:-1]) / 2
    force = ROTATING_SHARE * MASS * np.diff(speeds) / np.diff(times)
    force += ROLLING_RESISTANCE * MASS * _GRAVITY + _AIR_DENSITY / 2 * DRAG_AREA * speed**2
    wheels = force * speed
    drawn = np.where(wheels > 0, wheels / DRIVE_EFFICIENCY, wheels * BRAKING_RECOVERED)
    return -(drawn + AUXILIARIES)
