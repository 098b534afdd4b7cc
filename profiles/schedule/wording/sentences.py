"""Makes a step of a sentence: as PyBaMM, papers, data sheets and cyclers word it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal, assert_never

from profiles.errors import InputError, Place, quoted
from profiles.grammar.clauses import TWO_STEPS, Amount, AmountRole, Sentence
from profiles.parsing.quantities import Kind, Quantity, parse_quantity, tidy
from profiles.schedule.load_profile import LoadProfile, pulse_train
from profiles.schedule.steps import USUAL_BACKSTOP, Action, Signal, Step
from profiles.schedule.wording.drive_phrases import with_drive
from profiles.schedule.wording.end_phrases import with_ends
from profiles.schedule.wording.slips import refuse_slips

MAX_SENTENCE_LENGTH = 500
MIN_PERIOD = 0.01  # s, the shortest time between samples, and the shortest pulse
_SHORTEST_STEP = 0.001  # s
_USUAL_PEAK = Quantity(2.0, Kind.C_RATE)  # of a profile that has a shape but no size
# Steps that are worded alike make a family. Each verb of the vocabulary belongs to one.
_Family = Literal["drive", "run", "rest", "soak", "set"]
_FAMILIES: dict[str, _Family] = {
    "charge": "drive",
    "discharge": "drive",
    "hold": "drive",
    "rest": "rest",
    "soak": "soak",
    "set": "set",
}
# The clauses that only one kind of step takes, with an example of that step.
_OWN_CLAUSES = {
    "ramp": ("drive", "Discharge from C/10 to 2C for 10 min"),
    "pulses": ("drive", "Discharge at 2C in 10 s pulses every 1 min for 1 h"),
    "band": ("soak", "Soak until cell within 1 K for 30 minutes"),
    "peak": ("run", "Run us06 at 2C peak"),
    "factor": ("run", "Run drive.csv scaled by 0.5"),
    "times": ("run", "Run drive.csv 3 times"),
    "within SOP": ("run", "Run us06 within SOP"),
}
ProfileReader = Callable[[str], LoadProfile]


def parse_step(
    text: str,
    place: Place,
    read_profile: ProfileReader,
    *,
    from_template: bool = False,
    provisional: bool = False,
) -> Step:
    """Makes a step of its text.

    Args:
        text: The step as it was typed, with any expressions filled in.
        place: Where it is written.
        read_profile: Gives the load profile of a name.
        from_template: Some of its values were worked out.
        provisional: Some of its values are stand-ins, so none is held against another.

    Raises:
        InputError: The text is no step, or may mean two things. It gives the fix.
    """
    try:
        if len(text) > MAX_SENTENCE_LENGTH:
            raise ValueError(f"a step has at most {MAX_SENTENCE_LENGTH} characters. Shorten it.")
        typed = tidy(text).removesuffix(".")
        step = Step(typed, place, Action.REST, from_template=from_template, provisional=provisional)
        return _parse(step, read_profile)
    except ValueError as error:
        raise InputError(f"in {quoted(text)}: {error}", place) from None


def _parse(step: Step, read_profile: ProfileReader) -> Step:
    """Fills in a step that has only its text and place so far."""
    # Only a command that reads steps needs lark.
    from profiles.grammar.parser import read_sentence

    if step.text.lower().startswith("prompt "):
        return replace(step, action=Action.PROMPT, duration=USUAL_BACKSTOP, capped=True)
    sentence = read_sentence(step.text)
    family = _family(sentence)
    amounts = sentence.amounts
    match family:
        case "drive":
            step, amounts = with_drive(step, sentence)
            step = _with_pulses(step, sentence)
        case "run":
            step = _with_profile(step, sentence, read_profile)
        case "set":
            step, amounts = _with_chamber(step, amounts)
        case "soak":
            step = _with_soak(step, sentence)
        case "rest":
            step = replace(step, action=Action.REST)
        case _:
            assert_never(family)
    period = sentence.extras.get("period")
    if period:
        step = replace(step, period=_seconds(period[0], MIN_PERIOD))
    length = _length(amounts)
    ends = [amount for amount in amounts if amount is not length]
    if ends:
        step = with_ends(step, ends, "first" in sentence.remarks)
    refuse_slips(step)
    if "pulse" in sentence.modes and not length and not step.profile:
        raise ValueError("a pulse needs its length. Add 'for' and a time.")
    return _with_duration(step, length, sentence.extras.get("backstop"))


def _family(sentence: Sentence) -> _Family:
    """Decides the family of the step, and refuses clauses that belong to another."""
    families: set[_Family] = set()
    for keyword in sentence.keywords:
        families.add(_FAMILIES[keyword.name] if keyword.is_verb else "drive")
    if "profile" in sentence.extras:
        families.add("run")
    if len(families) > 1:
        raise ValueError(TWO_STEPS)
    if families:
        family = families.pop()
    elif any(amount.subject == "chamber" for amount in sentence.amounts):
        family = "set"
    else:
        family = "drive"
    joints = [keyword.joint for keyword in sentence.keywords]
    joints += [amount.joint for amount in sentence.amounts]
    if family != "drive" and "then" in joints:
        raise ValueError(TWO_STEPS)
    for clause in (*sentence.extras, *sentence.remarks):
        owner, example = _OWN_CLAUSES.get(clause, (family, ""))
        if owner != family:
            raise ValueError(f"part of this belongs to another kind of step, as in '{example}'.")
    return family


def _with_pulses(step: Step, sentence: Sentence) -> Step:
    """Turns a constant level into a train of pulses, if the sentence asks for one."""
    if "pulses" not in sentence.extras or step.level is None:
        return step
    width, period = (_seconds(each, MIN_PERIOD) for each in sentence.extras["pulses"])
    if width >= period:
        if not step.provisional:
            raise ValueError("the pulses leave no rest between them. Shorten them.")
        period = 2 * width
    pulses = pulse_train(step.level, width, period)
    return replace(step, action=Action.PROFILE, level=None, profile=pulses)


def _with_chamber(step: Step, amounts: list[Amount]) -> tuple[Step, list[Amount]]:
    """Gives the step as one that sets the chamber, and no amounts to end it."""
    example = "Write 'Set chamber to 25 degC'."
    if not amounts or amounts[0].role not in (AmountRole.BARE, AmountRole.AT, AmountRole.TO):
        raise ValueError(f"the temperature is missing. {example}")
    target = amounts[0]
    if target.kind is not Kind.TEMPERATURE:
        raise ValueError(f"{quoted(target.text)} is not a temperature. {example}")
    if any(amount.kind is Kind.TIME for amount in amounts):
        raise ValueError("this step takes no 'for'. Follow it with 'Soak for ...'.")
    if len(amounts) > 1:
        raise ValueError("this step takes no such 'until'. Remove it.")
    return replace(step, action=Action.SET_CHAMBER, level=target.quantity), []


def _with_soak(step: Step, sentence: Sentence) -> Step:
    for amount in sentence.amounts:
        if amount.role not in (AmountRole.BARE, AmountRole.AT, AmountRole.FOR):
            raise ValueError(
                "this step takes no such 'until'. Remove it or write"
                " 'Soak until cell within 1 K for 30 minutes'."
            )
    band = None
    if "band" in sentence.extras:
        band = abs(parse_quantity(sentence.extras["band"][0], Kind.TEMPERATURE_STEP).value)
    return replace(step, action=Action.SOAK, band=band)


def _with_profile(step: Step, sentence: Sentence, read_profile: ProfileReader) -> Step:
    """Gives the step with its load profile, scaled as the sentence says."""
    extras = {clause: texts[0] for clause, texts in sentence.extras.items()}
    name = extras["profile"]
    profile = read_profile(name)
    if "peak" in extras:
        peak = parse_quantity(extras["peak"], Kind.POWER, Kind.CURRENT, Kind.C_RATE)
        if peak.value <= 0:
            raise ValueError("the peak is a size. Give it above zero.")
        profile = profile.scaled_to(peak)
    elif profile.is_a_shape:
        profile = profile.scaled_to(_USUAL_PEAK)
    factor = 1.0
    if "factor" in extras:
        factor = parse_quantity(extras["factor"], Kind.FRACTION, bare=True).value
        profile = replace(profile, levels=profile.levels * factor)
    if factor < 0 and profile.is_turned:
        raise ValueError(
            f"{quoted(name)} is in PyBaMM's layout, so its sign is turned already."
            " Remove the minus sign after 'scaled by'."
        )
    return replace(
        step,
        action=Action.PROFILE,
        profile=profile,
        profile_name=name,
        profile_factor=factor,
        duration=_passes(extras["times"]) * profile.duration if "times" in extras else 0.0,
        derated="within SOP" in sentence.remarks,
        warnings=_sign_warnings(profile, name),
    )


def _passes(text: str) -> int:
    """Reads the count in `3 times`."""
    if not text.isdecimal() or len(text) > 7:
        raise ValueError(f"{quoted(text)} is not a count. Write one such as '3 times'.")
    if not int(text):
        raise ValueError("it would not run at all. Give 1 time or more.")
    return int(text)


def _sign_warnings(profile: LoadProfile, name: str) -> tuple[str, ...]:
    """Gives a warning if the profile's sign may not be the one that the user expects."""
    if profile.is_turned:
        return (
            f"{quoted(name)} is in PyBaMM's layout, so its sign is turned:"
            " its positive values discharge the cell.",
        )
    if profile.charges_on_balance:
        return (
            f"{quoted(name)} charges the cell on balance. Positive values charge here."
            " If it should discharge, turn it with 'scaled by -1'.",
        )
    return ()


