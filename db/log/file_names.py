"""The names of the files that belong to a log, so that nothing else is written onto them."""

import os
import unicodedata
from pathlib import Path

from profiles.errors import InputError, Place

WAL = "-wal"
SHM = "-shm"
LOCKS = "-locks"
MOVED = "-moved"
_ENDINGS = (WAL, SHM, "-journal", "-token", LOCKS, MOVED)
_SQLITE_MAGIC = b"SQLite format 3\0"

Identity = tuple[int, int]


def beside(log: Path, ending: str) -> Path:
    """Gives the name of one of the log's side files, such as its write-ahead log."""
    return log.with_name(log.name + ending)


def real_path(path: Path) -> Path:
    """Gives the path without links.

    Unlike `Path.resolve`, it lets a loop of links fail when it is opened.
    """
    return Path(os.path.realpath(path))


def identity(path: Path) -> Identity | None:
    """Gives what tells a file from another of the same name, or None if there is no file."""
    try:
        status = path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return None
    return status.st_dev, status.st_ino


def file_uri(path: Path, options: str) -> str:
    """Gives a path as a URI for SQLite, which takes a server's name only as part of the path."""
    uri = path.as_uri()
    if not uri.startswith("file:///"):
        uri = uri.replace("file://", "file:////", 1)
    return f"{uri}?{options}"


def refuse_own_file(output: Path, log: Path | None = None) -> None:
    """Raises InputError if `output` belongs to any log. `log` need not exist yet."""
    try:
        if is_database(output):
            problem = "is a database, and is left as it is. Name another file."
            raise InputError(problem, Place(str(output)))
        owner = _owner(output, log)
    except OSError:  # it cannot be written either, and the attempt will say why
        return
    if owner is not None:
        problem = f"belongs to the log {owner}, and writing there would harm it. Name another file."
        raise InputError(problem, Place(str(output)))


def _owner(output: Path, log: Path | None) -> Path | None:
    """Gives the log that `output` belongs to, if any does."""
    # The name as given counts too, since a file can be put in the place of a link.
    spellings = (real_path(output), real_path(output.parent) / output.name)
    with_their_folders: list[Path] = []
    for path in spellings:
        with_their_folders += [path, *path.parents]
    if log is not None:
        for name in (real_path(log), log.absolute()):
            if any(_is_same(path, name) for path in spellings):
                return log
            if any(_is_side_file(path, name) for path in with_their_folders):
                return log
    for path in with_their_folders:
        if database := _database_beside(path):
            return database
    return None


def _is_side_file(path: Path, log: Path) -> bool:
    return any(_is_same(path, beside(log, ending)) for ending in _ENDINGS)


def _is_same(one: Path, other: Path) -> bool:
    """Says whether two paths name one file.

    Letter case never counts, since the folder may be copied to a disk that ignores it.
    """
    if _folded(str(one)) == _folded(str(other)):
        return True
    if _folded(one.name) == _folded(other.name):
        return _is_one_file(one.parent, other.parent) or _is_one_file(one, other)
    return _is_one_file(one, other)


def _is_one_file(one: Path, other: Path) -> bool:
    return one.exists() and other.exists() and one.samefile(other)


def _database_beside(path: Path) -> Path | None:
    """Gives the database whose side file has this name, if there is one."""
    name = _folded(path.name)
    for ending in _ENDINGS:
        if name.endswith(ending) and path.parent.is_dir():
            for neighbour in path.parent.iterdir():
                if _folded(neighbour.name) + ending == name and is_database(neighbour):
                    return neighbour
    return None


def _folded(name: str) -> str:
    """Gives a name without its case, or the dots and spaces at its end that Windows drops."""
    return unicodedata.normalize("NFC", name).casefold().rstrip(". ")


def is_database(path: Path) -> bool:
    if not path.is_file():
        return False
    if beside(path, SHM).exists():
        return True  # without opening it: to close it would drop this program's locks on it
    with path.open("rb") as file:
        return file.read(len(_SQLITE_MAGIC)) == _SQLITE_MAGIC
