"""A model value: a constant, or a table over SOC and temperature."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from pydantic import PlainValidator

from profiles.errors import quoted, suggest
from profiles.parsing.document import plain_key
from profiles.parsing.quantities import Kind
from profiles.parsing.sections import KeyProblem, in_units

MAX_AXIS_POINTS = 2001
# The key that may stand for `value` in a table of each kind.
_OWN_VALUE_KEY = {
    Kind.CURRENT: "current",
    Kind.VOLTAGE: "voltage",
    Kind.RESISTANCE: "resistance",
    Kind.TIME: "tau",
}


@dataclass(frozen=True)
class Table:
    """A value of a cell's model over SOC and temperature. A constant has one point on each axis.

    Attributes:
        soc: The points of the SOC axis, rising, where 1 is full.
        temperature: The points of the temperature axis in degC, rising.
        values: `values[t][s]` holds at `temperature[t]` and `soc[s]`.
    """

    soc: tuple[float, ...]
    temperature: tuple[float, ...]
    values: tuple[tuple[float, ...], ...]

    @classmethod
    def constant(cls, value: float) -> "Table":
        """Makes a table that is the same at any SOC and temperature.

        Args:
            value: The one value.
        """
        return cls((0.0,), (25.0,), ((value,),))

    @classmethod
    def over_soc(cls, soc: tuple[float, ...], values: tuple[float, ...]) -> "Table":
        """Makes a table that does not depend on temperature.

        Args:
            soc: The points of the SOC axis, rising.
            values: The value at each of them.
        """
        return cls(soc, (25.0,), (values,))


def table_of(kind: Kind, *, zero_allowed: bool = False) -> PlainValidator:
    """Gives the reader of a key whose value is a positive number of this kind, or a table."""

    def read(data: Any) -> Table:
        if isinstance(data, Table):
            return data
        if isinstance(data, dict):
            table = _read_table(data, kind)
        else:
            table = Table.constant(in_units(kind)(data))
        lowest = min(min(row) for row in table.values)
        if lowest < 0 or (lowest == 0 and not zero_allowed):
            raise ValueError(f"{lowest:g} is not physical. Give a positive value.")
        return table

    return PlainValidator(read)


def _read_table(data: dict[str, Any], kind: Kind) -> Table:
    value_keys = (_OWN_VALUE_KEY[kind], "value", "values")
    data = {plain_key(key): value for key, value in data.items()}
    keys = ("soc", "temperature", *value_keys)
    for key in data:
        if key not in keys:
            raise KeyProblem(f"unknown key {quoted(key)}. {suggest(key, keys)}", key)
    given = [key for key in value_keys if key in data]
    if len(given) != 1 or len(data) == 1:
        raise ValueError(f"a table needs 'soc', 'temperature' or both, and '{value_keys[0]}'.")
    key = given[0]
    soc = _axis(data, "soc", Kind.FRACTION, 0.0)
    temperature = _axis(data, "temperature", Kind.TEMPERATURE, 25.0)
    if soc[0] < -0.5 or soc[-1] > 1.5:
        raise KeyProblem("soc runs from 0 to 1. Write 0.5 or 50 %, not 50.", "soc")
    rows = data[key]
    if "temperature" not in data:
        rows = [rows]
    elif "soc" not in data and isinstance(rows, list):
        rows = [[value] for value in rows]
    if not isinstance(rows, list) or len(rows) != len(temperature):
        raise KeyProblem(f"'{key}' needs one entry for each temperature.", key)
    values = tuple(_numbers(row, key, kind) for row in rows)
    if any(len(row) != len(soc) for row in values):
        raise KeyProblem(f"'{key}' needs {len(soc)} values, one for each soc.", key)
    return Table(soc, temperature, values)


def _axis(data: dict[str, Any], key: str, kind: Kind, default: float) -> tuple[float, ...]:
    """Reads one axis of a table. An axis that is left out has the one point `default`."""
    if key not in data:
        return (default,)
    axis = _numbers(data[key], key, kind)
    if any(low >= high for low, high in pairwise(axis)):
        raise KeyProblem(f"'{key}' must rise from each point to the next. Sort it.", key)
    return axis


def _numbers(items: Any, key: str, kind: Kind) -> tuple[float, ...]:
    if not isinstance(items, list) or not 0 < len(items) <= MAX_AXIS_POINTS:
        raise KeyProblem(f"'{key}' should be a list of 1 to {MAX_AXIS_POINTS} numbers.", key)
    try:
        return tuple(map(in_units(kind), items))
    except ValueError as error:
        raise KeyProblem(f"{key}: {error}", key) from None
