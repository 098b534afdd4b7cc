"""Steps that are allowed, but can hardly be what was meant. Runs and dry runs warn of the same."""

import math

from bench.sample import Sample
from bench.steps.handlers.base import ON_TIME, SKIPPED, TIME_CAP
from estimators.anchors import anchored_soc, anchors_of
from estimators.interface import ASSUMED_TEMPERATURE
from profiles.cell.file import Cell
from profiles.schedule.steps import Signal, Step

_FIRST_SAMPLES = 3.5  # periods


def ends_at_once(step: Step, reason: str, elapsed: float, period: float) -> bool:
    """Whether one of the step's `until`s was met on its first samples."""
    if reason in (ON_TIME, TIME_CAP, SKIPPED) or not step.ends:
        return False
    if any(end.signal is Signal.TIME for end in step.ends):
        return False
    return elapsed <= _FIRST_SAMPLES * period


def needs_an_anchor(step: Step, cell: Cell) -> bool:
    """Whether it ends on an SOC that can only be counted from full or from empty."""
    return cell.model is None and any(end.signal is Signal.SOC for end in step.ends)


def is_at_an_anchor(sample: Sample, cell: Cell) -> bool:
    """Whether a cell is plainly full or empty."""
    anchors = anchors_of(cell)
    temperature = max(sample.cell_temperatures, default=ASSUMED_TEMPERATURE)
    return any(
        not math.isnan(anchored_soc(anchors, sample.current, voltage, temperature))
        for voltage in sample.each_cell(cell.series)
    )


def without_an_anchor(cell: Cell) -> str:
    """The warning for a step that ends on an SOC which is only a guess."""
    full = cell.limits.max_voltage * cell.series
    empty = cell.limits.min_voltage * cell.series
    return (
        "the cell has no model, and has been neither full nor empty by then, so its SOC is a"
        f" guess. First charge it to {full:g} V until C/10 or less, or discharge it to"
        f" {empty:g} V at 1C or less, or give 'run' its --initial-soc"
    )
