"""The schedule file: YAML, or plain text with one step a line."""

import posixpath
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from profiles.errors import InputError, Place, quoted, suggest
from profiles.parsing.document import Document, KeyPath, plain_key
from profiles.parsing.quantities import Kind, Quantity, tidy
from profiles.parsing.sections import (
    Current,
    Positive,
    Seconds,
    Section,
    Tuning,
    Volts,
    read_section,
)
from profiles.parsing.text import TextFile
from profiles.schedule.block_keys import (
    EveryKeys,
    ForKeys,
    GroupKeys,
    IfKeys,
    IncludeKeys,
    RepeatKeys,
    SettingValue,
)
from profiles.schedule.blocks import (
    Block,
    Check,
    Every,
    ForEach,
    Keep,
    Node,
    Repeat,
    Scope,
    Setting,
    Template,
    When,
    errors_at,
)
from profiles.schedule.cycle_rule import CycleRule, parse_cycle_rule
from profiles.schedule.expressions import Expression
from profiles.schedule.load_profile import LoadProfile, parse_load_profile
from profiles.schedule.unicycler import ProtocolLimits, is_protocol, read_protocol
from profiles.schedule.variables import RESERVED
from profiles.schedule.wording.sentences import MAX_SENTENCE_LENGTH, MIN_PERIOD, parse_step

MAX_INCLUDE_DEPTH = 10
MAX_NODES = 50_000
Finder = Callable[[str, str], TextFile]  # takes `profile` or `schedule`, and a name
# What parts the items of a list in --set. A comma between digits is a decimal mark.
_LIST_SEPARATOR = re.compile(r"\s*(?:;|,\s|(?<=\D),)\s*")
_KEEP = re.compile(r"keep (.+) as (\S+?)\.?", re.IGNORECASE)
_CHECK = re.compile(r"check (?:that )?(.+?)\.?", re.IGNORECASE)


class RecordRule(Section):
    """When a sample is logged: after `every`, or once the voltage or current has moved this far."""

    every: Annotated[Seconds, Positive] | None = None
    voltage: Annotated[Volts, Positive] | None = None
    current: Current | None = None


@dataclass(frozen=True)
class Schedule:
    """A schedule that has been read, with everything that it includes. `root` holds its steps."""

    name: str
    description: str
    sample: float  # seconds between samples
    record: RecordRule
    root: Scope
    attached: dict[str, TextFile]  # the profiles and schedules that it names, by those names
    tuning: dict[str, dict[str, float]]
    safety: ProtocolLimits | None = None  # the limits of a unicycler protocol
    cycle: CycleRule = CycleRule.AS_IT_BEGINS


class _ScheduleKeys(Section):
    """The keys at the top of a schedule file."""

    name: str = ""
    description: str = ""
    sample: Annotated[Seconds, Field(ge=MIN_PERIOD)] = 1.0
    record: RecordRule = Field(default_factory=RecordRule)
    parameters: dict[str, SettingValue] = Field(default_factory=dict)
    tuning: Tuning = Field(default_factory=dict)
    cycle: Annotated[CycleRule, BeforeValidator(parse_cycle_rule)] = CycleRule.AS_IT_BEGINS
    steps: list[Any]


def parse_schedule(
    file: TextFile, find: Finder, settings: Mapping[str, str] | None = None
) -> Schedule:
    """Reads a schedule, and the schedules and load profiles that it names.

    Args:
        file: The schedule's text.
        find: Gives the text of a file that it names.
        settings: Values for its parameters, as typed after --set.

    Raises:
        InputError: For the first mistake, with its file and line.
    """
    library = _Library(find)
    keys, root = _ScheduleReader(file, library, folder="", depth=0).read({}, None)
    given: dict[str, Setting] = {}
    for name, text in (settings or {}).items():
        if isinstance(root.defaults.get(plain_key(name)), tuple):
            given[name] = tuple(_LIST_SEPARATOR.split(text.strip("[] ")))
        else:
            given[name] = text
    return Schedule(
        name=keys.name or Path(file.name).stem,
        description=keys.description,
        sample=keys.sample,
        record=keys.record,
        root=_with_given(root, given, Place(file.name)),
        attached=library.attached,
        tuning=keys.tuning,
        safety=library.safety,
        cycle=keys.cycle,
    )


def _with_given(scope: Scope, given: Mapping[str, Setting], place: Place | None) -> Scope:
    """Gives the scope with values for some of its parameters. Refuses a name that it lacks."""
    for name in given:
        if plain_key(name) not in scope.defaults:
            fix = suggest(name, scope.defaults) if scope.defaults else "It has none."
            raise InputError(f"there is no parameter {quoted(name)}. {fix}", place)
    settings = {plain_key(name): setting for name, setting in given.items()}
    return Scope(scope.body, scope.place, scope.defaults, settings)


