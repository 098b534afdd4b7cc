"""Arithmetic and comparisons on quantities. They are parsed here, and never handed to Python."""

import math
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from profiles.errors import quoted, suggest
from profiles.parsing.quantities import Kind, parse_quantity, tidy

MAX_LENGTH = 500
MAX_NESTING = 20
Dimension = tuple[int, ...]  # powers of ampere, volt, second and kelvin
PLAIN: Dimension = (0, 0, 0, 0)
# Each kind's dimension, how many base units its own unit is, and that unit's name.
_KINDS: dict[Kind, tuple[Dimension, float, str]] = {
    Kind.FRACTION: (PLAIN, 1, ""),
    Kind.CURRENT: ((1, 0, 0, 0), 1, "A"),
    Kind.VOLTAGE: ((0, 1, 0, 0), 1, "V"),
    Kind.POWER: ((1, 1, 0, 0), 1, "W"),
    Kind.RESISTANCE: ((-1, 1, 0, 0), 1, "Ohm"),
    Kind.CHARGE: ((1, 0, 1, 0), 3600, "Ah"),
    Kind.ENERGY: ((1, 1, 1, 0), 3600, "Wh"),
    Kind.TIME: ((0, 0, 1, 0), 1, "s"),
    Kind.TEMPERATURE: ((0, 0, 0, 1), 1, "degC"),
    Kind.TEMPERATURE_STEP: ((0, 0, 0, 1), 1, "K"),
    Kind.VOLTAGE_RATE: ((0, 1, -1, 0), 1, "V/s"),
}
_WORDS = ("and", "or", "not", "of")
_TOKEN = re.compile(
    r"\s*(?:(?P<quantity>(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
    rf"(?: ?(?!(?:{'|'.join(_WORDS)})\b)(?:%|[^\W\d_]+|°C))?)"
    r"|(?P<word>[^\W\d]\w*)|(?P<sign><=|>=|==|!=|[-+*/<>=(),]))",
    re.IGNORECASE,
)
_FRACTION_OF_C = re.compile(r"(?<![\w.])(\d+)/(\d+(?:\.\d+)?) ?C\b", re.IGNORECASE)  # 1/3C is C/3
_COMPARISONS: dict[str, Callable[[float, float], bool]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "=": math.isclose,
    "==": math.isclose,
    "!=": lambda a, b: not math.isclose(a, b),
}
_BINDING = {
    "or": 1,
    "and": 2,
    **dict.fromkeys(_COMPARISONS, 4),
    "+": 5,
    "-": 5,
    "*": 6,
    "of": 6,
    "/": 6,
}
_FUNCTIONS: dict[str, Callable[..., float]] = {"min": min, "max": max, "abs": abs}


class Value(NamedTuple):
    """A quantity in base units; NaN while it is not known. A word has text and no dimension."""

    number: float
    dimension: Dimension | None = PLAIN
    text: str = ""  # as the user wrote it, if they did

    def __str__(self) -> str:
        if self.text:
            return self.text
        for dimension, scale, unit in _KINDS.values():
            if dimension == self.dimension:
                return f"{self.number / scale:.7g} {unit}".strip()
        return f"{self.number:.7g} (in no usual unit)"


Values = Mapping[str, Value | list[Value]]


def value_of(number: float, kind: Kind = Kind.FRACTION) -> Value:
    dimension, scale, _ = _KINDS[kind]
    return Value(number * scale, dimension)


@dataclass(frozen=True)
class Expression:
    """Both parsing and evaluating raise ValueError, with a message for the user."""

    text: str
    tree: Any

    @classmethod
    def parse(cls, text: str) -> "Expression":
        text = tidy(text)
        if len(text) > MAX_LENGTH:
            raise ValueError(f"an expression has at most {MAX_LENGTH} characters. Shorten it.")
        bare = re.sub(r"(?<=\d),(?=\d)", ".", text.replace("{", "(").replace("}", ")"))
        bare = _FRACTION_OF_C.sub(r"(\1 / \2 * C)", bare)
        if re.search(r"(?<![\d.,])[1-9]\d{0,2},\d{3}(?!\d)", text):
            raise ValueError("a comma there may mark thousands or decimals. Write it without.")
        tokens, at = [], 0
        while at < len(bare):
            if not (match := _TOKEN.match(bare, at)):
                raise ValueError(f"{quoted(bare[at:].strip())} is not understood in an expression.")
            tokens.append(
                _quantity(match["quantity"]) if match["quantity"] else match[0].strip().lower()
            )
            at = match.end()
        tokens.reverse()
        tree = _parse(tokens, 0, 0)
        if tokens:
            raise ValueError(f"{quoted(text)} goes on after its end. Check the signs and brackets.")
        return cls(text, tree)

    def evaluate(self, values: Values) -> Value:
        result = _evaluate(self.tree, values)
        if math.isinf(result.number):
            raise ValueError(f"{quoted(self.text)} is not finite. Check the arithmetic.")
        return result

    @property
    def names(self) -> set[str]:
        return _names(self.tree)

    def explained(self, values: Values) -> str:
        """Its text, and the value of each name in it."""
        names = dict.fromkeys(
            name for name in re.findall(r"\b[^\W\d]\w+", self.text.lower()) if name in values
        )
        known = ", ".join(f"{name} = {values[name]}" for name in names)
        return f"{self.text} ({known})" if known else self.text

    def holds(self, values: Values) -> bool:
        """False if it rests on something that is not known."""
        if not (
            isinstance(self.tree, tuple)
            and _BINDING.get(self.tree[0], 3 if self.tree[0] == "not" else 9) <= 4
        ):
            raise ValueError(f"{quoted(self.text)} is not a condition. Compare with <, > or =.")
        return self.evaluate(values).number == 1


