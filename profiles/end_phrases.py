"""What follows `until` in a step."""

import math
import re
from dataclasses import replace
from typing import Literal

from profiles.quantities import Kind, Quantity, parse_quantity
from profiles.steps import Action, End, Signal, Step

_SUBJECTS = {"soc": Signal.SOC, "soe": Signal.SOE, "soh": Signal.SOH}
_END = re.compile(
    r"(?:(any cell|so[ceh]|temperature|dv/dt|relaxed to) ?)?"
    r"([<>]?)=? ?(.+?)(?: ?(so[ceh]|per cell))?",
    re.IGNORECASE,
)
_BY_KIND = {
    Kind.VOLTAGE: Signal.VOLTAGE,
    Kind.CURRENT: Signal.CURRENT,
    Kind.C_RATE: Signal.CURRENT,
    Kind.CHARGE: Signal.CHARGE,
    Kind.ENERGY: Signal.ENERGY,
    Kind.TEMPERATURE: Signal.TEMPERATURE,
    Kind.VOLTAGE_RATE: Signal.VOLTAGE_RATE,
    Kind.TIME: Signal.TIME,
}
_USUAL_SIDE: dict[Signal, Literal["<", ">"]] = {
    Signal.CHARGE: ">",
    Signal.ENERGY: ">",
    Signal.TIME: ">",
    Signal.VOLTAGE_RATE: "<",
    Signal.SOH: "<",
}


def with_ends(step: Step, text: str) -> Step:
    """`and` binds more tightly than `or`."""
    ends, warnings = [], []
    for group, either in enumerate(re.split(r" or (?:until )?", text, flags=re.IGNORECASE)):
        parts = re.split(r" and (?:until )?", either, flags=re.IGNORECASE)
        for part in parts:
            if re.search(r"\b(for|until)\b", part, re.IGNORECASE):
                raise ValueError("'for' comes first, once. Write '... for 1 hour or until 3 V'.")
            if end := _parse_end(step, part):
                ends.append(replace(end, group=group))
            elif len(parts) > 1:
                raise ValueError(f"'{part}' has no direction here. Put < or > before it.")
            else:
                warnings.append(
                    f"'until {part}' has no direction and is ignored. Put < or > before it."
                )
    return replace(step, ends=tuple(ends), warnings=tuple(warnings))


def _parse_end(step: Step, text: str) -> End | None:
    match = _END.fullmatch("relaxed to 1 mV/min" if text.lower() == "relaxed" else text)
    if not match:
        raise ValueError("a value is missing after 'until'.")
    signal, level = _signal_and_level((match[1] or match[4] or "").lower(), match[3])
    operator = match[2]
    if signal is Signal.CURRENT and operator:
        # PyBaMM compares its own signed current, in which discharge is positive.
        side: Literal["<", ">"] = "<" if operator == ">" else ">"
        return End(signal, side, Quantity(-level.value, level.kind), text)
    size = Quantity(abs(level.value), level.kind)
    if signal is Signal.CURRENT:
        return End(Signal.CURRENT_MAGNITUDE, "<", size, text)
    if signal in _USUAL_SIDE:
        return End(signal, ">" if (operator or _USUAL_SIDE[signal]) == ">" else "<", size, text)
    if signal is Signal.TEMPERATURE and not operator:
        return End(signal, "<" if step.action is Action.REST else ">", level, text)
    direction = {">": 1, "<": -1}.get(operator) or _direction(step)
    return End(signal, ">" if direction > 0 else "<", level, text) if direction else None


def _signal_and_level(subject: str, text: str) -> tuple[Signal, Quantity]:
    if subject in _SUBJECTS:
        level = parse_quantity(text, Kind.FRACTION, bare=True)
        if not 0 <= level.value <= 1:
            name = subject.upper()
            raise ValueError(f"{name} runs from 0 to 100 %. Write a value such as 80% {name}.")
        return _SUBJECTS[subject], level
    if subject in ("any cell", "per cell"):
        return Signal.CELL_VOLTAGE, parse_quantity(text, Kind.VOLTAGE)
    only = Kind.TEMPERATURE if subject == "temperature" else Kind.VOLTAGE_RATE
    level = parse_quantity(text, *([only] if subject else _BY_KIND))
    return _BY_KIND[level.kind], level


def _direction(step: Step) -> float:
    """Positive if the step charges the cell on the whole, negative if it discharges it."""
    if step.profile:
        mean = step.profile.mean(0, step.profile.duration)
        if not mean:
            raise ValueError("the profile is charge-neutral. Put < or > after 'until'.")
        return mean
    if step.action is Action.VOLTAGE and not step.most:
        raise ValueError("a voltage hold has no direction. Put < or > after 'until'.")
    level = step.most or step.ramp_to or step.level
    return (
        math.copysign(1, level.value or (step.level or level).value)
        if level and (level.value or step.ramp_to)
        else 0
    )
