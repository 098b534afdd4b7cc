"""Capacity, resistance and the weakest cell, on simulated and measured cells."""

import numpy as np
import pytest

from profiles.cell.file import Ageing, Balancing, Spread
from profiles.errors import InputError
from simulators.plant.cell_string import CellString
from tests.evidence import endurance, measured
from tests.evidence.bench import built_in, estimate, simulated
from tests.support import write
from tests.support.runs import cell_with, simulate

WORN = "spread: {capacity: [0.85], resistance: [1.3]}"
WORK = "- repeat: 14\n  steps: ['Discharge at 2C for 80 s (4 s period)', Rest for 2 min]"


@pytest.mark.slow
def test_health_carries_over_by_serial():
    options = {"cell": cell_with(top=WORN), "true_soc": 0.99}
    first = simulate(schedule=write("s.yaml", WORK), serial="A1", **options).samples
    assert (first["Capacity Held / 1"][0], first["Capacity Held / 1"][-1]) == (1, 0)
    assert first["SOH / 1"][-1] == pytest.approx(0.85, abs=0.02)
    assert first["Resistance SOH / 1"][-1] == pytest.approx(1.3, abs=0.03)
    again, other = (
        simulate("Rest for 1 min", serial=name, **options).samples for name in ("A1", "B")
    )
    for column, new in (("Capacity / Ah", 2), ("Resistance / ohm", 0.05)):
        assert again[column][-1] == pytest.approx(first[column][-1], rel=1e-5)
        assert other[column][-1] == pytest.approx(new)
    with pytest.raises(InputError, match="another number of cells"):
        simulate("Rest for 1 s", cell="klintberg-6s", serial="A1")


def test_a_flat_ocv_holds_the_capacity():
    cell = built_in("lfp")
    samples, _ = simulated(cell, 1.0, np.full(900, -2.5), 0.7)
    columns = estimate("auto", cell, samples, soc=0.7, capacity=2.0)
    assert (set(columns["Capacity Held / 1"]), set(columns["Capacity / Ah"])) == ({1}, {2.0})


def test_the_schedules_tuning_wins_and_a_wrong_key_is_named():
    cell = cell_with(top="tuning: {auto: {horizon: 1 h, min_soc: 0.3}}")
    schedule = write("s.yaml", "tuning: {Auto: {horizon: 30 min}}\nsteps: [Rest for 1 s]")
    last = simulate(schedule=schedule, cell=cell).samples[-1]
    room = 0.2 - 3 * last["SOC Std / 1"][0]
    assert last["Discharge Current Limit / A"][0] == pytest.approx(room * 2 / 0.5, abs=0.01)
    with pytest.raises(InputError, match="Did you mean 'horizon'"):
        simulate("Rest for 1 s", cell=cell_with(top="tuning: {auto: {horizn: 1}}"))


@pytest.mark.slow
def test_the_simulated_pack_ages_and_balances():
    ageing = CellString(
        built_in("example", ageing=Ageing(capacity_fade=0.01, resistance_growth=0.02)), 0.5, 25
    )
    moved = 0.0
    for current in np.tile(np.repeat([-2.0, 2.0], 10), 20):
        before = ageing.soc[0]
        ageing.advance(current, 90, 25)
        moved += abs(ageing.soc[0] - before)
    assert ageing.thevenin(0)[1] == pytest.approx(0.05 * np.exp(0.02 * moved / 2), rel=1e-4)
    assert ageing.state[0, 3] == pytest.approx(2 * np.exp(-0.01 * moved / 2), rel=1e-4)
    pack = built_in(
        "example", series=2, spread=Spread(soc=(0, 0.1)), balancing=Balancing(resistance=37)
    )
    cells = CellString(pack, 0.5, 25)
    for seconds in range(20_000):
        cells.advance(0, 1, 25)
        if seconds == 3599:
            assert cells.soc == pytest.approx([0.5, 0.6 - 3.69 / 37 / 2], abs=5e-4)
    assert cells.soc == pytest.approx([0.5, 0.5 + 0.01 / 1.2], abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ekf", "ukf"])
def test_covariances_stay_sound_for_ten_million_steps(name):
    assert endurance.stays_sound(name)


@pytest.mark.slow
def test_capacity_follows_a_cell_through_its_life(shared):
    assert np.median(np.abs(measured.ageing_errors())) < 0.02


@pytest.mark.slow
def test_four_ages_come_in_order(shared):
    ages = measured.four_ages()
    assert (
        ages == sorted(ages, reverse=True) == pytest.approx([4.877, 4.774, 4.729, 4.640], rel=0.02)
    )


@pytest.mark.slow
def test_the_cell_that_limits_a_real_pack_is_found(shared):
    assert max(measured.share_until_cell_one_is_found("auto")) < 0.5
