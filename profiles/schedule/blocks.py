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
Bindings = dict[str, Value | list[Value]]
Setting = str | tuple[str, ...]  # a parameter as written
_PLACEHOLDER = re.compile(r"\{([^{}]*)\}")


@contextmanager
def blaming(place: Place | None, text: str = "") -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise InputError(f"in {quoted(text)}: {error}" if text else str(error), place) from None


@dataclass(frozen=True)
class Template:
    """A step with expressions in braces."""

    text: str
    place: Place
    read_profile: Callable[[str], LoadProfile]

    def filled(self, values: Values, on_trial: bool = False) -> Step:
        """`on_trial`, a stand-in takes the place of what only the run will know."""
        guessed = False
        percentages: list[tuple[str, float]] = []

        def fill(match: re.Match[str]) -> str:
            nonlocal guessed
            value = _parsed(match[1]).evaluate(values)
            if math.isnan(value.number) and value.dimension is not None:
                if not on_trial:
                    raise ValueError(
                        f"{match[0]} has no value at this point. Check the steps before."
                    )
                guessed, value = True, Value(1.0, value.dimension)
            elif _is_a_worked_out_percentage(match[1], value, values):
                percentages.append((match[0], value.number))
            return str(value)

        with blaming(self.place, self.text):
            text = _PLACEHOLDER.sub(fill, self.text)
        step = _parsed_step(
            text, self.place, self.read_profile, from_template=True, provisional=guessed
        )
        with blaming(self.place, self.text):
            for placeholder, number in percentages:
                _require_no_measurement_at(step, placeholder, number)
        return step


def _is_a_worked_out_percentage(text: str, value: Value, values: Values) -> bool:
    """Whether the expression `text` made a plain number, such as 0.45, out of a percentage."""
    if value.text or value.dimension != PLAIN:
        return False
    typed = [str(values[name]) for name in _parsed(text).names]
    return any("%" in each or "percent" in each.lower() for each in (text, *typed))


def _require_no_measurement_at(step: Step, placeholder: str, number: float) -> None:
    """Refuses the number as a measurement's level, where 45 % would be taken for 0.45 %."""
    for end in step.ends:
        if end.signal is not Signal.MEASUREMENT or (end.unit and "%" not in end.unit):
            continue
        if math.isclose(end.level.value, number, rel_tol=1e-6):
            raise ValueError(
                f"{placeholder} makes {100 * number:g} % the plain number {number:g}. Leave % out"
                " of its values, and write the unit after the braces."
            )


_parsed = lru_cache(1024)(Expression.parse)
_parsed_step = lru_cache(1024)(parse_step)


@dataclass(frozen=True)
class Keep:
    name: str
    expression: Expression
    place: Place


@dataclass(frozen=True)
class Check:
    condition: Expression
    place: Place


@dataclass(frozen=True)
class Block:
    """A cursor asks it before each pass whether there is one, and with which names bound."""

    body: tuple["Node", ...]
    place: Place
    label: str = field(default="", kw_only=True)  # of the cycles in it

    def filled_label(self, values: Values) -> str:
        return _PLACEHOLDER.sub(lambda match: str(_parsed(match[1]).evaluate(values)), self.label)

    def next_pass(self, done: int, values: Values) -> Bindings | None:
        return None if done else {}

    def trial_passes(self, values: Values) -> list[Bindings]:
        """Enough passes to show every step that it could run."""
        return [{}]

    def most_passes(self, values: Values) -> int:
        return 1


@dataclass(frozen=True)
class Repeat(Block):
    count: Expression | None = None
    until: Expression | None = None

    def next_pass(self, done: int, values: Values) -> Bindings | None:
        ended = done and self.until and self.until.holds({**values, "pass": Value(done)})
        return None if ended or done >= self.most_passes(values) else {"pass": Value(done + 1)}

    def most_passes(self, values: Values) -> int:
        return _whole(self.count, values, 0) if self.count else MAX_REPEATS


@dataclass(frozen=True)
class ForEach(Block):
    name: str = ""
    items: Setting = ()

    def next_pass(self, done: int, values: Values) -> Bindings | None:
        passes = self.trial_passes(values)
        return passes[done] | {"pass": Value(done + 1)} if done < len(passes) else None

    def trial_passes(self, values: Values) -> list[Bindings]:
        items = setting_value(self.items, values)
        return [{self.name: item} for item in (items if isinstance(items, list) else [items])]

    def most_passes(self, values: Values) -> int:
        return len(self.trial_passes(values))


@dataclass(frozen=True)
class When(Block):
    """Its body is two blocks: for the condition holding, and for not."""

    condition: Expression = field(kw_only=True)


@dataclass(frozen=True)
class Every(Block):
    interval: Expression = field(kw_only=True)

    def next_pass(self, done: int, values: Values) -> Bindings | None:
        due = _parsed("pass").evaluate(values).number % _whole(self.interval, values, 1) == 0
        return {} if due and not done else None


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
                bound[name] = setting_value(
                    self.given.get(name, default),
                    values if name in self.given else {**values, **bound},
                )
            except ValueError as error:
                raise ValueError(f"the parameter '{name}': {error}") from None
        return bound

    def trial_passes(self, values: Values) -> list[Bindings]:
        return [self.next_pass(0, values) or {}]


Node = Step | Template | Keep | Check | Block


def setting_value(setting: Setting, values: Values) -> Value | list[Value]:
    """A quantity, an expression in braces, a name that is bound, or else a word."""
    if isinstance(setting, tuple):
        found = (setting_value(each, values) for each in setting)
        return [item for each in found for item in (each if isinstance(each, list) else [each])]
    if (name := setting.strip("{} ").lower()) in values:
        return values[name]
    if "{" in setting:
        return _parsed(setting).evaluate(values)
    try:
        value = _parsed(setting).evaluate({"c": values["c"]})
    except ValueError:
        return Value(math.nan, None, setting)  # such as `us06`, or `1 h 30 min`
    is_simple = not re.search(r"[(*]|\S\s*[+-]\s", setting)
    return value._replace(text=setting) if is_simple else value


def names_in(text: Setting) -> set[str]:
    """Those that a template, a label or a setting has in braces, or that a setting is."""
    if isinstance(text, tuple):
        return {name for each in text for name in names_in(each)}
    names = {text.strip().lower()}
    for inner in _PLACEHOLDER.findall(text):
        with suppress(ValueError):  # it is reported when it is worked out
            names |= _parsed(inner).names
    return names


def _whole(expression: Expression, values: Values, least: int) -> int:
    value = expression.evaluate(values)
    if math.isnan(value.number) and value.dimension == PLAIN:
        return 1
    if (
        value.dimension != PLAIN
        or not least <= value.number <= MAX_REPEATS
        or abs(value.number - round(value.number)) > 1e-6
    ):
        raise ValueError(
            f"{quoted(expression.text)} should be a whole number from {least} to {MAX_REPEATS:,}."
        )
    return round(value.number)
