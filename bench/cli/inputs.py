"""From a LOG argument to a recording."""

import sys
from pathlib import Path

from bench.cli.output.text import printable, warn_if_partial
from db.files.reading import Hints, read_recording
from db.files.recording import Recording
from db.files.vendors import BDF, ROLES
from profiles.errors import InputError, Place


def require_apart(outputs: list[Path | None], inputs: list[str]) -> None:
    taken = {Path(name).resolve() for name in inputs}
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise InputError("is also an input, and would be lost. Name another.", Place(str(path)))
        taken.add(path.resolve())


def hints_from(
    columns: list[str] | None, units: list[str] | None, discharge_positive: bool | None
) -> Hints:
    def by_label(flag: str, settings: list[str] | None) -> dict[str, str]:
        pairs = [each.partition("=")[::2] for each in settings or []]
        if not all(role.lower() in ROLES and value for role, value in pairs):
            raise InputError(f"{flag} takes ROLE=VALUE, where ROLE is one of {', '.join(ROLES)}.")
        return {ROLES[role.lower()]: value for role, value in pairs}

    return Hints(by_label("--column", columns), by_label("--unit", units), discharge_positive)


def find_recording(name: str, database: str | Path, hints: Hints) -> Recording:
    if Path(name).exists() or not (name.isdecimal() or name.lower() == "last"):
        recording = read_recording(Path(name), hints)
        if BDF.name not in recording.account[0]:
            print(printable(" ".join([f"{name}:", *recording.account])), file=sys.stderr)
        return recording
    from db.log.reading import stored_recording
    from db.opening import open_for_reading

    with open_for_reading(database) as log:
        warn_if_partial(run := log.run(name))
        return stored_recording(log, run)
