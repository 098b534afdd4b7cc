"""Converts between units that the user chooses, such as kPa and bar for a named input.

Unlike the units in quantities.py, these keep their letter case, since mPa is not MPa.
"""

import math
import re
from fractions import Fraction
from functools import cache
from typing import NamedTuple

from profiles.errors import quoted
from profiles.parsing.quantities import NUMBER, Kind, parse_number, tidy, unit_scale

CELSIUS = "degC"
_MU = "\N{GREEK SMALL LETTER MU}"
_OMEGA = "\N{GREEK CAPITAL LETTER OMEGA}"
_POWERS_OF_TEN = {
    "n": -9,
    "u": -6,
    _MU: -6,
    "m": -3,
    "c": -2,
    "": 0,
    "h": 2,
    "k": 3,
    "M": 6,
    "G": 9,
}
# Only these take a prefix, so that `min` is never a thousandth of `in`.
_PREFIXED = (
    *("A", "Ah", "F", "g", "Hz", "J", "L", "m", "mol", "N"),
    *("ohm", "Pa", "s", "S", "strain", "T", "V", "W", "Wh"),
)
_PASCALS_PER_PSI = Fraction("0.45359237") * Fraction("9.80665") / Fraction("0.0254") ** 2
# These mean one thing in any letter case. `Nm` is not `nm`, and `ms` is not `mS`.
_ANY_CASE = ("Pa", "hPa", "kPa", "bar", "mbar", "psi", "V", "mV", "uV", "kV", "kN", "ohm", "kohm")
_NUMBER_AND_UNIT = re.compile(rf"((?>{NUMBER})) ?([^\d.,].*)?")


class _Size(NamedTuple):
    """A unit as a multiple of a base unit."""

    base: str
    factor: Fraction


def split_unit(text: str) -> tuple[float, str]:
    """Gives the number in a text such as `600 kPa`, and its unit, which is empty if it has none."""
    match = _NUMBER_AND_UNIT.fullmatch(tidy(text))
    if not match:
        raise ValueError(f"{quoted(text)} is not a number. Write one, with or without its unit.")
    number = parse_number(match[1])
    if not math.isfinite(number):
        raise ValueError(f"{quoted(text)} is not finite. Write a smaller number.")
    return number, match[2] or ""


def convert(value: float, unit: str, wanted: str) -> float:
    """Gives `value`, which is in `unit`, in the unit `wanted`.

    Raises:
        ValueError: The two units are not known to measure the same thing. It gives the fix.
    """
    factor = _factor(tidy(unit), tidy(wanted))
    if factor is None:
        hint = " Capital letters matter." if tidy(unit).lower() == tidy(wanted).lower() else ""
        raise ValueError(
            f"{quoted(unit)} does not convert to {wanted}.{hint} Give the value in {wanted}."
        )
    try:
        # From the decimal digits, so that 1.1 kPa is 1100 Pa and not a little more.
        return float(Fraction(str(value)) * factor)
    except OverflowError:
        raise ValueError(f"{value:g} {unit} is too large. Write a smaller number.") from None


def converts(unit: str, wanted: str) -> bool:
    """Whether a value in `unit` can be given in the unit `wanted`."""
    return _factor(tidy(unit), tidy(wanted)) is not None


def _factor(unit: str, wanted: str) -> Fraction | None:
    """How many of `wanted` make one `unit`, or None. The two parts of `mL/min` convert apart."""
    if unit == wanted:
        return Fraction(1)
    if "/" in unit and "/" in wanted:
        above, _, below = unit.partition("/")
        wanted_above, _, wanted_below = wanted.partition("/")
        factor_above = _factor(above, wanted_above)
        factor_below = _factor(below, wanted_below)
        if factor_above is None or factor_below is None:
            return None
        return factor_above / factor_below
    size = _size(unit)
    wanted_size = _size(wanted)
    if size is None or wanted_size is None or size.base != wanted_size.base:
        return None
    return size.factor / wanted_size.factor


def _size(unit: str) -> _Size | None:
    sizes = _sizes()
    if unit in sizes:
        return sizes[unit]
    if unit_scale(unit, Kind.TEMPERATURE):
        return _Size(CELSIUS, Fraction(1))
    for usual in _ANY_CASE:
        # A capital M may be meant as mega, and pA is a current.
        if unit.lower() == usual.lower() and not unit.startswith("M") and unit != "pA":
            return sizes[usual]
    return None


@cache
def _sizes() -> dict[str, _Size]:
    """Every unit that converts, by its spelling."""
    plain = {base: _Size(base, Fraction(1)) for base in _PREFIXED}
    plain["bar"] = _Size("Pa", Fraction(100_000))
    plain["l"] = plain["L"]
    plain["Ohm"] = plain["ohm"]
    plain[_OMEGA] = plain["ohm"]
    sizes = {"psi": _Size("Pa", _PASCALS_PER_PSI)}
    for prefix, power in _POWERS_OF_TEN.items():
        for spelling, size in plain.items():
            sizes[prefix + spelling] = _Size(size.base, size.factor * Fraction(10) ** power)
    return sizes
