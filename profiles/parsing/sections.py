"""Typed sections of a YAML file, and their errors in a user's terms."""

from collections.abc import Callable
from typing import Annotated, Any, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationError,
    model_validator,
)

from profiles.errors import InputError, quoted, suggest
from profiles.parsing.document import Document, KeyPath, plain_key
from profiles.parsing.quantities import Kind, Quantity, parse_quantity


class KeyProblem(ValueError):
    """An error that a section raises about one of its keys, so that the key's line is reported."""

    def __init__(self, problem: str, *path: str | int) -> None:
        super().__init__(problem)
        self.path = path


class Section(BaseModel):
    """A block of keys, in any letter case. An unknown key is an error."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        keys = [field.alias or name for name, field in cls.model_fields.items()]
        for key in data:
            if plain_key(key) not in keys:
                raise KeyProblem(f"unknown key {quoted(key)}. {suggest(key, keys)}", key)
        return {plain_key(key): value for key, value in data.items() if value is not None}


SectionT = TypeVar("SectionT", bound=Section)
# Our words for pydantic's kinds of error.
_EXPECTED = {
    "model_type": "should be a block of 'key: value' lines",
    "dict_type": "should be a block of 'key: value' lines",
    "tuple_type": "should be a list, such as [a, b]",
    "list_type": "should be a list, with '- ' before each item",
    "string_type": "should be text",
    "int_parsing": "should be a whole number",
    "bool_parsing": "should be true or false",
}


def read_section(kind: type[SectionT], document: Document, data: Any, path: KeyPath) -> SectionT:
    """Makes a section of `data`, which stands at `path` in `document`.

    Raises:
        InputError: For the first mistake, with its line.
    """
    try:
        return kind.model_validate(data)
    except ValidationError as errors:
        error = errors.errors()[0]
    path = (*path, *error["loc"])
    keys = [part for part in path if isinstance(part, str)]
    key = keys[-1] if keys else "the file"
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, KeyProblem):
        path = (*path, *cause.path)
        problem = str(cause)
    elif cause is not None:
        problem = f"{key}: {cause}"
    elif error["type"] == "missing":
        problem = f"'{key}' is missing. Add it."
    else:
        expected = _EXPECTED.get(error["type"], error["msg"].removeprefix("Input "))
        problem = f"{key} {expected}."
    raise InputError(problem, document.place(path))


def in_units(kind: Kind) -> Callable[[Any], float]:
    """Gives a reader of a key's value, which is a quantity of this kind or a bare number."""
    return lambda value: parse_quantity(str(value), kind, bare=True).value


def _current(value: Any) -> Quantity:
    """Reads the size of a current, in amperes or as a C-rate."""
    current = parse_quantity(str(value), Kind.CURRENT, Kind.C_RATE, bare=True)
    if current.value < 0:
        raise ValueError("give the size of the current, without a sign.")
    return current


def _tuning(data: Any) -> Any:
    """Reads a `tuning` section: the settings of each estimator."""
    if not (isinstance(data, dict) and all(isinstance(each, dict) for each in data.values())):
        raise ValueError("write each estimator's name, and under it its keys and values.")
    tuning = {}
    for name, keys in data.items():
        settings = {plain_key(key): _setting(name, key, value) for key, value in keys.items()}
        tuning[name.lower()] = settings
    return tuning


def _setting(name: str, key: str, value: Any) -> float:
    """Reads one setting of the estimator `name`. True is 1 and false is 0."""
    kinds = (Kind.FRACTION, Kind.TIME, Kind.VOLTAGE, Kind.CURRENT, Kind.RESISTANCE)
    text = {"true": "1", "false": "0"}.get(str(value).lower(), str(value))
    try:
        number = parse_quantity(text, *kinds, bare=True).value
    except ValueError as error:
        raise KeyProblem(f"{key}: {error}", name, key) from None
    if number < 0:
        raise KeyProblem(f"{key} cannot be negative. Give its size.", name, key)
    return number


def _listed(value: Any) -> Any:
    """Lets a single value stand for a list of one."""
    return [value] if isinstance(value, str) else value


# The types of keys. Each number may be written with a unit.
Positive = Field(gt=0)
NotNegative = Field(ge=0)
OneOrMore = BeforeValidator(_listed)
Seconds = Annotated[float, BeforeValidator(in_units(Kind.TIME)), NotNegative]
Volts = Annotated[float, BeforeValidator(in_units(Kind.VOLTAGE)), NotNegative]
Ohms = Annotated[float, BeforeValidator(in_units(Kind.RESISTANCE)), NotNegative]
AmpereHours = Annotated[float, BeforeValidator(in_units(Kind.CHARGE)), Positive]
Celsius = Annotated[float, BeforeValidator(in_units(Kind.TEMPERATURE)), Field(gt=-273)]
KelvinPerSecond = Annotated[float, BeforeValidator(in_units(Kind.TEMPERATURE_RATE)), Positive]
Fraction = Annotated[float, BeforeValidator(in_units(Kind.FRACTION))]
Tuning = Annotated[dict[str, dict[str, float]], BeforeValidator(_tuning)]  # by estimator
Current = Annotated[Quantity, PlainValidator(_current)]
