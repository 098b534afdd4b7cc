"""A channel's `inputs`: further DAQ inputs, each logged under the user's name and unit."""

import math
import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from profiles.bench.daq_input import Input
from profiles.errors import quoted, suggest
from profiles.grammar.measurement_phrases import require_usable_name
from profiles.measurements import Measurement, plain_name
from profiles.parsing.conversion import CELSIUS, convert, converts, split_unit
from profiles.parsing.document import plain_key
from profiles.parsing.quantities import tidy
from profiles.parsing.sections import KeyProblem, Positive, Section, Volts

MAX_UNIT_LENGTH = 16
_HIGHEST_VOLTAGE = 10.0
_SENSORS = ("voltage", "thermocouple")
# A unit ends up in headings, so it has no space or quote and cannot begin a spreadsheet formula.
_UNIT = re.compile(r"1|(?:1/|[^\W\d_]|[%°‰])(?:[^\W_]|[%°‰/·^*.-])*(?<![/·^*.-])")
_ROOM_TEMPERATURE = 25.0  # degC, what a simulated thermocouple reads
_TEMPERATURE_MARGIN = 5.0  # K, that a simulated thermocouple keeps from its limits

# The names of the log's own columns, as plain_name gives them. A test holds this to the log.
_OF_EACH_CELL = "voltage|soc|soc std|predicted voltage|capacity|resistance|soe"
_OWN_COLUMNS = re.compile(
    rf"(?:cell \d+ )?(?:{_OF_EACH_CELL})|(?:surface|ambient|probe \d+) temperature"
    r"|(?:test|unix) time|current|(?:step|cycle|loop) count|net (?:capacity|energy)|after gap"
    r"|(?:true|reference|average cell) soc|weakest cell|soh|resistance soh"
    r"|(?:capacity|resistance) (?:std|held)|available energy(?: std)?|(?:r|tau)[12]"
    r"|(?:surface )?temperature t\d"  # as Battery Data Format calls the probes
    r"|(?:dis)?charge (?:current limit|power)|rint (?:voltage|resistance)"
)


class SimulatedInput(Section):
    """What a simulated input gives, in its own unit, when the cell is empty and when it is full."""

    empty: float
    full: float


class NamedInput(Section):
    """One entry of `inputs`. Its value is `scale` times the reading, plus `offset`.

    The reading is in volts, or for a thermocouple in degC. `offset`, `min`, `max` and `simulated`
    are in `unit`. `full_scale` is the highest voltage that the sensor gives.
    """

    # Keys are checked in this order, and each may depend on those above it. The defaults of
    # `unit` and `scale` only mark them as left out.
    input: Input
    sensor: Literal["voltage", "thermocouple"] = "voltage"
    unit: str = Field(default="", validate_default=True)
    scale: float = Field(default=math.nan, validate_default=True)
    offset: float = 0.0
    min: float | None = None
    max: float | None = None
    full_scale: Annotated[Volts, Positive] = _HIGHEST_VOLTAGE
    simulated: SimulatedInput | None = None

    def value_of(self, reading: float) -> float:
        """Gives the value, in `unit`, that a reading of the DAQ stands for."""
        return self.scale * reading + self.offset

    def reading_of(self, value: float) -> float:
        """Gives what the DAQ reads when the input has this value."""
        return (value - self.offset) / self.scale

    @property
    def span(self) -> tuple[float, float]:
        """The least and the most that it can give, at `full_scale` either way round."""
        if self.sensor == "thermocouple":
            return -math.inf, math.inf
        ends = (self.value_of(-self.full_scale), self.value_of(self.full_scale))
        return min(ends), max(ends)

    def simulated_value(self, soc: float) -> float:
        """Gives the value, in `unit`, on a simulated bench whose cell is at this SOC."""
        if self.simulated is not None:
            return self.simulated.empty + soc * (self.simulated.full - self.simulated.empty)
        low = -math.inf if self.min is None else self.min
        high = math.inf if self.max is None else self.max
        if self.sensor == "thermocouple":
            return _steady_temperature(low, high)
        return self._steady_value(low, high)

    def _steady_value(self, low: float, high: float) -> float:
        """Gives the middle of what the sensor can give between the limits."""
        for voltage in (self.full_scale, -self.full_scale):
            least, most = sorted((self.value_of(0.0), self.value_of(voltage)))
            least = max(least, low)
            most = min(most, high)
            if least < most:
                return (least + most) / 2
        return high if math.isfinite(high) else low  # which is the very end of its span

    @field_validator("sensor", mode="before")
    @classmethod
    def _read_sensor(cls, value: Any) -> str:
        sensor = str(value).strip().lower()
        if sensor not in _SENSORS:
            raise ValueError(f"{quoted(str(value))} is not known. {suggest(sensor, _SENSORS)}")
        return sensor

    @field_validator("unit", mode="before")
    @classmethod
    def _read_unit(cls, value: Any, info: ValidationInfo) -> str:
        unit = str(value)
        if info.data.get("sensor") == "thermocouple":
            if unit and not converts(unit, CELSIUS):
                raise ValueError("a thermocouple is read in degC. Remove the unit.")
            return CELSIUS
        if not unit:
            return "V"
        is_plain = unit.isprintable() and " " not in unit and _UNIT.fullmatch(tidy(unit))
        if len(unit) > MAX_UNIT_LENGTH or not is_plain:
            raise ValueError(
                f"{quoted(unit)} cannot be a unit. Write one such as kPa, %RH or mL/min, or 1 for"
                f" a plain number, with no spaces and at most {MAX_UNIT_LENGTH} characters."
            )
        return unit

    @field_validator("scale", mode="before")
    @classmethod
    def _read_scale(cls, value: Any, info: ValidationInfo) -> float:
        unit = _unit_so_far(info)
        if isinstance(value, float) and math.isnan(value):
            return _usual_scale(unit, info.data.get("sensor"))
        scale, ratio = split_unit(str(value))
        if ratio and info.data.get("sensor") == "thermocouple":
            raise ValueError("a thermocouple is read in degC, not in volts. Give a plain number.")
        if ratio:
            scale = _per_volt(scale, ratio, unit)
        if scale == 0:
            raise ValueError(f"zero would hide the reading. Give the {unit} for each volt.")
        return scale

    @field_validator("offset", "min", "max", mode="before")
    @classmethod
    def _read_value(cls, value: Any, info: ValidationInfo) -> float:
        return _in_unit(value, _unit_so_far(info))

    @field_validator("simulated", mode="before")
    @classmethod
    def _read_simulated(cls, value: Any, info: ValidationInfo) -> dict[str, Any]:
        unit = _unit_so_far(info)
        if not isinstance(value, dict):
            steady = _in_unit(value, unit)
            return {"empty": steady, "full": steady}
        values = dict(value)
        for key, text in value.items():
            if text is not None and plain_key(key) in SimulatedInput.model_fields:
                values[key] = _in_unit(text, unit)
        return values

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.min is not None and self.max is not None and self.min >= self.max:
            problem = f"min is {self.min:g} {self.unit} and max is {self.max:g} {self.unit}."
            raise KeyProblem(f"{problem} Make min the lower.", "min")
        if self.sensor == "thermocouple" and "full_scale" in self.model_fields_set:
            raise KeyProblem("a thermocouple has no full_scale. Remove it.", "full_scale")
        if self.full_scale > _HIGHEST_VOLTAGE:
            problem = (
                f"a DAQ reads all its voltages on one range, so more than {_HIGHEST_VOLTAGE:g} V"
                " would make the cells' readings coarse. Use a divider, and allow for it in scale."
            )
            raise KeyProblem(problem, "full_scale")
        self._require_within_reach("min", self.min)
        self._require_within_reach("max", self.max)
        return self

    def _require_within_reach(self, key: str, limit: float | None) -> None:
        """Refuses a limit that the sensor could never show, since it would guard nothing."""
        lowest, highest = self.span
        if limit is not None and not lowest <= limit <= highest:
            problem = (
                f"{limit:g} {self.unit} would be {self.reading_of(limit):.4g} V, and the sensor"
                f" gives at most {self.full_scale:g} V. Check scale, offset and full_scale."
            )
            raise KeyProblem(problem, key)


