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
_DEEPEST_STRUCTURE = 4

Progress = Callable[[float], None]
IsTable = Callable[[str], bool]


def pieces_of(path: Path, is_table: IsTable, progress: Progress) -> Iterator[str]:
    """`is_table` picks among the sheets of a workbook or the structures of a MATLAB file."""
    head = b""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                head = file.read(6)
    kinds = {b"PAR1": _parquet, b"PK\3\4": _zipped, b"NEWARE": _neware, b"MATLAB": _matlab}
    read = next((read for magic, read in kinds.items() if head.startswith(magic)), None)
    if not read:
        yield from text_pieces(path, MAX_BYTES, progress)
        return
    _require_size(path, path.stat().st_size)
    try:
        tables = read(path, is_table)
        sizes = [table.select(pl.len()).collect().item() for table in tables]
        if sum(sizes) > MAX_ROWS:
            raise InputError(f"has more than {MAX_ROWS:,} rows. Split it.", Place(str(path)))
        done = 0
        for table, size in zip(tables, sizes, strict=True):
            for first in range(0, size, _ROWS_AT_ONCE):
                frame = table.slice(first, _ROWS_AT_ONCE).collect()
                yield _as_text(frame, with_header=not done)
                progress((done := done + frame.height) / sum(sizes))
    except InputError:
        raise
    except Exception as error:  # each library has its own ways to fail on a damaged file
        problem = f"cannot be read ({str(error)[:200]}). Copy it again, or save it as CSV."
        raise InputError(problem, Place(str(path))) from None


def _as_text(frame: pl.DataFrame, with_header: bool = True) -> str:
    return frame.write_csv(include_header=with_header, separator=";")


def _require_size(path: Path, size: int) -> None:
    if size > MAX_BINARY_BYTES:
        problem = f"holds more than {MAX_BINARY_BYTES // MEGABYTE} MB. Split it, or save it as CSV."
        raise InputError(problem, Place(str(path)))


def _parquet(path: Path, _: IsTable) -> list[pl.LazyFrame]:
    name = str(path.absolute())
    if legible(name) != name:  # polars takes only names that are UTF-8
        return [pl.read_parquet(path.read_bytes()).lazy()]
    return [pl.scan_parquet(name, glob=False)]


def _zipped(path: Path, is_table: IsTable) -> list[pl.LazyFrame]:
    with zipfile.ZipFile(path) as archive:
        _require_size(path, sum(member.file_size for member in archive.infolist()))
        is_neware = "data.ndc" in archive.namelist()
    return _neware(path, is_table, ".ndax") if is_neware else _workbook(path, is_table)


def _neware(path: Path, _: IsTable, suffix: str = ".nda") -> list[pl.LazyFrame]:
    import fastnda

    with tempfile.TemporaryDirectory() as folder:  # the library goes by the name
        return [fastnda.read(shutil.copyfile(path, Path(folder, f"data{suffix}"))).lazy()]


def _workbook(path: Path, is_table: IsTable) -> list[pl.LazyFrame]:
    """The first sheet with a table, and those that Arbin numbers on from it when it is full."""
    import fastexcel

    book = fastexcel.read_excel(path.read_bytes())
    names = book.sheet_names

    def sheet(name: str) -> pl.DataFrame:
        return book.load_sheet(name, header_row=None, dtypes="string").to_polars()

    tables = {name: frame for name in names if is_table(_as_text((frame := sheet(name)).head(200)))}
    first, *others = tables or [""]
    stem = first.removesuffix("_1")
    if others != [f"{stem}_{number + 2}" for number in range(len(others))]:
        problem = f"has data on several sheets ({', '.join(tables)}). Save each as its own file."
        raise InputError(problem, Place(str(path)))
    return [frame.slice(name != first).lazy() for name, frame in tables.items()]


def _matlab(path: Path, is_table: IsTable) -> list[pl.LazyFrame]:
    from scipy.io import loadmat

    try:
        content = loadmat(str(path), simplify_cells=True, appendmat=False)
    except NotImplementedError:
        problem = "is in MATLAB's format 7.3. Save it again with the option -v7."
        raise InputError(problem, Place(str(path))) from None
    tables = [each for each in _structures(content, 0) if is_table(_as_text(each.head(1)))]
    if len(tables) > 1:
        raise InputError("holds several tests. Save each as its own file.", Place(str(path)))
    return [table.lazy() for table in tables]


def _structures(fields: dict[str, Any], depth: int) -> Iterator[pl.DataFrame]:
    vectors = {k: v for k, v in fields.items() if isinstance(v, np.ndarray) and v.ndim == 1}
    rows = max(map(len, vectors.values()), default=0)
    yield pl.DataFrame(
        {
            name: values if values.dtype.kind in "fiu" else list(map(str, values))
            for name, values in vectors.items()
            if len(values) == rows
        }
    )
    for value in fields.values():
        if isinstance(value, dict) and depth < _DEEPEST_STRUCTURE:
            yield from _structures(value, depth + 1)
