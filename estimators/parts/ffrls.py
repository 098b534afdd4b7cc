"""Least squares with forgetting for a source behind a resistance (Shrivastava 2021, 5.1 to 5.3)."""

from estimators.compiled import Array, inlined

# A fit: voltage = SOURCE + FACTOR * drop, and then the three distinct entries of its P.
SOURCE, FACTOR, _P_SOURCE, _P_CROSS, _P_FACTOR = range(5)
WIDTH = 5
_FIRST_P = 1e3  # over the reading's variance: at 5 mV of noise, a factor known within 16 %


def start(fits: Array, factors: Array) -> None:
    fits[:, FACTOR] = factors
    fits[:, [_P_SOURCE, _P_FACTOR]] = _FIRST_P


@inlined
def update(fit: Array, drop: float, voltage: float, forgetting: float) -> None:
    """Equation 5.2. Nothing is forgotten while P is above its first value, so it cannot wind up."""
    if max(fit[_P_SOURCE], fit[_P_FACTOR]) > _FIRST_P:
        forgetting = 1.0
    by_source = fit[_P_SOURCE] + fit[_P_CROSS] * drop
    by_factor = fit[_P_CROSS] + fit[_P_FACTOR] * drop
    scale = forgetting + by_source + by_factor * drop
    error = voltage - fit[SOURCE] - fit[FACTOR] * drop
    fit[SOURCE] += by_source / scale * error
    fit[FACTOR] += by_factor / scale * error
    fit[_P_SOURCE] = (fit[_P_SOURCE] - by_source**2 / scale) / forgetting
    fit[_P_CROSS] = (fit[_P_CROSS] - by_source * by_factor / scale) / forgetting
    fit[_P_FACTOR] = (fit[_P_FACTOR] - by_factor**2 / scale) / forgetting


@inlined
def follow_source(fit: Array, drop: float, voltage: float) -> None:
    """For a steady current, under which the resistance has to hold."""
    fit[SOURCE] = voltage - fit[FACTOR] * drop
