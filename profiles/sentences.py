"""Step sentences: those of PyBaMM, with the same meaning, and ours."""

import math
import re
from collections.abc import Callable
from dataclasses import replace
from typing import Literal

from profiles.errors import InputError, Place, quoted, suggest
from profiles.load_profile import LoadProfile
from profiles.quantities import Kind, Quantity, parse_quantity, tidy
from profiles.steps import Action, End, Signal, Step

MAX_SENTENCE_LENGTH = 500
MIN_PERIOD = 0.01
_DAY = 86400.0
_CHAMBER_BACKSTOP = 12 * 3600.0
_VERBS = ("Charge", "Discharge", "Hold", "Rest", "Set", "Soak", "Run")
_ACTIONS = {
    Kind.CURRENT: Action.CURRENT,
    Kind.C_RATE: Action.CURRENT,
    Kind.VOLTAGE: Action.VOLTAGE,
    Kind.POWER: Action.POWER,
    Kind.RESISTANCE: Action.RESISTANCE,
}
_SENTENCE = re.compile(
    r"""(?P<verb>\S+)(?P<object>(?:\ "[^"]*"|\ '[^']*')?.*?)
    (?:\ for\ (?P<duration>.+?))?
    (?:(?:\ or)?\ until\ (?P<ends>.+?))?
    (?:\ ?\((?P<period>[^()]+)\ period\))?""",
    re.IGNORECASE | re.VERBOSE,
)
_PROFILE = re.compile(r"""("[^"]+"|'[^']+'|.+?)(?: at (.+) peak)?""", re.IGNORECASE)
_END = re.compile(r"(?:(any cell|soc) ?)?([<>]?)=? ?(.+?)(?: ?(soc|per cell))?", re.IGNORECASE)
ProfileReader = Callable[[str], LoadProfile]


def parse_step(text: str, place: Place, read_profile: ProfileReader) -> Step:
    try:
        if len(text) > MAX_SENTENCE_LENGTH:
            raise ValueError(f"a step has at most {MAX_SENTENCE_LENGTH} characters. Shorten it.")
        return _parse(tidy(text).removesuffix("."), place, read_profile)
    except ValueError as error:
        raise InputError(f"in {quoted(text)}: {error}", place) from None


def _parse(text: str, place: Place, read_profile: ProfileReader) -> Step:
    match = _SENTENCE.fullmatch(text)
    if not match:
        raise ValueError("the step is empty. Write one such as 'Rest for 1 hour'.")
    step = _parse_action(Step(text, place, Action.REST), match, read_profile)
    if match["period"]:
        step = replace(step, period=_duration(match["period"], MIN_PERIOD))
    if match["ends"]:
        if step.action in (Action.SET_CHAMBER, Action.SOAK):
            raise ValueError("this step takes no 'until'. Remove it.")
        step = _with_ends(step, match["ends"])
    if match["duration"]:
        if step.action is Action.SET_CHAMBER:
            raise ValueError("this step takes no 'for'. Follow it with 'Soak for ...'.")
        return replace(step, duration=_duration(match["duration"], 0.001))
    if step.profile and not match["ends"]:
        return replace(step, duration=step.profile.duration)
    if not match["ends"] and step.action is not Action.SET_CHAMBER:
        raise ValueError("the step never ends. Add 'for' and a time, or 'until' and a value.")
    return replace(step, duration=_backstop(step), capped=True)


def _parse_action(step: Step, match: re.Match[str], read_profile: ProfileReader) -> Step:
    verb, rest = match["verb"].capitalize(), match["object"].strip()
    if verb not in _VERBS:
        raise ValueError(f"{quoted(match['verb'])} does not start a step. {suggest(verb, _VERBS)}")
    if verb in ("Rest", "Soak"):
        if rest:
            raise ValueError(f"{quoted(rest)} is not understood. Write '{verb} for 30 minutes'.")
        return replace(step, action=Action.REST if verb == "Rest" else Action.SOAK)
    if verb == "Set":
        target = _after("chamber to", rest, "Set chamber to 25 degC")
        level = parse_quantity(target, Kind.TEMPERATURE)
        return replace(step, action=Action.SET_CHAMBER, level=level)
    if verb == "Run":
        return replace(step, action=Action.PROFILE, profile=_profile(rest, read_profile))
    level = parse_quantity(_after("at", rest, f"{verb} at ..."), *_ACTIONS)
    if level.kind is Kind.RESISTANCE and level.value == 0:
        raise ValueError("zero ohms is a short circuit. Give a resistance above zero.")
    if level.kind is not Kind.VOLTAGE and verb != "Charge":
        level = Quantity(-level.value, level.kind)
    return replace(step, action=_ACTIONS[level.kind], level=level)


