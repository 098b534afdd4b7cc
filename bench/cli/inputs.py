"""Reads the recordings that commands are given, and keeps their outputs off them."""

import sys
from pathlib import Path

from bench.cli.options import names_a_run
from bench.cli.output.text import printable, warn_if_partial
from db.files.reading import Hints, read_data_file
from db.files.recording import Recording
from db.files.vendors import BDF, ROLES
from profiles.errors import InputError, Place


def require_apart(outputs: list[Path | None], inputs: list[str]) -> None:
    """Raises InputError for an output that would replace an input, or another output."""
    taken = {Path(name).resolve() for name in inputs}
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise InputError("is also an input, and would be lost. Name another.", Place(str(path)))
        taken.add(path.resolve())


def hints_from(
    columns: list[str] | None, units: list[str] | None, discharge_positive: bool | None
) -> Hints:
    """Gathers what --column, --unit and the option for the sign say about a data file."""
    return Hints(_by_label("--column", columns), _by_label("--unit", units), discharge_positive)


def _by_label(flag: str, settings: list[str] | None) -> dict[str, str]:
    """Reads settings of the form ROLE=VALUE, and gives each value under its role's label."""
    values = {}
    for setting in settings or []:
        role, _, value = setting.partition("=")
        if role.lower() not in ROLES or not value:
            raise InputError(f"{flag} takes ROLE=VALUE, where ROLE is one of {', '.join(ROLES)}.")
        values[ROLES[role.lower()]] = value
    return values


def find_recording(name: str, database: str | Path, hints: Hints) -> Recording:
    """Reads the file of that name, or else the stored run of that number."""
    if Path(name).exists() or not names_a_run(name):
        recording = read_data_file(Path(name), hints)
        if BDF.name not in recording.account[0]:
            print(printable(" ".join([f"{name}:", *recording.account])), file=sys.stderr)
        return recording
    from db.log.reading import stored_recording
    from db.opening import open_for_reading

    with open_for_reading(database) as log:
        run = log.run(name)
        warn_if_partial(run)
        return stored_recording(log, run)
