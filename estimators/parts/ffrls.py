"""Least squares with forgetting for a source behind a resistance (Shrivastava 2021, 5.1 to 5.3)."""

from estimators.compiled import Array, inlined
from estimators.records import Records, StateRecord, new_records

_FIRST_P = 1e3  # over the reading's variance: at 5 mV of noise, a factor known within 16 %


class RintFit(StateRecord):
    """The fit of voltage = source + factor * drop, where the drop is across the cell file's R0."""

    source: float
    factor: float
    # The three distinct entries of P in equation 5.2.
    p_source: float
    p_cross: float
    p_factor: float


def allocate(factors: Array) -> Records[RintFit]:
    """Makes a fit for each cell, from the factor on its resistance."""
    fits = new_records(RintFit, len(factors))
    for fit, factor in zip(fits, factors, strict=True):
        fit.factor = factor
        fit.p_source = _FIRST_P
        fit.p_factor = _FIRST_P
    return fits


@inlined
def update(fit: RintFit, drop: float, voltage: float, forgetting: float) -> None:
    """Takes a reading in, by equation 5.2.

    Nothing is forgotten while P is above its first value, so it cannot wind up.
    """
    if max(fit.p_source, fit.p_factor) > _FIRST_P:
        forgetting = 1.0
    by_source = fit.p_source + fit.p_cross * drop
    by_factor = fit.p_cross + fit.p_factor * drop
    scale = forgetting + by_source + by_factor * drop
    error = voltage - fit.source - fit.factor * drop
    fit.source += by_source / scale * error
    fit.factor += by_factor / scale * error
    fit.p_source = (fit.p_source - by_source**2 / scale) / forgetting
    fit.p_cross = (fit.p_cross - by_source * by_factor / scale) / forgetting
    fit.p_factor = (fit.p_factor - by_factor**2 / scale) / forgetting


@inlined
def follow_source(fit: RintFit, drop: float, voltage: float) -> None:
    """Fits the source alone, for a steady current, under which the resistance has to hold."""
    fit.source = voltage - fit.factor * drop
