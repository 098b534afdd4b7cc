"""Makes the ends of a step: all that stops it, besides its time."""

import math
from dataclasses import replace
from itertools import pairwise
from typing import Literal

from profiles.errors import quoted
from profiles.grammar.clauses import Amount, AmountRole
from profiles.grammar.vocabulary import CURRENTS
from profiles.parsing.quantities import Kind, Quantity
from profiles.schedule.steps import Action, End, Flow, Signal, Step

Side = Literal["<", ">"]
_STATES = {"SOC": Signal.SOC, "DOD": Signal.SOC, "SOE": Signal.SOE, "SOH": Signal.SOH}
_SIZES: dict[Kind, tuple[Signal, Side]] = {  # with the side that each is usually met on
    Kind.CHARGE: (Signal.CHARGE, ">"),
    Kind.ENERGY: (Signal.ENERGY, ">"),
    Kind.TIME: (Signal.TIME, ">"),
    Kind.VOLTAGE_RATE: (Signal.VOLTAGE_RATE, "<"),
}
_SIDES: dict[str, Side] = {"<": "<", ">": ">"}
_OTHER_SIDE: dict[str, Side] = {"<": ">", ">": "<"}
_LIKELY_CELSIUS = 10.0  # no step ends on so high a C-rate


def with_ends(step: Step, amounts: list[Amount], at_the_first: bool) -> Step:
    """Gives the step with an end for each amount. `and` binds more tightly than `or`.

    `at_the_first` is true if the sentence says `whichever comes first`.
    """
    _require_own_subjects(amounts)
    groups: list[list[Amount]] = []
    for amount in amounts:
        _require_an_end(step, amount)
        # Each of `a cut-off of 3 V and a limit of 50 degC` ends the step by itself.
        if (
            groups
            and amount.joint == "and"
            and amount.role not in (AmountRole.CUTOFF, AmountRole.LIMIT)
        ):
            if at_the_first:
                raise ValueError("'and' waits for both ends. Write 'or' for whichever comes first.")
            groups[-1].append(amount)
        else:
            groups.append([amount])
    ends: list[End] = []
    warnings = list(step.warnings)
    for group in groups:
        number = ends[-1].group + 1 if ends else 0
        for amount in group:
            end = _end(step, amount)
            if end:
                ends.append(replace(end, group=number))
            elif len(group) > 1:
                raise ValueError(f"'{amount.text}' has no direction here. Put < or > before it.")
            else:
                warnings.append(
                    f"'until {amount.text}' has no direction and is ignored. Put < or > before it."
                )
    return replace(step, ends=tuple(ends), warnings=tuple(warnings))


def _require_own_subjects(amounts: list[Amount]) -> None:
    """Refuses `anode > 0.1 V and < 0.2 V`, whose second half would be about the cell."""
    for before, amount in pairwise(amounts):
        if before.kind is not Kind.MEASUREMENT or amount.kind is Kind.MEASUREMENT:
            continue
        if amount.side and not (amount.subject or amount.per_cell):
            raise ValueError(
                f"{quoted(amount.text)} may be about {quoted(before.name)} or about the cell."
                " Put the name of what it compares before it."
            )


def _require_an_end(step: Step, amount: Amount) -> None:
    """Refuses an amount that cannot end a step, or that may not be meant to."""
    text = quoted(amount.text)
    is_a_setting = amount.role in (AmountRole.BARE, AmountRole.AT)
    if amount.subject == "chamber" or (amount.kind is Kind.TEMPERATURE and is_a_setting):
        raise ValueError(
            f"a step does not set {text}, or wait for the air. Put 'Set chamber to ...' before"
            " it, or write 'until' for a temperature of the cell that ends it."
        )
    if amount.kind in (Kind.CHARGE, Kind.ENERGY) and amount.role is not AmountRole.AT:
        return
    if amount.kind is Kind.FRACTION and (amount.role is AmountRole.FOR or not amount.subject):
        raise ValueError(
            f"{text} may be a level or a change. Write 'until 80% SOC' for a level, or"
            " 'until {10% of capacity}' for a change."
        )
    if amount.kind is Kind.VOLTAGE and amount.role is AmountRole.BARE and step.direction:
        return
    if is_a_setting or amount.role is AmountRole.FOR:
        fix = "write 'at 2C peak' to scale the profile" if step.profile_name else "remove it"
        raise ValueError(f"{text} has no place here. Put 'until' before it, or {fix}.")
    if amount.kind in (Kind.POWER, Kind.RESISTANCE):
        raise ValueError(f"a step cannot end on {text}. End it on a voltage or a current.")


def _end(step: Step, amount: Amount) -> End | None:
    """Makes the end that an amount stands for. Gives None if it has no direction."""
    level = amount.quantity
    side = _SIDES.get(amount.side)
    if amount.kind is Kind.MEASUREMENT:
        end = End(Signal.MEASUREMENT, _SIDES[amount.side], level, amount.text)
        return replace(end, name=amount.name, unit=amount.unit)
    if amount.kind in CURRENTS:
        return _current_end(step, amount)
    if amount.kind is Kind.VOLTAGE_STEP:
        return _fall_end(amount)
    if amount.kind in _SIZES:
        return _size_end(step, amount)
    if amount.kind is Kind.TEMPERATURE:
        if side is None:
            cools = step.action.traits.flow is Flow.NONE and amount.role is not AmountRole.LIMIT
            side = "<" if cools else ">"
        return End(Signal.TEMPERATURE, side, level, amount.text)
    if amount.kind is Kind.FRACTION:
        return _state_end(step, amount)
    signal = Signal.CELL_VOLTAGE if amount.per_cell else Signal.VOLTAGE
    if side is None:
        side = _usual_side(step)
    return End(signal, side, level, amount.text) if side else None


