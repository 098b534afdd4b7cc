"""The command map: what to say to a SCPI instrument that has no driver of its own."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from profiles.errors import quoted
from profiles.parsing.document import Document
from profiles.parsing.quantities import Kind
from profiles.parsing.sections import (
    Celsius,
    KeyProblem,
    OneOrMore,
    Positive,
    Seconds,
    Section,
    Volts,
    in_units,
    read_section,
)
from profiles.parsing.text import TextFile

_POWER_NEEDS = ["output", "current", "measure.current", "measure.voltage"]
_POWER_NEEDS += ["ratings.voltage", "ratings.current", "ratings.power"]
_NEEDS = {
    "load": _POWER_NEEDS,
    "supply": [*_POWER_NEEDS, "voltage"],
    "chamber": ["output", "target", "measure.temperature", "ratings.max_temperature"],
    "meter": [],
}
_LEVELS = ("current", "voltage", "ovp", "ocp", "target")
_MAY_HAVE = {
    "load": ("output", "current", "voltage", "ovp", "ocp"),
    "supply": ("output", "current", "voltage", "ovp", "ocp"),
    "chamber": ("output", "target"),
    "meter": (),
}


def _one_line(text: str) -> str:
    if not re.fullmatch(r"[ -~]{1,200}", text):
        raise ValueError(f"{quoted(text)} is not one short line of ASCII. Type it again.")
    return text


def _fixed(text: str) -> str:
    if re.search("[{}]", text.replace("{n}", "")):
        raise ValueError(f"{quoted(text)} takes no value. Only {{n}} may stand in braces here.")
    return text


def _with_value(text: str) -> str:
    if text.count("{}") != 1:
        raise ValueError(f"{quoted(text)} needs {{}} once, where the value goes. Add it.")
    _fixed(text.replace("{}", "<value>"))
    return text


def _asks(text: str) -> str:
    if "?" not in text:
        raise ValueError(f"{quoted(text)} is not a query. Give one, with its question mark.")
    return text


def _parts(line: str) -> list[str]:
    return [part.lstrip(":") for part in line.upper().replace(" ", "").split(";")]


def _lower(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


_Line = Annotated[str, AfterValidator(_one_line)]
_Command = Annotated[_Line, AfterValidator(_fixed)]
_Query = Annotated[_Command, AfterValidator(_asks)]
_Word = Annotated[str, Field(pattern=r"^[A-Za-z0-9]{1,20}$")]


class LevelCommand(Section):
    set: Annotated[_Line, AfterValidator(_with_value)]
    query: _Query


class Output(LevelCommand):
    on: _Word = "ON"
    off: _Word = "OFF"

    @model_validator(mode="after")
    def _differ(self) -> Self:
        if self.on.upper() == self.off.upper():
            raise KeyProblem("on and off are the same word. Check both.", "off")
        if self.on.upper() in ("0", "OFF") or self.off.upper() in ("1", "ON"):
            raise KeyProblem("on and off are the wrong way round. Check both.", "off")
        return self

    def is_switched_on_by(self, line: str) -> bool:
        """As far as the map's own spelling of the command can tell."""
        switch = next(part for part in _parts(self.set) if "{}" in part)
        pattern = re.escape(switch).replace(r"\{\}", f"({self.on.upper()}|ON|1)")
        pattern = pattern.replace(r"\{N\}", r"(\{N\}|\d+)")
        return any(re.fullmatch(pattern, part) for part in _parts(line))


class Kept(Section):
    set: _Command
    query: _Query
    reply: _Line


class Measure(Section):
    current: _Query | None = None
    voltage: _Query | None = None
    temperature: _Query | None = None


class MappedRatings(Section):
    voltage: Annotated[Volts, Positive] | None = None
    current: Annotated[float, BeforeValidator(in_units(Kind.CURRENT)), Positive] | None = None
    power: Annotated[float, BeforeValidator(in_units(Kind.POWER)), Positive] | None = None
    min_temperature: Celsius = -100.0
    max_temperature: Celsius | None = None


class MappedTiming(Section):
    read: Annotated[Seconds, Field(le=2)] = 0.02
    write: Annotated[Seconds, Field(le=2)] = 0.05
    pause: Annotated[Seconds, Field(le=0.5)] = 0.0


class CommandMap(Section):
    role: Annotated[Literal["load", "supply", "chamber", "meter"], BeforeValidator(_lower)]
    identity: Annotated[_Line, Field(min_length=3)]
    terminator: Annotated[Literal["lf", "crlf"], BeforeValidator(_lower)] = "lf"
    decimals: Annotated[int, Field(ge=0, le=6)] = 3
    ratings: MappedRatings = Field(default_factory=MappedRatings)
    timing: MappedTiming = Field(default_factory=MappedTiming)
    remote: Annotated[tuple[_Command, ...], OneOrMore] = ()
    local: Annotated[tuple[_Command, ...], OneOrMore] = ()
    settings: tuple[Kept, ...] = ()
    output: Output | None = None
    current: LevelCommand | None = None
    voltage: LevelCommand | None = None
    ovp: LevelCommand | None = None
    ocp: LevelCommand | None = None
    target: LevelCommand | None = None
    measure: Measure

    @model_validator(mode="after")
    def _fits_its_role(self) -> Self:
        for path in _NEEDS[self.role]:
            section, _, key = path.rpartition(".")
            if getattr(getattr(self, section) if section else self, key) is None:
                why = ", to switch it off and confirm that" * (key == "output")
                problem = f"a {self.role} needs '{key}'{f' under {section}' * bool(section)}{why}"
                raise KeyProblem(f"{problem}. Add it.", section or "role")
        for key in ("output", *_LEVELS):
            if getattr(self, key) and key not in _MAY_HAVE[self.role]:
                raise KeyProblem(f"a {self.role} has no use for '{key}'. Remove it.", key)
        if not (self.measure.voltage or self.measure.temperature):
            raise KeyProblem("it measures nothing. Add 'voltage' or 'temperature'.", "measure")
        return self

    @model_validator(mode="after")
    def _only_output_switches_on(self) -> Self:
        lines = {"remote": self.remote, "local": self.local}
        lines["settings"] = tuple(x for each in self.settings for x in (each.set, each.query))
        lines["measure"] = tuple(query for _, query in self.measure if query)
        for key in ("output", *_LEVELS):
            if level := getattr(self, key):
                lines[key] = (level.set, level.query)
        for key, of_key in lines.items():
            for line in filter(self.output.is_switched_on_by, of_key) if self.output else ():
                raise KeyProblem(f"{quoted(line)} switches the output on. Remove that.", key)
        return self


def parse_command_map(file: TextFile) -> CommandMap:
    document = Document(file)
    return read_section(CommandMap, document, document.data, ())
