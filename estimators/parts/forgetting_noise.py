"""Noise covariances that follow a filter's errors (Shrivastava 2021, equations 4.11 and 4.12)."""

from estimators.compiled import Array, inlined


@inlined
def add_process_noise(p: Array, process: Array) -> None:
    for i in range(len(p)):
        for j in range(len(p)):
            p[i, j] += process[i, j]


@inlined
def adapt_process_noise(process: Array, gain: Array, innovation: float, forgetting: float) -> None:
    """Draws the process noise towards the square of the last correction."""
    weight = (1 - forgetting) * innovation**2
    for i in range(len(gain)):
        for j in range(i + 1):
            process[i, j] = forgetting * process[i, j] + weight * gain[i] * gain[j]
            process[j, i] = process[i, j]


@inlined
def adapted_reading_noise(
    before: float, innovation: float, variance: float, noise: float, forgetting: float
) -> float:
    """Gives the next noise of a reading.

    The last update took `noise` for the reading, and had `variance` in its innovation.
    """
    residual = innovation * noise / variance
    return forgetting * before + (1 - forgetting) * (residual**2 + variance - noise)


@inlined
def limit_variance(p: Array, state: int, most: float) -> None:
    """Holds one state's variance to `most`.

    Its row and its column are scaled together, which keeps `p` symmetric and positive.
    """
    if p[state, state] > most:
        scale = (most / p[state, state]) ** 0.5
        for other in range(len(p)):
            p[state, other] *= scale
            p[other, state] *= scale
