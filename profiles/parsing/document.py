"""Reads YAML as plain data that remembers its lines. Scalars stay text, and no tag is acted on."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from profiles.errors import InputError, Place, quoted
from profiles.parsing.text import TextFile

MAX_DEPTH = 50
MAX_VALUES = 50_000  # counted as if every alias were written out
_FENCE = re.compile(r"^```\w*[ \t]*$", re.MULTILINE)
KeyPath = tuple[str | int, ...]  # the keys and list positions that lead to a value


class _Anchored(NamedTuple):
    """A value that an alias may repeat, and what each repeat adds to the document."""

    value: Any
    value_count: int
    height: int  # how many levels it nests


class Document:
    """One YAML file: its dicts, lists and strings in `data`, and the line of each."""

    def __init__(self, file: TextFile) -> None:
        self.file = file
        self._lines: dict[KeyPath, int] = {}
        self._anchors: dict[str, _Anchored] = {}
        self._value_count = 0
        self._deepest = 0
        text = _plain_spaces(_without_fence(file.text))
        try:
            self.data = self._read_stream(YAML(typ="safe", pure=True).parse(text))
        except YAMLError as error:
            raise self._syntax_error(error) from None

    def place(self, path: KeyPath) -> Place:
        """Gives the line of the value at `path`, or else of the nearest value that holds it."""
        path = tuple(plain_key(part) if isinstance(part, str) else part for part in path)
        while path and path not in self._lines:
            path = path[:-1]
        return Place(self.file.name, self._lines.get(path))

    def _read_stream(self, stream: Iterator[events.Event]) -> Any:
        data = None
        for event in stream:
            if isinstance(event, events.NodeEvent):
                value = self._read(event, stream, ())
                if data is not None and value is not None:
                    raise self._error("a second document starts. Keep one in a file.", event)
                if value is not None:
                    data = value
        if data is None:
            raise InputError("is empty. Check that it was saved.", Place(self.file.name))
        return data

    def _read(self, event: Any, stream: Iterator[events.Event], path: KeyPath) -> Any:
        """Reads the value that begins with `event`."""
        self._lines.setdefault(path, event.start_mark.line + 1)
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._error(f"*{event.anchor} is not defined above. Define it first.", event)
            anchored = self._anchors[event.anchor]
            self._count(event, anchored.value_count, len(path) + anchored.height)
            return anchored.value
        count_before = self._value_count
        deepest_before = self._deepest
        self._deepest = 0
        self._count(event, 1, len(path))
        if isinstance(event, events.MappingStartEvent):
            value: Any = self._read_mapping(stream, path)
        elif isinstance(event, events.SequenceStartEvent):
            value = self._read_list(stream, path)
        else:
            empty = not event.style and event.value.lower() in ("", "~", "null")
            value = None if empty else event.value
        if event.anchor:
            value_count = self._value_count - count_before
            self._anchors[event.anchor] = _Anchored(value, value_count, self._deepest - len(path))
        self._deepest = max(self._deepest, deepest_before)
        return value

    def _read_list(self, stream: Iterator[events.Event], path: KeyPath) -> list[Any]:
        items: list[Any] = []
        for event in stream:
            if isinstance(event, events.SequenceEndEvent):
                break
            items.append(self._read(event, stream, (*path, len(items))))
        return items

    def _read_mapping(self, stream: Iterator[events.Event], path: KeyPath) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        inherited: dict[str, Any] = {}
        seen = set()
        for event in stream:
            if isinstance(event, events.MappingEndEvent):
                break
            if not isinstance(event, events.ScalarEvent):
                raise self._error("a key must be plain text. Check the brackets.", event)
            key = plain_key(event.value)
            if key in seen:
                raise self._error(f"{quoted(event.value)} is given twice. Remove one.", event)
            seen.add(key)
            self._lines[(*path, key)] = event.start_mark.line + 1
            value = self._read(next(stream), stream, (*path, key))
            if key == "<<" and isinstance(value, dict):
                inherited = value
            else:
                mapping[event.value.strip()] = value
        kept = {key: value for key, value in inherited.items() if plain_key(key) not in seen}
        return kept | mapping

    def _count(self, event: events.Event, values: int, depth: int) -> None:
        """Counts values against the limits, so that aliases cannot make a small file huge."""
        self._value_count += values
        self._deepest = max(self._deepest, depth)
        if depth > MAX_DEPTH:
            raise self._error(f"nests more than {MAX_DEPTH} levels deep. Flatten it.", event)
        if self._value_count > MAX_VALUES:
            raise self._error(f"holds more than {MAX_VALUES:,} values. Shorten it.", event)

    def _error(self, problem: str, event: events.Event) -> InputError:
        return InputError(problem, Place(self.file.name, event.start_mark.line + 1))

    def _syntax_error(self, error: YAMLError) -> InputError:
        line = None
        problem = str(error).splitlines()[0] if str(error) else "unreadable"
        if isinstance(error, MarkedYAMLError) and error.problem_mark:
            line = error.problem_mark.line + 1
            problem = error.problem
        fix = "Indent with spaces, not tabs, and put quotes round text that holds ': '."
        return InputError(f"is not valid YAML ({problem}). {fix}", Place(self.file.name, line))


def _without_fence(text: str) -> str:
    """Blanks the lines of ``` around text that was pasted from a manual. Line numbers are kept."""
    return _FENCE.sub("", text) if _FENCE.match(text.lstrip()) else text


def _plain_spaces(text: str) -> str:
    """Replaces the no-break spaces that indent text from a web page or an e-mail."""
    if text.lstrip().startswith("{"):  # JSON may be indented with tabs
        text = text.replace("\t", " ")
    return text.replace("\N{NO-BREAK SPACE}", " ")


def plain_key(key: str) -> str:
    """Gives a key's one spelling: `Max Voltage` and `max-voltage` are both `max_voltage`."""
    return "_".join(key.lower().replace("-", " ").split())
