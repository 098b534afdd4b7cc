"""Which way a file's current flows."""

import numpy as np
import polars as pl

from db.files.recording import Array

_DISCHARGING = r"(?i)^d$|dch|disch"
_CHARGING = r"(?i)^c$|^cha|[^a-z]chg|^chg|[^a-z]charg"
_ROWS_JUDGED = 300_000
_STEP = 0.2  # of the largest current
_LEAST_RESPONSE, _FULL_RESPONSE = 2e-4, 5e-3  # V
_SWING = 0.08  # of the voltage
_ENOUGH_STEPS, _AGREEMENT = 3, 0.8
ASK = "Say which with --discharge-positive or --charge-positive."


def directions(states: pl.Series) -> Array:
    """1 where a row's state is a charge, -1 where it is a discharge, else 0."""
    down, up = (states.str.contains(words).to_numpy() for words in (_DISCHARGING, _CHARGING))
    return np.where(down, -1.0, up)


def orient(
    current: Array, voltage: Array, states: Array | None, given: bool | None, by_convention: bool
) -> str:
    """Makes charging positive, in place, and says how it knows. Raises ValueError if it cannot.

    `given` is whether the user says that discharge is positive. `by_convention` is whether the
    format has charge positive.
    """
    if states is not None and (current[states < 0] > 0).any() and not (current < 0).any():
        current[states < 0] *= -1
        return "Current is a magnitude; its sign is taken from the state column."
    if given is not None:
        flipped, reason = given, "as you said"
    elif not (np.abs(current) > 0).any():
        return "No current flows, so its sign does not matter."
    elif states is not None and (agreement := np.nansum(current * states)):
        flipped, reason = bool(agreement < 0), "by the state column"
    else:
        flipped, reason = _by_physics(current, voltage, by_convention)
    if flipped:
        np.subtract(0.0, current, out=current)
    return f"Positive current in the file {'discharges' if flipped else 'charges'}, {reason}."


def _by_physics(current: Array, voltage: Array, by_convention: bool) -> tuple[bool, str]:
    start = max(int(np.argmax(np.abs(current) > 0)) - 2, 0)
    current, voltage = (each[start : start + _ROWS_JUDGED] for each in (current, voltage))
    # Over two intervals, since some cyclers log the voltage a row late.
    span = min(2, len(current) - 1) or 1
    steps, responses = (each[span:] - each[:-span] for each in (current, voltage))
    clear = (np.abs(steps) > _STEP * np.nanmax(np.abs(current))) & (
        np.abs(responses) > _LEAST_RESPONSE
    )
    votes = steps[clear] * responses[clear] > 0
    weights = np.minimum(np.abs(responses[clear]), _FULL_RESPONSE)  # little for a CV taper
    share = np.average(votes, weights=weights) if len(votes) else 0.5
    many = weights.sum() >= _ENOUGH_STEPS * _FULL_RESPONSE
    is_split = many and not by_convention and 1 - _AGREEMENT < share < _AGREEMENT
    if not (current < 0).any() and (is_split or _rises_and_falls(current, voltage)):
        raise ValueError(
            "the current is never negative, yet the voltage moves both ways with it. If it is a"
            " magnitude, give the column of charge and discharge with --column state=NAME."
            f" If not, its sign is unclear. {ASK}"
        )
    if share >= _AGREEMENT:
        return False, "as the voltage's response confirms"
    if by_convention and many and share <= 1 - _AGREEMENT:
        raise ValueError(f"the voltage falls as the current rises, against its format. {ASK}")
    if by_convention:
        return False, "by the format's convention; the data does not confirm it"
    if share <= 1 - _AGREEMENT:
        return True, "by the voltage's response"
    drift = np.nansum(np.sign(current[1:]) * np.diff(voltage))
    if len(votes) or abs(drift) < 50 * _LEAST_RESPONSE:
        raise ValueError(f"the data does not show whether positive current charges. {ASK}")
    return bool(drift < 0), "by the voltage's drift"


def _rises_and_falls(current: Array, voltage: Array) -> bool:
    """Under steady currents, the voltage travels far up and far down."""
    steady = np.abs(np.diff(current)) < 0.02 * current[1:]
    path = np.nancumsum(np.append(0.0, np.diff(voltage)[steady]))
    up, down = path - np.minimum.accumulate(path), np.maximum.accumulate(path) - path
    return bool(min(up.max(), down.max()) > _SWING * np.nan_to_num(np.abs(voltage)).max())
