"""From a fit to the `model` section of a cell file."""

from typing import Any

import numpy as np

from estimators.compiled import Array
from estimators.identification.regression import (
    OCV_SOCS,
    TABLE_SOCS,
    Fit,
    TableLayout,
    interpolation_matrix,
)
from estimators.identification.soc_scale import SocScale
from estimators.model import arrhenius

_FLAT = 0.01  # a table that varies by a smaller share along an axis is written without it
_NEGLIGIBLE_VOLTS = 5e-4  # of hysteresis, or of the OCV's change with temperature
_STEEPEST_GUESS = 45e3  # J/mol, outside the temperatures that were tested
_EXTRAPOLATED_KELVIN = 25.0  # further from the data than this, tables hold their values
_EXTRAPOLATED_SOC = 0.05  # likewise
# Tables are not carried past these degC, unless the data goes there.
_COLDEST = -30.0
_HOTTEST = 65.0
_ERROR_BANDS = 50  # of SOC, within which an error counts as lasting
_ERROR_PRIOR_ROWS = 20  # at each SOC, the overall error counts as this many rows

_Tested = tuple[float, float]  # the coldest and the hottest that the cell was, in degC


def model_section(fit: Fit, scale: SocScale) -> dict[str, Any]:
    """Gives the model as a cell file holds it, but for its thermal constants."""
    regression = fit.regression
    nonlinear = fit.nonlinear
    tested = (regression.temperature.min(), regression.temperature.max())
    temperatures = _temperature_axis(*tested, regression.layout.temperatures)
    lowest_soc = regression.soc.min() - _EXTRAPOLATED_SOC
    highest_soc = regression.soc.max() + _EXTRAPOLATED_SOC
    covered = (lowest_soc < TABLE_SOCS) & (highest_soc > TABLE_SOCS)
    resistances = _resistances(fit, temperatures, tested)

    def resistance_table(values: Array) -> Any:
        return _table(temperatures, TABLE_SOCS[covered], values[:, covered], tested)

    def temperature_table(values: Array) -> Any:
        return _table(temperatures, np.zeros(1), values[:, None], tested)

    section: dict[str, Any] = {
        "ocv": _ocv(fit.tables, *tested, scale.window[0]),
        "r0": resistance_table(np.sum(resistances[: nonlinear.r0_count], axis=0)),
    }
    if nonlinear.r0_count > 1:
        transfer = nonlinear.branches[1]
        knees = transfer.knee / arrhenius(transfer.knee_energy, temperatures)
        section["charge_transfer"] = {
            "r": resistance_table(resistances[1]),
            "knee": temperature_table(knees),
        }
    pairs = list(zip(nonlinear.pairs, resistances[nonlinear.r0_count :], strict=True))
    pairs.sort(key=lambda pair: pair[0].tau)
    section["rc"] = [{"tau": _rounded(branch.tau), "r": resistance_table(r)} for branch, r in pairs]

    hysteresis = fit.tables[TableLayout.hysteresis]
    if nonlinear.has_hysteresis and np.median(hysteresis) > _NEGLIGIBLE_VOLTS:
        voltage = _table(np.zeros(1), TABLE_SOCS, hysteresis[None], tested)
        section["hysteresis"] = {"voltage": voltage, "rate": _rounded(nonlinear.hysteresis_rate)}
    depletion = nonlinear.depletion
    if depletion:
        depths = depletion.gain * 3600 * scale.capacity * arrhenius(depletion.energy, temperatures)
        section["depletion"] = {"depth": temperature_table(depths), "tau": _rounded(depletion.tau)}
    if scale.efficiency is not None:
        section["coulombic_efficiency"] = round(scale.efficiency, 4)
    section["error"] = _error(fit)
    return section


def _resistances(fit: Fit, temperatures: Array, tested: _Tested) -> list[Array]:
    """Gives each branch's ohms, with a row for each of `temperatures` and a column for each SOC."""
    layout = fit.regression.layout
    from_the_knots = interpolation_matrix(layout.temperatures, temperatures)
    resistances = []
    for index, branch in enumerate(fit.nonlinear.branches):
        at_the_knots = fit.tables[layout.branch(index)].reshape(-1, len(TABLE_SOCS))
        factors = _temperature_factors(branch.energy, temperatures, tested)
        resistances.append((from_the_knots @ at_the_knots) * factors[:, None])
    return resistances


def _temperature_factors(energy: float, temperatures: Array, tested: _Tested) -> Array:
    """Gives Arrhenius' law, which outside the tested range is held to an ordinary steepness."""
    ordinary_energy = min(energy, _STEEPEST_GUESS)
    steeper_part = arrhenius(energy - ordinary_energy, temperatures.clip(*tested))
    return steeper_part * arrhenius(ordinary_energy, temperatures)


def _temperature_axis(coldest: float, hottest: float, knots: Array) -> Array:
    """Gives the fit's own knots, with one every 5 K near the data and every 10 K further out."""
    low = max(coldest - _EXTRAPOLATED_KELVIN, min(coldest, _COLDEST))
    high = min(hottest + _EXTRAPOLATED_KELVIN, max(hottest, _HOTTEST))
    fives = np.arange(np.floor(low / 5) * 5, high + 5, 5)
    is_near_the_data = (fives > coldest - 10) & (fives < hottest + 10)
    is_a_ten = fives % 10 == 0
    is_apart_from_knots = np.abs(fives[:, None] - knots).min(axis=1) > 2
    kept = fives[is_apart_from_knots & (is_near_the_data | is_a_ten)]
    return np.union1d(kept, knots) + 0.0  # so that no -0.0 is written


