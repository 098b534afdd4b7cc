"""Working out whether positive current in a file charges the cell or discharges it."""

from typing import NamedTuple

import numpy as np
import polars as pl

from db.files.recording import Array

_DISCHARGING = r"(?i)^d$|dch|disch"
_CHARGING = r"(?i)^c$|^cha|[^a-z]chg|^chg|[^a-z]charg"
_ROWS_JUDGED = 300_000
_LEAST_STEP = 0.2  # of the largest current; a smaller change of current is no step
_LEAST_RESPONSE = 2e-4  # V; a smaller response to a step may be noise
_FULL_RESPONSE = 5e-3  # V; a response of this size has a whole vote
_ENOUGH_VOTES = 3
_AGREEMENT = 0.8  # the share of the votes that decides
_LEAST_DRIFT = 50 * _LEAST_RESPONSE  # V; it decides where the current has no steps
_WIDE_SWING = 0.08  # of the voltage
_ASK = "Say which with --discharge-positive or --charge-positive."


class _StepVotes(NamedTuple):
    """What the voltage's responses to steps of current say of the sign."""

    share_for_charge: float  # in which the voltage moved the same way as the current
    are_any: bool
    are_enough: bool


def directions(states: pl.Series) -> Array:
    """Gives 1 where a row's state is a charge, -1 where it is a discharge, and else 0."""
    is_discharge = states.str.contains(_DISCHARGING).to_numpy()
    is_charge = states.str.contains(_CHARGING).to_numpy()
    return np.where(is_discharge, -1.0, is_charge)


def orient(
    current: Array,
    voltage: Array,
    states: Array | None,
    discharge_positive: bool | None,
    by_convention: bool,
) -> str:
    """Makes charging positive, in place, and gives a sentence that says how it knows.

    Args:
        current: As it is in the file.
        voltage: In volts.
        states: The result of `directions`, if the file has a column of states.
        discharge_positive: What the user says, or None.
        by_convention: Whether the file's format has charge positive.

    Raises:
        ValueError: The data leaves the sign open.
    """
    if states is not None and (current[states < 0] > 0).any() and not (current < 0).any():
        current[states < 0] *= -1
        return "Current is a magnitude; its sign is taken from the state column."
    if discharge_positive is not None:
        reason = "as you said"
    elif not (np.abs(current) > 0).any():
        return "No current flows, so its sign does not matter."
    else:
        discharge_positive, reason = _sign_by_data(current, voltage, states, by_convention)
    if discharge_positive:
        np.subtract(0.0, current, out=current)  # unlike negation, it makes no -0.0
        return f"Positive current in the file discharges, {reason}."
    return f"Positive current in the file charges, {reason}."


def _sign_by_data(
    current: Array, voltage: Array, states: Array | None, by_convention: bool
) -> tuple[bool, str]:
    """Gives whether discharge is positive, and how that is known."""
    if states is not None:
        agreement = np.nansum(current * states)
        if agreement != 0:
            return bool(agreement < 0), "by the state column"
    first_with_current = int(np.argmax(np.abs(current) > 0))
    start = max(first_with_current - 2, 0)
    rows = slice(start, start + _ROWS_JUDGED)
    return _sign_by_voltage(current[rows], voltage[rows], by_convention)


def _sign_by_voltage(current: Array, voltage: Array, by_convention: bool) -> tuple[bool, str]:
    """Gives the same from the voltage, which rises with a charging current."""
    votes = _step_votes(current, voltage)
    says_charge = votes.share_for_charge >= _AGREEMENT
    says_discharge = votes.share_for_charge <= 1 - _AGREEMENT
    is_undecided = 1 - _AGREEMENT < votes.share_for_charge < _AGREEMENT
    is_split = is_undecided and votes.are_enough and not by_convention
    if not (current < 0).any() and (is_split or _rises_and_falls(current, voltage)):
        raise ValueError(
            "the current is never negative, yet the voltage moves both ways with it. If it is a"
            " magnitude, give the column of charge and discharge with --column state=NAME."
            f" If not, its sign is unclear. {_ASK}"
        )
    if says_charge:
        return False, "as the voltage's response confirms"
    if by_convention and votes.are_enough and says_discharge:
        raise ValueError(f"the voltage falls as the current rises, against its format. {_ASK}")
    if by_convention:
        return False, "by the format's convention; the data does not confirm it"
    if says_discharge:
        return True, "by the voltage's response"
    drift = np.nansum(np.sign(current[1:]) * np.diff(voltage))
    if votes.are_any or abs(drift) < _LEAST_DRIFT:
        raise ValueError(f"the data does not show whether positive current charges. {_ASK}")
    return bool(drift < 0), "by the voltage's drift"


def _step_votes(current: Array, voltage: Array) -> _StepVotes:
    # Over two intervals where there are two, since some cyclers log the voltage a row late.
    span = 2 if len(current) > 2 else 1
    steps = current[span:] - current[:-span]
    responses = voltage[span:] - voltage[:-span]
    is_a_step = np.abs(steps) > _LEAST_STEP * np.nanmax(np.abs(current))
    is_clear = is_a_step & (np.abs(responses) > _LEAST_RESPONSE)
    if not is_clear.any():
        return _StepVotes(share_for_charge=0.5, are_any=False, are_enough=False)
    is_for_charge = steps[is_clear] * responses[is_clear] > 0
    weights = np.minimum(np.abs(responses[is_clear]), _FULL_RESPONSE)  # little for a CV taper
    return _StepVotes(
        share_for_charge=float(np.average(is_for_charge, weights=weights)),
        are_any=True,
        are_enough=bool(weights.sum() >= _ENOUGH_VOTES * _FULL_RESPONSE),
    )


def _rises_and_falls(current: Array, voltage: Array) -> bool:
    """Says whether the voltage travels far up and far down under steady currents."""
    is_steady = np.abs(np.diff(current)) < 0.02 * current[1:]
    path = np.nancumsum(np.append(0.0, np.diff(voltage)[is_steady]))
    rises = path - np.minimum.accumulate(path)
    falls = np.maximum.accumulate(path) - path
    highest_voltage = np.nan_to_num(np.abs(voltage)).max()
    return bool(min(rises.max(), falls.max()) > _WIDE_SWING * highest_voltage)
