"""A tolerant reader of delimited text, for recordings and load profiles alike."""

import csv
import logging
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from profiles.errors import InputError, Place, quoted
from profiles.parsing.quantities import Kind, tidy, unit_scale
from profiles.parsing.text import TextFile

if TYPE_CHECKING:
    import polars as pl

_logger = logging.getLogger(__name__)

MAX_PREAMBLE_LINES = 200  # above the header
_SEPARATORS = (",", ";", "\t", "|")
_UNIT_AFTER_NAME = re.compile(r"(.+?) ?(?:/ ?(.+)|\((.+)\)|\[(.+)\])")
_UNITS_OF_MACHINE_NAMES = ("second", "ampere", "volt", "watt", "celsius", "ah", "wh", "ohm")
_SHORT_UNITS = ("s", "ms", "min", "h", "a", "ma", "ua", "v", "mv", "w", "degc")
_SHEET_ERROR = r"^#(?:[A-Z/0]+[!?]|N/[AVD]|NV|#{2,})$"  # a failed value, and not a comment
_WRAPPED_LINE = re.compile(r'^"((?:[^"\n]|"")*+)"$', re.MULTILINE)
_DECIMAL_COMMA = re.compile(r"\b0,\d|\d,(?:\d\d?|\d{4,})\b")
_NO_VALUE = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-")


class Heading(NamedTuple):
    """A column's name in lower case, and its unit as written."""

    name: str
    unit: str


def parse_heading(text: str) -> Heading:
    """Parts a heading into its name and its unit.

    `Test Time / s`, `test time (s)` and `test_time_second` all name `test time`.
    """
    text = tidy(text).strip('"').strip()
    match = _UNIT_AFTER_NAME.fullmatch(text)
    if match:
        name = match[1]
        unit = match[2] or match[3] or match[4]
    else:
        name, _, unit = text.replace("_", " ").rpartition(" ")
        if not name or unit.lower() not in (*_UNITS_OF_MACHINE_NAMES, *_SHORT_UNITS):
            name = text
            unit = ""
    return Heading(" ".join(name.lower().replace("_", " ").split()), unit.strip())


