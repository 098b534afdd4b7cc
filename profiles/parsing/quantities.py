"""Reads numbers with units, as people type them."""

import math
import re
import unicodedata
from enum import Enum
from functools import lru_cache
from typing import NamedTuple

from profiles.errors import quoted


class Kind(Enum):
    """What a quantity measures. The value is an example, for messages."""

    TIME = "30 s"
    CURRENT = "2 A"
    C_RATE = "C/2"
    VOLTAGE = "4.2 V"
    VOLTAGE_STEP = "5 mV"
    POWER = "10 W"
    RESISTANCE = "50 mOhm"
    CHARGE = "2 Ah"
    ENERGY = "5 Wh"
    VOLTAGE_RATE = "1 mV/min"
    SPEED = "50 km/h"
    TEMPERATURE = "25 degC"
    TEMPERATURE_STEP = "2 K"
    TEMPERATURE_RATE = "3 K/min"
    FRACTION = "80 %"
    HEAT_CAPACITY = "45 J/K"
    THERMAL_RESISTANCE = "5 K/W"
    MOLAR_ENERGY = "30 kJ/mol"
    MEASUREMENT = "600 kPa"  # a named measurement's level, left in the unit that was typed


class Quantity(NamedTuple):
    """A value in the product's own units: s, A, V, W, ohm, Ah, degC, or a multiple of C."""

    value: float
    kind: Kind

    def amperes(self, capacity: float) -> float:
        """Gives a current or a C-rate in amperes, for a cell of `capacity` Ah."""
        return self.value * capacity if self.kind is Kind.C_RATE else self.value


def _spellings(*groups: tuple[str, float]) -> dict[str, float]:
    """Gives the scale of each spelling. A group is some spellings, and the scale of them all."""
    scales = {}
    for names, scale in groups:
        for name in names.split():
            scales[name] = scale
    return scales


def _prefixed(names: str) -> dict[str, float]:
    """Gives the scale of each of `names` with each prefix."""
    prefixes = {"": 1.0, "m": 1e-3, "milli": 1e-3, "u": 1e-6, "μ": 1e-6, "k": 1e3}
    scales = {}
    for name in names.split():
        for prefix, scale in prefixes.items():
            scales[prefix + name] = scale
    return scales


def _voltage_rates() -> dict[str, float]:
    """Gives the scale of each unit such as `mv/min`."""
    scales = {}
    for volts, scale in _prefixed("v").items():
        for time, seconds in (("s", 1), ("min", 60), ("h", 3600), ("hr", 3600), ("hour", 3600)):
            scales[f"{volts}/{time}"] = scale / seconds
    return scales


# Lower case throughout: no cell test needs the prefix mega, so `MA` can only be milliamperes.
_UNITS: dict[Kind, dict[str, float]] = {
    Kind.TIME: _spellings(
        ("ms millisecond milliseconds", 1e-3),
        ("s sec secs second seconds", 1),
        ("m mn min mins minute minutes", 60),
        ("h hr hrs hour hours", 3600),
        ("d day days", 86400),
        ("week weeks", 604800),
    ),
    Kind.CURRENT: _prefixed("a amp amps ampere amperes"),
    Kind.C_RATE: _spellings(("c ca cma it ita", 1), ("mc", 1e-3)),
    Kind.VOLTAGE: _prefixed("v vdc volt volts"),
    Kind.VOLTAGE_STEP: _prefixed("v volt volts"),
    Kind.POWER: _prefixed("w watt watts"),
    Kind.RESISTANCE: _prefixed("ohm ohms ω"),
    Kind.CHARGE: _prefixed("ah a.h"),
    Kind.ENERGY: _prefixed("wh w.h"),
    Kind.VOLTAGE_RATE: _voltage_rates(),
    Kind.SPEED: {"m/s": 1, "km/h": 1 / 3.6, "kph": 1 / 3.6, "mph": 0.44704},
    Kind.TEMPERATURE: _spellings(("degc °c oc c celsius degreesc degreescelsius", 1)),
    Kind.TEMPERATURE_STEP: _spellings(("k degc °c", 1)),
    Kind.TEMPERATURE_RATE: _spellings(("k/s degc/s °c/s", 1), ("k/min degc/min °c/min", 1 / 60)),
    Kind.FRACTION: {"%": 0.01, "percent": 0.01},
    Kind.HEAT_CAPACITY: {"j/k": 1, "kj/k": 1e3},
    Kind.THERMAL_RESISTANCE: {"k/w": 1},
    Kind.MOLAR_ENERGY: {"j/mol": 1, "kj/mol": 1e3},
}
NUMBER = r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][+-]?\d+)?"
_NUMBER_AND_UNIT = re.compile(rf"({NUMBER}) ?([^\d,]*)")
_DURATION_PART = re.compile(r"(\d+(?:[.,]\d+)?) ?([A-Za-z]+) ?")
_C_FRACTION = re.compile(rf"({NUMBER}|[+-])? ?(?:c|it) ?/ ?({NUMBER})", re.IGNORECASE)
_FRACTION_AND_UNIT = re.compile(rf"({NUMBER}) ?/ ?({NUMBER}) ?([^\d,./]+)")
_CLOCK = re.compile(r"(\d+):([0-5]?\d):([0-5]?\d(?:[.,]\d+)?)")
_HALF_A_CLOCK = re.compile(r"\d+:\d\d")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_MAX_LENGTH = 100  # characters; the patterns are slow on longer text


