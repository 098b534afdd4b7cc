"""The tables of steps and cycles that are printed when a run ends."""

from collections.abc import Sequence

from bench.cli.output.text import clock, table
from bench.prefixes import Prefix
from db.log.records import CycleRow, StepRow

_ROWS_SHOWN = 40


def step_table(steps: Sequence[StepRow], prefix: Prefix) -> str:
    """Gives a table with a row for each step."""
    rows = [
        (
            str(step.step),
            step.text,
            clock(step.duration),
            prefix.figure(step.charge_in - step.charge_out, "+z.4f"),
            prefix.figure(step.energy_in - step.energy_out, "+z.3f"),
            _formatted(step.end_voltage, ".3f"),
            _formatted(step.peak_temperature, ".1f"),
            _resistance(step.pulse_resistance, prefix),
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
    """Gives a table with a row for each cycle."""
    rows = [
        (
            str(each.cycle),
            each.label,
            prefix.figure(each.charge_in),
            prefix.figure(each.charge_out),
            prefix.figure(each.energy_in),
            prefix.figure(each.energy_out),
            _formatted(each.coulombic_efficiency, ".2%"),
            _formatted(each.energy_efficiency, ".2%"),
            _formatted(each.retention, ".2%"),
        )
        for each in cycles
    ]
    amounts = [f"{prefix.symbol}{name}" for name in ("Ah in", "Ah out", "Wh in", "Wh out")]
    header = ("Cycle", "Label", *amounts, "Ah out/in", "Wh out/in", "Retention")
    return _shortened(header, rows, "cycles", left=("Label",))


def _formatted(value: float | None, form: str) -> str:
    return "" if value is None else format(value, form)


def _resistance(ohms: float | None, prefix: Prefix) -> str:
    """Writes a resistance in the prefix's unit for it."""
    if ohms is None:
        return ""
    return format(1000 * ohms / prefix.factor, ".4g")


def _shortened(
    header: Sequence[str], rows: Sequence[Sequence[str]], what: str, left: Sequence[str] = ()
) -> str:
    """Gives a table without its empty columns, and without its middle if it is long.

    `what` names its rows, and `left` the columns that are aligned to the left.
    """
    used = [column for column in range(len(header)) if any(row[column] for row in rows)]
    hidden = len(rows) - _ROWS_SHOWN
    half = _ROWS_SHOWN // 2
    if hidden > 0:
        rows = [*rows[:half], *rows[-half:]]
    kept_header = [header[column] for column in used]
    kept_rows = []
    for row in rows:
        kept_rows.append([row[column] for column in used])
    right = [column for column, name in enumerate(kept_header) if name not in left]
    lines = table(kept_header, kept_rows, right).split("\n")
    if hidden > 0:
        lines.insert(half + 1, f"... {hidden} more {what} (--json has all)")
    return "\n".join(lines)
