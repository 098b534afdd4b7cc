"""From a fit to the `model` section of a cell file."""

from typing import Any

import numpy as np

from estimators.compiled import Array
from estimators.identification.fitting import Fit
from estimators.identification.regression import (
    OCV_SOCS,
    TABLE_SOCS,
    TableLayout,
    interpolation_matrix,
)
from estimators.identification.soc_scale import SocScale
from estimators.model import arrhenius

_FLAT = 0.01  # a table that varies by less along an axis is written without it
_NEGLIGIBLE_VOLTS = 5e-4
_STEEPEST_GUESS = 45e3  # J/mol
_EXTRAPOLATED_KELVIN = 25.0  # further from the data than this, tables hold their values


def model_section(fit: Fit, scale: SocScale) -> dict[str, Any]:
    regression, shape, tables = fit.regression, fit.shape, fit.tables
    tested = regression.temperature.min(), regression.temperature.max()
    temperatures = _temperature_axis(*tested, regression.layout.temperatures)
    covered = (regression.soc.min() - 0.05 < TABLE_SOCS) & (
        regression.soc.max() + 0.05 > TABLE_SOCS
    )
    resistances = [
        interpolation_matrix(regression.layout.temperatures, temperatures)
        @ tables[regression.layout.branch(index)].reshape(-1, len(TABLE_SOCS))
        * _warming(branch.energy, temperatures, tested)[:, None]
        for index, branch in enumerate(shape.branches)
    ]

    def table(values: Array) -> Any:
        return _table(temperatures, TABLE_SOCS[covered], values[:, covered], tested)

    prompt = len(shape.branches) - len(shape.pairs)
    section: dict[str, Any] = {
        "ocv": _ocv(tables, *tested, scale.window[0]),
        "r0": table(np.sum(resistances[:prompt], axis=0)),
    }
    if prompt > 1:
        transfer = shape.branches[1]
        knees = transfer.knee / arrhenius(transfer.knee_energy, temperatures)
        knee = _table(temperatures, np.zeros(1), knees[:, None], tested)
        section["charge_transfer"] = {"r": table(resistances[1]), "knee": knee}
    pairs = sorted(zip(shape.pairs, resistances[prompt:], strict=True), key=lambda x: x[0].tau)
    section["rc"] = [{"tau": _rounded(branch.tau), "r": table(r)} for branch, r in pairs]
    if (
        shape.has_hysteresis
        and np.median(loop := tables[TableLayout.hysteresis]) > _NEGLIGIBLE_VOLTS
    ):
        voltage = _table(np.zeros(1), TABLE_SOCS, loop[None], tested)
        section["hysteresis"] = {"voltage": voltage, "rate": _rounded(shape.hysteresis_rate)}
    if lead := shape.depletion:
        depths = lead.gain * 3600 * scale.capacity * arrhenius(lead.energy, temperatures)
        depth = _table(temperatures, np.zeros(1), depths[:, None], tested)
        section["depletion"] = {"depth": depth, "tau": _rounded(lead.tau)}
    if scale.efficiency is not None:
        section["coulombic_efficiency"] = round(scale.efficiency, 4)
    return section | {"error": _error(fit)}


def _warming(energy: float, temperatures: Array, tested: tuple[float, float]) -> Array:
    """Arrhenius' law, which outside the tested range is held to an ordinary steepness."""
    within, outside = temperatures.clip(*tested), min(energy, _STEEPEST_GUESS)
    return arrhenius(energy - outside, within) * arrhenius(outside, temperatures)


def _temperature_axis(coldest: float, hottest: float, knots: Array) -> Array:
    low = max(coldest - _EXTRAPOLATED_KELVIN, min(coldest, -30.0))
    high = min(hottest + _EXTRAPOLATED_KELVIN, max(hottest, 65.0))
    fives = np.arange(np.floor(low / 5) * 5, high + 5, 5)
    near = (fives > coldest - 10) & (fives < hottest + 10)
    apart = np.abs(fives[:, None] - knots).min(axis=1) > 2
    return np.union1d(fives[apart & (near | (fives % 10 == 0))], knots) + 0.0


