"""Reads aurora-unicycler protocols as the steps and limits of a schedule."""

import math
import re
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, ConfigDict, Field, model_validator

from profiles.errors import InputError, Place, quoted, suggest
from profiles.parsing.document import Document, plain_key
from profiles.parsing.sections import NotNegative, Positive, Section, read_section
from profiles.schedule.blocks import Node, Repeat, errors_at
from profiles.schedule.expressions import Expression
from profiles.schedule.steps import Step
from profiles.schedule.wording.sentences import ProfileReader, parse_step

MAX_LOOP_DEPTH = 20
_BACKSTOP = 10 * 86400.0  # a protocol's step has no time limit of its own
_FRACTION = re.compile(r"([+-]?[\d.]*)([CD]?)([\d.]*)/([\d.]+)")


def _c_rate(value: Any) -> Any:
    """Reads a rate such as `C/2` or `D/5`, which discharges. Anything else is left as it is."""
    match = _FRACTION.fullmatch(str(value).replace(" ", "").upper())
    if not match:
        return value
    if not float(match[4]):
        raise ValueError("it divides by zero. Write a rate such as C/2.")
    multiple = match[1] or match[3] or "1"
    rate = float(multiple) / float(match[4])
    return -rate if match[2] == "D" else rate


_Rate = Annotated[float, BeforeValidator(_c_rate)]


