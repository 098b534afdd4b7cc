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
from bench.prefixes import Prefix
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
    run, recorder = runnable.run, runnable.recorder
    stored = _stored(log, run)
    steps = stored.steps
    cycles = stored.cycles
    total, soc, std = recorder.total, recorder.estimation.soc, recorder.estimation.soc_std
    if as_json:
        result: dict[str, Any] = stored.run.summary() if stored.run else {"id": None}
        result["log"] = str(stored.file) if stored.file else None
        result |= {"status": outcome.status, "reason": outcome.reason, "duration": recorder.time}
        result |= {"net_charge": total.net_charge, "net_energy": total.net_energy}
        result |= {"soc": soc, "soc_std": std} | {key: value for key, (value, _) in figures.items()}
        result["capacity"] = recorder.estimation.value("Capacity / Ah")
        result["resistance"] = recorder.estimation.value("Resistance / ohm")
        result["steps"] = [without_nan(step._asdict()) for step in steps]
        result["cycles"] = [cycle._asdict() for cycle in cycles]
        result["events"] = [event._asdict() for event in stored.events]
        say(json.dumps(without_nan(result), indent=2))
        return
    prefix = recorder.prefix
    lines = [step_table(steps, prefix), ""] if steps else []
    lines += [cycle_table(cycles, prefix), ""] if is_cycling(cycles) else []
    title = f"Run {run.id} ({run.name}{', simulated' * run.simulated})" if run else "The run was"
    lines += [printable(f"{title} {outcome}")]
    if steps:
        charge = prefix.amount(total.net_charge, "Ah", "+.4f")
        energy = prefix.amount(total.net_energy, "Wh", "+.3f")
        lines += [f"{clock(recorder.time)} long; net {charge}, {energy}"]
    if not math.isnan(soc):
        lines += [f"Estimated {soc_text(soc, std)} ({recorder.estimation.names[0]})"]
    if stored.run and (verdict := stored.run.verdict):
        lines += [f"Verdict: {verdict.upper()}"]
    lines += _health_lines(recorder.estimation, prefix)
    if run:
        lines += _next_steps(log, run, stored.file, outcome)
    say("\n".join([*lines, *(line for _, line in figures.values())]))


class _Stored(NamedTuple):
    """What the log has of a run."""

    run: Run | None
    file: Path | None = None
    steps: Sequence[StepRow] = ()
    cycles: Sequence[CycleRow] = ()
    events: Sequence[Event] = ()


def _stored(log: Log, run: Run | None) -> _Stored:
    """How a run ended has to be told even when its log cannot be read."""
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
    lines, value = [], estimation.value
    for name, label, health, unit, scale in (
        ("Capacity", "Capacity / Ah", "SOH / 1", f"{prefix.symbol}Ah", prefix.factor),
        (
            "Resistance",
            "Resistance / ohm",
            "Resistance SOH / 1",
            prefix.resistance_unit,
            1000 / prefix.factor,
        ),
    ):
        if not math.isnan(value(health)):
            held = " (held: nothing lately supports a new value)" * (value(f"{name} Held / 1") == 1)
            lines.append(
                f"{name} {scale * value(label):.4g} {unit}, {value(health):.1%} of new{held}"
            )
    if not math.isnan(weakest := value("Weakest Cell / 1")):
        lines.append(f"The weakest cell is number {weakest:.0f}")
    return lines


def replay_figures(replay: Replay) -> Figures:
    figures: dict[str, tuple[float, str]] = {
        "would_trip": (replay.would_trip, f"Limits would have tripped {replay.would_trip} times")
    }
    errors = np.array(replay.voltage_errors)
    if len(errors := errors[~np.isnan(errors)]):
        for key, name, value in (
            ("voltage_rmse", "RMSE", float(np.sqrt(np.mean(errors**2)))),
            ("voltage_max_error", "largest", float(np.abs(errors).max())),
        ):
            figures[key] = (value, f"Model voltage error, {name}: {1000 * value:.2f} mV")
    return figures
