"""What `check` reports."""

import math
from dataclasses import asdict
from typing import Any

from bench.hardware.channel import check_drivers
from bench.job.definition import Job
from bench.offline.dry_run.forecast import dry_run
from bench.preflight import check_against_cell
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
        "log_bytes": forecast.log_bytes(len(job.wiring.daq_inputs) + estimates),
        "problems": forecast.problems,
        "notes": forecast.notes,
        "warnings": forecast.warnings,
        "capacity": job.cell.pack_capacity,
        "understood": forecast.listing.rows(),
    }
