"""A step in plain words and absolute units. The words are themselves a step that means the same."""

from decimal import Decimal
from itertools import groupby
from typing import assert_never

from profiles.cell.file import Cell
from profiles.parsing.quantities import Kind, Quantity
from profiles.schedule.steps import USUAL_BACKSTOP, Action, End, Signal, Step

_UNITS = {
    Kind.CURRENT: "A",
    Kind.C_RATE: "A",
    Kind.VOLTAGE: "V",
    Kind.POWER: "W",
    Kind.RESISTANCE: "Ohm",
    Kind.CHARGE: "Ah",
    Kind.ENERGY: "Wh",
}
_SCALED = {  # how many of the unit that is shown make one of the product's own
    Kind.VOLTAGE_STEP: (1e3, "mV"),
    Kind.VOLTAGE_RATE: (6e4, "mV/min"),
    Kind.TEMPERATURE: (1.0, "degC"),
    Kind.FRACTION: (100.0, "%"),
}
_SUBJECTS = {
    Signal.VOLTAGE: "the voltage",
    Signal.CELL_VOLTAGE: "any cell",
    Signal.CURRENT_MAGNITUDE: "the current",
    Signal.TEMPERATURE: "the temperature",
    Signal.VOLTAGE_RATE: "dV/dt",
    Signal.SOC: "SOC",
    Signal.SOE: "SOE",
    Signal.SOH: "SOH",
}
_COUNTS = {Signal.CHARGE: "moved", Signal.ENERGY: "moved", Signal.TIME: "lasted"}
_TYPED_DIGITS = 7  # a value with no more than these is shown whole
_ROUNDED_DIGITS = 4  # for any other


def meaning_of(step: Step, cell: Cell) -> str:
    """Says what a step does to this cell, in words that can be read back as a step.

    An example is `charge at 1.000 A up to 4.200 V, then hold until the current falls to 0.100 A`.
    """
    capacity = cell.pack_capacity
    text = _action(step, capacity) + _ending(step, capacity)
    notes = []
    if step.period is not None:
        notes.append(f"sample every {_time(step.period)}")
    # Without the note, a time among the ends would lengthen the usual backstop.
    counts_time = any(end.signal is Signal.TIME for end in step.ends)
    if step.capped and step.ends and (step.duration != USUAL_BACKSTOP or counts_time):
        notes.append(f"give up after {_time(max(round(step.duration), 1))}")
    return f"{text} ({'; '.join(notes)})" if notes else text


def _action(step: Step, capacity: float) -> str:
    """Words what the step does, without what ends it."""
    match step.action:
        case Action.REST:
            return "rest"
        case Action.CURRENT | Action.POWER | Action.RESISTANCE:
            if step.ramp_to:
                return _ramp(_level(step), step.ramp_to, capacity)
            return _drive(_level(step), capacity)
        case Action.VOLTAGE:
            return _hold(step, capacity)
        case Action.PROFILE:
            return _profile(step, capacity)
        case Action.SET_CHAMBER:
            return f"set the chamber to {_amount(_level(step), capacity)}"
        case Action.SOAK:
            if step.band is None:
                return "soak"
            return f"soak until the cell is within {step.band:g} K"
        case Action.PROMPT:
            return f"prompt {step.text.split(' ', 1)[1]}"
        case _:
            assert_never(step.action)


def _level(step: Step) -> Quantity:
    """Gives the level of a step whose kind always has one."""
    if step.level is None:
        raise ValueError(f"the step {step.text!r} has no level")
    return step.level


def _hold(step: Step, capacity: float) -> str:
    """Words a step that sets the voltage: a ramp, a CC-CV step, or a plain hold."""
    if step.ramp_to:
        return _ramp(_level(step), step.ramp_to, capacity)
    voltage = _amount(_level(step), capacity)
    if step.most:
        way = "up" if step.most.value > 0 else "down"
        return f"{_drive(step.most, capacity)} {way} to {voltage}, then hold"
    return f"hold at {voltage}"


def _drive(level: Quantity, capacity: float) -> str:
    """Words a constant current, power or resistance."""
    verb = "charge" if level.value > 0 else "discharge"
    return f"{verb} at {_amount(Quantity(abs(level.value), level.kind), capacity)}"


def _ramp(first: Quantity, last: Quantity, capacity: float) -> str:
    """Words a ramp from one level to another."""
    if first.kind is Kind.VOLTAGE:
        charges = last.value > first.value
    else:
        charges = (last.value or first.value) > 0
        if not charges:
            first = Quantity(-first.value, first.kind)
            last = Quantity(-last.value, last.kind)
    verb = "charge" if charges else "discharge"
    return f"{verb} from {_amount(first, capacity)} to {_amount(last, capacity)}"


