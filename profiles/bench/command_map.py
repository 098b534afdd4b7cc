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
# The keys that a map must have for each role.
_NEEDS = {
    "load": _POWER_NEEDS,
    "supply": [*_POWER_NEEDS, "voltage"],
    "chamber": ["output", "target", "measure.temperature", "ratings.max_temperature"],
    "meter": [],
}
_LEVELS = ("current", "voltage", "ovp", "ocp", "target")
# The commands that set something, which a map may have for each role.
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
    """Checks a command that takes no value. `{n}` stands for the output's number."""
    if re.search("[{}]", text.replace("{n}", "")):
        raise ValueError(f"{quoted(text)} takes no value. Only {{n}} may stand in braces here.")
    return text


def _with_value(text: str) -> str:
    """Checks a command that has `{}` in place of its value."""
    if text.count("{}") != 1:
        raise ValueError(f"{quoted(text)} needs {{}} once, where the value goes. Add it.")
    _fixed(text.replace("{}", "<value>"))
    return text


def _asks(text: str) -> str:
    """Checks a query."""
    if "?" not in text:
        raise ValueError(f"{quoted(text)} is not a query. Give one, with its question mark.")
    return text


def _parts(line: str) -> list[str]:
    """Gives the commands in a line of SCPI, in a form in which they can be compared."""
    return [part.lstrip(":") for part in line.upper().replace(" ", "").split(";")]


def _lower(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


_Line = Annotated[str, AfterValidator(_one_line)]
_Command = Annotated[_Line, AfterValidator(_fixed)]
_Query = Annotated[_Command, AfterValidator(_asks)]
_Word = Annotated[str, Field(pattern=r"^[A-Za-z0-9]{1,20}$")]


class LevelCommand(Section):
    """How to set one level, and how to read it back."""

    set: Annotated[_Line, AfterValidator(_with_value)]
    query: _Query


class OutputCommand(LevelCommand):
    """How to switch the output, and the words for on and off."""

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
        """Whether a line switches the output on, as far as the map's own spelling can tell."""
        switch = next(part for part in _parts(self.set) if "{}" in part)
        pattern = re.escape(switch).replace(r"\{\}", f"({self.on.upper()}|ON|1)")
        pattern = pattern.replace(r"\{N\}", r"(\{N\}|\d+)")
        return any(re.fullmatch(pattern, part) for part in _parts(line))


class SettingCommand(Section):
    """A fixed setting: its command, its query, and the reply that confirms it."""

    set: _Command
    query: _Query
    reply: _Line


class MeasureQueries(Section):
    """The queries that read the instrument's meters."""

    current: _Query | None = None
    voltage: _Query | None = None
    temperature: _Query | None = None


class MappedRatings(Section):
    """The most that the instrument can do."""

    voltage: Annotated[Volts, Positive] | None = None
    current: Annotated[float, BeforeValidator(in_units(Kind.CURRENT)), Positive] | None = None
    power: Annotated[float, BeforeValidator(in_units(Kind.POWER)), Positive] | None = None
    min_temperature: Celsius = -100.0
    max_temperature: Celsius | None = None


class MappedTiming(Section):
    """How long the instrument takes over a query and a command, and the pause that it needs."""

    read: Annotated[Seconds, Field(le=2)] = 0.02
    write: Annotated[Seconds, Field(le=2)] = 0.05
    pause: Annotated[Seconds, Field(le=0.5)] = 0.0


class CommandMap(Section):
    """All that the generic driver needs to know of one model of instrument."""

    role: Annotated[Literal["load", "supply", "chamber", "meter"], BeforeValidator(_lower)]
    identity: Annotated[_Line, Field(min_length=3)]
    terminator: Annotated[Literal["lf", "crlf"], BeforeValidator(_lower)] = "lf"
    decimals: Annotated[int, Field(ge=0, le=6)] = 3
    ratings: MappedRatings = Field(default_factory=MappedRatings)
    timing: MappedTiming = Field(default_factory=MappedTiming)
    remote: Annotated[tuple[_Command, ...], OneOrMore] = ()
    local: Annotated[tuple[_Command, ...], OneOrMore] = ()
    settings: tuple[SettingCommand, ...] = ()
    output: OutputCommand | None = None
    current: LevelCommand | None = None
    voltage: LevelCommand | None = None
    ovp: LevelCommand | None = None
    ocp: LevelCommand | None = None
    target: LevelCommand | None = None
    measure: MeasureQueries

    @model_validator(mode="after")
    def _fits_its_role(self) -> Self:
        for path in _NEEDS[self.role]:
            self._require_key(path)
        for key in ("output", *_LEVELS):
            if getattr(self, key) and key not in _MAY_HAVE[self.role]:
                raise KeyProblem(f"a {self.role} has no use for '{key}'. Remove it.", key)
        if not (self.measure.voltage or self.measure.temperature):
            raise KeyProblem("it measures nothing. Add 'voltage' or 'temperature'.", "measure")
        return self

    def _require_key(self, path: str) -> None:
        """Raises KeyProblem if a key such as `output` or `measure.current` is missing."""
        section, _, key = path.rpartition(".")
        owner = getattr(self, section) if section else self
        if getattr(owner, key) is not None:
            return
        problem = f"a {self.role} needs '{key}'"
        if section:
            problem += f" under {section}"
        if key == "output":
            problem += ", to switch it off and confirm that"
        raise KeyProblem(f"{problem}. Add it.", section or "role")

    @model_validator(mode="after")
    def _only_output_switches_on(self) -> Self:
        if self.output is None:
            return self
        for key, lines in self._lines_by_key().items():
            for line in lines:
                if self.output.is_switched_on_by(line):
                    raise KeyProblem(f"{quoted(line)} switches the output on. Remove that.", key)
        return self

    def _lines_by_key(self) -> dict[str, list[str]]:
        """Gives every command and query in the map, by the key that it stands under."""
        lines = {"remote": list(self.remote), "local": list(self.local), "settings": []}
        for setting in self.settings:
            lines["settings"] += [setting.set, setting.query]
        lines["measure"] = [query for _, query in self.measure if query]
        for key in ("output", *_LEVELS):
            level = getattr(self, key)
            if level:
                lines[key] = [level.set, level.query]
        return lines


def parse_command_map(file: TextFile) -> CommandMap:
    """Reads a command map. Raises InputError for a mistake in it."""
    document = Document(file)
    return read_section(CommandMap, document, document.data, ())
