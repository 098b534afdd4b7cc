"""Reading a data file of any cycler as a recording, with an account of how it was read."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import polars as pl

from db import labels
from db.files import signs, times, units
from db.files.containers import MAX_ROWS, Progress, pieces_of
from db.files.recording import Array, Recording, recording_from
from db.files.vendors import BDF, CLOCK, PLAIN, REQUIRED, STATE, is_our_export, recognise
from profiles.errors import InputError, Place, quoted
from profiles.parsing.table_file import Heading, TableFile, parse_heading
from profiles.parsing.text import TextFile, legible

_logger = logging.getLogger(__name__)
_WANTED = "time, current and voltage. Name them with --column, as in --column voltage=NAME"
_UNITS_AS_NAMES = ("amps", "mamps", "volts", "mvolts", "seconds", "ah")
_ROWS_SAMPLED = 5000  # from which a unit is judged
_LAST_LINES = 10  # among which a cut line stands out
# These stand for the unit of a time that is not written as a number.
_DURATIONS = "hours:minutes:seconds"
_DATES = "dates"


@dataclass(frozen=True)
class Hints:
    """What the user says of a file, which overrules what is worked out. The keys are labels."""

    columns: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    discharge_positive: bool | None = None


def read_data_file(
    path: Path, hints: Hints | None = None, progress: Progress = lambda _: None
) -> Recording:
    """Reads a file. `progress` is told the share that is done. Raises InputError."""
    if hints is None:
        hints = Hints()
    return _RecordingReader(path, hints).read(progress)


class _RecordingReader:
    """Reads one file piece by piece. The first piece decides its format, columns and units."""

    def __init__(self, path: Path, hints: Hints) -> None:
        self._path = path
        self._place = Place(str(path))
        self._hints = hints
        self._chosen = {label: parse_heading(name) for label, name in hints.columns.items()}
        self._notes: list[str] = []
        self._account: list[str] = []
        self._vendor = PLAIN
        self._columns: dict[str, int] = {}  # each label's place in the file
        self._units: dict[str, str] = {}  # each label's unit in the file
        self._dates: list[pl.Series] = []  # of each piece, where dates serve as the time

    def read(self, progress: Progress) -> Recording:
        columns = self._read_columns(progress)
        for label in filter(units.is_temperature, columns):
            units.drop_placeholders(label, columns[label], self._notes)
        self._make_charging_positive(columns)
        recording = recording_from(legible(self._path.name), columns, self._notes)
        return replace(recording, account=self._account)

    def _make_charging_positive(self, columns: dict[str, Array]) -> None:
        current = columns[labels.CURRENT]
        sum_before = np.nansum(current)
        try:
            sentence = signs.orient(
                current,
                columns[labels.VOLTAGE],
                states=columns.pop(STATE, None),
                discharge_positive=self._hints.discharge_positive,
                by_convention=self._vendor is not PLAIN,
            )
        except ValueError as error:
            raise InputError(str(error), self._place) from None
        self._account.append(sentence)
        if np.nansum(current) != sum_before:  # then nobody knows which way its counter runs
            columns.pop(labels.NET_CHARGE, None)

    def _read_columns(self, progress: Progress) -> dict[str, Array]:
        """Gives the whole file's columns by label, in our units."""
        # A bytearray grows in place, where a list of arrays would be held twice when joined.
        buffers: dict[str, bytearray] = {}
        rows = 0
        for table in self._tables(progress):
            if len(table) == 0:
                continue
            rows += len(table)
            if rows > MAX_ROWS:
                raise InputError(f"has more than {MAX_ROWS:,} rows. Split it.", Place(table.name))
            for label, values in self._values(table).items():
                buffers.setdefault(label, bytearray()).extend(values.data)
        columns = {label: np.frombuffer(buffer) for label, buffer in buffers.items()}
        if self._dates:
            seconds = times.seconds_since_first(pl.concat(self._dates), self._notes)
            if seconds is None:
                problem = "its dates are not all written alike. Fix them, or use --column time=."
                raise InputError(problem, self._place)
            columns[labels.TIME] = seconds
        return columns

    def _table(self, text: str) -> TableFile:
        return TableFile(TextFile(str(self._path), text), self._is_header, _WANTED)

    def _is_header(self, headings: Sequence[Heading]) -> bool:
        return recognise(headings, self._chosen) is not None

    def _is_table(self, text: str) -> bool:
        try:
            return len(self._table(text)) > 0
        except InputError:
            return False

    def _tables(self, progress: Progress) -> Iterator[TableFile]:
        """Gives the table once for each piece. It looks a piece ahead, to know the last."""
        pieces = pieces_of(self._path, self._is_table, progress)
        text = next(pieces, "")
        following = next(pieces, None)
        table = self._table(text)
        if following is None:
            whole_lines = self._drop_cut_line(text, table)
            if whole_lines != text:
                table = self._table(whole_lines)
        self._read_header(table)
        yield table
        while following is not None:
            text = following
            following = next(pieces, None)
            if not following:
                text = self._drop_cut_line(text, table)
            table.read_next_piece(text)
            yield table

    def _drop_cut_line(self, text: str, table: TableFile) -> str:
        """Gives the text without a last line that was still being written, and notes that.

        Such a line has fewer fields than all those before it.
        """
        above, *lines = text.rstrip("\n").rsplit("\n", _LAST_LINES)
        fields = [line.count(table.separator) for line in lines if line.strip()]
        if len(fields) < 2 or fields[-1] >= min(fields[:-1]):
            return text
        if table.is_nested and not lines[-1].startswith(table.separator * 2):
            return text  # it heads a cycle or a step, and such lines are short
        self._notes.append(f"The last line is cut off, and is set aside: {quoted(lines[-1])}.")
        return "\n".join([above, *lines[:-1], ""])

    def _read_header(self, table: TableFile) -> None:
        """Decides the format, the column for each label, and its unit."""
        recognised = recognise(table.headings, self._chosen)
        if recognised is not None:
            self._vendor, self._columns = recognised
        _logger.info("Reading %s as %s", legible(str(self._path)), self._vendor.name)
        self._account.append(f"Recognised as {self._vendor.name}.")
        clock = self._columns.pop(CLOCK, None)
        for label in list(self._columns):
            if label in REQUIRED:
                self._require_only_one(table, label)
            self._read_unit(table, label, clock)

    def _require_only_one(self, table: TableFile, label: str) -> None:
        index = self._columns[label]
        heading = table.headings[index]
        if label in self._chosen or is_our_export(table.headings):
            count = table.headings.count(heading)  # the unit tells two of one name apart
        else:
            count = [each.name for each in table.headings].count(heading.name)
        if count > 1:
            problem = f"'{table.labels[index]}' appears twice. Remove one, or use --column."
            raise InputError(problem, table.header_place)

    def _read_unit(self, table: TableFile, label: str, clock: int | None) -> None:
        """Stores a column's unit, or leaves out an optional column whose unit is unknown."""
        heading = f"'{table.labels[self._columns[label]]}'"
        try:
            unit, reason = self._unit_of(table, label, clock)
        except ValueError as error:
            raise InputError(f"{heading} {error}", table.header_place) from None
        if unit not in (_DURATIONS, _DATES) and units.conversion(label, unit) is None:
            problem = f"{heading} is in {quoted(unit)}, which is not understood."
            if label in REQUIRED or label in self._hints.units:
                fix = f"Give its unit with --unit {units.role_of(label)}=UNIT."
                raise InputError(f"{problem} {fix}", table.header_place)
            self._notes.append(f"{problem} It is left out.")
            del self._columns[label]
            return
        self._units[label] = unit
        sentence = f"{label.partition(' /')[0]}: {heading}"
        if unit not in ("", "1"):
            sentence += f", in {unit}"
        if reason:
            sentence += f" ({reason})"
        self._account.append(f"{sentence}.")

    def _unit_of(self, table: TableFile, label: str, clock: int | None) -> tuple[str, str]:
        """Gives a column's unit, and the reason if that is not the heading's."""
        index = self._columns[label]
        if label in (STATE, labels.STEP, labels.CYCLE):
            return "", ""
        if label == labels.TIME and not table.is_plainly_numbers(index):
            first = table.texts(index).head(1)
            if not np.isnan(times.durations(first)[0]):
                return _DURATIONS, ""
            if times.is_date(first[0]):
                return _DATES, ""
        if label in self._hints.units:
            return self._hints.units[label], "as you said"
        unit = _written_unit(table, index, label)
        if self._vendor is BDF and unit:
            return unit, ""
        values = table.numbers(index)[:_ROWS_SAMPLED]
        if label == labels.TIME and clock not in (None, index):
            by_clock = times.unit_by_clock(values, table.texts(clock).head(_ROWS_SAMPLED))
            if by_clock and units.conversion(label, by_clock) != units.conversion(label, unit):
                return by_clock, "by the wall clock"
        vendor = None if self._vendor is PLAIN else self._vendor.name
        return units.decide(label, unit, values, vendor)

    def _values(self, table: TableFile) -> dict[str, Array]:
        """Gives one piece's columns by label, in our units. Dates are kept until all are read."""
        values = {}
        if table.is_nested:
            values[labels.CYCLE], values[labels.STEP] = table.groups()
        for label, index in self._columns.items():
            unit = self._units[label]
            if unit == _DATES:
                self._dates.append(table.texts(index))
            elif unit == _DURATIONS:
                values[label] = times.durations(table.texts(index))
            elif label == STATE:
                values[label] = signs.directions(table.texts(index))
            else:
                values[label] = _converted(table.numbers(index), label, unit)
        untimed_rows = np.flatnonzero(np.isnan(values.get(labels.TIME, [])))
        if len(untimed_rows):
            raise InputError("the row has no time. Fix or remove it.", table.place(untimed_rows[0]))
        return values


def _written_unit(table: TableFile, index: int, label: str) -> str:
    """Gives the unit in a column's heading, in a column `Units` after it, or in its name."""
    name, unit = table.headings[index]
    is_last = index + 1 == len(table.headings)
    if not unit and not is_last and table.headings[index + 1].name == "units":
        unit = table.texts(index + 1)[0]
    if not unit and name in _UNITS_AS_NAMES:
        unit = name
    if not unit:
        return ""
    if unit.lower() == name and units.is_temperature(label):  # Digatron's way to give none
        return ""
    return unit


def _converted(numbers: Array, label: str, unit: str) -> Array:
    conversion = units.conversion(label, unit)
    if conversion is None or conversion == (1.0, 0.0):
        return numbers
    scale, offset = conversion
    return numbers * scale + offset
