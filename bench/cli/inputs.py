"""From a LOG argument to a recording."""

from pathlib import Path

from db.files.bdf import read_bdf
from db.files.recording import Recording
from profiles.errors import InputError, Place


def require_apart(outputs: list[Path | None], inputs: list[str]) -> None:
    taken = {Path(name).resolve() for name in inputs}
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise InputError("is also an input, and would be lost. Name another.", Place(str(path)))
        taken.add(path.resolve())


def find_recording(name: str, database: Path) -> Recording:
    if Path(name).exists() or not (name.isdecimal() or name.lower() == "last"):
        return read_bdf(Path(name))
    from db.log.reading import stored_recording
    from db.log.store import Log

    with Log(database) as log:
        return stored_recording(log, log.run(name))
