"""What a charge, a discharge or a hold drives the cell with, and whether it is CC-CV."""

import math
from dataclasses import replace

from profiles.errors import quoted
from profiles.grammar.clauses import TWO_STEPS, Amount, AmountRole, Sentence
from profiles.grammar.vocabulary import CURRENTS, DRIVES
from profiles.parsing.quantities import Kind, Quantity, parse_quantity
from profiles.schedule.steps import Action, Step

_ACTIONS = {
    Kind.CURRENT: Action.CURRENT,
    Kind.C_RATE: Action.CURRENT,
    Kind.VOLTAGE: Action.VOLTAGE,
    Kind.POWER: Action.POWER,
    Kind.RESISTANCE: Action.RESISTANCE,
}
_MODES = {"CC": Action.CURRENT, "CV": Action.VOLTAGE, "CP": Action.POWER, "CR": Action.RESISTANCE}
_SETTING = (
    AmountRole.BARE,
    AmountRole.AT,
    AmountRole.LIMIT,
)  # the roles of a value that may be a level
_COUNTED = (Kind.TIME, Kind.CHARGE, Kind.ENERGY)  # from the start of the step
_CC_CV = "'Charge at 1C to 4.2 V until C/20'"


def with_drive(step: Step, sentence: Sentence) -> tuple[Step, list[Amount]]:
    """Gives the step with its action and level, and the amounts that are left to end it."""
    amounts = list(sentence.amounts)
    drives = [amount for amount in amounts if _is_a_drive(amount)]
    hold_from = _start_of_the_hold(sentence, drives)
    verb = _verb(sentence, drives, hold_from)
    if "ramp" in sentence.extras:
        if drives or "pulses" in sentence.extras or hold_from is not None:
            raise ValueError(
                "'from' makes a ramp, which has no other level. Write"
                " 'Discharge from C/10 to 2C for 10 min', or leave out where it starts from."
            )
        return _in_mode(_as_ramp(step, verb, sentence.extras["ramp"]), sentence), amounts
    if not drives:
        return _as_hold(step, sentence, verb)
    drive = drives[0]
    if len(drives) == 2 and _is_a_cut_off(drives[1], sentence):
        amounts[amounts.index(drives[1])] = replace(drives[1], role=AmountRole.CUTOFF)
    elif len(drives) > 1:
        raise ValueError(
            f"the step has two levels, {quoted(drive.text)} and {quoted(drives[1].text)}."
            " Keep one, or put 'until' before the one that ends it."
        )
    if not verb and "CC-CV" in sentence.modes:
        verb = "charge"
        step = replace(step, warnings=("CC-CV is taken for a charge. Write 'CC-CV charge'.",))
    step = _at_level(step, verb, drive, sentence)
    if "pulses" not in sentence.extras and _is_cc_cv(step, sentence, amounts, drive, hold_from):
        return _as_cc_cv(step, sentence, amounts, drive, hold_from)
    if "pulses" in sentence.extras and (hold_from is not None or drive.kind is Kind.RESISTANCE):
        raise ValueError("pulses are of a current or a power, and hold nothing. Give just that.")
    ends = [amount for amount in amounts if amount is not drive]
    voltages = [end for end in ends if end.kind is Kind.VOLTAGE]
    if len(voltages) > 1 and any(voltage.role is AmountRole.BARE for voltage in voltages):
        raise ValueError("the step has two voltages. Keep the one that ends it, after 'until'.")
    if verb == "hold" and any(end.role not in (AmountRole.FOR, AmountRole.UNTIL) for end in ends):
        raise _unclear_hold(drive)
    return _in_mode(step, sentence), ends


def _is_a_drive(amount: Amount) -> bool:
    """Whether it sets a current, a power or a resistance, and does not end the step."""
    return amount.kind in DRIVES and amount.role in _SETTING and not amount.side