def _after(words: str, text: str, example: str) -> str:
    if not text.lower().startswith(f"{words} "):
        raise ValueError(f"'{words}' and a value are missing. Write '{example}'.")
    return text[len(words) :]


def _profile(text: str, read_profile: ProfileReader) -> LoadProfile:
    match = _PROFILE.fullmatch(text)
    if not match:
        raise ValueError("the profile is missing. Write 'Run profile.csv'.")
    profile = read_profile(match[1].strip("\"'"))
    if not match[2]:
        return profile
    peak = parse_quantity(match[2], Kind.POWER, Kind.CURRENT, Kind.C_RATE)
    if peak.value <= 0:
        raise ValueError("the peak is a size. Give it above zero.")
    return profile.scaled_to(peak)


def _duration(text: str, shortest: float) -> float:
    seconds = parse_quantity(text, Kind.TIME).value
    if seconds < shortest:
        raise ValueError(f"{quoted(text)} is too short. Give {shortest:g} s or more.")
    return seconds


def _backstop(step: Step) -> float:
    if step.action is Action.SET_CHAMBER:
        return _CHAMBER_BACKSTOP
    if step.level and step.level.kind is Kind.C_RATE and step.level.value:
        return 2 * 3600 / abs(step.level.value)
    return _DAY


def _with_ends(step: Step, text: str) -> Step:
    ends, warnings = [], []
    for part in re.split(r" or (?:until )?", text, flags=re.IGNORECASE):
        if re.search(r"\b(for|until)\b", part, re.IGNORECASE):
            raise ValueError("'for' comes first, once. Write '... for 1 hour or until 3 V'.")
        if end := _parse_end(step, part):
            ends.append(end)
        else:
            warnings.append(
                f"'until {part}' has no direction and is ignored. Put < or > before it."
            )
    return replace(step, ends=tuple(ends), warnings=tuple(warnings))


def _parse_end(step: Step, text: str) -> End | None:
    match = _END.fullmatch(text)
    if not match:
        raise ValueError("a value is missing after 'until'.")
    subject, operator = (match[1] or match[4] or "").lower(), match[2]
    if subject == "soc":
        signal, level = Signal.SOC, parse_quantity(match[3], Kind.FRACTION, bare=True)
        if not 0 <= level.value <= 1:
            raise ValueError("SOC runs from 0 to 100 %. Write a value such as 80% SOC.")
    elif subject:
        signal, level = Signal.CELL_VOLTAGE, parse_quantity(match[3], Kind.VOLTAGE)
    else:
        level = parse_quantity(match[3], Kind.VOLTAGE, Kind.CURRENT, Kind.C_RATE, Kind.CHARGE)
        signal = {Kind.VOLTAGE: Signal.VOLTAGE, Kind.CHARGE: Signal.CHARGE}.get(
            level.kind, Signal.CURRENT
        )
    if signal is Signal.CURRENT and operator:
        # PyBaMM compares its own signed current, in which discharge is positive.
        side: Literal["<", ">"] = "<" if operator == ">" else ">"
        return End(signal, side, Quantity(-level.value, level.kind), text)
    if signal is Signal.CURRENT:
        return End(Signal.CURRENT_MAGNITUDE, "<", Quantity(abs(level.value), level.kind), text)
    if signal is Signal.CHARGE:
        return End(signal, ">", Quantity(abs(level.value), level.kind), text)
    direction = {">": 1, "<": -1}.get(operator) or _direction(step)
    return End(signal, ">" if direction > 0 else "<", level, text) if direction else None


def _direction(step: Step) -> float:
    """Positive if the step charges the cell on the whole, negative if it discharges it."""
    if step.profile:
        mean = step.profile.mean(0, step.profile.duration)
        if not mean:
            raise ValueError("the profile is charge-neutral. Put < or > after 'until'.")
        return mean
    if step.action is Action.VOLTAGE:
        raise ValueError("a voltage hold has no direction. Put < or > after 'until'.")
    return math.copysign(1, step.level.value) if step.level and step.level.value else 0
