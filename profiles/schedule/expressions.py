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
# How tightly each operator binds.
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
_BINDING_OF_NOT = 3
_CONDITIONS = ("or", "and", "not", *_COMPARISONS)
_FUNCTIONS = ("min", "max", "abs")
# Those whose result has the unit of their operands.
_ARITHMETIC: dict[str, Callable[[list[float]], float]] = {
    "+": lambda numbers: numbers[0] + numbers[1],
    "-": lambda numbers: numbers[0] - numbers[1],
    "min": min,
    "max": max,
    "abs": lambda numbers: abs(numbers[0]),
}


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
    """Gives a number in the product's own unit for `kind` as a value in base units."""
    dimension, scale, _ = _KINDS[kind]
    return Value(number * scale, dimension)


@dataclass(frozen=True)
class Expression:
    """A parsed expression or condition from a schedule.

    Both parsing and evaluating raise ValueError, with a message for the user.
    """

    text: str
    tree: Any

    @classmethod
    def parse(cls, text: str) -> "Expression":
        text = tidy(text)
        if len(text) > MAX_LENGTH:
            raise ValueError(f"an expression has at most {MAX_LENGTH} characters. Shorten it.")
        tokens = _tokens(text)
        tokens.reverse()  # the parser takes them from the end
        tree = _parse(tokens, 0, 0)
        if tokens:
            raise ValueError(f"{quoted(text)} goes on after its end. Check the signs and brackets.")
        return cls(text, tree)

    def evaluate(self, values: Values) -> Value:
        """Works it out from the values of its names. The result is NaN if one is not known."""
        result = _evaluate(self.tree, values)
        if math.isinf(result.number):
            raise ValueError(f"{quoted(self.text)} is not finite. Check the arithmetic.")
        return result

    @property
    def names(self) -> set[str]:
        """The names that it uses."""
        return _names(self.tree)

    def explained(self, values: Values) -> str:
        """Gives its text, and the value of each name in it."""
        words = dict.fromkeys(re.findall(r"\b[^\W\d]\w+", self.text.lower()))
        known = ", ".join(f"{word} = {values[word]}" for word in words if word in values)
        return f"{self.text} ({known})" if known else self.text

    def holds(self, values: Values) -> bool:
        """Whether the condition is true. It is not, if it rests on something that is not known."""
        if not (isinstance(self.tree, tuple) and self.tree[0] in _CONDITIONS):
            raise ValueError(f"{quoted(self.text)} is not a condition. Compare with <, > or =.")
        return self.evaluate(values).number == 1


def _tokens(text: str) -> list[Any]:
    """Cuts an expression into words and signs, and a tree for each quantity."""
    if re.search(r"(?<![\d.,])[1-9]\d{0,2},\d{3}(?!\d)", text):
        raise ValueError("a comma there may mark thousands or decimals. Write it without.")
    text = text.replace("{", "(").replace("}", ")")
    text = re.sub(r"(?<=\d),(?=\d)", ".", text)
    text = _FRACTION_OF_C.sub(r"(\1 / \2 * C)", text)
    tokens = []
    at = 0
    while at < len(text):
        match = _TOKEN.match(text, at)
        if not match:
            raise ValueError(f"{quoted(text[at:].strip())} is not understood in an expression.")
        if match["quantity"]:
            tokens.append(_quantity(match["quantity"]))
        else:
            tokens.append(match[0].strip().lower())
        at = match.end()
    return tokens


def _names(tree: Any) -> set[str]:
    if isinstance(tree, str):
        return {tree}
    names: set[str] = set()
    if isinstance(tree, tuple):
        for operand in tree[1:]:
            names |= _names(operand)
    return names


def _quantity(text: str) -> Any:
    """Gives the tree of a number with its unit. A C-rate is a multiple of the name `c`."""
    try:
        number, kind = parse_quantity(text, Kind.FRACTION, Kind.C_RATE, *_KINDS, bare=True)
    except ValueError:
        raise ValueError(f"the unit of {quoted(text)} is not known. Put * before a name.") from None
    if kind is Kind.C_RATE:
        return ("*", [value_of(number)], "c")
    return [value_of(number, kind)]