def _start_of_the_hold(sentence: Sentence, drives: list[Amount]) -> int | None:
    """Counts the amounts before `then hold` or the like. None if no hold follows the current."""
    starts = []
    thens = []
    for keyword in sentence.keywords:
        follows_the_drive = bool(drives) and keyword.position > sentence.amounts.index(drives[0])
        if keyword.name in ("hold", "CV") and follows_the_drive:
            starts.append(keyword.position)
        if keyword.joint == "then":
            thens.append(keyword.position)
    for position, amount in enumerate(sentence.amounts):
        if amount.joint == "then":
            thens.append(position)
            if amount.role is AmountRole.CUTOFF:  # then taper to C/20
                starts.append(position)
    start = min(starts, default=None)
    if any(position != start for position in thens):
        raise ValueError(TWO_STEPS)
    return start


def _verb(sentence: Sentence, drives: list[Amount], hold_from: int | None) -> str:
    """Gives the step's one verb: `charge`, `discharge`, `hold`, or nothing."""
    verbs = {name for name in sentence.verbs if name != "hold"}
    for drive in drives:
        if drive.subject in ("charge current", "discharge current"):
            verbs.add(drive.subject.removesuffix(" current"))
    places = {each.position for each in sentence.keywords if each.is_verb} - {hold_from}
    if len(verbs) > 1 or len(places - {len(sentence.amounts)}) > 1:
        raise ValueError(TWO_STEPS)
    if verbs:
        return verbs.pop()
    return "hold" if "hold" in sentence.verbs and hold_from is None else ""


def _is_a_cut_off(second: Amount, sentence: Sentence) -> bool:
    """Whether a second current is the cut-off, as last in `CCCV charge 1C 4.2 V 0.05C`."""
    before = sentence.amounts[: sentence.amounts.index(second)]
    follows_a_voltage = any(amount.kind is Kind.VOLTAGE for amount in before)
    return "CC-CV" in sentence.modes and second.role is AmountRole.BARE and follows_a_voltage


def _signed(level: Quantity, verb: str) -> Quantity:
    """Gives a level the sign of its verb. PyBaMM's `hold` at a current discharges."""
    if level.kind is Kind.VOLTAGE or verb == "charge":
        return level
    if not verb:
        raise ValueError(
            "the step does not say which way the current flows. Begin it with Charge or Discharge,"
            " or put 'until' before a current that ends it."
        )
    return Quantity(-level.value, level.kind)


def _negative_level(verb: str) -> ValueError:
    return ValueError(
        f"'{verb.capitalize()}' gives the direction already, and a minus sign would turn it round."
        " Remove the sign, and begin with Charge or Discharge, whichever you mean."
    )


def _unclear_hold(drive: Amount) -> ValueError:
    return ValueError(
        f"a hold does not say which way {quoted(drive.text)} flows, or whether that ends it."
        f" Write a step such as 'Hold at 4.2 V until C/20', 'Charge at 1 A for 1 h' or {_CC_CV}."
    )


def _at_level(step: Step, verb: str, drive: Amount, sentence: Sentence) -> Step:
    """Gives the step with the constant current, power or resistance of `drive`."""
    if verb == "hold":
        # PyBaMM's `Hold at 1 A` discharges. Any other wording of it might mean a charge.
        is_first = drive is sentence.amounts[0]
        if sentence.modes or not (is_first and drive.is_terse and drive.lead == "at"):
            raise _unclear_hold(drive)
    elif verb and drive.quantity.value < 0:
        raise _negative_level(verb)
    if drive.kind is Kind.RESISTANCE and drive.quantity.value == 0:
        raise ValueError("zero ohms is a short circuit. Give a resistance above zero.")
    return replace(step, action=_ACTIONS[drive.kind], level=_signed(drive.quantity, verb))


def _in_mode(step: Step, sentence: Sentence) -> Step:
    """Gives the step back, unless the sentence names a mode that its level does not fit."""
    for mode in sorted(sentence.modes - {"pulse"}):
        if _MODES.get(mode) is not step.action:
            raise ValueError(
                f"it says {mode}, but its level is a {step.action.value}. Change one of the two."
            )
    return step


