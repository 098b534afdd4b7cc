"""A tolerant reader of delimited text, for recordings and load profiles alike."""

import csv
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from profiles.errors import InputError, Place, quoted
from profiles.quantities import tidy
from profiles.text import TextFile

MAX_PREAMBLE_LINES = 200
_SEPARATORS = (",", ";", "\t", "|")
_UNIT_AFTER_NAME = re.compile(r"(.+?) ?(?:/ ?(.+)|\((.+)\)|\[(.+)\])")
_UNITS_OF_MACHINE_NAMES = ("second", "ampere", "volt", "watt", "celsius", "ah", "wh", "ohm")
_SHEET_ERROR = r"^#(?:[A-Z/0]+[!?]|N/[AVD]|NV|#{2,})$"  # a failed value, and not a comment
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
        if not name or unit.lower() not in (*_UNITS_OF_MACHINE_NAMES, "s", "a", "v", "w", "ma"):
            name, unit = text, ""
    return Heading(" ".join(name.lower().replace("_", " ").split()), unit.strip())


class TableFile:
    """The rows below the first line that `is_header` accepts."""

    def __init__(
        self, file: TextFile, is_header: Callable[[Sequence[Heading]], bool], wanted: str
    ) -> None:
        import polars as pl

        self.name = file.name
        self._header_line, self._separator, self.labels = _find_header(file, is_header, wanted)
        self.headings = [parse_heading(label) for label in self.labels]
        body = "".join(file.text.split("\n", self._header_line)[self._header_line :])
        # One spare column shows rows that have more fields than the header.
        names = [str(index) for index in range(len(self.labels) + 1)]
        try:
            frame = pl.read_csv(
                f"{self._separator.join(names)}\n{body}".encode(),
                separator=self._separator,
                infer_schema=False,
                truncate_ragged_lines=True,
            )
        except pl.exceptions.PolarsError:
            problem = "has a quotation mark that is never closed. Remove it."
            raise InputError(problem, Place(file.name)) from None
        self._frame = (
            frame.select(pl.all().str.strip_chars(' \t\xa0"').fill_null(""))
            .with_row_index("line", offset=self._header_line + 1)
            .filter(pl.any_horizontal(pl.col(names) != ""))
            .filter(~pl.col("0").str.starts_with("#") | pl.col("0").str.contains(_SHEET_ERROR))
        )
        if self._frame.is_empty():
            raise InputError("has a header but no rows. Export it again.", self.header_place)
        if len(overfull := (self._frame[names[-1]] != "").arg_true()):
            problem = (
                "has more fields than the header. With decimal commas, separate fields by ';'."
            )
            raise InputError(problem, self.place(overfull[0]))

    def __len__(self) -> int:
        return self._frame.height

    @property
    def header_place(self) -> Place:
        return Place(self.name, self._header_line)

    def place(self, row: int) -> Place:
        return Place(self.name, self._frame["line"][int(row)])

    def numbers(self, column: int) -> NDArray[np.float64]:
        """A column's values, with NaN where a field is empty."""
        import polars as pl

        text = self._frame[str(column)]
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
        could_group = (with_comma == grouped).all() and (bare_numbers or self._separator == ",")
        if with_comma.any() and (points_too or could_group):
            row = with_comma.arg_true()[0]
            problem = (
                f"the comma in {quoted(fields[row])} under '{self.labels[column]}' may mark"
                " thousands or decimals. Save the file without thousands separators."
            )
            raise InputError(problem, self.place(row))


def _find_header(
    file: TextFile, is_header: Callable[[Sequence[Heading]], bool], wanted: str
) -> tuple[int, str, list[str]]:
    lines = file.text[:1_000_000].split("\n")[:MAX_PREAMBLE_LINES]
    for number, line in enumerate(lines, start=1):
        for separator in _SEPARATORS:
            if separator not in line or len(line) > csv.field_size_limit():
                continue
            fields = next(
                csv.reader([line.lstrip("# ")], delimiter=separator, skipinitialspace=True)
            )
            if is_header([parse_heading(field[:200]) for field in fields]):
                return number, separator, [field.strip() for field in fields]
    raise InputError(f"no header row was found. It needs {wanted}.", Place(file.name))
