"""The simulated cell against closed forms."""

import math

import pytest

from profiles.cell.file import parse_cell
from profiles.finding import find_cell
from simulators.plant.cell_string import CellString
from simulators.plant.playback import force_current
from tests.support.runs import cell_with


def cells(temperature=25.0, **changes):
    return CellString(parse_cell(find_cell(cell_with(**changes))), 0.5, temperature)


def test_step_response_of_parallel_cells():
    pack = cells(top="parallel: 2")
    force_current(pack, -4, 45, 25)
    expected = 3.6 - 1.2 * 45 / 3600 - 2 * 0.05 - 2 * 0.02 * (1 - math.exp(-1.5))
    assert pack.voltage(0, -4) == pytest.approx(expected, abs=1e-9)


def test_hysteresis_turns_with_the_charge_moved():
    cell = cells(model="hysteresis: {voltage: 20 mV, rate: 10}")
    force_current(cell, 2, 360, 25)
    force_current(cell, 0, 900, 25)
    assert cell.voltage(0, 0) == pytest.approx(3.72 + 0.02 * (1 - math.exp(-1)), abs=1e-6)


def test_self_heating_settles_at_power_times_thermal_resistance():
    cell = cells(model="thermal: {heat_capacity: 10 J/K, resistance: 5 K/W}")
    force_current(cell, -2, 900, 25)
    assert cell.temperature(0) == pytest.approx(25 + 4 * 0.07 * 5, abs=1e-3)


def test_resistance_follows_arrhenius():
    cell = cells(temperature=0.0, model="activation_energy: 30 kJ/mol")
    factor = math.exp(30e3 / 8.314462618 * (1 / 273.15 - 1 / 298.15))
    assert cell.voltage(0, 1) - cell.voltage(0, 0) == pytest.approx(0.05 * factor)


def test_the_weakest_cell_of_the_built_in_pack_empties_first():
    pack = CellString(parse_cell(find_cell("klintberg-6s")), 1.0, 25.0)
    force_current(pack, -26, 1800, 25)
    assert pack.soc.argmin() == 2
    assert pack.soc[2] == pytest.approx(0.98 - 0.5 / 0.95)
