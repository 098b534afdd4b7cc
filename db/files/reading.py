"""From a data file of any cycler to a recording, with an account of how it was read."""

from collections.abc import Iterator
from contextlib import suppress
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
from profiles.parsing.table_file import TableFile, parse_heading
from profiles.parsing.text import TextFile, legible

_WANTED = "time, current and voltage. Name them with --column, as in --column voltage=NAME"
_UNITS_AS_NAMES = ("amps", "mamps", "volts", "mvolts", "seconds", "ah")
_ROWS_SAMPLED = 5000
_DURATIONS, _DATES = "hours:minutes:seconds", "dates"


@dataclass(frozen=True)
class Hints:
    """What the user says of a file. The keys are labels."""

    columns: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    discharge_positive: bool | None = None


def read_recording(
    path: Path, hints: Hints | None = None, progress: Progress = lambda _: None
) -> Recording:
    return _Reader(path, hints or Hints()).read(progress)


class _Reader:
    def __init__(self, path: Path, hints: Hints) -> None:
        self._path, self._hints = path, hints
        self._chosen = {label: parse_heading(name) for label, name in hints.columns.items()}
        self._notes: list[str] = []
        self._account: list[str] = []
        self._units: dict[str, str] = {}
        self._dates: list[pl.Series] = []

    def read(self, progress: Progress) -> Recording:
        columns = self._gather(progress)
        for label in filter(units.is_temperature, columns):
            units.drop_placeholders(label, columns[label], self._notes)
        current, before = columns[labels.CURRENT], np.nansum(columns[labels.CURRENT])
        try:
            given, known = self._hints.discharge_positive, self._vendor is not PLAIN
            states = columns.pop(STATE, None)
            self._account += [signs.orient(current, columns[labels.VOLTAGE], states, given, known)]
        except ValueError as error:
            raise InputError(str(error), Place(str(self._path))) from None
        if np.nansum(current) != before:  # and nobody knows which way its counter runs
            columns.pop(labels.NET_CHARGE, None)
        recording = recording_from(legible(self._path.name), columns, self._notes)
        return replace(recording, account=self._account)

    def _gather(self, progress: Progress) -> dict[str, Array]:
        # A bytearray grows in place, where a list of arrays would be held twice when joined.
        buffers: dict[str, bytearray] = {}
        rows = 0
        for table in filter(len, self._tables(progress)):
            if (rows := rows + len(table)) > MAX_ROWS:
                raise InputError(f"has more than {MAX_ROWS:,} rows. Split it.", Place(table.name))
            for label, values in self._values(table).items():
                buffers.setdefault(label, bytearray()).extend(values.data)
        columns = {label: np.frombuffer(buffer) for label, buffer in buffers.items()}
        if self._dates:
            seconds = times.seconds_since_first(pl.concat(self._dates), self._notes)
            if seconds is None:
                problem = "its dates are not all written alike. Mend them, or use --column time=."
                raise InputError(problem, Place(str(self._path)))
            columns[labels.TIME] = seconds
        return columns

    def _table(self, text: str) -> TableFile:
        file = TextFile(str(self._path), text)
        return TableFile(file, lambda headings: bool(recognise(headings, self._chosen)), _WANTED)

    def _is_table(self, text: str) -> bool:
        with suppress(InputError):
            return bool(self._table(text))
        return False

    def _tables(self, progress: Progress) -> Iterator[TableFile]:
        pieces = pieces_of(self._path, self._is_table, progress)
        text, following = next(pieces, ""), next(pieces, None)
        table = self._table(text)
        if following is None and (whole := self._without_cut_line(text, table)) != text:
            table = self._table(whole)
        self._understand(table)
        yield table
        while following is not None:
            text, following = following, next(pieces, None)
            table.go_on(text if following else self._without_cut_line(text, table))
            yield table

    def _without_cut_line(self, text: str, table: TableFile) -> str:
        """A last line with fewer fields than all those before it was still being written."""
        above, *lines = text.rstrip("\n").rsplit("\n", 10)
        fields = [line.count(table.separator) for line in lines if line.strip()]
        is_nested_head = table.is_nested and lines and not lines[-1].startswith(table.separator * 2)
        if len(fields) < 2 or fields[-1] >= min(fields[:-1]) or is_nested_head:
            return text
        self._notes.append(f"The last line is cut off, and is set aside: {quoted(lines[-1])}.")
        return "\n".join([above, *lines[:-1], ""])

    def _understand(self, table: TableFile) -> None:
        self._vendor, self._columns = recognise(table.headings, self._chosen) or (PLAIN, {})
        self._account.append(f"Recognised as {self._vendor.name}.")
        clock = self._columns.pop(CLOCK, None)
        names = [heading.name for heading in table.headings]
        for label, index in list(self._columns.items()):
            is_exact = label in self._chosen or is_our_export(table.headings)
            alike = table.headings.count(table.headings[index]) if is_exact else 0
            if label in REQUIRED and (alike or names.count(names[index])) > 1:
                problem = f"'{table.labels[index]}' appears twice. Remove one, or use --column."
                raise InputError(problem, table.header_place)
            try:
                unit, reason = self._unit_of(table, label, clock)
            except ValueError as error:
                raise InputError(f"'{table.labels[index]}' {error}", table.header_place) from None
            if unit not in (_DURATIONS, _DATES) and not units.conversion(label, unit):
                problem = f"'{table.labels[index]}' is in {quoted(unit)}, which is not understood."
                if label in REQUIRED or label in self._hints.units:
                    fix = f"Give its unit with --unit {units.role_of(label)}=UNIT."
                    raise InputError(f"{problem} {fix}", table.header_place)
                self._notes.append(f"{problem} It is left out.")
                del self._columns[label]
                continue
            self._units[label] = unit
            how = f", in {unit}" * (unit not in ("", "1")) + f" ({reason})" * bool(reason)
            self._account.append(f"{label.partition(' /')[0]}: '{table.labels[index]}'{how}.")

    def _unit_of(self, table: TableFile, label: str, clock: int | None) -> tuple[str, str]:
        index = self._columns[label]
        name, unit = table.headings[index]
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
        if not unit and [each.name for each in table.headings[index + 1 : index + 2]] == ["units"]:
            unit = table.texts(index + 1)[0]
        unit = unit or name * (name in _UNITS_AS_NAMES)
        if unit.lower() == name and units.is_temperature(label):  # Digatron's way to give none
            unit = ""
        if self._vendor is BDF and unit:
            return unit, ""
        values = table.numbers(index)[:_ROWS_SAMPLED]
        if label == labels.TIME and clock not in (None, index):
            found = times.unit_by_clock(values, table.texts(clock).head(_ROWS_SAMPLED))
            if found and units.conversion(label, found) != units.conversion(label, unit):
                return found, "by the wall clock"
        return units.settle(
            label, unit, values, None if self._vendor is PLAIN else self._vendor.name
        )

    def _values(self, table: TableFile) -> dict[str, Array]:
        values = {}
        for label, index in self._columns.items():
            unit = self._units[label]
            if unit == _DATES:
                self._dates.append(table.texts(index))
            elif unit == _DURATIONS:
                values[label] = times.durations(table.texts(index))
            elif label == STATE:
                values[label] = signs.directions(table.texts(index))
            else:
                scale, offset = units.conversion(label, unit) or (1.0, 0.0)
                values[label] = numbers = table.numbers(index)
                if scale != 1 or offset:
                    values[label] = numbers * scale + offset
        if table.is_nested:
            values = dict(zip((labels.CYCLE, labels.STEP), table.groups(), strict=True)) | values
        if len(untimed := np.flatnonzero(np.isnan(values.get(labels.TIME, [])))):
            raise InputError("the row has no time. Mend or remove it.", table.place(untimed[0]))
        return values
