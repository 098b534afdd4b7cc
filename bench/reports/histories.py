"""Plots of a run against time. Each stretch is drawn by its extremes, so no spike is lost."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bench.reports.page import Figure, Line, axis, figure, line
from db import labels
from db.log.overview import Extremes
from db.log.records import Run

_MOST_CELLS_DRAWN = 12
_SOC = "SOC / 1"
# The captions of the estimates that are plotted, by label.
_ESTIMATES = {
    _SOC: "State of charge",
    "SOC Std / 1": "Standard deviation of the SOC",
    "Capacity / Ah": "Estimated capacity",
    "Resistance / ohm": "Estimated resistance",
}


def measured_figures(run: Run, extremes: Extremes) -> dict[str, Figure]:
    """Gives the figures of what was measured, by caption."""
    figures = {
        **_plot("Voltage", "V", extremes, {"voltage": [labels.VOLTAGE]}),
        **_plot("Current (positive charges)", "A", extremes, {"current": [labels.CURRENT]}),
        **_plot("Temperature", "degC", extremes, _temperature_series(run)),
        **_plot("Cell voltages", "V", extremes, _cell_series(run)),
    }
    for label in run.measurements:  # its unit keeps a label apart from the captions above
        # A tick with a prefix, such as 5k, would be misread beside a unit that has its own.
        y_axis = axis(label, exponentformat="e")
        figures |= _plot(label, label, extremes, {label: [label]}, yaxis=y_axis)
    return figures


def estimate_figures(run: Run, extremes: Extremes) -> dict[str, Figure]:
    """Gives the figures of what was estimated, by caption, with a line for each estimator."""
    figures: dict[str, Figure] = {}
    for label, caption in _ESTIMATES.items():
        series = {}
        for index, estimator in enumerate(run.layout["estimators"]):
            name = estimator["name"]
            series[name] = [labels.of_estimator(label, name, index)]
        if label == _SOC:
            series["true SOC"] = [labels.TRUE_SOC]
        elif not any(_varies(extremes, column) for (column,) in series.values()):
            continue  # a method that only repeats the cell file's value has estimated nothing
        figures |= _plot(caption, label.removesuffix(" / 1"), extremes, series)
    return figures


def _temperature_series(run: Run) -> dict[str, list[str]]:
    probes = [label for label in run.layout["readings"] if label.endswith("degC")]
    return {label.partition(" Temperature")[0]: [label] for label in (*probes, labels.AMBIENT)}


def _cell_series(run: Run) -> dict[str, list[str]]:
    cells = [label for label in run.layout["readings"] if label.endswith(labels.VOLTAGE)]
    if len(cells) < 2:
        return {}
    if len(cells) > _MOST_CELLS_DRAWN:
        return {f"lowest to highest of {len(cells)} cells": cells}
    return {label.partition(" Voltage")[0]: [label] for label in cells}


def _has_values(extremes: Extremes, column: str) -> bool:
    return column in extremes.low and bool(np.isfinite(extremes.low[column]).any())


def _varies(extremes: Extremes, column: str) -> bool:
    if column not in extremes.low:
        return False
    return bool(np.fmax.reduce(extremes.high[column]) > np.fmin.reduce(extremes.low[column]))


def _plot(
    caption: str, y_title: str, extremes: Extremes, series: dict[str, list[str]], **layout: Any
) -> dict[str, Figure]:
    """Gives a figure under its caption, or nothing if no series has a value.

    `series` gives, by the name of each line, the columns that it covers. `layout` goes to plotly.
    """
    lines = []
    for name, columns in series.items():
        if any(_has_values(extremes, column) for column in columns):
            lines.append(_extremes_line(name, extremes, columns))
    if not lines:
        return {}
    return {caption: figure("Hours", y_title, lines, showlegend=len(series) > 1, **layout)}


def _extremes_line(name: str, extremes: Extremes, columns: Sequence[str]) -> Line:
    """Makes a line through the least and the greatest of the columns in each stretch."""
    low = np.fmin.reduce([extremes.low[column] for column in columns])
    high = np.fmax.reduce([extremes.high[column] for column in columns])
    # A falling stretch goes from high to low, or a smooth slope would be drawn as a saw.
    is_falling = np.diff(low + high, prepend=low[0] + high[0]) < 0
    first = np.where(is_falling, high, low)
    second = np.where(is_falling, low, high)
    hours = np.repeat(extremes.time / 3600, 2)
    return line(name, hours, np.column_stack([first, second]).ravel(), dots=len(low) == 1)