def tidy(text: str) -> str:
    """Collapses white space, and undoes what word processors do to signs and units."""
    if text.isascii():
        return " ".join(text.split())
    text = unicodedata.normalize("NFKC", text.replace("\N{MASCULINE ORDINAL INDICATOR}", "°"))
    return " ".join(re.sub("[\N{MINUS SIGN}\N{EN DASH}]", "-", text).split())


def unit_scale(unit: str, kind: Kind) -> float | None:
    """Gives the factor that turns `unit` into the product's own, or None for another kind."""
    return _UNITS[kind].get(tidy(unit).lower().replace(" ", ""))


def unit_names(*kinds: Kind) -> frozenset[str]:
    """Gives every spelling of the units of `kinds`, in lower case and without spaces."""
    return frozenset(name for kind in kinds for name in _UNITS[kind])


@lru_cache(1024)
def parse_quantity(text: str, *kinds: Kind, bare: bool = False) -> Quantity:
    """Reads one of `kinds`. With `bare`, a number without a unit is of the first kind.

    Raises ValueError with a message for the user.
    """
    text = tidy(text)
    quantity = _parse(text, kinds, bare) if len(text) <= _MAX_LENGTH else None
    if quantity and math.isfinite(quantity.value):
        return quantity
    if quantity:
        problem = "is not finite"
    elif re.fullmatch(NUMBER, text):
        problem = "has no unit"
    else:
        problem = "is not understood here"
    examples = " or ".join(kind.value for kind in kinds)
    raise ValueError(f"{quoted(text)} {problem}. Write a value such as {examples}.")


def _parse(text: str, kinds: tuple[Kind, ...], bare: bool) -> Quantity | None:
    """Tries each way of writing a quantity. Gives None if none fits."""
    if Kind.C_RATE in kinds:
        match = _C_FRACTION.fullmatch(text)
        if match:
            return _c_fraction(match[1], match[2])
    match = _FRACTION_AND_UNIT.fullmatch(text)
    if match:
        one = _parse(f"1 {match[3]}", kinds, bare=False)
        if one is None:
            return None
        return Quantity(_ratio(match[1], match[2]) * one.value, one.kind)
    if Kind.TIME in kinds and ":" in text:
        return _clock_time(text)
    match = _NUMBER_AND_UNIT.fullmatch(text)
    if match:
        number = parse_number(match[1])
        if match[2]:
            return _with_unit(text, number, match[2], kinds)
        return Quantity(number, kinds[0]) if bare else None
    if Kind.TIME in kinds:
        return _time_in_parts(text)
    return None


def _c_fraction(times: str | None, divisor: str) -> Quantity:
    """Reads a rate such as `2C/3`, `-C/2` or `C/20` from what stands before and after `C/`."""
    if times is None:
        times = "1"
    elif times in ("+", "-"):
        times += "1"
    return Quantity(_ratio(times, divisor), Kind.C_RATE)


def _with_unit(text: str, number: float, unit: str, kinds: tuple[Kind, ...]) -> Quantity | None:
    """Gives the number as the first of `kinds` that has this unit."""
    if unit in ("MOhm", "MΩ"):
        raise ValueError(f"{quoted(text)} may be milliohms or megohms. Write mOhm or kOhm.")
    name = unit.lower().replace(" ", "")
    for kind in kinds:
        if name in _UNITS[kind]:
            return Quantity(number * _UNITS[kind][name], kind)
    return None


def _time_in_parts(text: str) -> Quantity | None:
    """Reads a time such as `1 h 30 min`."""
    if not text or _DURATION_PART.sub("", text):
        return None
    parts = [_parse(part[0], (Kind.TIME,), bare=False) for part in _DURATION_PART.finditer(text)]
    if not all(parts):
        return None
    return Quantity(sum(part.value for part in parts if part), Kind.TIME)


def _clock_time(text: str) -> Quantity | None:
    """Reads a time such as `01:30:00`."""
    if _HALF_A_CLOCK.fullmatch(text):
        raise ValueError(
            f"'{text}' may be hours and minutes, or minutes and seconds."
            f" Write {text}:00 or 00:{text}."
        )
    match = _CLOCK.fullmatch(text)
    if not match:
        return None
    seconds = float(match[3].replace(",", "."))
    return Quantity(3600 * int(match[1]) + 60 * int(match[2]) + seconds, Kind.TIME)


def _ratio(above: str, below: str) -> float:
    """Divides one typed number by another. Zero gives infinity, which is refused later."""
    divisor = parse_number(below)
    return parse_number(above) / divisor if divisor else math.inf


def parse_number(text: str) -> float:
    """Reads a number with a decimal point or comma. Refuses one such as `1,500`."""
    if _THOUSANDS.fullmatch(text):
        decimal = text.replace(",", ".")
        whole = text.replace(",", "")
        raise ValueError(f"'{text}' may mean {decimal} or {whole}. Write the one you mean.")
    return float(text.replace(",", "."))
