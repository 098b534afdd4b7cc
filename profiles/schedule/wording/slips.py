"""Refuses an end that its step meets at once or never, since nobody means that."""

from collections import Counter
from collections.abc import Iterator

from profiles.errors import quoted
from profiles.parsing.quantities import Kind
from profiles.schedule.steps import Action, End, Flow, Signal, Step

_ON_CURRENT = (Signal.CURRENT, Signal.CURRENT_MAGNITUDE)
_ON_A_FALL = (Signal.VOLTAGE_FALL, Signal.VOLTAGE_FALL_PER_CELL)
_MOVED = (Signal.CHARGE, Signal.ENERGY)
_FOLLOW_THE_CURRENT = (Signal.VOLTAGE, Signal.CELL_VOLTAGE, Signal.SOC, Signal.SOE)


def refuse_slips(step: Step) -> None:
    """Raises ValueError for the first such end that can be seen without knowing the cell."""
    sizes = Counter(end.group for end in step.ends)
    for end in step.ends:
        # Within an `and`, an end that is met from the start is a condition on the others.
        is_alone = sizes[end.group] == 1
        problem = next(_problems(step, end, is_alone), None)
        if problem:
            raise ValueError(problem)


def cut_off_problems(step: Step, capacity: float | None) -> Iterator[str]:
    """Yields a message for each cut-off of a CC-CV step that is not below the step's current.

    Amperes and a C-rate are compared only if the `capacity` in Ah is given.
    """
    # A procedure may be given a rate below its own cut-off, and then just holds nothing.
    if step.most is None or step.from_template:
        return
    for end in step.ends:
        if end.signal not in _ON_CURRENT:
            continue
        if capacity is None and end.level.kind != step.most.kind:
            continue
        # Any capacity will do to compare two values of one kind.
        ampere_hours = 1.0 if capacity is None else capacity
        if abs(end.level.amperes(ampere_hours)) >= abs(step.most.amperes(ampere_hours)):
            yield (
                f"the cut-off {quoted(end.text)} is not below the step's own current, so nothing"
                f" would be held. Lower it.{_celsius_hint(end)}"
            )


def _celsius_hint(end: End) -> str:
    """Gives a further sentence for an end such as `5 C`, which may be meant as a temperature."""
    return " For a temperature, write degC." if end.level.kind is Kind.C_RATE else ""


def _problems(step: Step, end: End, is_alone: bool) -> Iterator[str]:
    """Yields a message for each way in which the end is met at once or never."""
    text = quoted(end.text)
    if end.signal is Signal.MEASUREMENT:
        return  # nothing says which way a step moves it
    if end.signal in _ON_CURRENT:
        yield from _current_problems(step, end, is_alone)
    elif end.signal in _ON_A_FALL:
        if step.direction <= 0 or step.action not in (Action.CURRENT, Action.POWER):
            yield "-dV ends only a charge at a constant current or power. Use another end."
    elif end.signal in _MOVED and step.action.traits.flow is Flow.NONE:
        yield f"a rest moves nothing, so {text} cannot end it. Give a time."
    elif not is_alone:
        return
    elif end.signal in (*_MOVED, Signal.TIME) and end.side == "<":
        yield f"{text} is true from the start, as the step counts from zero. Give the size alone."
    elif end.signal in _FOLLOW_THE_CURRENT and _is_on_the_wrong_side(step, end):
        effect = "a charge raises" if step.direction > 0 else "a discharge lowers"
        yield (
            f"{effect} the {end.signal.value}, so {text} on that side is met at once or"
            " never. Write 'until' and the value alone, or check that you mean this direction."
        )


def _is_on_the_wrong_side(step: Step, end: End) -> bool:
    """Whether the step moves the signal away from the side that the end waits for."""
    if not step.direction or (end.side == ">") == (step.direction > 0):
        return False
    # A cycler's step often has both edges of a window.
    for other in step.ends:
        if other.signal is end.signal and other.side != end.side:
            gap = (other.level.value - end.level.value) * step.direction
            if gap > 0 or step.provisional:
                return False
    return True


def _current_problems(step: Step, end: End, is_alone: bool) -> Iterator[str]:
    """Yields the same for an end on the current."""
    text = quoted(end.text)
    if step.action.traits.flow is Flow.NONE:
        hint = _celsius_hint(end)
        yield f"no current flows in a rest, so {text} cannot end it. Give a time.{hint}"
    if step.action is Action.CURRENT and not step.ramp_to:
        yield (
            f"the current is constant, so {text} is met at once or never. For CC-CV write"
            " 'Charge at 1C to 4.2 V until C/20', and for a temperature write degC."
        )
    is_a_size = end.signal is Signal.CURRENT_MAGNITUDE
    if is_a_size and end.level.value == 0 and not (step.profile or step.ramp_to):
        yield "a measured current is never quite zero. Give a small one, such as C/100."
    if not step.direction:
        return
    if not is_a_size and end.level.value * step.direction <= 0:
        yield (
            f"{text} is met at once or never, as the step's current has the other sign. Write"
            " 'until the current falls to' or 'rises to', and its size."
        )
    # The size of a discharge current falls as its signed value rises.
    falling_side = "<" if is_a_size or step.direction > 0 else ">"
    falls = end.side == falling_side
    if step.most and not falls:
        yield f"the current of a CC-CV step only falls. Write 'until' and its size for {text}."
    if falls and is_alone and step.action is Action.POWER and step.direction < 0:
        yield (
            f"the current rises in a discharge at constant power, so {text} is met at once or"
            " never. Write 'until the current rises to' and its size."
        )
    yield from cut_off_problems(step, None)
