"""Plots of a run against time. Each stretch is drawn by its extremes, so no spike is lost."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bench.reports.page import Figure, figure, line
from db import labels
from db.log.overview import Extremes
from db.log.records import Run

_MOST_CELLS_DRAWN = 12
_ESTIMATES = {
    "SOC / 1": "State of charge",
    "SOC Std / 1": "Standard deviation of the SOC",
    "Capacity / Ah": "Estimated capacity",
    "Resistance / ohm": "Estimated resistance",
}


def cell_labels(run: Run) -> list[str]:
    return [name for name in run.layout["readings"] if name.endswith(labels.VOLTAGE)]


def measured_figures(run: Run, seen: Extremes) -> dict[str, Figure]:
    probes = [name for name in run.layout["readings"] if name.endswith("degC")]
    temperatures = {name.split(" Temperature")[0]: [name] for name in (*probes, labels.AMBIENT)}
    cells = cell_labels(run)
    by_cell = {name.split(" Voltage")[0]: [name] for name in cells}
    if len(cells) > _MOST_CELLS_DRAWN:
        by_cell = {f"lowest to highest of {len(cells)} cells": cells}
    return (
        _plot("Voltage", "V", seen, {"voltage": [labels.VOLTAGE]})
        | _plot("Current (positive charges)", "A", seen, {"current": [labels.CURRENT]})
        | _plot("Temperature", "degC", seen, temperatures)
        | _plot("Cell voltages", "V", seen, by_cell if len(cells) > 1 else {})
    )


def estimate_figures(run: Run, seen: Extremes) -> dict[str, Figure]:
    figures: dict[str, Figure] = {}
    for label, caption in _ESTIMATES.items():
        series = {
            each["name"]: [labels.of_estimator(label, each["name"], index)]
            for index, each in enumerate(run.layout["estimators"])
        }
        if label == "SOC / 1":
            series["true SOC"] = [labels.TRUE_SOC]
        elif not any(_varies(seen, column) for (column,) in series.values()):
            continue  # a method that only repeats the cell file's value has estimated nothing
        figures |= _plot(caption, label.removesuffix(" / 1"), seen, series)
    return figures


def _varies(seen: Extremes, column: str) -> bool:
    return column in seen.low and np.fmax.reduce(seen.high[column]) > np.fmin.reduce(
        seen.low[column]
    )


def _plot(
    caption: str, unit: str, seen: Extremes, series: dict[str, list[str]]
) -> dict[str, Figure]:
    """Nothing, if no series has a value."""
    lines = [
        _extremes(name, seen, columns)
        for name, columns in series.items()
        if any(np.isfinite(seen.low.get(column, np.nan)).any() for column in columns)
    ]
    return {caption: figure("Hours", unit, lines, showlegend=len(series) > 1)} if lines else {}


def _extremes(name: str, seen: Extremes, columns: Sequence[str]) -> dict[str, Any]:
    low = np.fmin.reduce([seen.low[column] for column in columns])
    high = np.fmax.reduce([seen.high[column] for column in columns])
    # A falling stretch goes from high to low, or a smooth slope would be drawn as a saw.
    falling = np.diff(low + high, prepend=low[0] + high[0]) < 0
    ends = np.column_stack([np.where(falling, high, low), np.where(falling, low, high)])
    return line(name, np.repeat(seen.time / 3600, 2), ends.ravel(), dots=len(low) == 1)