def _length(amounts: list[Amount]) -> Amount | None:
    """Finds the time that the step is given, as against a time among its ends."""
    found = None
    before = None
    for amount in amounts:
        if amount.kind is Kind.TIME and amount.role not in (AmountRole.UNTIL, AmountRole.TO):
            if found:
                raise ValueError("the step has two times. Keep one, such as 'for 1 h 30 min'.")
            _require_one_meaning(amount, before)
            found = amount
        elif (
            found and before is found and amount.joint == "and" and amount.role is AmountRole.UNTIL
        ):
            raise ValueError(_both_or_either(found, amount))
        before = amount
    return found


def _require_one_meaning(length: Amount, before: Amount | None) -> None:
    """Refuses a step's time that could also be read as a condition on the end `before` it."""
    if length.side:
        raise ValueError(
            "a step's time is exact. Write 'for 1 h', or for a least time 'until 3 V and 1 h'."
        )
    if before is None or length.role is not AmountRole.FOR or length.joint == "or":
        return
    # `until 4 V for 1 h` may also ask for an hour at 4 V.
    if before.role is AmountRole.UNTIL or (
        before.role is AmountRole.TO and before.kind is not Kind.VOLTAGE
    ):
        raise ValueError(f"'for' comes first, or after 'or'. {_both_or_either(length, before)}")


