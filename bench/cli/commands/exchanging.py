"""The commands that take data in and give it out."""

import json
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bench import __version__
from bench.cli import options as opt
from bench.cli import say
from bench.cli.output.text import printable, warn_if_partial
from profiles.errors import InputError

if TYPE_CHECKING:
    import polars as pl

    from db.log.reader import RunReader
    from db.log.records import Run

_READING_SHARE = 0.2  # of the time that an import takes
# The units of a workbook's columns, by how their names begin.
_UNITS = {
    "started": "s",
    "duration": "s",
    "charge": "Ah",
    "energy in": "Wh",
    "energy out": "Wh",
    "end voltage": "V",
    "end current": "A",
    "peak": "degC",
    "pulse resistance": "ohm",
    "pulse power": "W",
}


def import_(
    file: Annotated[Path, typer.Argument(metavar="LOG", help="A cycler's data file.")],
    columns: opt.Columns = None,
    units: opt.Units = None,
    discharge_positive: opt.DischargePositive = None,
    db: opt.Database = opt.DEFAULT_DB,
    as_json: opt.AsJson = False,
) -> None:
    """Store another tool's data file as a run."""
    from bench.cli.inputs import hints_from
    from bench.cli.output.progress import showing_progress
    from db.files.reading import read_data_file
    from db.log.importing import store_recording
    from db.log.store import Log

    hints = hints_from(columns, units, discharge_positive)
    with showing_progress() as show:

        def show_reading(done: float) -> None:
            show("Reading", _READING_SHARE * done)

        def show_storing(done: float) -> None:
            show("Storing", _READING_SHARE + (1 - _READING_SHARE) * done)

        data = read_data_file(file, hints, show_reading)
        with Log(db, create=True) as log:
            run, is_new = store_recording(log, data, __version__, show_storing)
    if as_json:
        more = {"rows": len(data), "new": is_new, "read": data.account, "warnings": data.notes}
        say(json.dumps(run.summary() | more))
        return
    for line in (*data.account, *data.notes):
        say(printable(line))
    if is_new:
        say(f"Stored {len(data):,} rows as run {run.id}.")
    else:
        say(f"This data was already imported, as run {run.id}. Nothing was stored.")


def export(
    run: Annotated[str, typer.Argument(metavar="RUN", help="A run's number, 'last', or a cell.")],
    out: opt.Output,
    db: opt.Source = opt.DEFAULT_SOURCE,
    as_json: opt.AsJson = False,
) -> None:
    """Write a run's data, or a cell for PyBaMM.

    A run can be .csv, .csv.gz, .parquet or .xlsx; a cell is .json.
    """
    from bench.cli.output.progress import showing_progress
    from db.files.bdf import write_bdf
    from db.log.reading import sample_frames
    from db.opening import open_for_reading

    suffix = out.suffix.lower()
    if suffix == ".json" and not opt.names_a_run(run):
        _export_cell(run, out, as_json)
        return
    if suffix in (".xls", ".json"):
        raise InputError(f"a run cannot be written as {out}. End it in .csv, .parquet or .xlsx.")
    with open_for_reading(db) as log, showing_progress() as show:
        stored = log.run(run)
        warn_if_partial(stored)
        frames = sample_frames(log, stored, progress=lambda done: show("Writing", done))
        if suffix == ".xlsx":
            rows = _write_workbook(log, stored, frames, out)
        else:
            rows = write_bdf(frames, out)
    if as_json:
        say(json.dumps({"id": stored.id, "rows": rows, "file": str(out)}))
    else:
        say(f"Wrote {rows:,} rows of run {stored.id} to {out}.")


def _export_cell(name: str, out: Path, as_json: bool) -> None:
    from bench.cli.inputs import require_apart
    from db.files.pybamm import write_pybamm
    from profiles.cell.file import parse_cell
    from profiles.finding import find_cell

    require_apart([out], [name])
    dropped = write_pybamm(parse_cell(find_cell(name)), out)
    if as_json:
        say(json.dumps({"file": str(out), "dropped": dropped}))
    else:
        say("\n".join([f"Wrote PyBaMM Thevenin parameters to {out}.", *dropped]))


def _write_workbook(
    log: "RunReader", run: "Run", frames: "Iterator[pl.DataFrame]", out: Path
) -> int:
    """Writes a run as an Excel workbook, and gives the number of its samples."""
    from db.files.workbook import Sheet, write_workbook
    from db.log.records import CycleRow, Event, StepRow

    first = next(frames)
    about = [(key, str(value)) for key, value in run.summary().items() if value not in (None, "")]
    samples = chain.from_iterable(frame.iter_rows() for frame in chain([first], frames))
    sheets: list[Sheet] = [
        ("Run", ("Key", "Value"), about),
        ("Steps", list(map(_heading, StepRow._fields)), log.steps(run.id)),
        ("Cycles", list(map(_heading, CycleRow._fields)), log.cycles(run.id)),
        ("Events", list(map(_heading, Event._fields)), log.events(run.id)),
        ("Data", first.columns, samples),
    ]
    return write_workbook(sheets, out)


def _heading(field: str) -> str:
    """Gives a field's heading, such as `End Voltage / V` for `end_voltage`."""
    name = field.replace("_", " ")
    for beginning, unit in _UNITS.items():
        if name.startswith(beginning):
            return f"{name.title()} / {unit}"
    return name.title()
