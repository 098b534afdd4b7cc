"""Writing tables as an Excel workbook."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import xlsxwriter

from db.files.output import replacing

ROWS_PER_SHEET = 1_048_575  # Excel's limit, less the header
Sheet = tuple[str, Sequence[str], Iterable[Sequence[Any]]]  # name, header, rows


def write_workbook(sheets: Iterable[Sheet], path: Path) -> int:
    """Writes each table on a sheet, and gives the number of rows in the last table.

    A table that is too long for a sheet goes on in NAME_2, and so on.
    """
    count = 0
    with replacing(path) as file, xlsxwriter.Workbook(file, {"constant_memory": True}) as book:
        bold = book.add_format({"bold": True})
        for name, header, rows in sheets:
            sheet = _add_sheet(book, name, header, bold)
            count = 0
            for row in rows:
                full_sheets, line = divmod(count, ROWS_PER_SHEET)
                if full_sheets > 0 and line == 0:
                    sheet = _add_sheet(book, f"{name}_{full_sheets + 1}", header, bold)
                _write_row(sheet, line + 1, row)
                count += 1
    return count


def _add_sheet(book: Any, name: str, header: Sequence[str], header_format: Any) -> Any:
    sheet = book.add_worksheet(name)
    sheet.freeze_panes(1, 0)
    for column, label in enumerate(header):
        width = max(len(label) + 2, 12)
        sheet.set_column(column, column, width)
        sheet.write_string(0, column, label, header_format)
    return sheet


def _write_row(sheet: Any, line: int, row: Sequence[Any]) -> None:
    for column, value in enumerate(row):
        if isinstance(value, str):  # never `write`, which makes formulas and links of text
            sheet.write_string(line, column, value)
        elif value is not None and math.isfinite(value):
            sheet.write_number(line, column, value)
