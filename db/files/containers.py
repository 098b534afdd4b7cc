"""Turns any kind of data file into pieces of delimited text, so that one reader serves for all."""

import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from profiles.errors import InputError, Place
from profiles.parsing.text import MEGABYTE, legible, text_pieces

MAX_BYTES = 2000 * MEGABYTE
MAX_BINARY_BYTES = 500 * MEGABYTE
MAX_ROWS = 50_000_000
_ROWS_AT_ONCE = 100_000
_ROWS_TO_FIND_A_HEADER = 200  # of a workbook's sheet
_DEEPEST_STRUCTURE = 4  # in a MATLAB file

Progress = Callable[[float], None]  # it is told the share that is done
IsTable = Callable[[str], bool]
_ReadTables = Callable[[Path, IsTable], list[pl.LazyFrame]]


def pieces_of(path: Path, is_table: IsTable, progress: Progress) -> Iterator[str]:
    """Gives a file as pieces of delimited text, of which the first has the header.

    `is_table` picks among the sheets of a workbook or the structures of a MATLAB file.
    """
    read_tables = _binary_reader(path)
    if read_tables is None:
        yield from text_pieces(path, MAX_BYTES, progress)
        return
    _require_size(path, path.stat().st_size)
    try:
        tables = read_tables(path, is_table)
        sizes = [table.select(pl.len()).collect().item() for table in tables]
        if sum(sizes) > MAX_ROWS:
            raise InputError(f"has more than {MAX_ROWS:,} rows. Split it.", Place(str(path)))
        done = 0
        for table, size in zip(tables, sizes, strict=True):
            for first in range(0, size, _ROWS_AT_ONCE):
                frame = table.slice(first, _ROWS_AT_ONCE).collect()
                yield _as_text(frame, with_header=done == 0)
                done += frame.height
                progress(done / sum(sizes))
    except InputError:
        raise
    except Exception as error:  # each library has its own ways to fail on a damaged file
        problem = f"cannot be read ({str(error)[:200]}). Copy it again, or save it as CSV."
        raise InputError(problem, Place(str(path))) from None


def _binary_reader(path: Path) -> _ReadTables | None:
    """Chooses a reader by the file's first bytes. Gives None for what may be text."""
    head = b""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                head = file.read(6)
    readers: dict[bytes, _ReadTables] = {
        b"PAR1": _read_parquet,
        b"PK\3\4": _read_zip,
        b"NEWARE": _read_neware,
        b"MATLAB": _read_matlab,
    }
    for magic, reader in readers.items():
        if head.startswith(magic):
            return reader
    return None


def _as_text(frame: pl.DataFrame, with_header: bool = True) -> str:
    return frame.write_csv(include_header=with_header, separator=";")


def _require_size(path: Path, size: int) -> None:
    if size > MAX_BINARY_BYTES:
        problem = f"holds more than {MAX_BINARY_BYTES // MEGABYTE} MB. Split it, or save it as CSV."
        raise InputError(problem, Place(str(path)))


def _read_parquet(path: Path, _: IsTable) -> list[pl.LazyFrame]:
    name = str(path.absolute())
    if legible(name) != name:  # polars takes only names that are UTF-8
        return [pl.read_parquet(path.read_bytes()).lazy()]
    return [pl.scan_parquet(name, glob=False)]


def _read_zip(path: Path, is_table: IsTable) -> list[pl.LazyFrame]:
    """Reads Neware's ndax or a workbook, which are both zip files."""
    with zipfile.ZipFile(path) as archive:
        _require_size(path, sum(member.file_size for member in archive.infolist()))
        is_neware = "data.ndc" in archive.namelist()
    if is_neware:
        return _read_neware(path, is_table, ".ndax")
    return _read_workbook(path, is_table)


def _read_neware(path: Path, _: IsTable, suffix: str = ".nda") -> list[pl.LazyFrame]:
    import fastnda

    with tempfile.TemporaryDirectory() as folder:  # the library goes by the name
        copy = shutil.copyfile(path, Path(folder, f"data{suffix}"))
        return [fastnda.read(copy).lazy()]


def _read_workbook(path: Path, is_table: IsTable) -> list[pl.LazyFrame]:
    """Reads the first sheet with a table, and those that Arbin numbers on from it when full."""
    import fastexcel

    book = fastexcel.read_excel(path.read_bytes())
    sheets = {}
    for name in book.sheet_names:
        frame = book.load_sheet(name, header_row=None, dtypes="string").to_polars()
        if is_table(_as_text(frame.head(_ROWS_TO_FIND_A_HEADER))):
            sheets[name] = frame
    if not sheets:
        return []
    first, *others = sheets
    stem = first.removesuffix("_1")
    if others != [f"{stem}_{number + 2}" for number in range(len(others))]:
        problem = f"has data on several sheets ({', '.join(sheets)}). Save each as its own file."
        raise InputError(problem, Place(str(path)))
    without_headers = [sheets[name].slice(1).lazy() for name in others]
    return [sheets[first].lazy(), *without_headers]


def _read_matlab(path: Path, is_table: IsTable) -> list[pl.LazyFrame]:
    from scipy.io import loadmat

    try:
        content = loadmat(str(path), simplify_cells=True, appendmat=False)
    except NotImplementedError:
        problem = "is in MATLAB's format 7.3. Save it again with the option -v7."
        raise InputError(problem, Place(str(path))) from None
    tables = [each for each in _structures(content, depth=0) if is_table(_as_text(each.head(1)))]
    if len(tables) > 1:
        raise InputError("holds several tests. Save each as its own file.", Place(str(path)))
    return [table.lazy() for table in tables]


def _structures(fields: dict[str, Any], depth: int) -> Iterator[pl.DataFrame]:
    """Gives a table of the longest vectors of a MATLAB structure, and of each one within it."""
    vectors = {}
    for name, value in fields.items():
        if isinstance(value, np.ndarray) and value.ndim == 1:
            vectors[name] = value
    rows = max(map(len, vectors.values()), default=0)
    columns: dict[str, Any] = {}
    for name, values in vectors.items():
        if len(values) == rows:
            is_numeric = values.dtype.kind in "fiu"
            columns[name] = values if is_numeric else list(map(str, values))
    yield pl.DataFrame(columns)
    for value in fields.values():
        if isinstance(value, dict) and depth < _DEEPEST_STRUCTURE:
            yield from _structures(value, depth + 1)
