"""Deciding the unit of a file's column, and converting it to ours."""

import numpy as np

from db import labels
from db.files.recording import Array
from db.files.vendors import ROLES
from profiles.parsing.quantities import Kind, unit_scale

_KINDS = {"s": Kind.TIME, "A": Kind.CURRENT, "V": Kind.VOLTAGE, "Ah": Kind.CHARGE}
# In degC. A cycler logs far beyond these when no probe is fitted.
_COLDEST = -100.0
_HOTTEST = 1500.0
# Limits on what a column with no unit is believed to be.
_LIKELY_MILLIVOLTS = 1000.0
_MOST_BARE_AMPERES = 100.0
_SHORTEST_BARE_INTERVAL = 0.05  # s


def is_temperature(label: str) -> bool:
    return label.endswith("degC")


def conversion(label: str, unit: str) -> tuple[float, float] | None:
    """Gives the factor and offset from `unit` to the label's, or None if it is of another kind."""
    if is_temperature(label):
        return _conversion_to_celsius(unit)
    kind = _KINDS.get(_unit_in(label))
    if kind is None:
        return 1.0, 0.0
    scale = unit_scale(unit, kind)
    if not scale:
        return None
    return scale, 0.0


def _conversion_to_celsius(unit: str) -> tuple[float, float] | None:
    # The degree sign seldom survives an export, so only the last letter is trusted.
    letter = {"celsius": "c", "kelvin": "k"}.get(unit.lower(), unit[-1:].lower())
    if letter == "f":
        return 5 / 9, -160 / 9
    if letter == "k":
        return 1.0, -273.15
    if letter in ("c", "", "?", "\N{REPLACEMENT CHARACTER}"):
        return 1.0, 0.0
    return None


def decide(label: str, unit: str, values: Array, vendor: str | None) -> tuple[str, str]:
    """Gives a column's unit, and the reason if that is not the heading's.

    Args:
        label: Our label for the column.
        unit: The unit in its heading, which may be empty.
        values: Its first values.
        vendor: The name of the file's format, or None for a plain table.

    Raises:
        ValueError: The values leave the unit open.
    """
    our_unit = _unit_in(label)
    sizes = np.abs(values[~np.isnan(values)])
    fix = f"Give its unit, as in --unit {role_of(label)}={our_unit}."
    if label == labels.VOLTAGE and unit.lower() in ("", "v", "volts") and len(sizes):
        is_like_volts = np.median(sizes) < _LIKELY_MILLIVOLTS
        if is_like_volts and unit:
            return unit, ""
        if is_like_volts:
            return our_unit, "assumed from its size"
        if vendor == "Maccor" or not unit:
            return "mV", "by its size"
        raise ValueError(f"is too large for volts, unless it is of a long string. {fix}")
    if unit or our_unit == "1":
        return unit, ""
    if not vendor and label == labels.CURRENT and sizes.max(initial=0) > _MOST_BARE_AMPERES:
        raise ValueError(f"could be in A or mA. {fix}")
    if label == labels.TIME and vendor != "Arbin":
        is_too_fast = len(sizes) > 1 and np.median(np.diff(sizes)) < _SHORTEST_BARE_INTERVAL
        if vendor or is_too_fast:
            raise ValueError(f"could be in seconds, minutes or hours. {fix}")
    return our_unit, "assumed"


def role_of(label: str) -> str:
    """Gives the word by which `--unit` names a column, or else its label."""
    for role, label_of_role in ROLES.items():
        if label_of_role == label:
            return role
    return label


def drop_placeholders(label: str, values: Array, notes: list[str]) -> None:
    """Turns impossible temperatures into missing readings, in place, and notes what is odd."""
    is_unreal = (values < _COLDEST) | (values > _HOTTEST)
    count = np.count_nonzero(is_unreal)
    if count:
        values[is_unreal] = np.nan
        notes.append(f"{count:,} values of '{label}' are no real temperature, and are left out.")
    elif not values.any():
        notes.append(f"'{label}' is exactly 0 throughout. It is kept, but may be a placeholder.")


def _unit_in(label: str) -> str:
    return label.rpartition(" / ")[2]