def _as_ramp(step: Step, verb: str, texts: list[str]) -> Step:
    """Gives the step as a ramp between the two values in `texts`."""
    first, last = (parse_quantity(text, Kind.POWER, *CURRENTS, Kind.VOLTAGE) for text in texts)
    if _ACTIONS[first.kind] is not _ACTIONS[last.kind]:
        raise ValueError("a ramp's two ends are different quantities. Use one kind.")
    # One negative end makes a ramp through zero.
    lowest, highest = sorted((first.value, last.value))
    if verb in ("charge", "discharge") and lowest < 0 and highest <= 0:
        raise _negative_level(verb)
    return replace(
        step, action=_ACTIONS[first.kind], level=_signed(first, verb), ramp_to=_signed(last, verb)
    )


def _as_hold(step: Step, sentence: Sentence, verb: str) -> tuple[Step, list[Amount]]:
    """Gives the step as a hold at a voltage, and the amounts that are left to end it."""
    roles = [AmountRole.BARE, AmountRole.AT]
    if "CV" in sentence.modes:
        roles.append(AmountRole.TO)
    voltages = [
        each for each in sentence.amounts if each.kind is Kind.VOLTAGE and each.role in roles
    ]
    if not (verb or sentence.modes):
        raise ValueError(
            "the step does not say what to do. Begin it with Charge, Discharge, Hold, Rest or Set."
        )
    if sentence.amounts:
        amount = sentence.amounts[0]
        if amount.role is AmountRole.AT and amount.kind is Kind.TEMPERATURE:
            raise ValueError("for a temperature, write 'Set chamber to ...' and 'Soak for ...'.")
        if amount.role is AmountRole.AT and amount.kind is not Kind.VOLTAGE:
            raise ValueError(
                f"{quoted(amount.text)} is not understood here. Write a level such as 2 A, C/2,"
                " 4.2 V, 10 W or 2 Ohm."
            )
    if not voltages or "CC-CV" in sentence.modes or "pulses" in sentence.extras:
        is_hold = verb == "hold" or sentence.modes == {"CV"}
        opening = "Discharge" if verb == "discharge" else "Charge"
        example = "Hold at 4.2 V" if is_hold else f"{opening} at 1C"
        raise ValueError(f"'at' and a value are missing. Write '{example} ...'.")
    step = replace(step, action=Action.VOLTAGE, level=_one_voltage(step, voltages))
    return _in_mode(step, sentence), [each for each in sentence.amounts if each not in voltages]


def _one_voltage(step: Step, voltages: list[Amount]) -> Quantity:
    """Gives the voltage to hold, which may be said more than once."""
    first = voltages[0]
    for voltage in voltages:
        if voltage.per_cell:
            raise ValueError(
                "the voltage that is held is the whole pack's."
                f" Write that, or {{{voltage.quantity.value:g} V * series}}."
            )
        if not (step.provisional or math.isclose(voltage.quantity.value, first.quantity.value)):
            raise ValueError(
                f"a step holds one voltage, and this has {quoted(first.text)} and"
                f" {quoted(voltage.text)}. Keep one, or write two steps."
            )
    return first.quantity


def _targets(amounts: list[Amount]) -> list[Amount]:
    """Gives the voltages that might be held as well as end the step."""
    return [
        each
        for each in amounts
        if each.kind is Kind.VOLTAGE and each.role in (*_SETTING, AmountRole.TO)
    ]


def _is_cc_cv(
    step: Step, sentence: Sentence, amounts: list[Amount], drive: Amount, hold_from: int | None
) -> bool:
    """Whether the step holds its voltage on getting there. Raises ValueError if that is unclear."""
    if hold_from is not None or "CC-CV" in sentence.modes or sentence.modes >= {"CC", "CV"}:
        return True
    targets = _targets(amounts)
    others = [each for each in amounts if each is not drive and each not in targets]
    currents = [each for each in others if each.kind in CURRENTS]
    if not targets:
        has_voltage = any(amount.kind is Kind.VOLTAGE for amount in others)
        return has_voltage and any(current.role is AmountRole.CUTOFF for current in currents)
    target = targets[0]
    after_it = amounts[amounts.index(target) :]
    if drive.kind in CURRENTS and any(each.lead or each in after_it for each in currents):
        return True
    if target.role is AmountRole.AT or "CV" in sentence.modes:
        # `Charge at 4.2 V, limited to 1 A`
        if drive.role is not AmountRole.BARE and ("CV" in sentence.modes or amounts[0] is target):
            return True
    elif not others or sentence.modes or target.joint == "or":
        return False
    elif _is_the_short_form(amounts) and drive.kind in CURRENTS:
        return True
    elif step.direction < 0 or all(map(_is_another_end, others)):
        return False
    verb = "Charge" if step.direction > 0 else "Discharge"
    volts = f"{target.quantity.value:g} V"
    raise ValueError(
        f"it is not clear whether {volts} ends the step or is held. Write"
        f" '{verb} at {drive.text} for TIME or until {volts}' to end there, or"
        f" 'CC-CV {verb.lower()} at {drive.text} to {volts} for TIME' to hold it."
    )


