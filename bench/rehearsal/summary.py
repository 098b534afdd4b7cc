"""What `check` reports."""

import math
from dataclasses import asdict
from typing import Any

from bench.control.job import Job
from bench.control.preflight import check_against_cell
from bench.control.rig import check_drivers
from bench.rehearsal.dry_run import dry_run
from estimators import outputs


def summary_of(job: Job) -> dict[str, Any]:
    """Raises InputError for what a run would refuse."""
    check_drivers(job.bench, job.files["bench"], job.cell, [job.channel])
    check_against_cell(job)
    forecast = dry_run(job)
    estimates = (
        len(outputs.LABELS) + len(outputs.DETAILS) + len(outputs.cell_columns(job.cell.series))
    )
    extremes = {
        name: [low, high] if math.isfinite(low) else None
        for name, low, high in zip(
            ("cell_voltage", "current", "temperature"),
            forecast.lowest,
            forecast.highest,
            strict=True,
        )
    }
    return {
        "name": job.schedule.name,
        "duration": forecast.plan.duration,
        "steps": forecast.plan.steps,
        **asdict(forecast.throughput),
        **extremes,
        "samples": round(forecast.rows),
        "log_bytes": forecast.log_bytes(len(job.wiring.inputs) + estimates),
        "problems": forecast.problems,
        "notes": forecast.notes,
    }


def described(summary: dict[str, Any]) -> list[str]:
    hours = summary["duration"] / 3600
    length = (
        f"{hours / 24:,.1f} days"
        if hours > 72
        else f"{hours:.2f} h"
        if hours > 1
        else f"{60 * hours:.1f} min"
    )
    lines = [
        f"{summary['name']}: {summary['steps']:,} steps, {length}",
        "In {charge_in:,.3f} Ah and {energy_in:,.2f} Wh".format(**summary),
        "Out {charge_out:,.3f} Ah and {energy_out:,.2f} Wh".format(**summary),
    ]
    for name, unit, form in (
        ("cell_voltage", "V", ".3f"),
        ("current", "A", "+.3g"),
        ("temperature", "degC", ".1f"),
    ):
        if summary[name]:
            low, high = summary[name]
            lines.append(
                f"{name.replace('_', ' ').capitalize()} {low:{form}} to {high:{form}} {unit}"
            )
    lines.append(
        f"{summary['samples']:,} samples, about {summary['log_bytes'] / 1e6:,.1f} MB of log"
    )
    lines += [f"Note: {note}" for note in summary["notes"]]
    return lines + ([f"PROBLEM: {each}" for each in summary["problems"]] or ["No problems found."])
