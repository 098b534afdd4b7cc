"""Reading measured data from Python: a cycler's file, or a run of a log."""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from db.central.address import is_url
from db.files import reading
from db.files.recording import Recording
from db.files.vendors import ROLES
from db.log.file_names import is_database
from db.log.records import Status
from profiles.errors import InputError, Place, quoted, suggest

__all__ = ["Recording", "read_recording"]

_NAME_A_RUN = "Say which of its runs to read, as in run=3 or run='last'."


def read_recording(
    source: str | os.PathLike[str],
    *,
    run: int | str | None = None,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    discharge_positive: bool | None = None,
) -> Recording:
    """Reads a cycler's data file, or a run of a log, in cellbench's units and sign.

    It prints nothing about the data, so look at the result's `account` and `notes`.

    Args:
        source: Any file that `cellbench import` reads. With `run`, it is a log or the URL of a
            central database.
        run: The number of a run, or `"last"`.
        columns: Which column of the file has a role, as in `{"voltage": "U1"}`. The roles are
            `time`, `current`, `voltage`, `step`, `cycle`, `temperature`, `ambient`, `charge`,
            `state` and `clock`. It stands for `--column`.
        units: The unit of a role's column, as in `{"current": "mA"}`. It stands for `--unit`.
        discharge_positive: Whether positive current in the file discharges the cell. By default
            that is worked out from the data. True stands for `--discharge-positive`, and False
            for `--charge-positive`.

    Returns:
        The measured data, in which positive current charges the cell.

    Raises:
        InputError: The data cannot be read, or leaves a column, a unit or the sign open.
    """
    name = os.fspath(source)
    hints = reading.Hints(
        columns=_by_label("columns", columns),
        units=_by_label("units", units),
        discharge_positive=discharge_positive,
    )
    if run is None:
        _refuse_a_database(name)
        return reading.read_data_file(Path(name), hints)
    if hints != reading.Hints():
        raise InputError(
            "columns, units and discharge_positive describe a cycler's file. With run, leave them"
            " out."
        )
    return _read_run(name, run)


def _by_label(argument: str, by_role: Mapping[str, str] | None) -> dict[str, str]:
    """Gives the same hints under the labels of the roles' columns."""
    by_label: dict[str, str] = {}
    if by_role is None:
        return by_label
    for role, value in by_role.items():
        if role.lower() not in ROLES:
            raise InputError(f"{argument} has no role {quoted(role)}. {suggest(role, ROLES)}")
        if not value:
            raise InputError(f"{argument} is empty for {quoted(role)}. Fill it in, or remove it.")
        by_label[ROLES[role.lower()]] = value
    return by_label


def _refuse_a_database(name: str) -> None:
    if is_url(name):  # it may hold a password, so the message does not repeat it
        raise InputError(f"a URL names a central database. {_NAME_A_RUN}")
    with suppress(OSError):  # the attempt to read it will say why
        if is_database(Path(name)):
            raise InputError(f"is a database. {_NAME_A_RUN}", Place(name))


def _read_run(name: str, which: int | str) -> Recording:
    # SQLAlchemy is slow to import, and a file does not need it.
    from db.log.reading import stored_recording
    from db.opening import open_for_reading

    with open_for_reading(name) as log:
        run = log.run(which)
        recording = stored_recording(log, run)
    if run.status in (Status.INCOMPLETE, Status.STALE):
        recording.notes.append(
            f"Run {run.id} is {run.status}: {run.reason}. Run 'cellbench sync' on {run.computer}."
        )
    return recording
