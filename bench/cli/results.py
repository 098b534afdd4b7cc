"""What is printed when a run ends, and the exit status."""

import json
import math
from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np
import typer

from bench.cli import DONE, FAULT, INTERRUPTED, say
from bench.cli.text import clock, printable, table, without_nan
from bench.control.estimation import Estimation
from bench.control.launch import Runnable
from bench.control.outcome import Outcome
from bench.control.replay import Replay
from db.log.records import Status, StepRow
from db.log.store import Log

_STEPS_SHOWN = 40
Figures = Mapping[str, tuple[float, str]]  # by JSON key: the value, and a line that states it


def finish(
    log: Log, runnable: Runnable, outcome: Outcome, as_json: bool, figures: Figures | None = None
) -> NoReturn:
    print_result(log, runnable, outcome, as_json, figures or {})
    exit_for(outcome)


def exit_for(outcome: Outcome) -> NoReturn:
    if outcome.status in (Status.TRIPPED, Status.FAILED):
        raise typer.Exit(FAULT)
    raise typer.Exit(DONE if outcome.status is Status.COMPLETED else INTERRUPTED)


def print_result(
    log: Log, runnable: Runnable, outcome: Outcome, as_json: bool, figures: Figures
) -> None:
    run, journal = runnable.run, runnable.journal
    steps = log.steps(run.id) if run else []
    total, soc, std = journal.total, journal.estimation.soc, journal.estimation.soc_std
    if as_json:
        result: dict[str, Any] = log.run(run.id).summary() if run else {"id": None}
        result |= {"status": outcome.status, "reason": outcome.reason, "duration": journal.time}
        result |= {"net_charge": total.net_charge, "net_energy": total.net_energy}
        result |= {"soc": soc, "soc_std": std} | {key: value for key, (value, _) in figures.items()}
        result["capacity"] = journal.estimation.value("Capacity / Ah")
        result["resistance"] = journal.estimation.value("Resistance / ohm")
        result["steps"] = [without_nan(step._asdict()) for step in steps]
        result["events"] = [event._asdict() for event in log.events(run.id)] if run else []
        say(json.dumps(without_nan(result), indent=2))
        return
    lines = [_step_table(steps), ""] if steps else []
    title = f"Run {run.id} ({run.name}{', simulated' * run.simulated})" if run else "The run was"
    lines += [printable(f"{title} {outcome.status}{': ' * bool(outcome.reason)}{outcome.reason}")]
    if steps:
        net = f"net {total.net_charge:+.4f} Ah, {total.net_energy:+.3f} Wh"
        lines += [f"{clock(journal.time)} long; {net}"]
    if not math.isnan(soc):
        lines += [f"Estimated SOC {soc:.1%} +- {std:.1%} ({journal.estimation.names[0]})"]
    lines += _health_lines(journal.estimation)
    if run and run.kind == "run" and outcome.status not in (Status.COMPLETED, Status.STOPPED):
        lines += [f"When all is well, 'cellbench resume {run.id}' carries on from here."]
    say("\n".join([*lines, *(line for _, line in figures.values())]))


def _health_lines(estimation: Estimation) -> list[str]:
    lines, value = [], estimation.value
    for name, label, health, unit, scale in (
        ("Capacity", "Capacity / Ah", "SOH / 1", "Ah", 1),
        ("Resistance", "Resistance / ohm", "Resistance SOH / 1", "mOhm", 1000),
    ):
        if not math.isnan(value(health)):
            held = " (held: nothing lately supports a new value)" * (value(f"{name} Held / 1") == 1)
            lines.append(f"{name} {scale * value(label):.4g} {unit}, SOH {value(health):.1%}{held}")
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


def _step_table(steps: list[StepRow]) -> str:
    rows: list[tuple[str, ...]] = [
        (
            str(step.step),
            step.text,
            clock(step.duration),
            f"{round(step.charge_in - step.charge_out, 4) + 0:+.4f}",
            f"{round(step.energy_in - step.energy_out, 3) + 0:+.3f}",
            "" if step.end_voltage is None else f"{step.end_voltage:.3f}",
            step.reason,
        )
        for step in steps
    ]
    if len(rows) > _STEPS_SHOWN:
        hidden = ("", f"... {len(rows) - _STEPS_SHOWN} more steps (--json has all)", *[""] * 5)
        rows = [*rows[: _STEPS_SHOWN // 2], hidden, *rows[-_STEPS_SHOWN // 2 :]]
    return table(("", "Step", "Time", "Ah", "Wh", "End V", "Ended by"), rows, right=(0, 2, 3, 4, 5))