def _parse(tokens: list[Any], weakest: int, depth: int) -> Any:
    """Takes tokens up to an operator that binds no more tightly than `weakest`, and gives a tree.

    A tree is a name, a list that holds a value, or a tuple of an operator and its operands.
    """
    if depth > MAX_NESTING:
        raise ValueError(f"an expression nests at most {MAX_NESTING} deep. Simplify it.")
    tree = _operand(tokens, depth + 1)
    while tokens and isinstance(tokens[-1], str) and _BINDING.get(tokens[-1], 0) > weakest:
        sign = tokens.pop()
        tree = (sign, tree, _parse(tokens, _BINDING[sign], depth + 1))
    return tree


def _operand(tokens: list[Any], depth: int) -> Any:
    """Takes one operand: a value, a name, a bracket or a call, with any sign before it."""
    token = tokens.pop() if tokens else ")"
    if not isinstance(token, str):
        return token
    if token == "not":
        return ("not", _parse(tokens, _BINDING_OF_NOT, depth))
    if token in ("-", "+"):
        factor = -1.0 if token == "-" else 1.0
        return ("*", [value_of(factor)], _parse(tokens, _BINDING["*"], depth))
    if token == "(":
        return _in_brackets(tokens, depth, several=False)[0]
    if token in _FUNCTIONS and _take(tokens, "("):
        return (token, *_in_brackets(tokens, depth, several=token != "abs"))
    if not token.isidentifier() or token in _WORDS:
        raise ValueError("a value is missing in the expression. Add it.")
    return token


def _in_brackets(tokens: list[Any], depth: int, *, several: bool) -> list[Any]:
    """Takes all up to the closing bracket, and gives a tree for each part between commas."""
    parts = [_parse(tokens, 0, depth)]
    while several and _take(tokens, ","):
        parts.append(_parse(tokens, 0, depth))
    if not _take(tokens, ")"):
        raise ValueError("a bracket is never closed. Close it.")
    return parts


def _take(tokens: list[Any], sign: str) -> bool:
    """Takes the next token if it is `sign`, and says whether it was."""
    if not tokens or tokens[-1] != sign:
        return False
    tokens.pop()
    return True


def _evaluate(tree: Any, values: Values) -> Value:
    if isinstance(tree, list):
        return Value(*tree[0])
    if isinstance(tree, str):
        if tree not in values:
            raise ValueError(f"nothing is called {quoted(tree)} here. {suggest(tree, values)}")
        found = values[tree]
        if isinstance(found, list):
            raise ValueError(f"{quoted(tree)} is a list. Go through it with 'for' and 'in'.")
        return found
    return _apply(tree[0], [_evaluate(each, values) for each in tree[1:]])


def _apply(sign: str, operands: list[Value]) -> Value:
    """Works out one operator or function. A condition gives 1 or 0, and NaN if it is not known."""
    numbers = [each.number for each in operands]
    dimensions = [_dimension_of(each) for each in operands]
    if sign in ("*", "of"):
        dimension = tuple(a + b for a, b in zip(*dimensions, strict=True))
        return Value(numbers[0] * numbers[1], dimension)
    if sign == "/":
        dimension = tuple(a - b for a, b in zip(*dimensions, strict=True))
        reciprocal = 1 / numbers[1] if numbers[1] else math.nan
        return Value(numbers[0] * reciprocal, dimension)
    if len(set(dimensions)) > 1:
        raise ValueError(f"the two sides of '{sign}' have different units. Give each its unit.")
    # One side can decide these, even if the other is not known.
    if sign == "or" and 1 in numbers:
        return Value(1.0)
    if sign == "and" and 0 in numbers:
        return Value(0.0)
    if any(math.isnan(number) for number in numbers):
        return Value(math.nan, PLAIN if sign in _COMPARISONS else dimensions[0])
    if sign in _COMPARISONS:
        return Value(float(_COMPARISONS[sign](*numbers)))
    if sign == "not":
        return Value(float(not numbers[0]))
    if sign in ("and", "or"):
        return Value(numbers[0])
    return Value(_ARITHMETIC[sign](numbers), dimensions[0])


def _dimension_of(value: Value) -> Dimension:
    if value.dimension is None:
        raise ValueError(f"{quoted(value.text)} is not a quantity. Give a number and its unit.")
    return value.dimension
