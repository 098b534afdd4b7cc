"""The command that fits a cell."""

import itertools
import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bench.cli import options as opt
from bench.cli import say
from bench.cli.output.text import clock, printable, table

if TYPE_CHECKING:
    from estimators.identification.identify import FitFinding, Identification
    from profiles.cell.file import Cell

_READING_SHARE = 0.2  # of the progress bar
_SHARE_LEFT_BY_A_ROUND = 0.9  # of the rest of the bar, since the number of rounds is not known
_ROOM_TEMPERATURE = 25.0  # degC, at which the results are given
_FULL_TIMES_SHOWN = 3


def identify(
    recordings: Annotated[
        list[str], typer.Argument(metavar="LOG...", help="Files, or stored runs.")
    ],
    out: opt.Output,
    cell: Annotated[
        str | None, typer.Option("--cell", metavar="CELL", help="Its limits are kept.")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Plots of the fit.")
    ] = None,
    columns: opt.Columns = None,
    units: opt.Units = None,
    discharge_positive: opt.DischargePositive = None,
    db: opt.Source = opt.DEFAULT_SOURCE,
    as_json: opt.AsJson = False,
) -> None:
    """Fit a cell's model to its own tests."""
    from bench.analysis.cell_data import dataset_of
    from bench.analysis.cell_writing import cell_text
    from bench.cli.inputs import find_recording, hints_from, require_apart
    from bench.cli.output.progress import showing_progress
    from db.files.output import replacing
    from estimators.identification import identify as method
    from profiles.cell.file import parse_cell
    from profiles.finding import find_cell
    from profiles.parsing.text import TextFile, legible

    hints = hints_from(columns, units, discharge_positive)
    require_apart([out, report], recordings)
    known = None
    given = None
    if cell:
        cell_file = find_cell(cell)
        known = parse_cell(cell_file)
        given = (known, cell_file)
    datasets = []
    series = 1
    with showing_progress() as show:
        for count, name in enumerate(dict.fromkeys(recordings)):
            show(f"Reading {name}", _READING_SHARE * count / len(recordings))
            recording = find_recording(name, db, hints)
            datasets.append(dataset_of(recording, known))
            series = max(series, recording.cell_voltages.shape[1])
        rounds = itertools.count()

        def show_round() -> None:
            share_left = (1 - _READING_SHARE) * _SHARE_LEFT_BY_A_ROUND ** next(rounds)
            show("Fitting", 1 - share_left)

        found = method.identify(datasets, known, show_round)
    text = cell_text(found, legible(out.stem), given, series)
    fitted = parse_cell(TextFile(str(out), text))
    with replacing(out) as output:
        output.write(text.encode())
    if report:
        from bench.reports.identification import identification_report

        with replacing(report) as output:
            output.write(identification_report(found, fitted).encode())
    summary = _summary(found, fitted) | {"file": str(out), "limits_need_review": known is None}
    if as_json:
        say(json.dumps(summary, indent=2))
    else:
        say(_described(found, summary))


def _summary(found: "Identification", cell: "Cell") -> dict[str, Any]:
    """Gives what --json prints of the fit: the values of one cell, half full, at 25 degC."""
    import numpy as np

    from estimators import model

    circuit = model.circuit_of(cell.model_copy(update={"parallel": 1}))
    middle = np.empty(circuit.grid.shape[2])
    model.look_up(circuit, 0.5, _ROOM_TEMPERATURE, middle)
    room = circuit.grid[np.abs(circuit.temperatures - _ROOM_TEMPERATURE).argmin()]
    pairs = middle[model.PAIRS :].reshape(-1, 2).tolist()
    files = [
        {
            "name": each.name,
            "holds": each.kinds,
            "full_at": each.full_at,
            "rms_error": each.rms_error,
        }
        for each in found.findings
    ]
    return {
        "capacity": found.capacity,
        "energy": float(np.trapezoid(room[:, model.OCV], circuit.socs)) * found.capacity,
        "coulombic_efficiency": found.model.get("coulombic_efficiency"),
        "r0": middle[model.R0],
        "rc": [{"r": r, "tau": tau} for r, tau in pairs],
        "hysteresis": middle[model.HYSTERESIS],
        "soe_quadratic": np.polyfit(circuit.socs, room[:, model.SOE], 2).tolist(),
        "thermal": found.model.get("thermal"),
        "files": files,
        "notes": found.notes,
        "undetermined": found.undetermined,
    }


def _described(found: "Identification", summary: dict[str, Any]) -> str:
    """Gives the result as text: a table of the files, the values, and the notes."""
    header = ("File", "Holds", "degC", "Full at", "Error / mV")
    rows = [_file_row(finding) for finding in found.findings]
    lines = _value_lines(found, summary)
    for heading, items in (("Notes", found.notes), ("Not determined", found.undetermined)):
        if items:
            lines += ["", f"{heading}:"]
            lines += [f"  {item}" for item in items]
    ending = f"Wrote {summary['file']}."
    if summary["limits_need_review"]:
        ending += " Its limits come from the data: review them before a test."
    lines += ["", ending]
    return "\n".join([table(header, rows, right=(4,)), "", *map(printable, lines)])


def _file_row(finding: "FitFinding") -> tuple[str, ...]:
    coldest, warmest = finding.temperatures
    if math.isnan(coldest) and math.isnan(warmest):
        temperatures = "not logged"
    else:
        temperatures = f"{coldest:.0f} to {warmest:.0f}"
    full_at = [clock(time) for time in finding.full_at[:_FULL_TIMES_SHOWN]]
    return (
        finding.name,
        ", ".join(finding.kinds),
        temperatures,
        ", ".join(full_at) if full_at else "never",
        f"{1000 * finding.rms_error:.1f}",
    )


def _value_lines(found: "Identification", summary: dict[str, Any]) -> list[str]:
    resistances = [f"R0 {1000 * summary['r0']:.3g} mOhm"]
    for pair in summary["rc"]:
        resistances.append(f"{1000 * pair['r']:.3g} mOhm at {pair['tau']:.3g} s")
    square, linear, constant = summary["soe_quadratic"]
    lines = [
        f"Capacity {found.capacity:.4g} Ah, from {found.capacity_from}",
        f"Energy at open circuit {summary['energy']:.4g} Wh",
        f"At SOC 50% and 25 degC: {', '.join(resistances)}",
        f"Hysteresis +-{1000 * summary['hysteresis']:.1f} mV",
        f"SOE = {square:.4f} SOC^2 {linear:+.4f} SOC {constant:+.4f}",
    ]
    efficiency = summary["coulombic_efficiency"]
    if efficiency:
        lines.append(f"Coulombic efficiency {efficiency:.2%}")
    thermal = summary["thermal"]
    if thermal:
        lines.append(
            f"Heat capacity {thermal['heat_capacity']:.3g} J/K,"
            f" {thermal['resistance']:.3g} K/W to the air"
        )
    return lines
