"""What is believed of a cell's tables before any data: it decides only where the data is silent."""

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

LEAST_OCV_SLOPE = 0.005  # V over the whole range


def table_priors(
    layout: TableLayout, ohms: float, shape: NonlinearParameters
) -> tuple[Array, Array, Array]:
    """Their normal equations, and lower bounds. `ohms` is a rough figure for the whole cell."""
    gram, moment, lowest = (
        np.zeros((layout.size,) * 2),
        np.zeros(layout.size),
        np.zeros(layout.size),
    )

    def believe(
        where: slice, rows: NDArray[Any], doubt: NDArray[Any] | float, value: float = 0.0
    ) -> None:
        weighted = rows / np.reshape(doubt, (-1, 1))
        gram[where, where] += weighted.T @ weighted
        moment[where] += weighted.T @ (np.full(len(rows), value) / doubt)

    widths, each = np.diff(OCV_SOCS), np.eye(len(TABLE_SOCS))
    slopes = np.eye(len(OCV_SOCS))[1:] / widths[:, None]
    believe(layout.ocv, np.diff(slopes, axis=0), 0.5 * _freedom(OCV_SOCS[1:-1]) ** 2)
    lowest[layout.ocv] = [0.0, *(LEAST_OCV_SLOPE * widths)]
    rises = np.diff(each, axis=0)
    along = np.sqrt(np.diff(TABLE_SOCS) / 0.1) * _freedom((TABLE_SOCS[1:] + TABLE_SOCS[:-1]) / 2)
    believe(layout.warming, each, 5e-4 * _freedom(TABLE_SOCS))
    believe(layout.warming, rises, 2e-4 * along)
    lowest[layout.warming] = -np.inf
    believe(layout.hysteresis, each, 0.03 * _freedom(TABLE_SOCS))
    believe(layout.hysteresis, rises, 0.004 * along)
    temperatures = np.eye(len(layout.temperatures))
    wander = 0.1 if shape.varies_with_soc else 1e-6
    apart = np.sqrt(np.diff(layout.temperatures) / 10)
    for index in range(layout.branches):
        where, share = layout.branch(index), ohms / layout.branches
        believe(
            where,
            np.kron(temperatures, each),
            np.tile(5 * ohms * _freedom(TABLE_SOCS), len(temperatures)),
            share,
        )
        believe(
            where,
            np.kron(temperatures, rises),
            np.tile(wander * ohms * along, len(temperatures)),
        )
        if len(apart):
            doubt = 0.012 * ohms * np.kron(apart, _freedom(TABLE_SOCS))
            believe(where, np.kron(np.diff(temperatures, axis=0), each), doubt)
    lowest[layout.branch(0)] = 0.02 * ohms
    return gram, moment, lowest


def _freedom(soc: Array) -> Array:
    """Everything about a cell changes faster near empty and near full."""
    return np.asarray(1 + 8 * np.exp(-soc / 0.07) + 4 * np.exp((soc - 1) / 0.03))