def _state_end(step: Step, amount: Amount) -> End | None:
    """Makes an end on SOC, DOD, SOE or SOH. Gives None if it has no direction."""
    name = amount.subject
    level = amount.quantity
    side = _SIDES.get(amount.side)
    if not 0 <= level.value <= 1:
        raise ValueError(f"{name} runs from 0 to 100 %. Write a value such as 80% {name}.")
    if name == "DOD":
        level = Quantity(round(1 - level.value, 12), Kind.FRACTION)
        side = None if amount.lead == "down to" else _OTHER_SIDE.get(amount.side)
    if side is None:
        side = "<" if name == "SOH" else _usual_side(step)
    return End(_STATES[name], side, level, amount.text) if side else None


def _size_end(step: Step, amount: Amount) -> End:
    """Makes an end on a value without a sign: charge, energy, time or dV/dt."""
    signal, usual = _SIZES[amount.kind]
    if signal is Signal.VOLTAGE_RATE and amount.quantity.value < 0:
        raise ValueError(
            "dV/dt is a size here. Remove the minus sign, or write 'until -dV 5 mV' for a fall."
        )
    wanted = {"charged": 1, "discharged": -1}.get(amount.subject)
    if wanted and (step.profile or step.direction == -wanted):
        raise ValueError(
            f"a step counts the net amount that it moves, which is not what is {amount.subject}"
            " here. Write the amount alone, as in 'until 1 Ah'."
        )
    size = Quantity(abs(amount.quantity.value), amount.kind)
    return End(signal, _SIDES.get(amount.side, usual), size, amount.text)


def _fall_end(amount: Amount) -> End:
    """Makes a -dV end."""
    value = amount.quantity.value
    is_negative = value < 0
    wrong_side = ">" if is_negative else "<"
    if not value or amount.side == wrong_side or (amount.subject == "dV" and not is_negative):
        raise ValueError(
            f"{quoted(amount.text)} is not a fall of the voltage. Write 'until -dV 5 mV per cell',"
            " or 'until dV/dt < 1 mV/min' for a voltage that settles."
        )
    signal = Signal.VOLTAGE_FALL_PER_CELL if amount.per_cell else Signal.VOLTAGE_FALL
    return End(signal, ">", Quantity(abs(value), Kind.VOLTAGE_STEP), amount.text)


def _current_end(step: Step, amount: Amount) -> End:
    """Makes an end on the current's size, or on the signed current."""
    value, kind = amount.quantity
    text = amount.text
    size = Quantity(abs(value), kind)
    if kind is Kind.C_RATE and size.value >= _LIKELY_CELSIUS and not amount.subject:
        raise ValueError(
            f"{quoted(text)} is a current of {size.value:g} times the capacity. For a temperature"
            f" write {value:g} degC, and for a current name it: 'current {size.value:g}C'."
        )
    is_a_hold = step.action is Action.VOLTAGE and not step.ramp_to
    side = _SIDES.get(amount.side)
    if amount.is_terse:
        if side is None or (is_a_hold and side == "<" and value > 0):
            return End(Signal.CURRENT_MAGNITUDE, "<", size, text)
        # PyBaMM compares its own signed current, in which discharge is positive.
        return End(Signal.CURRENT, _OTHER_SIDE[side], Quantity(-value, kind), text)
    if value < 0:
        if not is_a_hold or side == "<" or amount.subject.endswith("charge current"):
            raise ValueError(
                f"makers differ on the sign in {quoted(text)}. Give the size, as in"
                " 'until the current falls to 50 mA' or 'rises to 2 A'."
            )
        side = "<"  # whichever way is positive, the current nears zero
    if side is None:
        side = _side_of_the_current(step)
    if amount.subject == "charge current":
        return End(Signal.CURRENT, side, size, text)
    if amount.subject == "discharge current":
        return End(Signal.CURRENT, _OTHER_SIDE[side], Quantity(-size.value, kind), text)
    return End(Signal.CURRENT_MAGNITUDE, side, size, text)


def _side_of_the_current(step: Step) -> Side:
    """Gives the side on which the current's size meets a level that it `reaches`."""
    if step.profile or step.ramp_to:
        raise ValueError("the current may rise or fall here. Write 'rises to' or 'falls to'.")
    rises = step.direction == step.action.traits.growing_direction
    return ">" if rises else "<"


def _usual_side(step: Step) -> Side | None:
    """Gives `>` if the step charges the cell on the whole, and `<` if it discharges it."""
    direction: float = step.direction
    if step.profile:
        direction = step.profile.mean(0, step.profile.duration)
        if not direction:
            raise ValueError("the profile is charge-neutral. Put < or > after 'until'.")
    elif step.action is Action.VOLTAGE and not step.most:
        raise ValueError("a voltage hold has no direction. Put < or > after 'until'.")
    elif step.ramp_to and step.level:
        direction = math.copysign(1, step.ramp_to.value or step.level.value)
    if not direction:
        return None
    return ">" if direction > 0 else "<"