def _is_the_short_form(amounts: list[Amount]) -> bool:
    """Whether it is `at 1C to 4.2 V` and then `for` a time or `until`, which means CC-CV."""
    _, target, end = amounts[:3]
    if not (target.kind is Kind.VOLTAGE and target.lead == "to" and target.is_terse):
        return False
    if end.lead == "for":
        return end.kind is Kind.TIME and not end.joint
    return end.lead == "until" and end.joint != "and"


def _is_another_end(amount: Amount) -> bool:
    """Whether the amount ends the step besides its voltage, and so does not imply a hold."""
    # On a data sheet, the time limit of a charge is that of a CC-CV charge.
    is_a_guard = (
        amount.role in (AmountRole.LIMIT, AmountRole.CUTOFF) and amount.kind is not Kind.TIME
    )
    return is_a_guard or amount.joint in ("or", "and")


def _as_cc_cv(
    step: Step, sentence: Sentence, amounts: list[Amount], drive: Amount, hold_from: int | None
) -> tuple[Step, list[Amount]]:
    """Gives the step as CC-CV, and the amounts that are left to end it."""
    if drive.kind not in CURRENTS or sentence.modes & {"CP", "CR"}:
        raise ValueError("only a constant current can go on into a hold. Write two steps.")
    if not drive.quantity.value:
        raise ValueError("no current would flow. Give one above zero.")
    every_voltage = [amount for amount in amounts if amount.kind is Kind.VOLTAGE]
    voltages = _targets(amounts)
    if hold_from is not None:
        voltages += [amount for amount in amounts[:hold_from] if amount in every_voltage]
    if not voltages:
        voltages = every_voltage[:1]
    if not voltages:
        raise ValueError(f"the voltage to hold is missing. Write {_CC_CV}.")
    for voltage in voltages:
        if voltage.side and (voltage.side == ">") != (step.direction > 0):
            raise ValueError(
                f"the current moves the voltage the other way. Write 'to {voltage.quantity.value:g}"
                " V', and check that you mean this direction."
            )
    ends = [amount for amount in amounts if amount is not drive and amount not in voltages]
    if hold_from is not None:
        _require_ends_of_the_whole(ends, amounts[:hold_from], "in all" in sentence.remarks)
    level = _one_voltage(step, voltages)
    is_named = hold_from is not None or bool(sentence.modes)
    if ends and not is_named and not any(end.kind in CURRENTS for end in ends):
        step = _with_hold_warning(step, level, ends[0])
    return replace(step, action=Action.VOLTAGE, level=level, most=step.level), ends


def _require_ends_of_the_whole(ends: list[Amount], before: list[Amount], in_all: bool) -> None:
    """Refuses an end meant for one part of a CC-CV step, which has one clock and one count."""
    for end in ends:
        if end in before or (end.kind in _COUNTED and not in_all):
            raise ValueError(
                f"{quoted(end.text)} would count for the whole step, and not for one part of it."
                " Write the charge or discharge and the hold as two steps, or put it last and add"
                " 'in all'."
            )


def _with_hold_warning(step: Step, level: Quantity, end: Amount) -> Step:
    """Warns that the short form holds its voltage, which a discharge or an `or` seldom means."""
    if step.direction > 0 and end.joint != "or":
        return step
    volts = f"{level.value:g} V"
    warning = (
        f"this step holds {volts} once it gets there. To end there, write 'until {volts}' for"
        f" 'to {volts}'. To hold it, begin with 'CC-CV'."
    )
    return replace(step, warnings=(*step.warnings, warning))