def _profile(step: Step, capacity: float) -> str:
    """Words a step that runs a load profile, or pulses."""
    profile = step.profile
    if profile is None:
        raise ValueError(f"the step {step.text!r} has no profile")
    if not step.profile_name:
        drive = _drive(Quantity(float(profile.levels[0]), profile.kind), capacity)
        width = _time(float(profile.times[1]))
        return f"{drive} in {width} pulses every {_time(profile.duration)}"
    quote = "'" if '"' in step.profile_name else '"'
    text = f"run {quote}{step.profile_name}{quote}"
    if profile.peak:
        text += f" at {_amount(Quantity(profile.peak, profile.kind), capacity)} peak"
    if step.profile_factor <= 0:
        text += " scaled by -1" if step.profile_factor else " scaled by 0"
    return f"{text} within SOP" if step.derated else text


def _ending(step: Step, capacity: float) -> str:
    """Words the step's time and its ends, to follow its action."""
    alternatives = []
    for _, group in groupby(step.ends, lambda end: end.group):
        alternatives.append(" and ".join(_end(end, capacity) for end in group))
    until = f" until {' or '.join(alternatives)}" if alternatives else ""
    time = _time(step.duration)
    if not step.most:
        if step.capped:
            return until
        return f" for {time} or{until}" if until else f" for {time}"
    # After `then hold`, a time or a charge has to say that it counts for both parts.
    if step.capped:
        return f"{until} in all" if step.counts_charge else until
    return f"{until}, for at most {time} in all" if until else f", for {time} in all"


def _end(end: End, capacity: float) -> str:
    """Words one end."""
    level = end.level
    rises = end.side == ">"
    if end.signal is Signal.MEASUREMENT:
        # The level is not rounded, since its unit and so its usual size are not known.
        number = f"{Decimal(str(level.value)).normalize():f}"
        return f"{end.name} {'rises' if rises else 'falls'} to {number} {end.unit}".rstrip()
    if end.signal in _COUNTS:
        bound = "" if rises else "less than "
        return f"the step has {_COUNTS[end.signal]} {bound}{_amount(level, capacity)}"
    if end.signal is Signal.VOLTAGE_FALL:
        return f"the voltage falls {_amount(level, capacity)} from its peak"
    if end.signal is Signal.VOLTAGE_FALL_PER_CELL:
        return f"the voltage falls {_amount(level, capacity)} per cell from its peak"
    subject = _SUBJECTS.get(end.signal, "the charge current")
    if end.signal is Signal.CURRENT and level.value < 0:
        subject = "the discharge current"
        level = Quantity(-level.value, level.kind)
        rises = not rises
    return f"{subject} {'rises' if rises else 'falls'} to {_amount(level, capacity)}"


def _amount(quantity: Quantity, capacity: float) -> str:
    """Words a quantity in a unit that suits its size. A C-rate is given in amperes."""
    value = quantity.amperes(capacity)
    if quantity.kind is Kind.TIME:
        return _time(value)
    if quantity.kind in _SCALED:
        scale, unit = _SCALED[quantity.kind]
        return f"{_digits(value * scale)} {unit}"
    unit = _UNITS[quantity.kind]
    if value == 0 or abs(value) >= 0.1 or quantity.kind is Kind.VOLTAGE:
        whole, _, decimals = _digits(value).partition(".")
        return f"{whole}.{decimals:0<3} {unit}"
    if abs(value) >= 1e-4:
        return f"{_digits(value * 1e3)} m{unit}"
    return f"{_digits(value * 1e6)} u{unit}"


def _digits(value: float) -> str:
    """Words a number with all the digits that were typed, or else four, and no exponent."""
    if value == 0:
        return "0"  # and never -0
    text = f"{value:.{_TYPED_DIGITS}g}"
    if float(text) != float(f"{value:.12g}"):
        text = f"{value:.{_ROUNDED_DIGITS}g}"
    return f"{Decimal(text):f}"


def _time(seconds: float) -> str:
    """Words a time as in `1 h 30 min`."""
    minutes, microseconds = divmod(round(seconds * 1e6), 60_000_000)
    hours, minutes = divmod(minutes, 60)
    parts = []
    if hours:
        parts.append(f"{hours} h")
    if minutes:
        parts.append(f"{minutes} min")
    if microseconds or not parts:
        parts.append(f"{microseconds / 1e6:.6f}".rstrip("0").rstrip(".") + " s")
    return " ".join(parts)
