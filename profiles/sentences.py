"""Step sentences: those of PyBaMM, with the same meaning, and ours."""

import re
from collections.abc import Callable
from dataclasses import replace

from profiles.end_phrases import with_ends
from profiles.errors import InputError, Place, quoted, suggest
from profiles.load_profile import LoadProfile, pulse_train
from profiles.quantities import Kind, Quantity, parse_quantity, tidy
from profiles.steps import Action, Step

MAX_SENTENCE_LENGTH = 500
MIN_PERIOD = 0.01
CHAMBER_BACKSTOP = 12 * 3600.0
_DAY = 86400.0
_USUAL_PEAK = Quantity(2.0, Kind.C_RATE)
_VERBS = ("Charge", "Discharge", "Hold", "Rest", "Set", "Soak", "Run", "Prompt", "Keep", "Check")
_ACTIONS = {
    Kind.CURRENT: Action.CURRENT,
    Kind.C_RATE: Action.CURRENT,
    Kind.VOLTAGE: Action.VOLTAGE,
    Kind.POWER: Action.POWER,
    Kind.RESISTANCE: Action.RESISTANCE,
}
_DRIVES = (Kind.POWER, Kind.CURRENT, Kind.C_RATE)
_SENTENCE = re.compile(
    r"""(?P<verb>\S+)(?P<object>(?:\ "[^"]*"|\ '[^']*')?.*?)
    (?:\ for\ (?P<duration>.+?))?
    (?:(?:\ or)?\ until\ (?P<ends>.+?))?
    (?:\ ?\((?P<period>[^()]+)\ period\))?""",
    re.IGNORECASE | re.VERBOSE,
)
_PROFILE = re.compile(
    r"""(?P<name>"[^"]+"|'[^']+'|.+?)(?:\ at\ (?P<peak>.+)\ peak|\ scaled\ by\ (?P<factor>.+?))?
    (?:\ (?P<times>\d{1,7})\ times?)?(?P<derated>\ within\ SOP)?""",
    re.IGNORECASE | re.VERBOSE,
)
_CELL_SOAK = re.compile(
    r"soak until (?:the )?cell (?:is |has been )?within (.+?) for (.+)", re.IGNORECASE
)
_RAMP = re.compile(r"from (.+) to (.+)", re.IGNORECASE)
_PULSES = re.compile(r"at (.+) in (.+) pulses every (.+)", re.IGNORECASE)
_CC_CV = re.compile(r"at (.+) to (.+)", re.IGNORECASE)
ProfileReader = Callable[[str], LoadProfile]


def parse_step(text: str, place: Place, read_profile: ProfileReader) -> Step:
    try:
        if len(text) > MAX_SENTENCE_LENGTH:
            raise ValueError(f"a step has at most {MAX_SENTENCE_LENGTH} characters. Shorten it.")
        return _parse(Step(tidy(text).removesuffix("."), place, Action.REST), read_profile)
    except ValueError as error:
        raise InputError(f"in {quoted(text)}: {error}", place) from None


def _parse(step: Step, read_profile: ProfileReader) -> Step:
    if step.text.lower().startswith("prompt "):
        return replace(step, action=Action.PROMPT, duration=_DAY, capped=True)
    soak = _CELL_SOAK.fullmatch(step.text)
    match = _SENTENCE.fullmatch(f"Soak for {soak[2]}" if soak else step.text)
    if not match:
        raise ValueError("the step is empty. Write one such as 'Rest for 1 hour'.")
    step = _parse_action(step, match, read_profile)
    if soak:
        step = replace(step, band=abs(parse_quantity(soak[1], Kind.TEMPERATURE_STEP).value))
    if match["period"]:
        step = replace(step, period=_duration(match["period"], MIN_PERIOD))
    if match["ends"]:
        if step.action in (Action.SET_CHAMBER, Action.SOAK):
            example = " or write 'Soak until cell within 1 K for 30 minutes'" * (
                step.action is Action.SOAK
            )
            raise ValueError(f"this step takes no such 'until'. Remove it{example}.")
        step = with_ends(step, match["ends"])
    return _with_duration(step, match["duration"], bool(match["ends"]))


def _with_duration(step: Step, text: str | None, has_ends: bool) -> Step:
    if text:
        if step.action is Action.SET_CHAMBER:
            raise ValueError("this step takes no 'for'. Follow it with 'Soak for ...'.")
        return replace(step, duration=min(_duration(text, 0.001), step.duration or float("inf")))
    if step.duration:
        return step
    if step.ramp_to:
        raise ValueError("a ramp needs its length. Add 'for' and a time.")
    if step.profile and not has_ends:
        return replace(step, duration=step.profile.duration)
    if not has_ends and step.action is not Action.SET_CHAMBER:
        raise ValueError("the step never ends. Add 'for' and a time, or 'until' and a value.")
    return replace(step, duration=_backstop(step), capped=True)


