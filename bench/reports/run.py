"""The report of a run."""

import math
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from bench.prefixes import prefix_for
from bench.reports import analyses, comparison, histories
from bench.reports.page import render
from bench.reports.picking import Picker
from db.cycles.fade import is_cycling
from db.files.output import replacing
from db.log.overview import envelope
from db.log.reader import RunReader
from db.log.records import LIVE, Event, Level, Run, RunFile, StepRow
from profiles.cell.file import Cell, parse_cell
from profiles.errors import InputError
from profiles.parsing.text import TextFile

T = TypeVar("T")
_STRETCHES = 1200  # of time, in each plot
_MOST_ROWS = 400  # in each table
_SEVERITY: dict[str, int] = {Level.WARNING: 1, Level.ALARM: 2}


class Excerpt(NamedTuple):
    """The rows of a table that are shown, and how many it has in all."""

    rows: list[Any]
    total: int


def write_report(log: RunReader, run: Run, path: Path) -> None:
    """Writes a run's report as one HTML file.

    Args:
        log: The log or the central database that has the run.
        run: The run to report.
        path: The file to write. One that is there is replaced only by a whole report.
    """
    page = run_report(log, run)
    with replacing(path) as file:
        file.write(page.encode("utf-8", "replace"))


def run_report(log: RunReader, run: Run) -> str:
    """Makes a run's report.

    Args:
        log: The log or the central database that has the run.
        run: The run to report. One that is still going is reported as far as it has got.

    Returns:
        One HTML page that needs no other file.
    """
    files = log.files(run.id)
    steps = log.steps(run.id)
    cycles = log.cycles(run.id)
    events = log.events(run.id)
    cell, cell_problem = _cell_of(files)
    largest_step = max((step.charge_in + step.charge_out for step in steps), default=0.0)
    prefix = prefix_for(cell.pack_capacity if cell else largest_step)
    analysed = analyses.fade_figures(cycles, prefix)
    with log.engine.connect() as connection:
        picker = Picker(connection, run)
        extremes = envelope(connection, run, -math.inf, math.inf, _STRETCHES)
        if cell:
            analysed |= analyses.incremental_capacity_figures(steps, cell, picker)
        analysed |= analyses.pulse_figures(steps, picker)
        estimator_rows = comparison.estimator_rows(run, picker)
        duration = picker.samples([picker.count - 1]).time[0] if picker.count else None
    checks = [each for each in events if each.kind == "check"]
    others = [each for each in events if each.kind != "check"]
    return render(
        "run.html",
        title=f"Run {run.id}: {run.name}",
        run=run,
        is_live=run.status in LIVE,
        cell=cell,
        cell_problem=cell_problem,
        files=[file for file in files if file.role not in ("plan", "attached")],
        attached=[file.name for file in files if file.role == "attached"],
        samples=picker.count,
        duration=duration,
        totals=_totals(steps),
        checks=_excerpt(checks, _severity_of_check),
        events=_excerpt(others, _severity_of_event),
        steps=_excerpt(steps),
        cycles=_excerpt(cycles if is_cycling(cycles) else []),
        prefix=prefix,
        measured=histories.measured_figures(run, extremes),
        estimated=histories.estimate_figures(run, extremes),
        analysed=analysed,
        estimator_rows=estimator_rows,
        most_scored=comparison.MOST_SAMPLES_SCORED,
        clock=_clock,
        utc=_utc,
    )


def _cell_of(files: Sequence[RunFile]) -> tuple[Cell | None, str]:
    """Gives a run's cell, or else None and why there is none."""
    file = next((each for each in files if each.role == "cell"), None)
    if file is None:
        return None, "the run has no cell file"
    try:
        return parse_cell(TextFile(file.name, file.text)), ""
    except InputError as error:
        return None, str(error)


def _totals(steps: Sequence[StepRow]) -> dict[str, float]:
    return {
        "charge_in": sum(step.charge_in for step in steps),
        "charge_out": sum(step.charge_out for step in steps),
        "energy_in": sum(step.energy_in for step in steps),
        "energy_out": sum(step.energy_out for step in steps),
    }


def _severity_of_check(check: Event) -> int:
    return 0 if check.level == Level.INFO else 1


def _severity_of_event(event: Event) -> int:
    return _SEVERITY.get(event.level, 0)


def _excerpt(rows: Sequence[T], severity: Callable[[T], int] = lambda _: 0) -> Excerpt:
    """Keeps the most severe rows, and then those nearest either end, in their own order."""

    def rank(index: int) -> tuple[int, int]:
        distance_to_an_end = min(index, len(rows) - 1 - index)
        return -severity(rows[index]), distance_to_an_end

    kept = sorted(range(len(rows)), key=rank)[:_MOST_ROWS]
    return Excerpt([rows[index] for index in sorted(kept)], len(rows))


def _clock(seconds: float | None) -> str:
    if seconds is None or math.isnan(seconds):
        return ""
    minutes, whole_seconds = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{whole_seconds:02}"


def _utc(unix_time: float) -> str:
    return datetime.fromtimestamp(unix_time, UTC).strftime("%Y-%m-%d %H:%M:%S UTC")