def _table(temperatures: Array, socs: Array, values: Array, tested: _Tested) -> Any:
    """Gives a number, or a table with only the axes along which it varies.

    `values` has a row for each temperature, and a column for each SOC.
    """
    table: dict[str, Any] = {}
    typical = np.median(values, axis=1, keepdims=True)
    departures = np.abs(values - typical) / (typical + 1e-12)
    if np.quantile(departures, 0.8) > _FLAT:
        table["soc"] = socs.tolist()
    else:
        values = typical

    coldest, hottest = tested
    middle = (coldest + hottest) / 2
    by_temperature = np.median(values, axis=1)
    across_the_data = np.interp([coldest - 3, middle, hottest + 3], temperatures, by_temperature)
    if np.ptp(across_the_data) > 2 * _FLAT * across_the_data[1]:
        table["temperature"] = temperatures.tolist()
    else:
        values = interpolation_matrix(temperatures, np.array([middle])) @ values

    rows: list[Any] = []
    for row in values:
        rounded = [_rounded(value) for value in row]
        rows.append(rounded if "soc" in table else rounded[0])
    if not table:
        return rows[0]
    table["value"] = rows if "temperature" in table else rows[0]
    return table


def _ocv(tables: Array, coldest: float, hottest: float, min_voltage: float) -> dict[str, Any]:
    """Gives the OCV's table. Its change with temperature is not carried past what was tested."""
    at_25 = np.cumsum(tables[TableLayout.ocv])
    volts_a_kelvin = np.interp(OCV_SOCS, TABLE_SOCS, tables[TableLayout.entropic])
    temperatures = np.rint([coldest, hottest]) + 0.0  # so that no -0.0 is written
    typical_change = np.median(np.abs(volts_a_kelvin)) * (hottest - coldest)
    if typical_change < _NEGLIGIBLE_VOLTS or temperatures[0] == temperatures[1]:
        temperatures = np.array([(coldest + hottest) / 2])
    voltages = at_25 + (temperatures[:, None] - 25) * volts_a_kelvin
    voltages = np.maximum.accumulate(voltages, axis=1)  # it must never fall
    # A steep last slope must not be carried on to a voltage that no cell has.
    floor = 0.9 * min_voltage + 0.05 * min_voltage * OCV_SOCS
    rows = np.maximum(voltages, floor).round(5).tolist()
    if len(temperatures) == 1:
        return {"soc": OCV_SOCS.tolist(), "voltage": rows[0]}
    return {"soc": OCV_SOCS.tolist(), "temperature": temperatures.tolist(), "voltage": rows}


def _error(fit: Fit) -> dict[str, Any]:
    """Splits the residuals into a share of the overpotential, and what is left at each SOC."""
    voltage = [_rounded(value, 2) for value in _lasting_error(fit)]
    return {
        "voltage": {"soc": TABLE_SOCS.tolist(), "value": voltage},
        "load": _rounded(_error_under_load(fit), 2),
    }


def _error_under_load(fit: Fit) -> float:
    """Gives the error as a share of the overpotential, under the heaviest loads above the knee."""
    soc = fit.regression.soc
    load = np.abs(fit.branch_voltages()).sum(axis=0)
    is_heavy = (load > np.quantile(load, 0.8)) & (soc > min(0.15, np.median(soc)))
    if not is_heavy.any():
        return 0.1
    # A standard deviation is about 1.5 times the median size.
    share = 1.5 * float(np.median(np.abs(fit.residuals[is_heavy]) / load[is_heavy]))
    return min(max(share, 0.005), 0.5)


def _lasting_error(fit: Fit) -> Array:
    """Gives the standard deviation, at each SOC of a table, of the error that lasts.

    That is the mean over a band of SOC in one dataset, and is what misleads an estimator.
    """
    points = fit.regression.points
    soc = fit.regression.soc
    soc_band = np.clip(np.rint(soc * _ERROR_BANDS), 0, _ERROR_BANDS).astype(int)
    band = soc_band + (_ERROR_BANDS + 1) * points.dataset[points.judged]
    band_means = np.bincount(band, fit.residuals) / np.maximum(np.bincount(band), 1)
    squares = band_means[band] ** 2
    weights = interpolation_matrix(TABLE_SOCS, soc)
    sums = weights.T @ squares + _ERROR_PRIOR_ROWS * float(np.mean(squares))
    variance = sums / (weights.sum(axis=0) + _ERROR_PRIOR_ROWS)
    padded_logs = np.pad(np.log(variance + 1e-10), 1, "edge")
    smooth_logs = np.convolve(padded_logs, [0.25, 0.5, 0.25], "valid")
    return np.asarray(np.exp(smooth_logs / 2))


def _rounded(value: float, digits: int = 4) -> float:
    return float(f"{value:.{digits}g}")
