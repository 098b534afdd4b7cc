"""What every built-in estimator has to do."""

import json

import numpy as np
import pytest

from estimators.interface import Samples, Start
from estimators.registry import BUILT_IN, create_estimator
from tests.evidence.bench import DRIVE_CYCLES, built_in, estimate, measured, part, rms, simulated

pytestmark = pytest.mark.parametrize("name", BUILT_IN)
CAPACITY_METHODS = (
    "auto",
    "aekf-q",
    "joint-ls",
    "param-ekf",
    "dual-rls",
    "unified",
    "dnpf",
    "weakest-cell",
)


@pytest.fixture(scope="module")
def uneven_pack():
    chance = np.random.default_rng(1)
    cell = built_in("klintberg-6s")
    currents = np.repeat(chance.uniform(-1.5, 0.7, 150), 20) * cell.pack_capacity
    return cell, *simulated(cell, chance.uniform(0.05, 2, 3000), currents, 0.85)


@pytest.fixture(scope="module")
def drive_cycles(shared):
    return [measured(*each) for each in DRIVE_CYCLES]


def test_it_finds_a_string_from_a_wrong_start_at_uneven_steps(name, uneven_pack):
    cell, samples, truth = uneven_pack
    columns = estimate(name, cell, samples, soc=0.85 if name == "coulomb" else 0.65)
    assert columns["Cell 3 SOC / 1"][-1] == pytest.approx(truth[-1, 2], abs=0.05)


def test_one_by_one_and_through_json_it_gives_the_same(name, uneven_pack):
    cell, samples, _ = uneven_pack
    whole = create_estimator(name, cell, Start()).update(samples)
    saved = None
    pieces = []
    for rows in (slice(1), slice(1, 2), slice(2, 2), slice(2, 1700), slice(1700, None)):
        estimator = create_estimator(name, cell, Start())
        if saved:
            estimator.restore(json.loads(saved))
        pieces.append(estimator.update(part(samples, rows)))
        saved = json.dumps(estimator.save(), default=lambda array: array.tolist())
    np.testing.assert_allclose(np.vstack(pieces), whole, rtol=1e-9)


def test_it_survives_rests_gaps_repeated_stamps_and_missing_readings(name, uneven_pack):
    cell, samples, truth = uneven_pack
    samples = part(samples, slice(None))
    samples.voltage[:3] = np.nan
    samples.voltage[500:600] = np.nan
    samples.voltage[::7, 1] = np.nan
    samples.interval[900::50] = 0
    samples.gap[1000] = 1
    samples.interval[1000] = 1e6
    rested = built_in("klintberg-6s").model.ocv
    volts = np.tile(np.interp(truth[-1], rested.soc, rested.values[0]), (2000, 1))
    week = Samples(
        np.full(2000, 300.0), np.zeros(2000), np.zeros(2000), volts, np.full_like(volts, 25)
    )
    both = Samples(*(np.concatenate(pair) for pair in zip(samples, week, strict=True)))
    columns = estimate(name, cell, both, soc=0.85)
    assert np.isfinite(columns["SOC / 1"]).all()
    assert columns["Cell 3 SOC / 1"][-1] == pytest.approx(truth[-1, 2], abs=0.05)
    capacity = columns["Cell 3 Capacity / Ah"]
    assert capacity[-1] == pytest.approx(capacity[-1500], rel=1e-3)
    assert all(columns[label][-1] == 1 for label in columns if label.endswith("Held / 1"))


def test_measured_drive_cycles_from_twenty_points_off(name, drive_cycles):
    for cell, samples, truth in drive_cycles:
        columns = estimate(name, cell, samples, soc=1.0 if name == "coulomb" else 0.8)
        assert rms(columns["SOC / 1"] - truth) < 0.05


@pytest.mark.parametrize("wrong", [0.85, 1.15])
def test_a_wrong_capacity_ends_nearer_or_stays(name, drive_cycles, wrong):
    for (cell, samples, _), (*_, capacity) in zip(drive_cycles, DRIVE_CYCLES, strict=True):
        found = estimate(name, cell, samples, capacity=wrong * capacity)["Capacity / Ah"][-1]
        if name in CAPACITY_METHODS:
            assert abs(found / capacity - 1) < (0.035 if name == "auto" else 0.14)
        else:
            assert found == pytest.approx(wrong * capacity)
