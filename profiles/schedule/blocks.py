"""What a schedule holds besides plain steps: blocks, kept values, checks, and templates."""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import lru_cache

from profiles.errors import InputError, Place, quoted
from profiles.schedule.expressions import PLAIN, Expression, Value, Values
from profiles.schedule.load_profile import LoadProfile
from profiles.schedule.steps import Signal, Step
from profiles.schedule.wording.sentences import parse_step

MAX_REPEATS = 10_000_000
Bindings = dict[str, Value | list[Value]]  # the names that a block gives its body
Setting = str | tuple[str, ...]  # a parameter as written
_PLACEHOLDER = re.compile(r"\{([^{}]*)\}")


@contextmanager
def errors_at(place: Place | None, text: str = "") -> Iterator[None]:
    """Turns a ValueError into an InputError that names the place, and `text` if it is given."""
    try:
        yield
    except ValueError as error:
        raise InputError(f"in {quoted(text)}: {error}" if text else str(error), place) from None


@dataclass(frozen=True)
class Template:
    """A step with expressions in braces, which becomes a Step when its turn comes."""

    text: str
    place: Place
    read_profile: Callable[[str], LoadProfile]

    def filled(self, values: Values, on_trial: bool = False) -> Step:
        """Gives the step, with each expression replaced by its value.

        With `on_trial`, a stand-in takes the place of what only the run will know.
        """
        with errors_at(self.place, self.text):
            found = {}  # the value of each expression
            is_provisional = False
            for expression in _PLACEHOLDER.findall(self.text):
                value = _parsed(expression).evaluate(values)
                if math.isnan(value.number) and value.dimension is not None:
                    if not on_trial:
                        raise ValueError(
                            f"{{{expression}}} has no value at this point. Check the steps before."
                        )
                    is_provisional = True
                    value = Value(1.0, value.dimension)
                found[expression] = value
            text = _PLACEHOLDER.sub(lambda match: str(found[match[1]]), self.text)
            step = _parsed_step(
                text, self.place, self.read_profile, from_template=True, provisional=is_provisional
            )
            for expression, value in found.items():
                if _ends_on_a_plain_level(step, value):
                    _require_no_percentage(expression, value, values)
        return step


def _ends_on_a_plain_level(step: Step, value: Value) -> bool:
    """Whether `value` was worked out, and is a measurement's level with no unit or with %."""
    if value.text or value.dimension != PLAIN:
        return False
    for end in step.ends:
        is_plain = end.signal is Signal.MEASUREMENT and (not end.unit or "%" in end.unit)
        if is_plain and math.isclose(end.level.value, value.number, rel_tol=1e-6):
            return True
    return False


def _require_no_percentage(expression: str, value: Value, values: Values) -> None:
    """Refuses a level that was made of percentages, since 45 % would be taken for 0.45 %."""
    typed = [expression] + [str(values[name]) for name in _parsed(expression).names]
    if any("%" in each or "percent" in each.lower() for each in typed):
        raise ValueError(
            f"{{{expression}}} makes {100 * value.number:g} % the plain number {value.number:g}."
            " Leave % out of its values, and write the unit after the braces."
        )


_parsed = lru_cache(1024)(Expression.parse)
_parsed_step = lru_cache(1024)(parse_step)


@dataclass(frozen=True)
class Keep:
    """`Keep VALUE as NAME`: stores a value for later steps."""

    name: str
    expression: Expression
    place: Place


@dataclass(frozen=True)
class Check:
    """`Check CONDITION`: a condition that the run has to meet to pass."""

    condition: Expression
    place: Place


@dataclass(frozen=True)
class Block:
    """Steps that belong together. This plain kind runs them once.

    A cursor asks it before each pass whether there is one, and with which names bound.
    """

    body: tuple["Node", ...]
    place: Place
    label: str = field(default="", kw_only=True)  # of the cycles in it

    def filled_label(self, values: Values) -> str:
        """Gives its label, with each expression replaced by its value."""
        return _PLACEHOLDER.sub(lambda match: str(_parsed(match[1]).evaluate(values)), self.label)

    def next_pass(self, done: int, values: Values) -> Bindings | None:
        """Gives the names to bind for the pass after `done` passes, or None if there is none."""
        return None if done else {}

    def trial_passes(self, values: Values) -> list[Bindings]:
        """Gives enough passes to show every step that it could run."""
        return [{}]

    def most_passes(self, values: Values) -> int:
        """Gives how many passes it makes, unless a condition ends it sooner."""
        return 1


