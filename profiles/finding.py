"""Finds the text of a file that a user names, by its path or as a built-in one."""

import logging
import os
from pathlib import Path

from profiles.bench.built_in import BUILT_IN_BENCHES, simulated_bench
from profiles.bench.file import read_bench
from profiles.cell.file import Cell, parse_cell
from profiles.errors import InputError, quoted, suggest
from profiles.library_files import built_in as built_in
from profiles.parsing.text import TextFile, legible, on_disk, read_text
from profiles.schedule.file import Finder
from profiles.schedule.load_profile import MAX_PROFILE_BYTES

_logger = logging.getLogger(__name__)


def load_cell(path_or_name: str | os.PathLike[str]) -> Cell:
    """Reads a cell file, or one of the built-in cells.

    Args:
        path_or_name: The file's path. If there is no such file, the name of a built-in cell,
            such as `example`.

    Returns:
        The cell, checked as for a run.

    Raises:
        InputError: There is no such cell, or the file has a mistake. It gives the line and the fix.
    """
    cell = parse_cell(find_cell(os.fspath(path_or_name)))
    # The cell that was parsed is kept for the next reader, and the caller may change its dicts.
    return cell.model_copy(deep=True)


def find_cell(name: str) -> TextFile:
    """Gives the cell file at the path `name`, or else the built-in cell of that name."""
    return _find("cell", name)


def find_schedule(name: str) -> TextFile:
    """Gives the schedule at the path `name`, or else the built-in schedule of that name."""
    return _find("schedule", name)


def find_bench(name: str, cell: Cell) -> TextFile:
    """Gives the built-in bench `name`, wired to suit `cell`, or else the file at that path."""
    # A stray file called `sim` must never turn a rehearsal into a run on real instruments.
    if name.lower() in BUILT_IN_BENCHES:
        _logger.debug("Using the built-in bench %r", name)
        return simulated_bench(name.lower(), cell)
    path = on_disk(Path(name))
    if not path.exists():
        raise _not_found("bench", name, list(BUILT_IN_BENCHES))
    return read_bench(path)


def files_beside(schedule: TextFile, within: Path | None = None) -> Finder:
    """Gives a function that finds what a schedule names, among the built-in files or beside it.

    With `within`, nothing outside that folder is read.
    """

    def find(kind: str, name: str) -> TextFile:
        path = on_disk(Path(schedule.name).parent / name)
        known = built_in(kind)
        if name.lower() in known:
            return _read_built_in(known[name.lower()])
        if within and not path.resolve().is_relative_to(within.resolve()):
            raise ValueError(
                f"{quoted(name)} is outside the folder that may be read. Move it there."
            )
        if not path.is_file():
            fix = "Put it beside the schedule." if path.suffix else suggest(name, known)
            raise ValueError(f"there is no file {quoted(legible(str(path)))}. {fix}")
        return read_text(path, MAX_PROFILE_BYTES) if kind == "profile" else read_text(path)

    return find


def _find(kind: str, name: str) -> TextFile:
    path = on_disk(Path(name))
    if path.is_file():
        return read_text(path)
    known = built_in(kind)
    if name.lower() not in known:
        raise _not_found(kind, name, list(known))
    return _read_built_in(known[name.lower()])


def _read_built_in(path: Path) -> TextFile:
    """Reads a built-in file, which goes by its name and not by where it is installed."""
    return TextFile(path.stem, read_text(path).text)


def _not_found(kind: str, name: str, known: list[str]) -> InputError:
    fix = "Check the path." if Path(name).suffix else suggest(name, known)
    return InputError(
        f"there is no {kind} file or built-in {kind} called {quoted(legible(name))}. {fix}"
    )
