"""Writing a file so that it appears whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from profiles.errors import InputError, Place

_SQLITE_MAGIC = b"SQLite format 3\0"


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    place = Place(str(path))
    partial = path.parent / f".{path.name}.{os.getpid()}.partial"
    try:
        if path.exists() and not path.is_file():  # a pipe or a device cannot be replaced
            with path.open("wb") as file:
                yield file
            return
        if path.is_file() and _is_database(path):
            raise InputError("is a database, and is left as it is. Name another file.", place)
        try:
            with partial.open("wb") as file:
                yield file
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        problem = f"cannot be written ({error.strerror}). Check the folder and its permissions."
        raise InputError(problem, place) from None


def _is_database(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_SQLITE_MAGIC)) == _SQLITE_MAGIC