def _new_name(name: str) -> str:
    """Checks the name of a parameter or a kept value, and gives its one spelling."""
    name = plain_key(name)
    if not name.isidentifier() or name in RESERVED:
        problem = "has a meaning already" if name in RESERVED else "is not a name"
        raise ValueError(f"{quoted(name)} {problem}. Choose another of letters, digits and _.")
    return name


class _Library:
    """The files that one schedule draws on, each read once."""

    def __init__(self, find: Finder) -> None:
        self.attached: dict[str, TextFile] = {}
        self.included: dict[str, tuple[Scope, int]] = {}  # with the number of its steps
        self.nodes = 0
        self.safety: ProtocolLimits | None = None
        self._find = find
        self._profiles: dict[str, LoadProfile] = {}

    def file(self, kind: str, name: str) -> TextFile:
        if name not in self.attached:
            self.attached[name] = self._find(kind, name)
        return self.attached[name]

    def profile(self, name: str) -> LoadProfile:
        if name not in self._profiles:
            self._profiles[name] = parse_load_profile(self.file("profile", name))
        return self._profiles[name]


class _ScheduleReader:
    """Reads one schedule file into nodes.

    `folder` leads to it from the outermost schedule, and `depth` counts the includes on the way.
    """

    def __init__(self, file: TextFile, library: _Library, folder: str, depth: int) -> None:
        self._file = file
        self._library = library
        self._folder = folder
        self._depth = depth

    def read(
        self, given: Mapping[str, Setting], asked_at: Place | None
    ) -> tuple[_ScheduleKeys, Scope]:
        """Gives the file's keys and its steps. `given` are parameters set at `asked_at`."""
        place = Place(self._file.name)
        if self._file.name.lower().endswith(".txt"):
            keys = _ScheduleKeys(steps=[])
            body = self._read_lines()
        else:
            self._document = Document(self._file)
            if is_protocol(self._document):
                keys, body = self._read_protocol(self._document)
            else:
                keys, body = self._read_yaml(self._document)
                place = self._document.place(("parameters",))
        with errors_at(place):
            defaults = {_new_name(name): value for name, value in keys.parameters.items()}
        return keys, _with_given(Scope(body, place, defaults), given, asked_at)

    def _read_yaml(self, document: Document) -> tuple[_ScheduleKeys, tuple[Node, ...]]:
        """Reads a schedule with keys, or one that is only a list of steps."""
        if isinstance(document.data, list):
            keys = read_section(_ScheduleKeys, document, {"steps": document.data}, ())
            return keys, self._read_body(keys.steps, ())
        keys = read_section(_ScheduleKeys, document, document.data, ())
        return keys, self._read_body(keys.steps, ("steps",))

    def _read_protocol(self, document: Document) -> tuple[_ScheduleKeys, tuple[Node, ...]]:
        """Reads a unicycler protocol."""
        if self._depth:
            problem = "is a unicycler protocol, whose limits hold for a whole run. Run it alone."
            raise InputError(problem, Place(self._file.name))
        protocol = read_protocol(document, self._read_profile)
        self._library.safety = protocol.safety
        record = protocol.record
        recording = RecordRule.model_construct(
            every=record.time_s,
            voltage=record.voltage_v if record.voltage_v else None,
            current=Quantity(record.current_ma / 1000, Kind.CURRENT) if record.current_ma else None,
        )
        keys = _ScheduleKeys.model_construct(
            description=protocol.sample_name,
            sample=min(record.time_s, 1.0),
            record=recording,
            steps=[],
        )
        return keys, protocol.body

    def _read_lines(self) -> tuple[Node, ...]:
        """Reads a text file with one step a line."""
        steps = []
        for number, line in enumerate(self._file.text.split("\n"), start=1):
            text = line.split(" #")[0].strip().removeprefix("- ")
            if text and not text.startswith("#"):
                steps.append(self._read_sentence(text, Place(self._file.name, number)))
        if not steps:
            raise InputError("has no steps. Write one step a line.", Place(self._file.name))
        return tuple(steps)

    def _read_body(self, items: list[Any], path: KeyPath) -> tuple[Node, ...]:
        if not items:
            raise InputError("'steps' is empty. Add a step.", self._document.place(path))
        return tuple(self._read_node(item, (*path, index)) for index, item in enumerate(items))

    def _read_sentence(self, text: str, place: Place) -> Node:
        self._count(place)
        with errors_at(place, text):
            if len(text) <= MAX_SENTENCE_LENGTH:
                keep = _KEEP.fullmatch(tidy(text))
                if keep:
                    return Keep(_new_name(keep[2]), Expression.parse(keep[1]), place)
                check = _CHECK.fullmatch(tidy(text))
                if check:
                    return Check(Expression.parse(check[1]), place)
                if "{" in text:
                    return Template(text, place, self._read_profile)
        return parse_step(text, place, self._read_profile)

    def _read_node(self, item: Any, path: KeyPath) -> Node:
        """Reads one item of a list of steps: a sentence or a block."""
        place = self._document.place(path)
        if isinstance(item, str):
            return self._read_sentence(item, place)
        self._count(place)
        keys = {plain_key(key) for key in item} if isinstance(item, dict) else set()
        readers = {
            "include": self._include,
            "for": self._for,
            "if": self._if,
            "every": self._every,
            "repeat": self._repeat,
            "until": self._repeat,
            "steps": self._repeat,  # which says that 'repeat' is missing
        }
        with errors_at(place):
            if "label" in keys and keys <= {"label", "steps"}:
                return self._group(item, path, place)
            for key, read in readers.items():
                if key in keys:
                    return read(item, path, place)
            raise ValueError(
                "a step is a sentence without a colon, or a block that starts with 'repeat',"
                " 'for', 'if', 'every', 'include' or 'label'."
            )

    def _group(self, item: Any, path: KeyPath, place: Place) -> Node:
        keys = read_section(GroupKeys, self._document, item, path)
        return Block(self._read_body(keys.steps, (*path, "steps")), place, label=keys.label)

    def _repeat(self, item: Any, path: KeyPath, place: Place) -> Node:
        keys = read_section(RepeatKeys, self._document, item, path)
        if keys.repeat is None and keys.until is None:
            raise ValueError("'repeat' is missing. Add it with a count, or add 'until'.")
        count = Expression.parse(keys.repeat) if keys.repeat else None
        until = Expression.parse(keys.until) if keys.until else None
        body = self._read_body(keys.steps, (*path, "steps"))
        return Repeat(body, place, count, until, label=keys.label)

    def _for(self, item: Any, path: KeyPath, place: Place) -> Node:
        keys = read_section(ForKeys, self._document, item, path)
        body = self._read_body(keys.steps, (*path, "steps"))
        return ForEach(body, place, _new_name(keys.name), keys.items, label=keys.label)

    def _if(self, item: Any, path: KeyPath, place: Place) -> Node:
        keys = read_section(IfKeys, self._document, item, path)
        otherwise = self._read_body(keys.otherwise, (*path, "else")) if keys.otherwise else ()
        branches = (
            Block(self._read_body(keys.steps, (*path, "steps")), place, label=keys.label),
            Block(otherwise, place),
        )
        return When(branches, place, condition=Expression.parse(keys.condition))

    def _every(self, item: Any, path: KeyPath, place: Place) -> Node:
        keys = read_section(EveryKeys, self._document, item, path)
        return Every(
            self._read_body(keys.steps, (*path, "steps")),
            place,
            interval=Expression.parse(keys.every),
            label=keys.label,
        )

    def _include(self, item: Any, path: KeyPath, place: Place) -> Node:
        keys = read_section(IncludeKeys, self._document, item, path)
        if self._depth >= MAX_INCLUDE_DEPTH:
            raise ValueError(
                f"includes go over {MAX_INCLUDE_DEPTH} deep. Does a schedule include itself?"
            )
        name = self._from_the_top(keys.include)
        library = self._library
        if name in library.included:
            scope, size = library.included[name]
            self._count(place, size)
            return replace(_with_given(scope, keys.given, place), place=place, label=keys.label)
        before = library.nodes
        file = library.file("schedule", name)
        reader = _ScheduleReader(file, library, posixpath.dirname(name), self._depth + 1)
        _, scope = reader.read(keys.given, place)
        library.included[name] = (scope, library.nodes - before)
        return replace(scope, place=place, label=keys.label)

    def _read_profile(self, name: str) -> LoadProfile:
        return self._library.profile(self._from_the_top(name))

    def _from_the_top(self, name: str) -> str:
        """Gives a file's path from the outermost schedule. A name with no ending is built in."""
        name = name.replace("\\", "/")
        return posixpath.normpath(posixpath.join(self._folder, name)) if "." in name else name

    def _count(self, place: Place, nodes: int = 1) -> None:
        """Counts nodes against the limit for the whole schedule."""
        self._library.nodes += nodes
        if self._library.nodes > MAX_NODES:
            raise InputError(
                f"has over {MAX_NODES:,} steps with its includes. Use 'repeat'.", place
            )
