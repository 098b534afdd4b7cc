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

    from db.log.reader import Reader
    from db.log.records import Run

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
    as_json: opt.Json = False,
) -> None:
    """Store another tool's data file as a run."""
    from bench.cli.inputs import hints_from
    from bench.cli.output.progress import showing_progress
    from db.files.reading import read_recording
    from db.log.importing import store_recording
    from db.log.store import Log

    hints = hints_from(columns, units, discharge_positive)
    with showing_progress() as show:
        data = read_recording(file, hints, lambda done: show("Reading", 0.2 * done))
        with Log(db, create=True) as log:
            run, is_new = store_recording(
                log, data, __version__, lambda done: show("Storing", 0.2 + 0.8 * done)
            )
    if as_json:
        told = {"rows": len(data), "new": is_new, "read": data.account, "warnings": data.notes}
        say(json.dumps(run.summary() | told))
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
    as_json: opt.Json = False,
) -> None:
    """Write a run's data, or a cell for PyBaMM.

    A run can be .csv, .csv.gz, .parquet or .xlsx; a cell is .json.
    """
    from bench.cli.output.progress import showing_progress
    from db.files.bdf import write_bdf
    from db.log.reading import sample_frames
    from db.opening import open_for_reading

    if out.suffix.lower() == ".json" and not (run.isdecimal() or run.lower() == "last"):
        _export_cell(run, out, as_json)
        return
    if out.suffix.lower() in (".xls", ".json"):
        raise InputError(f"a run cannot be written as {out}. End it in .csv, .parquet or .xlsx.")
    with open_for_reading(db) as log, showing_progress() as show:
        warn_if_partial(stored := log.run(run))
        frames = sample_frames(log, stored, progress=lambda done: show("Writing", done))
        is_workbook = out.suffix.lower() == ".xlsx"
        rows = _as_workbook(log, stored, frames, out) if is_workbook else write_bdf(frames, out)
    result = {"id": stored.id, "rows": rows, "file": str(out)}
    say(json.dumps(result) if as_json else f"Wrote {rows:,} rows of run {stored.id} to {out}.")


def _export_cell(name: str, out: Path, as_json: bool) -> None:
    from bench.cli.inputs import require_apart
    from db.files.pybamm import write_pybamm
    from profiles.cell.file import parse_cell
    from profiles.finding import find_cell

    require_apart([out], [name])
    dropped = write_pybamm(parse_cell(find_cell(name)), out)
    lines = [f"Wrote PyBaMM Thevenin parameters to {out}.", *dropped]
    say(json.dumps({"file": str(out), "dropped": dropped}) if as_json else "\n".join(lines))


def _as_workbook(log: "Reader", run: "Run", frames: "Iterator[pl.DataFrame]", out: Path) -> int:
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
    name = field.replace("_", " ")
    unit = next((f" / {unit}" for start, unit in _UNITS.items() if name.startswith(start)), "")
    return name.title() + unit
