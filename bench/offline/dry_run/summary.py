"""What `check` reports."""

import math
from dataclasses import asdict
from typing import Any

from bench.hardware.driver_checks import check_drivers
from bench.job.definition import Job
from bench.offline.dry_run.forecast import dry_run
from bench.offline.dry_run.step_forecast import Span
from bench.preflight import check_against_cell
from estimators import outputs


def summary_of(job: Job) -> dict[str, Any]:
    """The dry run's findings, as plain data. Raises InputError for what a run would refuse."""
    check_drivers(job.bench, job.files["bench"], job.cell, [job.channel])
    check_against_cell(job)
    forecast = dry_run(job)
    return {
        "name": job.schedule.name,
        "duration": forecast.plan.duration,
        "steps": forecast.plan.steps,
        **asdict(forecast.throughput),
        "cell_voltage": _listed(forecast.spans.cell_voltage),
        "current": _listed(forecast.spans.current),
        "temperature": _listed(forecast.spans.temperature),
        "samples": round(forecast.rows),
        "log_bytes": forecast.log_bytes(_values_in_a_row(job)),
        "problems": forecast.problems,
        "notes": forecast.notes,
        "warnings": forecast.warnings,
        "capacity": job.cell.pack_capacity,
        "understood": forecast.listing.rows(),
    }


def _listed(span: Span) -> list[float] | None:
    return list(span) if math.isfinite(span.low) else None


def _values_in_a_row(job: Job) -> int:
    """A named measurement is stored at twice the size of any other, and so counts twice."""
    readings = len(job.wiring.daq_inputs) + len(job.wiring.measurements)
    of_cells = outputs.cell_columns(job.cell.series)
    return readings + len(outputs.LABELS) + len(outputs.DETAILS) + len(of_cells)
