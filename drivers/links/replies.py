"""Strict parsers for replies. Each raises ValueError for anything it does not expect."""

import math
import re
from collections.abc import Callable
from functools import cache

_DIGITS = r"[+-]?\d+(?:\.\d*)?(?:[eE][+-]?\d+)?"
_NUMBER = re.compile(f"({_DIGITS}) ?([A-Za-z]*)", re.ASCII)
_BARE_NUMBERS = re.compile(f" *{_DIGITS}(?: *, *{_DIGITS})* *", re.ASCII)
_DECIMALS = re.compile(r"\.(\d+)(?:[eE]([+-]?\d+))?")
_KEYWORD = re.compile(r'"?([A-Za-z][A-Za-z:]*)(\d*)"?')
_OVERLOAD = 9e37  # SCPI reports overload as 9.9E37 and not-a-number as 9.91E37
_LEAST_TOLERANCE = 0.002  # of a read-back, in its own unit
_SWITCH = {"1": True, "ON": True, "YES": True, "0": False, "OFF": False, "NO": False}


def number(reply: str, unit: str = "") -> float:
    """A number, or NaN for an overload. It may be followed by `unit` and by no other."""
    match = _NUMBER.fullmatch(reply)
    if not match or (match[2] and match[2] != unit):
        expected = f"a number of {unit}" if unit else "a number"
        raise ValueError(f"{reply[:40]!r} is not {expected}")
    value = float(match[1])
    return value if -_OVERLOAD < value < _OVERLOAD else math.nan


def bare_numbers(reply: str) -> list[float]:
    """Any count of numbers without units, between commas. An overload is NaN."""
    if not _BARE_NUMBERS.fullmatch(reply):
        raise ValueError(f"{reply[:40]!r} is not a list of numbers")
    values = map(float, reply.split(","))
    return [value if -_OVERLOAD < value < _OVERLOAD else math.nan for value in values]


def numbers(reply: str, units: tuple[str, ...]) -> list[float]:
    """One number for each of `units`, between commas. An overload is NaN."""
    match = _list_pattern(units).fullmatch(reply)
    if not match:
        raise ValueError(f"{reply[:40]!r} is not {len(units)} numbers of {', '.join(units)}")
    values = map(float, match.groups())
    return [value if -_OVERLOAD < value < _OVERLOAD else math.nan for value in values]


@cache
def _list_pattern(units: tuple[str, ...]) -> re.Pattern[str]:
    return re.compile(",".join(rf"\s*({_DIGITS})(?: ?{unit})?\s*" for unit in units), re.ASCII)


def switch(reply: str) -> bool:
    """True for on, and False for off."""
    if reply.upper() not in _SWITCH:
        raise ValueError(f"{reply[:40]!r} is neither on nor off")
    return _SWITCH[reply.upper()]


def _is_keyword(reply: str, short_form: str) -> bool:
    """Whether the reply is that keyword, perhaps quoted or in its long form.

    A keyword that ends in a number has to match in full.
    """
    match = _KEYWORD.fullmatch(reply.upper())
    if not match:
        raise ValueError(f"{reply[:40]!r} is not a keyword")
    letters, digits = match.groups()
    if digits:
        return bool(letters + digits == short_form)
    return letters.startswith(short_form)


def error_entry(reply: str) -> str:
    """An entry of the SCPI error queue, or an empty string if there is none."""
    code, comma, _ = reply.partition(",")
    if not comma:
        raise ValueError(f"{reply[:40]!r} is not an error entry")
    return reply if int(code) else ""


def equals(wanted: float | bool | str, unit: str = "") -> Callable[[str], bool]:
    """A parser that says whether a read-back shows `wanted`, as far as its digits can tell."""
    if isinstance(wanted, bool):
        return lambda reply: switch(reply) is wanted
    if isinstance(wanted, str):
        return lambda reply: _is_keyword(reply, wanted)

    def close_enough(reply: str) -> bool:
        value = number(reply, unit)
        digits = _DECIMALS.search(reply)
        if digits:  # cut off or rounded, it is less than one digit out
            decimals = len(digits[1])
            exponent = min(int(digits[2] or 0), 30)  # a wild one must not overflow
            tolerance = 0.999 * 10.0 ** (exponent - decimals)
        else:  # some drop their zeros, so a whole number need not be a coarse one
            tolerance = min(0.5, 0.02 * abs(wanted))
        return abs(value - wanted) <= max(tolerance, _LEAST_TOLERANCE)

    return close_enough
