"""The command that runs estimators over a recording."""

import json
import math
import sys
from typing import Annotated, Any

import typer

from bench.cli import options as opt
from bench.cli import say
from bench.cli.output.text import printable, table, without_nan


def estimate(
    recording: opt.LogName,
    cell: opt.CellName,
    out: opt.Output,
    estimator: opt.Estimators = None,
    initial_soc: opt.InitialSoc = None,
    initial_capacity: opt.InitialCapacity = None,
    true_soc: Annotated[
        float | None,
        typer.Option(
            parser=opt.parse_soc, metavar="X", help="At the start, to score against the Ah counter."
        ),
    ] = None,
    columns: opt.Columns = None,
    units: opt.Units = None,
    discharge_positive: opt.DischargePositive = None,
    db: opt.Source = opt.DEFAULT_SOURCE,
    as_json: opt.AsJson = False,
) -> None:
    """Run estimators over a recording, and score them."""
    from bench.analysis.cell_data import fit_cell_to
    from bench.analysis.estimating import Estimates, reference_soc
    from bench.cli.inputs import find_recording, hints_from, require_apart
    from bench.cli.output.progress import showing_progress
    from db.files.bdf import write_bdf
    from estimators.interface import Start
    from estimators.scores import score
    from profiles.cell.file import parse_cell
    from profiles.finding import find_cell

    hints = hints_from(columns, units, discharge_positive)
    require_apart([out], [recording, cell])
    cell_as_written = parse_cell(find_cell(cell))
    data = find_recording(recording, db, hints)
    fitted_cell = fit_cell_to(data, cell_as_written)
    names = list(dict.fromkeys(opt.estimator_names(estimator)))
    reference = reference_soc(data, true_soc, fitted_cell.pack_capacity)
    for note in data.notes:
        print(printable(note), file=sys.stderr)
    estimates = Estimates(data, fitted_cell, names, Start(initial_soc, initial_capacity))
    with showing_progress() as show:
        frames = estimates.frames(reference, lambda rows: show("Estimating", rows / len(data)))
        write_bdf(frames, out)
    results: list[dict[str, Any]] = []
    for name in names:
        last = estimates.last[name]
        result = {
            "name": name,
            "soc": last["SOC / 1"],
            "capacity": last.get("Capacity / Ah", math.nan),
            "seconds_per_step": estimates.seconds[name] / len(data),
        }
        if reference is not None:
            result |= score(data.time, estimates.socs[name], reference)._asdict()
        results.append(result)
    if as_json:
        listed = [without_nan(result) for result in results]
        say(json.dumps({"file": str(out), "rows": len(data), "estimators": listed}))
    else:
        say(f"{_side_by_side(results)}\n\nWrote {len(data):,} rows to {out}.")


def _side_by_side(results: list[dict[str, Any]]) -> str:
    """Gives a table with a row for each estimator, and its scores if it has any."""
    header = ["Estimator", "Last SOC", "Capacity / Ah", "us a step"]
    rows = [
        [
            each["name"],
            f"{each['soc']:.2%}",
            f"{each['capacity']:.4g}",
            f"{1e6 * each['seconds_per_step']:.2f}",
        ]
        for each in results
    ]
    if "rmse" in results[0]:
        header += ["MaxAE", "MAE", "RMSE", "Convergence to 5%"]
        for row, each in zip(rows, results, strict=True):
            row += [f"{each[key]:.2%}" for key in ("max_error", "mean_error", "rmse")]
            seconds = each["convergence_time"]
            row.append("never" if math.isnan(seconds) else f"{seconds:.1f} s")
    return table(header, rows, right=range(1, len(header)))
