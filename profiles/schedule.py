"""The schedule file: YAML, or plain text with one step a line."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from profiles.document import Document, KeyPath, plain_key
from profiles.errors import InputError, Place
from profiles.load_profile import LoadProfile, parse_load_profile
from profiles.sections import Seconds, Section, Tuning, read_section
from profiles.sentences import MIN_PERIOD, parse_step
from profiles.steps import Repeat, Step
from profiles.text import TextFile

MAX_REPEATS = 10_000_000
Node = Step | Repeat


@dataclass(frozen=True)
class Schedule:
    name: str
    sample: float
    body: tuple[Node, ...]
    profile_files: dict[str, TextFile]  # by the name that the steps use
    tuning: dict[str, dict[str, float]] = field(default_factory=dict)

    def steps(self) -> Iterator[Step]:
        """Each step as written, once, however often it repeats."""
        pending = list(reversed(self.body))
        while pending:
            node = pending.pop()
            if isinstance(node, Repeat):
                pending.extend(reversed(node.body))
            else:
                yield node


class _ScheduleKeys(Section):
    name: str = ""
    description: str = ""
    sample: Annotated[Seconds, Field(ge=MIN_PERIOD)] = 1.0
    tuning: Tuning = Field(default_factory=dict)
    steps: list[Any]


class _RepeatKeys(Section):
    repeat: Annotated[int, Field(ge=1, le=MAX_REPEATS)]
    steps: list[Any]


def parse_schedule(file: TextFile, find_profile: Callable[[str], TextFile]) -> Schedule:
    return _Reader(file, find_profile).read()


class _Reader:
    def __init__(self, file: TextFile, find_profile: Callable[[str], TextFile]) -> None:
        self._file = file
        self._find_profile = find_profile
        self._profile_files: dict[str, TextFile] = {}
        self._profiles: dict[str, LoadProfile] = {}

    def read(self) -> Schedule:
        path = Path(self._file.name)
        if path.suffix.lower() == ".txt":
            return Schedule(path.stem, 1.0, self._read_lines(), self._profile_files)
        document = Document(self._file)
        if isinstance(document.data, list):
            body = self._read_body(document, document.data, ())
            return Schedule(path.stem, 1.0, body, self._profile_files)
        keys = read_section(_ScheduleKeys, document, document.data, ())
        body = self._read_body(document, keys.steps, ("steps",))
        return Schedule(keys.name or path.stem, keys.sample, body, self._profile_files, keys.tuning)

    def _read_lines(self) -> tuple[Node, ...]:
        steps = []
        for number, line in enumerate(self._file.text.split("\n"), start=1):
            text = line.split(" #")[0].strip().removeprefix("- ")
            if text and not text.startswith("#"):
                steps.append(parse_step(text, Place(self._file.name, number), self._read_profile))
        if not steps:
            raise InputError("has no steps. Write one step a line.", Place(self._file.name))
        return tuple(steps)

    def _read_body(self, document: Document, items: list[Any], path: KeyPath) -> tuple[Node, ...]:
        if not items:
            raise InputError("'steps' is empty. Add a step.", document.place(path))
        return tuple(self._read_node(document, item, (*path, k)) for k, item in enumerate(items))

    def _read_node(self, document: Document, item: Any, path: KeyPath) -> Node:
        if isinstance(item, str):
            return parse_step(item, document.place(path), self._read_profile)
        if not isinstance(item, dict) or not {"repeat", "steps"} & set(map(plain_key, item)):
            problem = "a step is a sentence without a colon, or a block with 'repeat' and 'steps'."
            raise InputError(problem, document.place(path))
        keys = read_section(_RepeatKeys, document, item, path)
        return Repeat(keys.repeat, self._read_body(document, keys.steps, (*path, "steps")))

    def _read_profile(self, name: str) -> LoadProfile:
        if name not in self._profiles:
            self._profile_files[name] = self._find_profile(name)
            self._profiles[name] = parse_load_profile(self._profile_files[name])
        return self._profiles[name]