def require_usable_names(inputs: Mapping[str, NamedInput]) -> None:
    """Raises KeyProblem for a name that a step or the log could take for something else."""
    earlier: dict[str, str] = {}
    for name in inputs:
        try:
            require_usable_name(name)
        except ValueError as error:
            raise KeyProblem(str(error), "inputs", name) from None
        plain = plain_name(name)
        if _OWN_COLUMNS.fullmatch(plain):
            problem = f"the log has a column of its own called {quoted(name)}. Choose another name."
            raise KeyProblem(problem, "inputs", name)
        if plain in earlier:
            problem = f"{quoted(earlier[plain])} and {quoted(name)} count as one name. Change one."
            raise KeyProblem(problem, "inputs", name)
        earlier[plain] = name


def measurement_of(name: str, named: NamedInput) -> Measurement:
    """Gives what a run needs to know of an input, which is not how it is wired."""
    return Measurement(name, named.unit, named.min, named.max, *named.span)


def _unit_so_far(info: ValidationInfo) -> str:
    """Gives the entry's unit. If that was refused, its error is the one that is reported."""
    return str(info.data.get("unit", "V"))


def _usual_scale(unit: str, sensor: str | None) -> float:
    """Gives the scale of an input that has none. Only a voltage or a thermocouple needs none."""
    if sensor == "thermocouple":
        return 1.0
    if not converts("V", unit):
        raise ValueError(f"the DAQ reads volts. Give the {unit} for each volt, as in 'scale: 250'.")
    return convert(1.0, "V", unit)


def _in_unit(value: Any, unit: str) -> float:
    """Reads a number that is bare, or has a unit that converts to `unit`."""
    number, typed_unit = split_unit(str(value))
    if not typed_unit:
        return number
    return convert(number, typed_unit, unit)


def _per_volt(number: float, ratio: str, unit: str) -> float:
    """Turns a scale in a `ratio` such as um/mV into one in `unit` for each volt."""
    above, _, below = ratio.replace(" ", "").rpartition("/")
    if not converts(above or "1", unit) or not converts("V", below):
        raise ValueError(
            f"{quoted(ratio)} does not convert to {unit}/V. Write a scale such as 250 {unit}/V,"
            " or correct the input's unit."
        )
    return convert(convert(number, above or "1", unit), "V", below)


def _steady_temperature(low: float, high: float) -> float:
    """Gives the temperature nearest to the room's that is well inside the limits."""
    margin = min(_TEMPERATURE_MARGIN, (high - low) / 2)
    return min(max(_ROOM_TEMPERATURE, low + margin), high - margin)
