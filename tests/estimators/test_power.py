"""State of power, against closed forms and against pulses on the simulated cell."""

import math

import numpy as np
import pytest

from estimators import model, outputs, power
from estimators.records import new_records
from profiles.cell.file import Model, RcPair
from profiles.cell.tables import Table
from simulators.plant import cell_physics
from simulators.plant.cell_string import CellString
from tests.evidence.bench import built_in
from tests.evidence.shrivastava import CELLS, currents_of, most_possible, shares_of_the_possible

LIMITS = [outputs.CHARGE_LIMIT, outputs.DISCHARGE_LIMIT]


def current_limits(cell, plant, soc_std=0.0, **tuning):
    """The charge and discharge current limits, from the simulated cell's true state."""
    circuit = model.circuit_of(cell)
    state = plant.state[0]
    values = np.empty(circuit.grid.shape[2])
    row = np.zeros(outputs.ALL_FIELDS)
    temperature = plant.temperature(0)
    memory = new_records(model.CellMemory, 1)[0]
    memory.hysteresis = state[cell_physics.HYSTERESIS]
    memory.lead = state[cell_physics.SURFACE_LEAD]
    model.look_up(circuit, plant.soc[0] + memory.lead, temperature, values)
    row[[outputs.SOC, outputs.SOC_STD, outputs.CAPACITY]] = plant.soc[0], soc_std, cell.capacity
    limits = power.power_limits(cell, power.HORIZON_TUNING | tuning)
    pairs = state[cell_physics.FIRST_RC :]
    unloaded = plant.voltage(0, 0.0)
    power.report_limits(circuit, limits, values, pairs, memory, temperature, unloaded, row)
    return row[LIMITS]


@pytest.fixture
def linear():
    pair = RcPair(r=Table.constant(0.01), tau=Table.constant(20.0))
    ocv = Table.over_soc((0.0, 1.0), (3.0, 4.2))
    return built_in("klintberg", model=Model(ocv=ocv, r0=Table.constant(0.02), rc=(pair,)))


@pytest.mark.parametrize("soc_std", [0.0, 0.05])
def test_a_linear_cell_has_the_closed_form_however_uncertain_its_soc(linear, soc_std):
    ohms = 0.02 + 0.01 * (1 - math.exp(-0.5)) + 1.2 * 10 / 3600 / linear.capacity
    shares = current_limits(linear, CellString(linear, 0.4, 25.0), soc_std) * ohms / [0.72, 0.48]
    assert shares == pytest.approx(0.995, abs=0.001)


def test_the_soc_limits_keep_three_sigma_clear(linear):
    found = current_limits(linear, CellString(linear, 0.5, 25.0), 0.01, min_soc=0.469, max_soc=0.52)
    assert found == pytest.approx([0, 0.001 * linear.capacity * 360], rel=0.01)


@pytest.mark.parametrize("name", CELLS.values())
@pytest.mark.parametrize("soc", [0.15, 0.2, 0.5, 0.97])
def test_from_the_true_state_the_current_all_but_reaches_its_limit(name, soc):
    cell = built_in(name)
    plant = CellString(cell, soc, 25.0)
    for _ in range(60):
        plant.advance(-cell.capacity, 1.0, 25.0)
    shares = current_limits(cell, plant) / [
        most_possible(cell, plant, side, False) for side in (1, -1)
    ]
    assert shares == pytest.approx(0.975, abs=0.025)


@pytest.mark.parametrize("name", CELLS.values())
def test_estimated_limits_are_never_crossed_and_are_close_away_from_the_ends(name):
    cell = built_in(name)
    demand = np.repeat([0, -0.2, -0.8, 0.3, -0.3, -0.1], [15, 30, 10, 10, 30, 20])
    found = shares_of_the_possible(("unified", "auto"), cell, currents_of(cell, demand, 0.88))
    for shares in found.values():
        assert shares.max() <= 1
        assert shares[2:6].min() >= 0.95
