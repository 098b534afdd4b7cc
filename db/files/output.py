"""Writing a file so that it appears whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from db.log.file_names import refuse_own_file
from profiles.errors import InputError, Place


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """Gives a file to write, which takes the name `path` once it is whole. Raises InputError."""
    place = Place(str(path))
    partial = path.parent / f".{path.name}.{os.getpid()}.partial"
    refuse_own_file(path)
    try:
        if path.exists() and not path.is_file():  # a pipe or a device cannot be replaced
            with path.open("wb") as file:
                yield file
            return
        try:
            with partial.open("wb") as file:
                yield file
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        problem = f"cannot be written ({error.strerror}). Check the folder and its permissions."
        raise InputError(problem, place) from None