def _both_or_either(length: Amount, end: Amount) -> str:
    """Gives the two clear ways to join a time and an end."""
    return (
        f"Write 'for {length.text} or until {end.text}' to end at the first of the two,"
        f" or 'until {end.text} and {length.text}' to wait for both."
    )


def _with_duration(step: Step, length: Amount | None, backstop: list[str] | None) -> Step:
    """Gives the step its duration: its time, that of its profile, or else a backstop."""
    if backstop and (length or step.duration or not step.ends):
        raise ValueError("'give up after' is for a step that has only 'until'. Remove it.")
    if length:
        if length.quantity.value < _SHORTEST_STEP:
            raise ValueError(_too_short(length.text, _SHORTEST_STEP))
        if step.duration:  # that of a profile's passes
            return replace(step, duration=min(length.quantity.value, step.duration))
        return replace(step, duration=length.quantity.value)
    if step.duration:
        return step
    if step.ramp_to:
        raise ValueError("a ramp needs its length. Add 'for' and a time.")
    if step.profile and not step.ends:
        return replace(step, duration=step.profile.duration)
    if not step.ends and step.action.traits.needs_an_end:
        raise ValueError(f"the step never ends. {_how_to_end(step)}")
    duration = _seconds(backstop[0], _SHORTEST_STEP) if backstop else _backstop(step)
    return replace(step, duration=duration, capped=True)


def _how_to_end(step: Step) -> str:
    """Gives the fix for a step that never ends."""
    if step.action is Action.VOLTAGE:
        return "Add a current as in 'until C/20', or 'for' and a time."
    if step.warnings:
        return "Put < or > after 'until', or add 'for' and a time."
    if step.text.lower() in ("pause", "wait"):
        return "Add a time, or write 'Prompt TEXT' to wait for a person."
    return "Add 'for' and a time, or 'until' and a value."


def _seconds(text: str, shortest: float) -> float:
    seconds = parse_quantity(text, Kind.TIME).value
    if seconds < shortest:
        raise ValueError(_too_short(text, shortest))
    return seconds


def _too_short(text: str, shortest: float) -> str:
    return f"{quoted(text)} is too short. Give {shortest:g} s or more."


def _backstop(step: Step) -> float:
    """Gives the seconds after which a step that has no time of its own is cut off."""
    seconds = step.action.traits.backstop
    level = step.most if step.most else step.level
    if level and level.kind is Kind.C_RATE and level.value:
        # Twice the time that the whole capacity takes.
        seconds = 2 * 3600 / abs(level.value)
        if step.most:
            seconds += USUAL_BACKSTOP
    # A time among the ends must be able to come.
    asked = max((end.level.value for end in step.ends if end.signal is Signal.TIME), default=0.0)
    return seconds + asked if asked >= seconds else seconds
