"""Heat capacity and thermal resistance, from how the surface follows the model's heat."""

import numpy as np
from scipy.optimize import minimize_scalar

from estimators.compiled import Array
from estimators.identification.fitting import Fit
from estimators.identification.lags import lagged

_LEAST_RISE = 0.3  # K
_TAUS = (10.0, 30_000.0)


def fit_thermal(fit: Fit) -> tuple[float, float] | None:
    """J/K and K/W, or None if no surface was logged while it warmed."""
    regression, points = fit.regression, fit.regression.points
    rows = points.judged[np.isfinite(points.air[points.judged])]
    if not len(rows):
        return None
    heat, air = np.zeros(len(points.span)), np.nan_to_num(points.air)
    for index, branch in enumerate(fit.shape.branches):
        ohms = regression.resistance(index, fit.tables)
        voltage = ohms * branch.drive(points.flowed, points.temperature)
        if branch.tau:
            voltage = lagged(points.span, voltage, branch.tau)
            ohms = ohms * branch.drive(np.ones(1), points.temperature)
            heat += (
                (voltage**2 + np.roll(voltage, 1) ** 2)
                / 2
                / np.maximum(ohms, 0.1 * ohms.mean() + 1e-9)
            )
        else:
            heat += voltage * points.flowed
    starts = np.diff(points.trace, prepend=-1) > 0
    heat[starts] = 0.0
    traces = points.trace[rows, None] == np.unique(points.trace[rows])

    def solve(tau: float) -> tuple[float, Array, Array]:
        # Each trace has its own sensor offset, and its own first temperature.
        warmed, first = (
            lagged(points.span, heat, tau)[rows],
            lagged(points.span, starts.astype(float), tau)[rows],
        )
        design = np.column_stack([warmed, traces, traces * first[:, None]])
        rise = (points.temperature - lagged(points.span, air, tau))[rows]
        solution = np.linalg.lstsq(design.T @ design, design.T @ rise)[0]
        return float(solution[0]), solution[0] * warmed, rise - design @ solution

    best = minimize_scalar(
        lambda log_tau: float(np.mean(solve(np.exp(log_tau))[2] ** 2)),
        bounds=tuple(np.log(_TAUS)),
        method="bounded",
        options={"xatol": 0.003},
    )
    tau = float(np.exp(best.x))
    resistance, explained, left = solve(tau)
    if (
        explained.max() < max(_LEAST_RISE, 3 * left.std())
        or not 1.1 * _TAUS[0] < tau < 0.9 * _TAUS[1]
    ):
        return None
    return tau / resistance, resistance