def _parse_action(step: Step, match: re.Match[str], read_profile: ProfileReader) -> Step:
    verb, rest = match["verb"].capitalize(), match["object"].strip()
    if verb not in _VERBS:
        raise ValueError(f"{quoted(match['verb'])} does not start a step. {suggest(verb, _VERBS)}")
    if verb in ("Prompt", "Keep", "Check"):
        raise ValueError("write 'Prompt TEXT', 'Keep VALUE as NAME' or 'Check CONDITION'.")
    if verb in ("Rest", "Soak"):
        if rest:
            raise ValueError(f"{quoted(rest)} is not understood. Write '{verb} for 30 minutes'.")
        return replace(step, action=Action.REST if verb == "Rest" else Action.SOAK)
    if verb == "Set":
        target = _after("chamber to", rest, "Set chamber to 25 degC")
        return replace(
            step, action=Action.SET_CHAMBER, level=parse_quantity(target, Kind.TEMPERATURE)
        )
    return (
        _with_profile(step, rest, read_profile) if verb == "Run" else _with_level(step, verb, rest)
    )


def _with_level(step: Step, verb: str, text: str) -> Step:
    def level_of(text: str, *kinds: Kind) -> Quantity:
        level = parse_quantity(text, *kinds)
        if level.kind is Kind.RESISTANCE and level.value == 0:
            raise ValueError("zero ohms is a short circuit. Give a resistance above zero.")
        keeps_sign = level.kind is Kind.VOLTAGE or verb == "Charge"
        return level if keeps_sign else Quantity(-level.value, level.kind)

    if match := _RAMP.fullmatch(text):
        level, end = (level_of(each, *_DRIVES, Kind.VOLTAGE) for each in match.groups())
        if _ACTIONS[level.kind] is not _ACTIONS[end.kind]:
            raise ValueError("a ramp's two ends are different quantities. Use one kind.")
        return replace(step, action=_ACTIONS[level.kind], level=level, ramp_to=end)
    if match := _PULSES.fullmatch(text):
        width, period = _duration(match[2], MIN_PERIOD), _duration(match[3], MIN_PERIOD)
        if width >= period:
            raise ValueError("the pulses leave no rest between them. Shorten them.")
        return replace(
            step,
            action=Action.PROFILE,
            profile=pulse_train(level_of(match[1], *_DRIVES), width, period),
        )
    if match := _CC_CV.fullmatch(text):
        most, voltage = (
            level_of(match[1], Kind.CURRENT, Kind.C_RATE),
            level_of(match[2], Kind.VOLTAGE),
        )
        if not most.value:
            raise ValueError("no current would flow. Give one above zero.")
        return replace(step, action=Action.VOLTAGE, level=voltage, most=most)
    level = level_of(_after("at", text, f"{verb} at ..."), *_ACTIONS)
    return replace(step, action=_ACTIONS[level.kind], level=level)


def _after(words: str, text: str, example: str) -> str:
    if not text.lower().startswith(f"{words} "):
        raise ValueError(f"'{words}' and a value are missing. Write '{example}'.")
    return text[len(words) :]


def _with_profile(step: Step, text: str, read_profile: ProfileReader) -> Step:
    match = _PROFILE.fullmatch(text)
    if not match:
        raise ValueError("the profile is missing. Write 'Run profile.csv'.")
    profile = read_profile(match["name"].strip("\"'"))
    if match["peak"] or profile.is_a_shape:
        peak = parse_quantity(match["peak"], *_DRIVES) if match["peak"] else _USUAL_PEAK
        if peak.value <= 0:
            raise ValueError("the peak is a size. Give it above zero.")
        profile = profile.scaled_to(peak)
    if match["factor"]:
        factor = parse_quantity(match["factor"], Kind.FRACTION, bare=True).value
        profile = replace(profile, levels=profile.levels * factor)
    if match["times"] and not int(match["times"]):
        raise ValueError("it would not run at all. Give 1 time or more.")
    duration = int(match["times"] or 0) * profile.duration
    return replace(
        step,
        action=Action.PROFILE,
        profile=profile,
        duration=duration,
        derated=bool(match["derated"]),
    )


def _duration(text: str, shortest: float) -> float:
    seconds = parse_quantity(text, Kind.TIME).value
    if seconds < shortest:
        raise ValueError(f"{quoted(text)} is too short. Give {shortest:g} s or more.")
    return seconds


def _backstop(step: Step) -> float:
    if step.action is Action.SET_CHAMBER:
        return CHAMBER_BACKSTOP
    level = step.most or step.level
    if level and level.kind is Kind.C_RATE and level.value:
        return 2 * 3600 / abs(level.value) + _DAY * bool(step.most)
    return _DAY