@dataclass(frozen=True)
class Repeat(Block):
    """A `repeat` block: it runs `count` times, or until its condition holds after a pass."""

    count: Expression | None = None
    until: Expression | None = None

    def next_pass(self, done: int, values: Values) -> Bindings | None:
        if done and self.until and self.until.holds({**values, "pass": Value(done)}):
            return None
        if done >= self.most_passes(values):
            return None
        return {"pass": Value(done + 1)}

    def most_passes(self, values: Values) -> int:
        return _whole(self.count, values, 0) if self.count else MAX_REPEATS


@dataclass(frozen=True)
class ForEach(Block):
    """A `for` block: it runs once for each of `items`, with `name` bound to the item."""

    name: str = ""
    items: Setting = ()

    def next_pass(self, done: int, values: Values) -> Bindings | None:
        passes = self.trial_passes(values)
        return passes[done] | {"pass": Value(done + 1)} if done < len(passes) else None

    def trial_passes(self, values: Values) -> list[Bindings]:
        items = _as_list(setting_value(self.items, values))
        return [{self.name: item} for item in items]

    def most_passes(self, values: Values) -> int:
        return len(self.trial_passes(values))


@dataclass(frozen=True)
class When(Block):
    """An `if` block. Its body is two blocks: one for the condition holding, and one for not."""

    condition: Expression = field(kw_only=True)


@dataclass(frozen=True)
class Every(Block):
    """An `every` block: it runs on each `interval`th pass of the loop around it."""

    interval: Expression = field(kw_only=True)

    def next_pass(self, done: int, values: Values) -> Bindings | None:
        loop_pass = _parsed("pass").evaluate(values).number
        is_due = loop_pass % _whole(self.interval, values, 1) == 0
        return {} if is_due and not done else None


@dataclass(frozen=True)
class Scope(Block):
    """A schedule's own parameters. Those `given` from outside are worked out in the outer scope."""

    defaults: dict[str, Setting] = field(default_factory=dict)
    given: dict[str, Setting] = field(default_factory=dict)

    def next_pass(self, done: int, values: Values) -> Bindings | None:
        if done:
            return None
        bound: Bindings = {}
        for name, default in self.defaults.items():
            try:
                if name in self.given:
                    bound[name] = setting_value(self.given[name], values)
                else:
                    bound[name] = setting_value(default, {**values, **bound})
            except ValueError as error:
                raise ValueError(f"the parameter '{name}': {error}") from None
        return bound

    def trial_passes(self, values: Values) -> list[Bindings]:
        bound = self.next_pass(0, values)
        return [{} if bound is None else bound]


Node = Step | Template | Keep | Check | Block


def setting_value(setting: Setting, values: Values) -> Value | list[Value]:
    """Works out a parameter: a quantity, an expression in braces, a bound name, or else a word."""
    if isinstance(setting, tuple):
        items = []
        for each in setting:
            items += _as_list(setting_value(each, values))
        return items
    name = setting.strip("{} ").lower()
    if name in values:
        return values[name]
    if "{" in setting:
        return _parsed(setting).evaluate(values)
    try:
        value = _parsed(setting).evaluate({"c": values["c"]})
    except ValueError:
        return Value(math.nan, None, setting)  # such as `us06`, or `1 h 30 min`
    is_simple = not re.search(r"[(*]|\S\s*[+-]\s", setting)
    return value._replace(text=setting) if is_simple else value


def _as_list(value: Value | list[Value]) -> list[Value]:
    return value if isinstance(value, list) else [value]


def names_in(text: Setting) -> set[str]:
    """Gives the names that a template, label or setting has in braces, or that a setting is."""
    if isinstance(text, tuple):
        return set().union(*(names_in(each) for each in text))
    names = {text.strip().lower()}
    for inner in _PLACEHOLDER.findall(text):
        with suppress(ValueError):  # it is reported when it is worked out
            names |= _parsed(inner).names
    return names


def _whole(expression: Expression, values: Values, least: int) -> int:
    """Works out a count. One that only the run will know is taken as 1."""
    value = expression.evaluate(values)
    if math.isnan(value.number) and value.dimension == PLAIN:
        return 1
    is_in_range = value.dimension == PLAIN and least <= value.number <= MAX_REPEATS
    if not is_in_range or abs(value.number - round(value.number)) > 1e-6:
        raise ValueError(
            f"{quoted(expression.text)} should be a whole number from {least} to {MAX_REPEATS:,}."
        )
    return round(value.number)
