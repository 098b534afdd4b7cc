"""The command that fits a cell."""

import itertools
import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bench.cli import options as opt
from bench.cli import say
from bench.cli.output.text import clock, printable, table

if TYPE_CHECKING:
    from estimators.identification.identify import Identification
    from profiles.cell.file import Cell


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
    as_json: opt.Json = False,
) -> None:
    """Fit a cell's model to its own tests."""
    from bench.analysis.cell_data import trace_of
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
    given = (parse_cell(file := find_cell(cell)), file) if cell else None
    known, traces, series = given[0] if given else None, [], 1
    with showing_progress() as show:
        for count, name in enumerate(dict.fromkeys(recordings)):
            show(f"Reading {name}", 0.2 * count / len(recordings))
            recording = find_recording(name, db, hints)
            traces.append(trace_of(recording, known))
            series = max(series, recording.cell_voltages.shape[1])
        steps = itertools.count()
        found = method.identify(
            traces, known, lambda: show("Fitting", 1 - 0.8 * 0.9 ** next(steps))
        )
    text = cell_text(found, legible(out.stem), given, series)
    fitted = parse_cell(TextFile(str(out), text))
    with replacing(out) as output:
        output.write(text.encode())
    if report:
        from bench.reports.identification import identification_report

        with replacing(report) as output:
            output.write(identification_report(found, fitted).encode())
    summary = _summary(found, fitted) | {"file": str(out), "limits_need_review": known is None}
    say(json.dumps(summary, indent=2) if as_json else _described(found, summary))


def _summary(found: "Identification", cell: "Cell") -> dict[str, Any]:
    import numpy as np

    from estimators import model

    circuit = model.circuit_of(cell.model_copy(update={"parallel": 1}))
    middle = np.empty(circuit.grid.shape[2])
    model.look_up(circuit, 0.5, 25.0, middle)
    room = circuit.grid[np.abs(circuit.temperatures - 25).argmin()]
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
        "rc": [{"r": r, "tau": tau} for r, tau in middle[model.PAIRS :].reshape(-1, 2).tolist()],
        "hysteresis": middle[model.HYSTERESIS],
        "soe_quadratic": np.polyfit(circuit.socs, room[:, model.SOE], 2).tolist(),
        "thermal": found.model.get("thermal"),
        "files": files,
        "notes": found.notes,
        "undetermined": found.undetermined,
    }


def _described(found: "Identification", summary: dict[str, Any]) -> str:
    rows = [
        (
            each.name,
            ", ".join(each.kinds),
            "{:.0f} to {:.0f}".format(*each.temperatures).replace("nan to nan", "not logged"),
            ", ".join(map(clock, each.full_at[:3])) or "never",
            f"{1000 * each.rms_error:.1f}",
        )
        for each in found.findings
    ]
    pairs = "".join(
        f", {1000 * pair['r']:.3g} mOhm at {pair['tau']:.3g} s" for pair in summary["rc"]
    )
    lines = [
        f"Capacity {found.capacity:.4g} Ah, from {found.capacity_from}",
        f"Energy at open circuit {summary['energy']:.4g} Wh",
        f"At SOC 50% and 25 degC: R0 {1000 * summary['r0']:.3g} mOhm{pairs}",
        f"Hysteresis +-{1000 * summary['hysteresis']:.1f} mV",
        "SOE = {:.4f} SOC^2 {:+.4f} SOC {:+.4f}".format(*summary["soe_quadratic"]),
    ]
    if efficiency := summary["coulombic_efficiency"]:
        lines.append(f"Coulombic efficiency {efficiency:.2%}")
    if thermal := summary["thermal"]:
        lines.append(
            "Heat capacity {heat_capacity:.3g} J/K, {resistance:.3g} K/W to the air".format(
                **thermal
            )
        )
    for heading, items in (("Notes", found.notes), ("Not determined", found.undetermined)):
        lines += ["", f"{heading}:", *(f"  {item}" for item in items)] if items else []
    review = (
        " Its limits come from the data: review them before a test." * summary["limits_need_review"]
    )
    lines += ["", f"Wrote {summary['file']}.{review}"]
    header = ("File", "Holds", "degC", "Full at", "Error / mV")
    return "\n".join([table(header, rows, right=(4,)), "", *map(printable, lines)])
