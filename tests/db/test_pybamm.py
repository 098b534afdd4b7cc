"""PyBaMM itself loads the export and solves it, and its voltage is compared with our cell's."""

import importlib
import os

import numpy as np
import pytest

from db.files.pybamm import write_pybamm
from profiles.cell.file import parse_cell
from profiles.errors import InputError
from profiles.parsing.text import TextFile
from simulators.plant.cell_string import CellString

NO_MODEL = """
capacity: 2 Ah
limits: {min_voltage: 2.5 V, max_voltage: 4.4 V, max_charge_current: 2C,
         max_discharge_current: 5C, min_temperature: -20 degC, max_temperature: 60 degC}
"""
PLAIN = NO_MODEL + "model:\n  ocv: {soc: [0, 1], voltage: [3, 4]}\n  r0: 50 mOhm\n"
THERMAL = "  thermal: {heat_capacity: 40 J/K, resistance: 5 K/W}\n"
TABLES = f"""{NO_MODEL}
model:
  ocv: {{soc: [0, 0.1, 0.5, 0.7], voltage: [3.0, 3.45, 3.7, 3.9]}}
  r0:
    soc: [0.2, 0.6, 0.75]
    temperature: [0, 25]
    value: [[0.09, 0.07, 0.08], [0.05, 0.03, 0.04]]
  rc:
    - r:
        soc: [0, 1]
        temperature: [0, 20, 30]
        value: [[0.04, 0.02], [0.02, 0.01], [0.01, 0.005]]
      tau: {{temperature: [0, 30], value: [12, 4]}}
    - r: {{soc: [0.5, 0.75], value: [0.03, 0]}}
      tau: {{soc: [0, 1], value: [150, 60]}}
  activation_energy: 20 kJ/mol
  charge_transfer: {{r: 15 mOhm, knee: {{temperature: [0, 25], value: [1, 3]}}}}
"""
# Amperes, positive on charge, and seconds.
PULSES = [(-4, 30), (0, 60), (2, 30), (0, 30), (-2, 900), (0, 120), (-6, 10), (3, 60)]
STEPS_A_SECOND = 10


@pytest.fixture(scope="module")
def pybamm():
    os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
    return importlib.import_module("pybamm")


def cell_of(text):
    return parse_cell(TextFile("cell.yaml", text))


def solve(pybamm, path, pulses, celsius=25):
    """One solution for each pulse, from 80 % SOC."""
    values = pybamm.ParameterValues.from_json(path)
    values["Initial SoC"] = 0.8
    values["Initial temperature [K]"] = values["Ambient temperature [K]"] = celsius + 273.15
    values["Current function [A]"] = "[input]"
    options = {"number of rc elements": int(values["Number of RC elements"])}
    simulation = pybamm.Simulation(
        pybamm.equivalent_circuit.Thevenin(options=options),
        parameter_values=values,
        solver=pybamm.IDAKLUSolver(rtol=1e-8, atol=1e-8),
    )
    return [
        simulation.step(
            seconds,
            t_interp=np.arange(seconds + 1.0),
            inputs={"Current function [A]": -amperes},
            save=False,
        )
        for amperes, seconds in pulses
    ]


def largest_difference(pybamm, cell, path, celsius):
    ours = CellString(cell, 0.8, celsius)
    differences = []
    solutions = solve(pybamm, path, PULSES, celsius)
    for (amperes, seconds), solution in zip(PULSES, solutions, strict=True):
        voltages = [ours.voltage(0, amperes)]
        for _ in range(seconds):
            for _ in range(STEPS_A_SECOND):
                ours.advance(amperes, 1 / STEPS_A_SECOND, celsius)
            voltages.append(ours.voltage(0, amperes))
        differences.extend(solution["Voltage [V]"].entries - voltages)
    return np.abs(differences).max()


@pytest.mark.parametrize("celsius", [-5, 12, 40])  # below, within and above the tables
def test_pybamm_gives_our_voltage_within_a_millivolt(pybamm, tmp_path, celsius):
    cell = cell_of(TABLES + "  thermal: {heat_capacity: 1e9 J/K, resistance: 5 K/W}\n")
    assert write_pybamm(cell, tmp_path / "cell.json") == []
    assert largest_difference(pybamm, cell, tmp_path / "cell.json", celsius) < 1e-3


def test_the_voltages_agree_while_the_cell_warms_itself(pybamm, tmp_path):
    cell = cell_of(TABLES + THERMAL)
    write_pybamm(cell, tmp_path / "cell.json")
    assert largest_difference(pybamm, cell, tmp_path / "cell.json", -5) < 1e-3


def test_a_plain_cell_gives_the_voltage_and_warmth_worked_out_on_paper(pybamm, tmp_path):
    write_pybamm(cell_of(PLAIN + THERMAL), tmp_path / "cell.json")
    (solution,) = solve(pybamm, tmp_path / "cell.json", [(-2, 360)])
    assert solution["Voltage [V]"].entries[-1] == pytest.approx(3.7 - 2 * 0.05, abs=1e-5)
    # 0.2 W through 5 K/W is 1 K, with a time constant of 200 s.
    warmed = solution["Cell temperature [degC]"].entries[-1] - 25
    assert warmed == pytest.approx(1 - np.exp(-360 / 200), abs=1e-3)


def test_a_cell_with_no_thermal_model_keeps_its_temperature(pybamm, tmp_path):
    (note,) = write_pybamm(cell_of(PLAIN), tmp_path / "cell.json")
    assert "stays at its initial temperature" in note
    (solution,) = solve(pybamm, tmp_path / "cell.json", [(-2, 360)], celsius=10)
    assert solution["Cell temperature [degC]"].entries[-1] == pytest.approx(10)


def test_an_ocv_over_temperature_is_taken_at_25_degrees(pybamm, tmp_path):
    text = PLAIN.replace("voltage: [3, 4]", "temperature: [0, 50], value: [[3, 4], [3.2, 4.2]]")
    (note,) = write_pybamm(cell_of(text + THERMAL), tmp_path / "cell.json")
    assert "OCV's change with temperature is dropped" in note
    (solution,) = solve(pybamm, tmp_path / "cell.json", [(0, 1)], celsius=0)
    assert solution["Voltage [V]"].entries[-1] == pytest.approx(3.9)


@pytest.mark.parametrize(
    ("addition", "said"),
    [
        ("  hysteresis: {voltage: 12 mV}", "Hysteresis of up to 12.0 mV"),
        ("  depletion: {depth: 60 s, tau: 100 s}", "Depletion"),
        ("  coulombic_efficiency: 0.99", "efficiency of 99 %"),
        ("series: 6", "6 in series"),
        ("parallel: 2", "2 in parallel"),
        ("spread: {capacity: [0.9]}", "spread"),
        ("balancing: {resistance: 30 Ohm}", "Balancing"),
        ("ageing: {capacity_fade: 0.05 %}", "Ageing"),
    ],
)
def test_the_export_says_what_it_dropped(tmp_path, addition, said):
    (note,) = write_pybamm(cell_of(PLAIN + THERMAL + addition), tmp_path / "cell.json")
    assert said in note


def test_a_cell_with_no_model_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"no model.*cellbench identify"):
        write_pybamm(cell_of(NO_MODEL), tmp_path / "cell.json")
    assert not (tmp_path / "cell.json").exists()
