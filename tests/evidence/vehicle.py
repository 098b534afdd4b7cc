"""The battery current of a plain electric car on a standard speed trace."""

import numpy as np

from tests.support.measured_data import DATA

MASS = 1500.0  # kg
ROLLING = 0.01  # the coefficient of rolling resistance
DRAG_AREA = 0.7  # m^2
AIR = 1.2  # kg/m^3
GRAVITY = 9.81  # m/s^2
EFFICIENCY = 0.8  # between the battery and the road, each way


def demand(cycle, step):
    """The power every `step` seconds, as a share of the largest discharge, which is -1."""
    times, speeds = np.loadtxt(DATA / f"drive-cycles/{cycle}.csv", delimiter=",", skiprows=1).T
    speeds = speeds / 3.6
    force = (
        MASS * (np.gradient(speeds, times) + ROLLING * GRAVITY) + AIR * DRAG_AREA * speeds**2 / 2
    )
    power = force * speeds
    drawn = np.where(power > 0, power / EFFICIENCY, power * EFFICIENCY)
    return -np.interp(np.arange(0, times[-1], step), times, drawn) / drawn.max()
