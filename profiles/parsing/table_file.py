"""A tolerant reader of delimited text, for recordings and load profiles alike."""

import csv
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import chain, repeat
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from profiles.errors import InputError, Place, quoted
from profiles.parsing.quantities import Kind, tidy, unit_scale
from profiles.parsing.text import TextFile

if TYPE_CHECKING:
    import polars as pl

MAX_PREAMBLE_LINES = 200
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
    """`Test Time / s`, `test time (s)` and `test_time_second` all name `test time`."""
    text = tidy(text).strip('"').strip()
    if match := _UNIT_AFTER_NAME.fullmatch(text):
        name, unit = match[1], match[2] or match[3] or match[4]
    else:
        name, _, unit = text.replace("_", " ").rpartition(" ")
        if not name or unit.lower() not in (*_UNITS_OF_MACHINE_NAMES, *_SHORT_UNITS):
            name, unit = text, ""
    return Heading(" ".join(name.lower().replace("_", " ").split()), unit.strip())


class TableFile:
    """The rows below the first line that `is_header` accepts."""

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
        blank = re.match(rf"(?:[ {self.separator}]*\n)*", body)
        skipped = blank[0] if blank else ""
        line, _, below = body[len(skipped) :].partition("\n")
        if units := _units_row(line, self.separator):
            self.headings = [
                Heading(name, unit or own)
                for (name, unit), own in zip(self.headings, chain(units, repeat("")), strict=False)
            ]
            body, self._first_line = below, self._first_line + skipped.count("\n") + 1
        self._take(body)
        if not len(self):
            raise InputError("has a header but no rows. Export it again.", self.header_place)

    def go_on(self, text: str) -> None:
        """Swaps its rows for those of the file's next piece."""
        self._first_line += self._lines
        self._take(text)

    def _take(self, body: str) -> None:
        self._body = _unwrapped(body)
        self._texts: pl.DataFrame | None = None
        self._plain = self._read_plainly()
        self._lines = body.count("\n") if self._plain is None else self._plain.height

    def _read_plainly(self) -> "pl.DataFrame | None":
        """The quick way, if every line is a row and none needs mending."""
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
            if 0 in frame.null_count().row(0) and not self._body.startswith("\n"):
                return frame
        return None

    @property
    def _frame(self) -> "pl.DataFrame":
        if self._texts is None:
            self._texts = self._read_tolerantly()
        return self._texts

    def _read_tolerantly(self) -> "pl.DataFrame":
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
        if len(overfull := (frame[names[-1]] != "").arg_true()):
            problem = (
                "has more fields than the header. With decimal commas, separate fields by ';'."
            )
            raise InputError(problem, Place(self.name, frame["line"][overfull[0]]))
        return frame

    def __len__(self) -> int:
        return (self._frame if self._plain is None else self._plain).height

    @property
    def is_nested(self) -> bool:
        """Its rows are indented by two fields, under rows that head their cycle and step."""
        return self.labels[:2] == ["", ""]

    def groups(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Of a nested table: each row's cycle, and a number that changes with its step."""
        return self._frame["outer"].to_numpy(), self._frame["inner"].to_numpy()

    @property
    def header_place(self) -> Place:
        return Place(self.name, self._header_line)

    def place(self, row: int) -> Place:
        return Place(self.name, self._frame["line"][int(row)])

    def texts(self, column: int) -> "pl.Series":
        return self._frame[str(column)]

    def is_plainly_numbers(self, column: int) -> bool:
        if self._plain is None:
            return False
        values = self._plain[str(column)]
        return not values.has_nulls() and values.is_finite().all()

    def numbers(self, column: int) -> NDArray[np.float64]:
        """A column's values, with NaN where a field is empty."""
        import polars as pl

        if self._plain is not None and self.is_plainly_numbers(column):
            return self._plain[str(column)].to_numpy(writable=True)
        text = self.texts(column)
        values = text.cast(pl.Float64, strict=False)
        if values.has_nulls():
            mended = text.str.replace(",", ".", literal=True).str.replace("\N{MINUS SIGN}", "-")
            values = mended.cast(pl.Float64, strict=False)
            self._refuse_thousands(column)
        unreadable = ~values.is_finite().fill_null(False) & ~text.str.to_lowercase().is_in(
            _NO_VALUE
        )
        if len(rows := unreadable.arg_true()):
            problem = f"{quoted(text[rows[0]])} under '{self.labels[column]}' is not a number."
            raise InputError(f"{problem} Mend or remove the row.", self.place(rows[0]))
        return np.array(values.fill_null(np.nan).to_numpy(), dtype=np.float64)

    def _refuse_thousands(self, column: int) -> None:
        """A comma is a decimal mark, unless the column reads as well with it marking thousands."""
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
    """A spreadsheet that took each line for one field saves it in quotation marks."""
    if '"' not in text:
        return text
    return _WRAPPED_LINE.sub(lambda line: line[1].replace('""', '"'), text)


def _units_row(line: str, separator: str) -> list[str] | None:
    fields = [field.strip('"[]() ') for field in line[:100_000].split(separator)]
    kinds = (Kind.TIME, Kind.CURRENT, Kind.VOLTAGE, Kind.POWER)
    known = sum(any(unit_scale(field, kind) for kind in kinds) for field in fields)
    return fields if known and not any(field[:1].isdigit() for field in fields) else None


def _find_header(
    file: TextFile, is_header: Callable[[Sequence[Heading]], bool], wanted: str
) -> tuple[int, str, list[str]]:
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
