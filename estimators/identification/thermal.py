"""Heat capacity and thermal resistance, from how the surface follows the model's heat."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from estimators.compiled import Array
from estimators.identification.lags import lagged
from estimators.identification.regression import Fit

_LEAST_RISE = 0.3  # K that the heat must explain
# The range in which the thermal time constant is looked for, in s.
_SHORTEST_TAU = 10.0
_LONGEST_TAU = 30_000.0


class ThermalConstants(NamedTuple):
    """A cell as one lump of heat, cooled by its air."""

    heat_capacity: float  # J/K
    resistance: float  # K/W


class _ThermalTrial(NamedTuple):
    """The best fit of the surface's temperature for one time constant."""

    resistance: float  # K/W
    warming: Array  # K that the heat explains
    residuals: Array


def fit_thermal(fit: Fit) -> ThermalConstants | None:
    """Gives the thermal constants, or None if no surface was logged while it clearly warmed."""
    points = fit.regression.points
    rows = points.judged[np.isfinite(points.air[points.judged])]
    if len(rows) == 0:
        return None
    heat = _heat(fit)
    air = np.nan_to_num(points.air)
    starts = points.starts.astype(float)
    in_dataset = points.dataset[rows, None] == np.unique(points.dataset[rows])  # [row, dataset]

    def trial(tau: float) -> _ThermalTrial:
        lagged_heat = lagged(points.span, heat, tau)[rows]
        # Each dataset has its own sensor offset, and its own first temperature, which fades.
        fading = lagged(points.span, starts, tau)[rows]
        design = np.column_stack(
            [lagged_heat, in_dataset, np.where(in_dataset, fading[:, None], 0)]
        )
        rise = (points.temperature - lagged(points.span, air, tau))[rows]
        solution = np.linalg.lstsq(design.T @ design, design.T @ rise)[0]
        resistance = float(solution[0])
        return _ThermalTrial(resistance, resistance * lagged_heat, rise - design @ solution)

    def mean_square_error(log_tau: float) -> float:
        return float(np.mean(trial(np.exp(log_tau)).residuals ** 2))

    search = minimize_scalar(
        mean_square_error,
        bounds=(np.log(_SHORTEST_TAU), np.log(_LONGEST_TAU)),
        method="bounded",
        options={"xatol": 0.003},
    )
    tau = float(np.exp(search.x))
    best = trial(tau)
    is_faint = best.warming.max() < max(_LEAST_RISE, 3 * best.residuals.std())
    is_within_range = 1.1 * _SHORTEST_TAU < tau < 0.9 * _LONGEST_TAU
    if is_faint or not is_within_range:
        return None
    return ThermalConstants(tau / best.resistance, best.resistance)


def _heat(fit: Fit) -> Array:
    """Gives the mean watts in all the model's resistances, over the span of every point."""
    points = fit.regression.points
    heat = np.zeros(len(points.span))
    for index, branch in enumerate(fit.nonlinear.branches):
        ohms = fit.regression.resistance(index, fit.tables)
        steady_voltage = ohms * branch.drive(points.flowed, points.temperature)
        if branch.tau:
            voltage = lagged(points.span, steady_voltage, branch.tau)
            mean_square = (voltage**2 + np.roll(voltage, 1) ** 2) / 2
            ohms = ohms * branch.drive(np.ones(1), points.temperature)
            least_ohms = 0.1 * ohms.mean() + 1e-9  # a table may touch zero
            heat += mean_square / np.maximum(ohms, least_ohms)
        else:
            heat += steady_voltage * points.flowed
    heat[points.starts] = 0.0
    return heat
