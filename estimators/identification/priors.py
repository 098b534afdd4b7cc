"""The priors on a cell's tables, which decide only where the data is silent."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimators.compiled import Array
from estimators.identification.regression import (
    OCV_SOCS,
    TABLE_SOCS,
    NonlinearParameters,
    TableLayout,
)

LEAST_OCV_SLOPE = 0.005  # V over the whole range, so that a voltage always gives one SOC
_LEAST_OHMIC_SHARE = 0.02  # of the cell's rough resistance, so that R0 is never zero
# Standard deviations in the middle of the range. A step is the change over a tenth of SOC.
_OCV_BEND_STD = 0.5  # V for each unit of SOC, by which the slope changes at a knot
_ENTROPIC_STD = 5e-4  # V/K
_ENTROPIC_STEP_STD = 2e-4
_HYSTERESIS_STD = 0.03  # V
_HYSTERESIS_STEP_STD = 0.004
# These are multiples of the cell's rough resistance.
_RESISTANCE_STD = 5
_RESISTANCE_STEP_STD = 0.1
_FLAT_RESISTANCE_STEP_STD = 1e-6  # in a model whose resistances do not vary with SOC
_ARRHENIUS_STD = 0.012  # by which a resistance strays from that law over 10 K


class TablePriors:
    """The priors' share of the normal equations, and the lower bound of each linear parameter.

    Tables are taken to be smooth, the OCV to rise, and resistances and hysteresis to be positive.

    Args:
        layout: Where each table lies.
        ohms: A rough figure for the whole cell.
        nonlinear: Says whether resistances may vary with SOC.
    """

    def __init__(self, layout: TableLayout, ohms: float, nonlinear: NonlinearParameters) -> None:
        self.gram = np.zeros((layout.size, layout.size))
        self.moment = np.zeros(layout.size)
        self.lowest = np.zeros(layout.size)

        widths = np.diff(OCV_SOCS)
        slopes = np.eye(len(OCV_SOCS))[1:] / widths[:, None]
        bends = np.diff(slopes, axis=0)
        self._add(layout.ocv, bends, _OCV_BEND_STD * _freedom(OCV_SOCS[1:-1]) ** 2)
        self.lowest[layout.ocv] = [0.0, *(LEAST_OCV_SLOPE * widths)]

        # Rows that pick each value of a table, and each step from one to the next.
        values = np.eye(len(TABLE_SOCS))
        steps = np.diff(values, axis=0)
        value_freedom = _freedom(TABLE_SOCS)
        midpoints = (TABLE_SOCS[1:] + TABLE_SOCS[:-1]) / 2
        step_freedom = np.sqrt(np.diff(TABLE_SOCS) / 0.1) * _freedom(midpoints)

        self._add(layout.entropic, values, _ENTROPIC_STD * value_freedom)
        self._add(layout.entropic, steps, _ENTROPIC_STEP_STD * step_freedom)
        self.lowest[layout.entropic] = -np.inf
        self._add(layout.hysteresis, values, _HYSTERESIS_STD * value_freedom)
        self._add(layout.hysteresis, steps, _HYSTERESIS_STEP_STD * step_freedom)

        count = len(layout.temperatures)
        temperatures = np.eye(count)
        step_std = _RESISTANCE_STEP_STD if nonlinear.varies_with_soc else _FLAT_RESISTANCE_STEP_STD
        value_stds = np.tile(_RESISTANCE_STD * ohms * value_freedom, count)
        step_stds = np.tile(step_std * ohms * step_freedom, count)
        for index in range(layout.branches):
            where = layout.branch(index)
            self._add(where, np.kron(temperatures, values), value_stds, ohms / layout.branches)
            self._add(where, np.kron(temperatures, steps), step_stds)
            if count > 1:
                temperature_steps = np.kron(np.diff(temperatures, axis=0), values)
                apart = np.sqrt(np.diff(layout.temperatures) / 10)
                stds = _ARRHENIUS_STD * ohms * np.kron(apart, value_freedom)
                self._add(where, temperature_steps, stds)
        self.lowest[layout.branch(0)] = _LEAST_OHMIC_SHARE * ohms

    def _add(self, where: slice, rows: NDArray[Any], stds: NDArray[Any], mean: float = 0.0) -> None:
        """Adds the prior that each of `rows`, times the table at `where`, is about `mean`."""
        weighted = rows / stds[:, None]
        self.gram[where, where] += weighted.T @ weighted
        self.moment[where] += weighted.T @ (mean / stds)


def _freedom(soc: Array) -> Array:
    """Gives how many times wider a prior is here: a cell changes faster near empty and full."""
    return np.asarray(1 + 8 * np.exp(-soc / 0.07) + 4 * np.exp((soc - 1) / 0.03))
