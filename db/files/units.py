"""The unit of a column: from the user, its heading, a wall clock, or what is physical."""

import numpy as np

from db import labels
from db.files.recording import Array
from db.files.vendors import ROLES
from profiles.parsing.quantities import Kind, unit_scale

_KINDS = {"s": Kind.TIME, "A": Kind.CURRENT, "V": Kind.VOLTAGE, "Ah": Kind.CHARGE}
_COLDEST, _HOTTEST = -100.0, 1500.0  # degC; a cycler logs far beyond when no probe is fitted
_LIKELY_MILLIVOLTS = 1000.0
_MOST_BARE_AMPERES = 100.0
_SHORTEST_BARE_INTERVAL = 0.05


def is_temperature(label: str) -> bool:
    return label.endswith("degC")


def conversion(label: str, unit: str) -> tuple[float, float] | None:
    """The factor and offset that give the label's unit, or None if `unit` is of another kind."""
    if is_temperature(label):
        # The degree sign seldom survives an export, so only the last letter is trusted.
        last = {"celsius": "c", "kelvin": "k"}.get(unit.lower(), unit[-1:].lower())
        known = {"f": (5 / 9, -160 / 9), "k": (1.0, -273.15)}
        return known.get(last, (1.0, 0.0) if last in "c?\N{REPLACEMENT CHARACTER}" else None)
    if kind := _KINDS.get(label.rpartition(" / ")[2]):
        return (scale, 0.0) if (scale := unit_scale(unit, kind)) else None
    return 1.0, 0.0


def settle(label: str, unit: str, values: Array, vendor: str | None) -> tuple[str, str]:
    """The unit, and why if it is not the heading's. `vendor` is None for a plain table.

    Raises ValueError if the values leave it open.
    """
    own, size = label.rpartition(" / ")[2], np.abs(values[~np.isnan(values)])
    ask = f"Give its unit, as in --unit {role_of(label)}={own}."
    if label == labels.VOLTAGE and unit.lower() in ("", "v", "volts") and len(size):
        if np.median(size) < _LIKELY_MILLIVOLTS:
            return unit or own, "" if unit else "assumed from its size"
        if vendor == "Maccor" or not unit:
            return "mV", "by its size"
        raise ValueError(f"is too large for volts, unless it is of a long string. {ask}")
    if unit or own == "1":
        return unit, ""
    if not vendor and label == labels.CURRENT and size.max(initial=0) > _MOST_BARE_AMPERES:
        raise ValueError(f"could be in A or mA. {ask}")
    if label == labels.TIME and vendor != "Arbin":
        brief = len(size) > 1 and np.median(np.diff(size)) < _SHORTEST_BARE_INTERVAL
        if vendor or brief:
            raise ValueError(f"could be in seconds, minutes or hours. {ask}")
    return own, "assumed"


def role_of(label: str) -> str:
    return next((role for role, its in ROLES.items() if its == label), label)


def drop_placeholders(label: str, values: Array, notes: list[str]) -> None:
    if count := np.count_nonzero(unreal := (values < _COLDEST) | (values > _HOTTEST)):
        values[unreal] = np.nan
        notes.append(f"{count:,} values of '{label}' are no real temperature, and are left out.")
    elif not values.any():
        notes.append(f"'{label}' is exactly 0 throughout. It is kept, but may be a placeholder.")
