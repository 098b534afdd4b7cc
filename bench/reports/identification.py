"""The report of an identification."""

import numpy as np

from bench.reports.page import Figure, Line, figure, line, render
from bench.reports.picking import Values
from estimators import model
from estimators.identification.identify import FitFinding, Identification
from profiles.cell.file import Cell

_ROOM_TEMPERATURE = 25  # degC; also taken for a test that logged none
_TEMPERATURE_STEP = 5  # degC, to which the tests' temperatures are rounded
_FEWEST_PULSES = 3  # that a file needs for them to be plotted
_SMALLEST_VOLTAGE_STEP = 1e-6  # V, so that a plateau has a finite capacitance


def identification_report(found: Identification, cell: Cell) -> str:
    """Gives one HTML page, with plots of the fitted model and of how it fits each file."""
    files = [(finding, _fit_figures(finding)) for finding in found.findings]
    figures = _model_figures(found, cell) | _pulse_figures(found)
    return render("identification.html", title=cell.name, found=found, figures=figures, files=files)


def _model_figures(found: Identification, cell: Cell) -> dict[str, Figure]:
    circuit = model.circuit_of(cell.model_copy(update={"parallel": 1}))
    socs = circuit.socs

    def table_at(temperature: float) -> Values:
        """Gives the model's values, with a row for each SOC, at the nearest temperature."""
        table: Values = circuit.grid[np.abs(circuit.temperatures - temperature).argmin()]
        return table

    r0_lines = []
    total_lines = []
    for temperature in _tested_temperatures(found):
        table = table_at(temperature)
        r0 = table[:, model.R0]
        total = r0 + table[:, model.PAIRS :: 2].sum(axis=1)
        r0_lines.append(line(f"model, {temperature} degC", socs, 1000 * r0))
        total_lines.append(line(f"{temperature} degC", socs, 1000 * total))
    r0_lines += _pulse_dots(found, "r0", 1000)

    room = table_at(_ROOM_TEMPERATURE)
    ocv = room[:, model.OCV]
    hysteresis = room[:, model.HYSTERESIS]
    ocv_lines = [
        line("charge branch", socs, ocv + hysteresis),
        line("discharge branch", socs, ocv - hysteresis),
        _rest_dots(found, "rested after charge", after_charge=True),
        _rest_dots(found, "rested after discharge", after_charge=False),
    ]
    coulombs = found.capacity * 3600 * np.diff(socs)
    farads = coulombs / np.maximum(np.diff(ocv), _SMALLEST_VOLTAGE_STEP)
    capacitance = line("C", (ocv[1:] + ocv[:-1]) / 2, farads)
    return {
        "Open-circuit voltage at 25 degC": figure("SOC", "V", ocv_lines),
        "The cell as a capacitor, C(V)": figure("V", "F", [capacitance]),
        "R0, and the steps at the start of pulses": figure("SOC", "mOhm", r0_lines),
        "R0 and all RC pairs together": figure("SOC", "mOhm", total_lines),
        "State of energy": figure("SOC", "SOE", [line("SOE", socs, room[:, model.SOE])]),
    }


def _tested_temperatures(found: Identification) -> list[int]:
    temperatures = set()
    for finding in found.findings:
        lowest = np.nan_to_num(finding.temperatures[0], nan=_ROOM_TEMPERATURE)
        temperatures.add(_TEMPERATURE_STEP * round(lowest / _TEMPERATURE_STEP))
    return sorted(temperatures)


def _rest_dots(found: Identification, name: str, after_charge: bool) -> Line:
    rests = []
    for finding in found.findings:
        rests += [rest for rest in finding.rests if rest.after_charge is after_charge]
    return line(name, [rest.soc for rest in rests], [rest.voltage for rest in rests], dots=True)


def _pulse_dots(found: Identification, field: str, factor: float = 1.0) -> list[Line]:
    """Plots one field of the pulses against SOC, with a series for each file that has enough."""
    series = []
    for finding in found.findings:
        if len(finding.pulses) >= _FEWEST_PULSES:
            socs = [pulse.soc for pulse in finding.pulses]
            values = [factor * getattr(pulse, field) for pulse in finding.pulses]
            series.append(line(finding.name, socs, values, dots=True))
    return series


def _pulse_figures(found: Identification) -> dict[str, Figure]:
    figures = {}
    for caption, field, unit, factor in (
        ("HPPC resistance after 10 s", "resistance", "mOhm", 1000),
        ("HPPC power at the voltage limit", "power", "W", 1),
        ("Relaxation after pulses: resistance", "relaxation_r", "mOhm", 1000),
        ("Relaxation after pulses: time constant", "relaxation_tau", "s", 1),
    ):
        dots = _pulse_dots(found, field, factor)
        if dots:
            figures[caption] = figure("SOC", unit, dots)
    return figures


def _fit_figures(finding: FitFinding) -> dict[str, Figure]:
    hours = finding.time / 3600
    fitted = finding.voltage - finding.residuals
    quasi_stationary = fitted - finding.instantaneous - finding.dynamic
    with_dynamic = quasi_stationary + finding.dynamic
    lines = [
        line("measured", hours, finding.voltage),
        line("model", hours, fitted),
        line("quasi-stationary", hours, quasi_stationary),
        line("with the dynamic part", hours, with_dynamic, visible="legendonly"),
    ]
    return {
        "Fit": figure("Hours", "V", lines),
        "Residual": figure("Hours", "mV", [line("residual", hours, 1000 * finding.residuals)]),
    }