def _names(tree: Any) -> set[str]:
    if isinstance(tree, tuple):
        return {name for operand in tree[1:] for name in _names(operand)}
    return {tree} if isinstance(tree, str) else set()


def _quantity(text: str) -> Any:
    try:
        number, kind = parse_quantity(
            text, Kind.FRACTION, Kind.C_RATE, *list(_KINDS)[1:], bare=True
        )
    except ValueError:
        raise ValueError(f"the unit of {quoted(text)} is not known. Put * before a name.") from None
    return ("*", [value_of(number)], "c") if kind is Kind.C_RATE else [value_of(number, kind)]


def _parse(tokens: list[Any], weakest: int, depth: int) -> Any:
    """A tree is a name, a list that holds a value, or a tuple of an operator and its operands."""
    if depth > MAX_NESTING:
        raise ValueError(f"an expression nests at most {MAX_NESTING} deep. Simplify it.")
    tree = _operand(tokens, depth + 1)
    while tokens and isinstance(tokens[-1], str) and _BINDING.get(tokens[-1], 0) > weakest:
        sign = tokens.pop()
        tree = (sign, tree, _parse(tokens, _BINDING[sign], depth + 1))
    return tree


def _operand(tokens: list[Any], depth: int) -> Any:
    token = tokens.pop() if tokens else ")"
    if not isinstance(token, str):
        return token
    if token in ("-", "+", "not"):
        operand = _parse(tokens, 3 if token == "not" else 6, depth)
        return (
            ("not", operand) if token == "not" else ("*", [value_of(float(f"{token}1"))], operand)
        )
    if token == "(" or (token in _FUNCTIONS and tokens[-1:] == ["("] and tokens.pop()):
        parts = [_parse(tokens, 0, depth)]
        while token in ("min", "max") and tokens[-1:] == [","] and tokens.pop():
            parts.append(_parse(tokens, 0, depth))
        if not tokens or tokens.pop() != ")":
            raise ValueError("a bracket is never closed. Close it.")
        return parts[0] if token == "(" else (token, *parts)
    if not token.isidentifier() or token in _WORDS:
        raise ValueError("a value is missing in the expression. Add it.")
    return token


def _evaluate(tree: Any, values: Values) -> Value:
    if isinstance(tree, list):
        return Value(*tree[0])
    if isinstance(tree, str):
        if tree not in values:
            raise ValueError(f"nothing is called {quoted(tree)} here. {suggest(tree, values)}")
        if isinstance(found := values[tree], list):
            raise ValueError(f"{quoted(tree)} is a list. Go through it with 'for' and 'in'.")
        return found
    return _apply(tree[0], [_evaluate(each, values) for each in tree[1:]])


def _apply(sign: str, operands: list[Value]) -> Value:
    numbers, dimensions = [each.number for each in operands], []
    for each in operands:
        if each.dimension is None:
            raise ValueError(f"{quoted(each.text)} is not a quantity. Give a number and its unit.")
        dimensions.append(each.dimension)
    if sign in ("*", "of", "/"):
        power = -1 if sign == "/" else 1
        dimension = tuple(a + power * b for a, b in zip(*dimensions, strict=True))
        return Value(
            numbers[0] * (numbers[1] if power > 0 else 1 / (numbers[1] or math.nan)), dimension
        )
    if len(set(dimensions)) > 1:
        raise ValueError(f"the two sides of '{sign}' have different units. Give each its unit.")
    if sign in ("and", "or"):
        deciding = float(sign == "or")
        if deciding in numbers:
            return Value(deciding)
    if any(map(math.isnan, numbers)):
        return Value(math.nan, PLAIN if sign in _COMPARISONS else dimensions[0])
    if sign in _COMPARISONS:
        return Value(float(_COMPARISONS[sign](*numbers)))
    if sign in ("and", "or", "not"):
        return Value(float(not numbers[0]) if sign == "not" else numbers[0])
    if sign in _FUNCTIONS:
        return Value(abs(numbers[0]) if sign == "abs" else _FUNCTIONS[sign](numbers), dimensions[0])
    return Value(numbers[0] + numbers[1] if sign == "+" else numbers[0] - numbers[1], dimensions[0])
