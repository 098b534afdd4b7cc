"""The tables of steps and cycles that are printed when a run ends."""

from collections.abc import Sequence

from bench.cli.output.text import clock, table
from bench.prefixes import Prefix
from db.log.records import CycleRow, StepRow

_ROWS_SHOWN = 40


def step_table(steps: Sequence[StepRow], prefix: Prefix) -> str:
    rows = [
        (
            str(step.step),
            step.text,
            clock(step.duration),
            prefix.figure(step.charge_in - step.charge_out, "+z.4f"),
            prefix.figure(step.energy_in - step.energy_out, "+z.3f"),
            _shown(step.end_voltage, ".3f"),
            _shown(step.peak_temperature, ".1f"),
            _shown(step.pulse_resistance and 1000 * step.pulse_resistance / prefix.factor, ".4g"),
            prefix.figure(step.pulse_power, ".4g"),
            step.reason,
        )
        for step in steps
    ]
    header = (
        "",
        "Step",
        "Time",
        f"{prefix.symbol}Ah",
        f"{prefix.symbol}Wh",
        "End V",
        "Peak degC",
        f"Pulse {prefix.resistance_unit}",
        f"Pulse {prefix.symbol}W",
        "Ended by",
    )
    return _shortened(header, rows, "steps", left=("Step", "Ended by"))


def cycle_table(cycles: Sequence[CycleRow], prefix: Prefix) -> str:
    rows = [
        (
            str(each.cycle),
            each.label,
            prefix.figure(each.charge_in),
            prefix.figure(each.charge_out),
            prefix.figure(each.energy_in),
            prefix.figure(each.energy_out),
            _shown(each.coulombic_efficiency, ".2%"),
            _shown(each.energy_efficiency, ".2%"),
            _shown(each.retention, ".2%"),
        )
        for each in cycles
    ]
    amounts = [f"{prefix.symbol}{name}" for name in ("Ah in", "Ah out", "Wh in", "Wh out")]
    header = ("Cycle", "Label", *amounts, "Ah out/in", "Wh out/in", "Retention")
    return _shortened(header, rows, "cycles", left=("Label",))


def _shown(value: float | None, form: str) -> str:
    return "" if value is None else format(value, form)


def _shortened(
    header: Sequence[str], rows: Sequence[Sequence[str]], what: str, left: Sequence[str] = ()
) -> str:
    """Without the middle of a long table, or the columns that are empty."""
    used = [k for k in range(len(header)) if any(row[k] for row in rows)]
    hidden = len(rows) - _ROWS_SHOWN
    half = _ROWS_SHOWN // 2
    kept = [header, *([*rows[:half], *rows[-half:]] if hidden > 0 else rows)]
    header, *shown = ([row[k] for k in used] for row in kept)
    lines = table(
        header, shown, right=[k for k, name in enumerate(header) if name not in left]
    ).split("\n")
    if hidden > 0:
        lines.insert(half + 1, f"... {hidden} more {what} (--json has all)")
    return "\n".join(lines)
