"""From a LOG argument to a recording."""

from pathlib import Path

from db.files.bdf import read_bdf
from db.files.recording import Recording


def find_recording(name: str, database: Path) -> Recording:
    if Path(name).exists() or not (name.isdecimal() or name.lower() == "last"):
        return read_bdf(Path(name))
    from db.log.reading import stored_recording
    from db.log.store import Log

    with Log(database) as log:
        return stored_recording(log, log.run(name))