def _table(temperatures: Array, socs: Array, values: Array, tested: tuple[float, float]) -> Any:
    """A number, or a table with only the axes along which it varies."""
    table: dict[str, Any] = {}
    typical = np.median(values, axis=1, keepdims=True)
    if np.quantile(np.abs(values - typical) / (typical + 1e-12), 0.8) > _FLAT:
        table["soc"] = socs.tolist()
    else:
        values = typical
    middle = np.median(values, axis=1)
    around = np.interp([tested[0] - 3, sum(tested) / 2, tested[1] + 3], temperatures, middle)
    if np.ptp(around) > 2 * _FLAT * around[1]:
        table["temperature"] = temperatures.tolist()
    else:
        values = interpolation_matrix(temperatures, np.array([sum(tested) / 2])) @ values
    rows = [[_rounded(value) for value in row] for row in values]
    entries = rows if "soc" in table else [row[0] for row in rows]
    value = entries if "temperature" in table else entries[0]
    return table | {"value": value} if table else value


def _ocv(tables: Array, coldest: float, hottest: float, min_voltage: float) -> dict[str, Any]:
    """Its change with temperature is not carried past what was tested."""
    at_25, warming = (
        np.cumsum(tables[TableLayout.ocv]),
        np.interp(OCV_SOCS, TABLE_SOCS, tables[TableLayout.warming]),
    )
    ends = np.rint([coldest, hottest]) + 0.0
    if np.median(np.abs(warming)) * (hottest - coldest) < _NEGLIGIBLE_VOLTS or ends[0] == ends[1]:
        ends = np.array([(coldest + hottest) / 2])
    rows = np.maximum.accumulate(at_25 + (ends[:, None] - 25) * warming, axis=1)
    # A steep last slope must not be carried on to a voltage that no cell has.
    rows = np.maximum(rows, 0.9 * min_voltage + 0.05 * min_voltage * OCV_SOCS).round(5).tolist()
    if len(ends) == 1:
        return {"soc": OCV_SOCS.tolist(), "voltage": rows[0]}
    return {"soc": OCV_SOCS.tolist(), "temperature": ends.tolist(), "voltage": rows}


def _error(fit: Fit) -> dict[str, Any]:
    """Splits the residuals into a share of the overpotential, and what is left at each SOC."""
    points, soc = fit.regression.points, fit.regression.soc
    load = np.abs(fit.branch_voltages()).sum(axis=0)
    heavy = (load > np.quantile(load, 0.8)) & (soc > min(0.15, np.median(soc)))
    share = (
        1.5 * float(np.median(np.abs(fit.residuals[heavy]) / load[heavy])) if heavy.any() else 0.1
    )
    # The mean over a band of SOC in one trace is the error that lasts, which is what misleads.
    band = np.clip(np.rint(soc * 50), 0, 50).astype(int) + 51 * points.trace[points.judged]
    lasting = (np.bincount(band, fit.residuals) / np.maximum(np.bincount(band), 1))[band]
    weights = interpolation_matrix(TABLE_SOCS, soc)
    overall = float(np.mean(lasting**2))
    variance = (weights.T @ lasting**2 + 20 * overall) / (weights.sum(axis=0) + 20)
    smooth = np.convolve(np.pad(np.log(variance + 1e-10), 1, "edge"), [0.25, 0.5, 0.25], "valid")
    voltage = [_rounded(value, 2) for value in np.exp(smooth / 2)]
    return {
        "voltage": {"soc": TABLE_SOCS.tolist(), "value": voltage},
        "load": _rounded(min(max(share, 0.005), 0.5), 2),
    }


def _rounded(value: float, digits: int = 4) -> float:
    return float(f"{value:.{digits}g}")