class _ProtocolSection(Section):
    """A JSON object in a protocol, where an empty value counts as left out."""

    model_config: ClassVar[ConfigDict] = ConfigDict(allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _empty_is_null(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        return {key: value if value else None for key, value in data.items()}


class ProtocolLimits(_ProtocolSection):
    """A protocol's own limits, which hold as well as the cell's."""

    max_voltage_v: float = math.inf
    min_voltage_v: float = -math.inf
    max_current_ma: float = math.inf
    min_current_ma: float = -math.inf
    max_capacity_mah: Annotated[float, NotNegative] = math.inf
    delay_s: Annotated[float, NotNegative] = 0.0


class _RecordKeys(_ProtocolSection):
    """A protocol's `record`: when to log a sample."""

    time_s: Annotated[float, Field(ge=0.01)]
    voltage_v: Annotated[float, NotNegative] = 0.0
    current_ma: Annotated[float, NotNegative] = 0.0


class _SampleKeys(_ProtocolSection):
    """A protocol's `sample`: the cell that it is for."""

    name: str = ""
    capacity_mah: Annotated[float, Positive] | None = None


class _ProtocolKeys(_ProtocolSection):
    """The keys at the top of a protocol."""

    unicycler: dict[str, Any] = Field(default_factory=dict)
    sample: _SampleKeys = Field(default_factory=_SampleKeys)
    record: _RecordKeys
    safety: ProtocolLimits = Field(default_factory=ProtocolLimits)
    method: list[dict[str, Any]]


class _MethodStep(_ProtocolSection):
    """The keys that every entry of `method` has."""

    step: str
    id: str = ""


class _Tag(_MethodStep):
    """A name for a place in the method, that a loop can go back to."""

    tag: str


class _Loop(_MethodStep):
    """A jump back to a tag or a step's number."""

    loop_to: str = "1"
    cycle_count: Annotated[int, Positive]


class _Timed(_MethodStep):
    """A step that may end after a time. By itself it is a rest."""

    until_time_s: Annotated[float, NotNegative] = 0.0

    def sentence(self, capacity: float | None) -> str:
        """Words it as one of our steps. `capacity` is the protocol's own, in mAh."""
        return self._ended("Rest")

    def _ended(self, action: str, end: str = "") -> str:
        """Words the action with its time, its other end, or both."""
        parts = []
        if self.until_time_s:
            parts.append(f"for {self.until_time_s:.12g} s")
        if end:
            parts.append(f"until {end}")
        if not parts:
            raise ValueError("the step never ends. Give one of its 'until' keys a value.")
        return f"{action} {' or '.join(parts)}"


class _ConstantCurrent(_Timed):
    """A charge or a discharge at a constant current."""

    rate_c: _Rate = 0.0
    current_ma: float = 0.0
    until_voltage_v: float = 0.0

    def sentence(self, capacity: float | None) -> str:
        level = self.rate_c if self.rate_c else self.current_ma
        if not level:
            raise ValueError("the step has no current. Give rate_C or current_mA.")
        size = _current(self.rate_c, self.current_ma, capacity)
        end = f"{self.until_voltage_v:.12g} V" if self.until_voltage_v else ""
        verb = "Charge" if level > 0 else "Discharge"
        return self._ended(f"{verb} at {size}", end)


class _ConstantVoltage(_Timed):
    """A hold at a voltage."""

    voltage_v: float
    until_rate_c: _Rate = 0.0
    until_current_ma: float = 0.0

    def sentence(self, capacity: float | None) -> str:
        end = _current(self.until_rate_c, self.until_current_ma, capacity)
        return self._ended(f"Hold at {self.voltage_v:.12g} V", end)


class _VoltageScan(_MethodStep):
    """A ramp of the voltage."""

    start_voltage_v: float
    end_voltage_v: float
    scan_rate_mv_per_s: Annotated[float, Positive]

    def sentence(self, capacity: float | None) -> str:
        start = self.start_voltage_v
        end = self.end_voltage_v
        seconds = 1000 * abs(end - start) / self.scan_rate_mv_per_s
        verb = "Charge" if end > start else "Discharge"
        return f"{verb} from {start:.12g} V to {end:.12g} V for {seconds:.9g} s"


_STEPS: dict[str, type[_Timed | _VoltageScan | _Tag | _Loop]] = {
    "open_circuit_voltage": _Timed,
    "constant_current": _ConstantCurrent,
    "constant_voltage": _ConstantVoltage,
    "voltage_scan": _VoltageScan,
    "tag": _Tag,
    "loop": _Loop,
}


def _current(rate: float, milliamperes: float, capacity: float | None) -> str:
    """Words the size of a current, for which a rate comes first. Gives nothing for zero."""
    if rate and capacity:
        return f"{abs(rate * capacity):.9g} mA"
    if rate:
        return f"{abs(rate):.9g}C"
    if milliamperes:
        return f"{abs(milliamperes):.9g} mA"
    return ""


@dataclass(frozen=True)
class UnicyclerProtocol:
    """A protocol that has been read, with its method as a schedule's nodes."""

    sample_name: str
    record: _RecordKeys
    safety: ProtocolLimits
    body: tuple[Node, ...]


@dataclass(frozen=True)
class _StepRange:
    """A node, and the numbers of the protocol's steps that it stands for."""

    node: Node
    first: int
    last: int
    depth: int = 0


def is_protocol(document: Document) -> bool:
    """Whether the file is a unicycler protocol, and not one of our schedules."""
    return isinstance(document.data, dict) and "method" in map(plain_key, document.data)


def read_protocol(document: Document, read_profile: ProfileReader) -> UnicyclerProtocol:
    """Reads a protocol. Raises InputError for a mistake in it."""
    keys = read_section(_ProtocolKeys, document, document.data, ())
    spans: list[_StepRange] = []
    tags: dict[str, int] = {}
    for number, item in enumerate(keys.method, start=1):
        path = ("method", number - 1)
        place = document.place(path)
        with errors_at(place):
            step = read_section(_kind_of(item), document, item, path)
            if isinstance(step, _Tag):
                if step.tag in tags:
                    raise ValueError(f"the tag {quoted(step.tag)} is used twice. Rename one.")
                tags[step.tag] = number
            elif isinstance(step, _Loop):
                spans = _looped(spans, step, number, tags, place)
            else:
                sentence = step.sentence(keys.sample.capacity_mah)
                spans.append(_StepRange(_parsed(sentence, place, read_profile), number, number))
    if not spans:
        raise InputError("'method' does nothing. Add a step.", document.place(("method",)))
    name = "" if keys.sample.name == "$NAME" else keys.sample.name
    return UnicyclerProtocol(name, keys.record, keys.safety, tuple(span.node for span in spans))


def _kind_of(item: dict[str, Any]) -> type[_Timed | _VoltageScan | _Tag | _Loop]:
    """Gives the class that reads an entry of `method`."""
    name = next((str(value) for key, value in item.items() if plain_key(key) == "step"), "")
    if plain_key(name) == "impedance_spectroscopy":
        raise ValueError("no instrument here can do impedance_spectroscopy. Remove the step.")
    if plain_key(name) not in _STEPS:
        raise ValueError(f"the step {quoted(name)} is not known. {suggest(name, _STEPS)}")
    return _STEPS[plain_key(name)]


def _parsed(sentence: str, place: Place, read_profile: ProfileReader) -> Step:
    """Makes a step of the sentence, with the long backstop of a protocol."""
    step = parse_step(sentence, place, read_profile)
    return replace(step, duration=max(step.duration, _BACKSTOP)) if step.capped else step


def _looped(
    spans: list[_StepRange], loop: _Loop, number: int, tags: dict[str, int], place: Place
) -> list[_StepRange]:
    """Gives `spans` with those that the loop at step `number` covers put into a repeat."""
    target = 0  # the number of the step that the loop goes back to
    if loop.loop_to in tags:
        target = tags[loop.loop_to]
    elif loop.loop_to.isdecimal():
        target = int(loop.loop_to)
    inside = [span for span in spans if span.last >= target]
    if not (target and inside):
        raise ValueError(f"loop_to {quoted(loop.loop_to)} is no earlier step or tag. Name one.")
    if inside[0].first < target:
        raise ValueError("this loop starts inside another. Put one wholly within the other.")
    depth = 1 + max(span.depth for span in inside)
    if depth > MAX_LOOP_DEPTH:
        raise ValueError(f"loops nest over {MAX_LOOP_DEPTH} deep. Flatten them.")
    count = Expression.parse(str(loop.cycle_count))
    repeat = Repeat(tuple(span.node for span in inside), place, count, None)
    return [*spans[: -len(inside)], _StepRange(repeat, inside[0].first, number, depth)]
