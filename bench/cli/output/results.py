"""What is printed when a run ends, and the exit status."""

import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import numpy as np
import typer
from sqlalchemy.exc import DBAPIError

from bench.cli import DONE, FAULT, INTERRUPTED, say
from bench.cli.output.result_tables import cycle_table, step_table
from bench.cli.output.text import clock, printable, soc_text, without_nan
from bench.estimation.host import Estimation
from bench.offline.replay import Replay
from bench.prefixes import Prefix, prefix_for
from bench.runtime.launch import Runnable
from bench.state.outcome import Outcome
from db.cycles.fade import is_cycling
from db.log.connection import file_of, has_moved
from db.log.reader import NoSuchRun
from db.log.records import CycleRow, Event, Run, Status, StepRow
from db.log.store import Log

Figures = Mapping[str, tuple[float, str]]  # by JSON key: the value, and a line that states it


def finish(
    log: Log, runnable: Runnable, outcome: Outcome, as_json: bool, figures: Figures | None = None
) -> NoReturn:
    """Prints the result of a run that has ended, and exits with its status."""
    if file_of(log.engine) is None and outcome.status is not Status.FAILED:
        outcome = Outcome(Status.FAILED, f"it was {outcome.status}, but its log is lost")
    print_result(log, runnable, outcome, as_json, figures or {})
    exit_for(outcome)


def exit_for(outcome: Outcome) -> NoReturn:
    if outcome.status in (Status.TRIPPED, Status.FAILED):
        raise typer.Exit(FAULT)
    raise typer.Exit(DONE if outcome.status is Status.COMPLETED else INTERRUPTED)


def print_result(
    log: Log, runnable: Runnable, outcome: Outcome, as_json: bool, figures: Figures
) -> None:
    stored = _stored(log, runnable.run)
    if as_json:
        say(json.dumps(without_nan(_as_json(runnable, stored, outcome, figures)), indent=2))
        return
    lines = _as_text(runnable, stored, outcome)
    if runnable.run:
        lines += _next_steps(log, runnable.run, stored.file, outcome)
    lines += [line for _, line in figures.values()]
    say("\n".join(lines))


class _Stored(NamedTuple):
    """What the log has of a run."""

    run: Run | None
    file: Path | None = None
    steps: Sequence[StepRow] = ()
    cycles: Sequence[CycleRow] = ()
    events: Sequence[Event] = ()


def _as_json(
    runnable: Runnable, stored: _Stored, outcome: Outcome, figures: Figures
) -> dict[str, Any]:
    state = runnable.intake.state
    estimation = runnable.intake.estimation
    summary: dict[str, Any] = stored.run.summary() if stored.run else {"id": None}
    return summary | {
        "log": str(stored.file) if stored.file else None,
        "status": outcome.status,
        "reason": outcome.reason,
        "duration": state.time,
        "net_charge": state.total.net_charge,
        "net_energy": state.total.net_energy,
        "soc": estimation.soc,
        "soc_std": estimation.soc_std,
        **{key: value for key, (value, _) in figures.items()},
        "capacity": estimation.value("Capacity / Ah"),
        "resistance": estimation.value("Resistance / ohm"),
        "steps": [without_nan(step._asdict()) for step in stored.steps],
        "cycles": [cycle._asdict() for cycle in stored.cycles],
        "events": [event._asdict() for event in stored.events],
    }


def _as_text(runnable: Runnable, stored: _Stored, outcome: Outcome) -> list[str]:
    state = runnable.intake.state
    estimation = runnable.intake.estimation
    prefix = prefix_for(runnable.intake.cell.pack_capacity)
    lines = []
    if stored.steps:
        lines += [step_table(stored.steps, prefix), ""]
    if is_cycling(stored.cycles):
        lines += [cycle_table(stored.cycles, prefix), ""]
    lines.append(printable(f"{_title(runnable.run)} {outcome}"))
    if stored.steps:
        charge = prefix.amount(state.total.net_charge, "Ah", "+.4f")
        energy = prefix.amount(state.total.net_energy, "Wh", "+.3f")
        lines.append(f"{clock(state.time)} long; net {charge}, {energy}")
    if not math.isnan(estimation.soc):
        soc = soc_text(estimation.soc, estimation.soc_std)
        lines.append(f"Estimated {soc} ({estimation.names[0]})")
    if stored.run and stored.run.verdict:
        lines.append(f"Verdict: {stored.run.verdict.upper()}")
    return lines + _health_lines(estimation, prefix)


def _title(run: Run | None) -> str:
    if run is None:
        return "The run was"
    if run.simulated:
        return f"Run {run.id} ({run.name}, simulated)"
    return f"Run {run.id} ({run.name})"


def _stored(log: Log, run: Run | None) -> _Stored:
    """Reads what it can: how a run ended has to be told even when its log cannot be read."""
    if run is None or file_of(log.engine) is None:
        return _Stored(run)
    try:
        rows = (log.steps(run.id), log.cycles(run.id), log.events(run.id))
        return _Stored(log.run(run.id), file_of(log.engine), *rows)
    except (DBAPIError, NoSuchRun):
        return _Stored(run, file_of(log.engine))


def _next_steps(log: Log, run: Run, file: Path | None, outcome: Outcome) -> list[str]:
    if file is None:
        return ["ITS DATA IS NOT SAVED: the log was lost, and no new file could be made."]
    lines = []
    resume = f"cellbench resume {run.id}"
    if has_moved(log.engine):
        lines.append(f"The log was lost, so the run is saved in {file}. Name that file with --db.")
        resume += f' --db "{file}"'
    if run.kind == "run" and outcome.status not in (Status.COMPLETED, Status.STOPPED):
        lines.append(f"When all is well, '{resume}' carries on from here.")
    return lines


def _health_lines(estimation: Estimation, prefix: Prefix) -> list[str]:
    value = estimation.value
    lines = []
    if not math.isnan(value("SOH / 1")):
        capacity = f"{prefix.factor * value('Capacity / Ah'):.4g} {prefix.symbol}Ah"
        lines.append(_health_line("Capacity", capacity, value("SOH / 1"), estimation))
    if not math.isnan(value("Resistance SOH / 1")):
        size = 1000 / prefix.factor * value("Resistance / ohm")
        resistance = f"{size:.4g} {prefix.resistance_unit}"
        lines.append(
            _health_line("Resistance", resistance, value("Resistance SOH / 1"), estimation)
        )
    weakest = value("Weakest Cell / 1")
    if not math.isnan(weakest):
        lines.append(f"The weakest cell is number {weakest:.0f}")
    return lines


def _health_line(name: str, amount: str, health: float, estimation: Estimation) -> str:
    line = f"{name} {amount}, {health:.1%} of new"
    if estimation.value(f"{name} Held / 1") == 1:
        line += " (held: nothing lately supports a new value)"
    return line


def replay_figures(replay: Replay) -> Figures:
    figures: dict[str, tuple[float, str]] = {
        "would_trip": (replay.would_trip, f"Limits would have tripped {replay.would_trip} times")
    }
    errors = np.array(replay.voltage_errors)
    errors = errors[~np.isnan(errors)]
    if len(errors):
        for key, name, value in (
            ("voltage_rmse", "RMSE", float(np.sqrt(np.mean(errors**2)))),
            ("voltage_max_error", "largest", float(np.abs(errors).max())),
        ):
            figures[key] = (value, f"Model voltage error, {name}: {1000 * value:.2f} mV")
    return figures