class TableFile:
    """The columns of a delimited file, below the first line that `is_header` accepts.

    `wanted` says which headings that takes, for the error if no line has them.
    """

    def __init__(
        self, file: TextFile, is_header: Callable[[Sequence[Heading]], bool], wanted: str
    ) -> None:
        self.name = file.name
        self._header_line, self.separator, self.labels = _find_header(file, is_header, wanted)
        self.headings = [parse_heading(label) for label in self.labels]
        self._first_line = self._header_line + 1
        lines = file.text.split("\n", self._header_line)
        self.header_is_a_comment = lines[self._header_line - 1].lstrip('" ').startswith("#")
        body = "".join(lines[self._header_line :])
        self._take(self._below_the_units(body))
        _logger.debug(
            "%s has its header on line %d, parted by %r",
            self.name,
            self._header_line,
            self.separator,
        )
        if not len(self):
            raise InputError("has a header but no rows. Export it again.", self.header_place)

    def _below_the_units(self, body: str) -> str:
        """Moves a row of units, if the body begins with one, into the headings. Gives the rest."""
        blank = re.match(rf"(?:[ {self.separator}]*\n)*", body)
        skipped = blank[0] if blank else ""
        line, _, below = body[len(skipped) :].partition("\n")
        units = _units_row(line, self.separator)
        if not units:
            return body
        for index, unit in enumerate(units[: len(self.headings)]):
            if not self.headings[index].unit:
                self.headings[index] = self.headings[index]._replace(unit=unit)
        self._first_line += skipped.count("\n") + 1
        return below

    def read_next_piece(self, text: str) -> None:
        """Replaces its rows by those in `text`, which is the file's next piece."""
        self._first_line += self._lines
        self._take(text)

    def _take(self, body: str) -> None:
        """Makes the lines of `body` its rows."""
        self._body = _unwrapped(body)
        self._texts: pl.DataFrame | None = None
        self._plain = self._read_plainly()
        self._lines = body.count("\n") if self._plain is None else self._plain.height

    def _read_plainly(self) -> "pl.DataFrame | None":
        """Reads the rows quickly as numbers. Gives None if any line needs more care."""
        import polars as pl

        if "#" in self._body or '"' in self._body or not self.labels[0]:
            return None
        schema = {str(index): pl.Float64 for index in range(len(self.labels))}
        with suppress(pl.exceptions.PolarsError):
            frame = pl.read_csv(
                self._body.encode(),
                has_header=False,
                separator=self.separator,
                schema=schema,
                ignore_errors=True,
            )
            has_a_full_column = 0 in frame.null_count().row(0)
            if has_a_full_column and not self._body.startswith("\n"):
                return frame
        return None

    @property
    def _frame(self) -> "pl.DataFrame":
        """The rows as text, read on first use."""
        if self._texts is None:
            self._texts = self._read_tolerantly()
        return self._texts

    def _read_tolerantly(self) -> "pl.DataFrame":
        """Reads the rows as text with their line numbers, leaving out comments and empty rows."""
        import polars as pl

        # One spare column shows rows that have more fields than the header.
        names = [str(index) for index in range(len(self.labels) + 1)]
        try:
            frame = pl.read_csv(
                f"{self.separator.join(names)}\n{self._body}".encode(),
                separator=self.separator,
                infer_schema=False,
                truncate_ragged_lines=True,
            )
        except pl.exceptions.PolarsError:
            problem = "has a quotation mark that is never closed. Remove it."
            raise InputError(problem, Place(self.name)) from None
        frame = (
            frame.select(pl.all().str.strip_chars(' \t\xa0"').fill_null(""))
            .with_row_index("line", offset=self._first_line)
            .filter(pl.any_horizontal(pl.col(names) != ""))
            .filter(~pl.col("0").str.starts_with("#") | pl.col("0").str.contains(_SHEET_ERROR))
        )
        if self.is_nested:
            heads = (pl.col("0") != "") | (pl.col("1") != "")
            frame = frame.with_columns(
                outer=pl.col("0").cast(pl.Float64, strict=False).forward_fill(),
                inner=pl.when(heads).then("line").forward_fill().cast(pl.Float64),
            ).filter(~heads)
        overfull = (frame[names[-1]] != "").arg_true()
        if len(overfull):
            problem = (
                "has more fields than the header. With decimal commas, separate fields by ';'."
            )
            raise InputError(problem, Place(self.name, frame["line"][overfull[0]]))
        return frame

    def __len__(self) -> int:
        return (self._frame if self._plain is None else self._plain).height

    @property
    def is_nested(self) -> bool:
        """Whether its rows are indented by two fields, under rows that head a cycle or step."""
        return self.labels[:2] == ["", ""]

    def groups(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Gives each row's cycle in a nested table, and a number that changes with its step."""
        return self._frame["outer"].to_numpy(), self._frame["inner"].to_numpy()

    @property
    def header_place(self) -> Place:
        return Place(self.name, self._header_line)

    def place(self, row: int) -> Place:
        """Gives the line that a row is on."""
        return Place(self.name, self._frame["line"][int(row)])

    def texts(self, column: int) -> "pl.Series":
        """Gives a column's fields as text."""
        return self._frame[str(column)]

    def is_plainly_numbers(self, column: int) -> bool:
        """Whether the quick reading found a finite number in each row of the column."""
        if self._plain is None:
            return False
        values = self._plain[str(column)]
        return not values.has_nulls() and values.is_finite().all()

    def numbers(self, column: int) -> NDArray[np.float64]:
        """Gives a column's values, with NaN where a field is empty."""
        import polars as pl

        if self._plain is not None and self.is_plainly_numbers(column):
            return self._plain[str(column)].to_numpy(writable=True)
        text = self.texts(column)
        values = text.cast(pl.Float64, strict=False)
        if values.has_nulls():
            pointed = text.str.replace(",", ".", literal=True).str.replace("\N{MINUS SIGN}", "-")
            values = pointed.cast(pl.Float64, strict=False)
            self._refuse_thousands(column)
        is_number = values.is_finite().fill_null(False)
        is_empty = text.str.to_lowercase().is_in(_NO_VALUE)
        rows = (~is_number & ~is_empty).arg_true()
        if len(rows):
            problem = f"{quoted(text[rows[0]])} under '{self.labels[column]}' is not a number."
            raise InputError(f"{problem} Fix or remove the row.", self.place(rows[0]))
        return np.array(values.fill_null(np.nan).to_numpy(), dtype=np.float64)

    def _refuse_thousands(self, column: int) -> None:
        """Raises InputError if the column's commas may mark thousands as well as decimals."""
        fields = self._frame[str(column)]
        with_comma = fields.str.contains(",", literal=True)
        grouped = fields.str.contains(r"^[+-]?[1-9]\d{0,2},\d{3}$")
        points_too = fields.str.contains(".", literal=True).any()
        bare_numbers = (~with_comma & (fields != "")).any()
        could_group = (with_comma == grouped).all() and (bare_numbers or self.separator == ",")
        if self.separator != "," and _DECIMAL_COMMA.search(self._body, 0, 100_000):
            could_group = False  # another field shows what its commas are
        if with_comma.any() and (points_too or could_group):
            row = with_comma.arg_true()[0]
            problem = (
                f"the comma in {quoted(fields[row])} under '{self.labels[column]}' may mark"
                " thousands or decimals. Save the file without thousands separators."
            )
            raise InputError(problem, self.place(row))


def _unwrapped(text: str) -> str:
    """Removes the quotation marks round lines that a spreadsheet took for single fields."""
    if '"' not in text:
        return text
    return _WRAPPED_LINE.sub(lambda line: line[1].replace('""', '"'), text)


def _units_row(line: str, separator: str) -> list[str] | None:
    """Gives the line's fields if they are units, and otherwise None."""
    fields = [field.strip('"[]() ') for field in line[:100_000].split(separator)]
    kinds = (Kind.TIME, Kind.CURRENT, Kind.VOLTAGE, Kind.POWER)
    if any(field[:1].isdigit() for field in fields):
        return None
    for field in fields:
        if any(unit_scale(field, kind) for kind in kinds):
            return fields
    return None


def _find_header(
    file: TextFile, is_header: Callable[[Sequence[Heading]], bool], wanted: str
) -> tuple[int, str, list[str]]:
    """Gives the header's line number, the separator, and the labels."""
    lines = _unwrapped(file.text[:1_000_000]).split("\n")[:MAX_PREAMBLE_LINES]
    for number, line in enumerate(lines, start=1):
        for separator in _SEPARATORS:
            if separator not in line or len(line) > csv.field_size_limit():
                continue
            fields = next(
                csv.reader([line.lstrip("#~ ")], delimiter=separator, skipinitialspace=True)
            )
            if fields and line.startswith('"#'):  # a spreadsheet has quoted the comment's mark
                fields[0] = fields[0].lstrip("# ")
            if is_header([parse_heading(field[:200]) for field in fields]):
                return number, separator, [field.strip() for field in fields]
    raise InputError(f"no header row was found. It needs {wanted}.", Place(file.name))
