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
from db.log.reader import Reader
from db.log.records import LIVE, Level, Run, RunFile
from profiles.cell.file import Cell, parse_cell
from profiles.errors import InputError
from profiles.parsing.text import TextFile

T = TypeVar("T")
_STRETCHES = 1200
_MOST_ROWS = 400
_GRAVITY: dict[str, int] = {Level.WARNING: 1, Level.ALARM: 2}


class Excerpt(NamedTuple):
    rows: list[Any]
    total: int


def write_report(log: Reader, run: Run, path: Path) -> None:
    page = run_report(log, run)
    with replacing(path) as file:
        file.write(page.encode("utf-8", "replace"))


def run_report(log: Reader, run: Run) -> str:
    """One HTML page that needs no other file. A run still going is reported so far."""
    files, steps, cycles = log.files(run.id), log.steps(run.id), log.cycles(run.id)
    events = log.events(run.id)
    cell, cell_problem = _cell_of(files)
    largest_step = max((step.charge_in + step.charge_out for step in steps), default=0.0)
    prefix = prefix_for(cell.pack_capacity if cell else largest_step)
    analysed = analyses.fade_figures(cycles, prefix)
    with log.engine.connect() as connection:
        picker = Picker(connection, run)
        seen = envelope(connection, run, -math.inf, math.inf, _STRETCHES)
        if cell:
            analysed |= analyses.incremental_capacity_figures(steps, cell, picker)
        analysed |= analyses.pulse_figures(steps, picker)
        standings = comparison.standings(run, picker)
        duration = picker.plain([picker.count - 1]).time[0] if picker.count else None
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
        totals={
            name: sum(getattr(step, name) for step in steps)
            for name in ("charge_in", "charge_out", "energy_in", "energy_out")
        },
        checks=_excerpt(checks, lambda each: each.level != Level.INFO),
        events=_excerpt(others, lambda each: _GRAVITY.get(each.level, 0)),
        steps=_excerpt(steps),
        cycles=_excerpt(cycles if is_cycling(cycles) else []),
        prefix=prefix,
        measured=histories.measured_figures(run, seen),
        estimated=histories.estimate_figures(run, seen),
        analysed=analysed,
        standings=standings,
        most_scored=comparison.MOST_SAMPLES_SCORED,
        clock=_clock,
        utc=_utc,
    )


def _cell_of(files: Sequence[RunFile]) -> tuple[Cell | None, str]:
    """The cell, or why there is none."""
    file = next((each for each in files if each.role == "cell"), None)
    if file is None:
        return None, "the run has no cell file"
    try:
        return parse_cell(TextFile(file.name, file.text)), ""
    except InputError as error:
        return None, str(error)


def _excerpt(rows: Sequence[T], gravity: Callable[[T], int] = lambda _: 0) -> Excerpt:
    """The gravest rows and then those nearest either end, in their order."""
    ranked = sorted(range(len(rows)), key=lambda k: (-gravity(rows[k]), min(k, len(rows) - 1 - k)))
    return Excerpt([rows[k] for k in sorted(ranked[:_MOST_ROWS])], len(rows))


def _clock(seconds: float | None) -> str:
    if seconds is None or math.isnan(seconds):
        return ""
    minutes, whole_seconds = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{whole_seconds:02}"


def _utc(unix_time: float) -> str:
    return datetime.fromtimestamp(unix_time, UTC).strftime("%Y-%m-%d %H:%M:%S UTC")
