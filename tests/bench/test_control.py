"""Whole simulated runs, judged by closed forms and by the plant's true state."""

import math

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import brentq

from profiles.errors import InputError
from profiles.finding import find_cell
from tests.support import write
from tests.support.runs import bench_with, cell_with, simulate

both_benches = pytest.mark.parametrize("bench", ["sim", "sim-pair"])
COULOMBS = 7200
SLOPE = 1.2
R0 = 0.05
R1 = 0.02
TAU = 30


def constant_current(soc, polarisation, current, until):
    def state(t):
        settled = current * R1
        return soc + current * t / COULOMBS, settled + (polarisation - settled) * math.exp(-t / TAU)

    seconds = brentq(lambda t: 3 + SLOPE * state(t)[0] + state(t)[1] + current * R0 - until, 0, 1e5)
    return seconds, *state(seconds)


def constant_voltage(soc, polarisation, voltage, until):
    to_current = np.array([-SLOPE, -1]) / R0
    system = np.outer([1 / COULOMBS, R1 / TAU], to_current) - np.diag([0, 1 / TAU])
    start = np.array([soc - (voltage - 3) / SLOPE, polarisation])
    seconds = brentq(lambda t: abs(to_current @ expm(system * t) @ start) - until, 0, 1e5)
    return seconds, (expm(system * seconds) @ start - start)[0] * COULOMBS / 3600


@pytest.mark.slow
@both_benches
def test_discharge_rest_and_cccv_match_the_closed_form_within_two_samples(bench):
    discharge, soc, polarisation = constant_current(0.9, 0, -2, 3.0)
    charge, soc, polarisation = constant_current(soc, polarisation * math.exp(-600 / TAU), 1, 4.2)
    hold, held = constant_voltage(soc, polarisation, 4.2, 0.04)
    result = simulate(
        "Discharge at 1C until 3.0 V",
        "Rest for 10 minutes",
        "Charge at C/2 until 4.2 V",
        "Hold at 4.2 V until C/50",
        bench=bench,
        true_soc=0.9,
        noise=False,
    )
    assert [step.duration for step in result.steps] == pytest.approx(
        [discharge, 600, charge, hold], abs=2
    )
    expected = [(-2 * discharge / 3600, 2), (0, 2), (charge / 3600, 1), (held, 1)]
    for step, (moved, current) in zip(result.steps, expected, strict=True):
        assert step.charge_in - step.charge_out == pytest.approx(moved, abs=2 * current / 3600)
    counted = result.samples["Net Capacity / Ah"][-1]
    assert counted == pytest.approx(2 * (result.circuit.cells.soc[0] - 0.9), abs=1e-4)


@pytest.mark.slow
@both_benches
@pytest.mark.parametrize("target", [4.0, 3.5])
def test_ends_and_holds_refer_to_the_cell_and_not_to_long_leads(bench, target):
    verb = "Charge" if target > 3.6 else "Discharge"
    result = simulate(
        f"{verb} at C/2 until {target} V",
        f"Hold at {target} V until C/10",
        bench=bench_with("simulation: {lead_resistance: 80 mOhm}", bench),
    )
    assert result.outcome.status == "completed"
    assert result.of_step(2)["Voltage / V"].to_numpy() == pytest.approx(target, abs=0.002)
    assert abs(result.of_step(2)["Current / A"][-1]) == pytest.approx(0.19, abs=0.012)


@both_benches
@pytest.mark.parametrize("model", [True, False])
def test_power_and_resistance_hold_at_the_cell(bench, model):
    cell = "example" if model else write("bare.yaml", find_cell("example").text.split("model:")[0])
    steps = (
        "Discharge at 8 W for 1 min",
        "Charge at 4 W for 1 min",
        "Discharge at 2 Ohm for 1 min",
    )
    result = simulate(*steps, bench=bench, cell=cell)
    frames = [result.of_step(number)[2:] for number in (1, 2, 3)]
    volts, amperes = (
        [each[name].to_numpy() for each in frames] for name in ("Voltage / V", "Current / A")
    )
    assert volts[0] * amperes[0] == pytest.approx(-8, rel=0.004)
    assert volts[1] * amperes[1] == pytest.approx(4, rel=0.004)
    assert volts[2] / amperes[2] == pytest.approx(-2, rel=0.004)
    assert result.steps[0].energy_out == pytest.approx(8 / 60, rel=0.01)


@both_benches
def test_a_profile_repeats_and_the_pair_never_drives_against_itself(bench):
    write("p.csv", "Time / s,Current / A\n0,-3\n10,1.5\n15,0\n20,0\n")
    opposed = []

    def watch(_, laboratory):
        stages = laboratory.circuit("a").stages
        laboratory.plant.watchers.append(
            lambda: opposed.append(sum(each.on for each in stages) > 1)
        )

    result = simulate("Run p.csv for 100 s", bench=bench, before=watch)
    assert not any(opposed)
    truth = 2 * (result.circuit.cells.soc[0] - 0.5)
    assert result.samples["Net Capacity / Ah"][-1] == pytest.approx(truth, abs=1.5e-4)
    assert truth == pytest.approx(5 * (-30 + 7.5) / 3600, rel=0.06)


def test_a_profile_is_clamped_at_the_voltage_window():
    write("p.csv", "Time / s,Current / A\n0,2\n5,-1\n10,0\n")
    result = simulate("Run p.csv for 60 s", true_soc=0.98)
    assert result.outcome.status == "completed"
    assert result.samples["Voltage / V"].max() == pytest.approx(4.2, abs=0.005)


@both_benches
def test_charging_a_full_cell_ends_at_once_without_a_trip(bench):
    result = simulate("Charge at 1C until 4.2 V", true_soc=0.99, bench=bench)
    assert result.outcome.status == "completed"
    assert result.samples["Voltage / V"].max() < 4.23


@pytest.mark.slow
def test_an_uneven_pack_stops_for_its_first_cell():
    steps = ("Discharge at 1C until 18 V", "Charge at 1C until 25.2 V", "Hold at 25.2 V until C/10")
    result = simulate(*steps, cell="klintberg-6s", true_soc=0.2)
    assert result.outcome.status == "completed"
    assert result.steps[0].reason == "cell 3 reached 3 V"
    cells = result.samples.select(r"^Cell \d Voltage / V$").to_numpy()
    assert (cells.min(), cells.max()) == pytest.approx((3.0, 4.2), abs=0.004)


@pytest.mark.slow
def test_the_chamber_ramps_and_never_holds_up_a_sample():
    schedule = "sample: 0.1 s\nsteps: [Set chamber to 31 degC, Soak for 20 s]"
    result = simulate(schedule=write("s.yaml", schedule))
    assert 110 < result.steps[0].duration < 150  # 6 K at 3 K/min, and the controller's approach
    assert np.diff(result.of_step(1)["Test Time / s"]) == pytest.approx(0.1, abs=1e-5)
    assert result.samples["Ambient Temperature / degC"][-1] == pytest.approx(31, abs=0.4)


def test_a_long_period_thins_the_log_but_not_the_checks():
    result = simulate("Discharge at 1C until 3.3 V (10 minute period)", noise=False)
    assert result.samples["Test Time / s"].to_list() == [0, pytest.approx(480, abs=1)]


def test_a_missed_deadline_is_counted_and_never_made_up():
    result = simulate("Rest for 2 s (0.02 second period)")
    assert np.diff(result.samples["Test Time / s"])[:-1] == pytest.approx(0.04, abs=1e-5)
    assert any("deadlines were missed" in event.message for event in result.events)


@pytest.mark.slow
def test_a_seeded_run_repeats_exactly():
    first, again, other = (
        simulate("Discharge at 5 W for 5 min", seed=seed).samples.drop("Unix Time / s")
        for seed in (7, 7, 8)
    )
    assert first.equals(again)
    assert not first.equals(other)


@pytest.mark.slow
@both_benches
@pytest.mark.parametrize(
    ("step", "cell", "limit"),
    [
        ("Discharge at 1C for 1 hour", {}, "min_voltage"),
        ("Charge at 1C for 1 hour", {}, "max_voltage"),
        (
            "Discharge at 2C for 9 min",
            {"model": "thermal: {heat_capacity: 8, resistance: 90}"},
            "max_temperature",
        ),
    ],
)
def test_a_limit_trips_logs_its_sample_and_switches_off(bench, step, cell, limit):
    result = simulate(step, bench=bench, cell=cell_with(**cell), true_soc=0.6)
    assert result.outcome.status == "tripped"
    assert [event.kind for event in result.events if event.level == "alarm"] == [limit]
    assert not any(stage.on for stage in result.circuit.stages)
    outside = result.samples.sql(
        """select * from self where "Voltage / V" not between 2.95 and 4.25
        or "Surface Temperature / degC" > 60"""
    )
    assert outside.height == 1


def test_a_bug_still_switches_off(monkeypatch):
    monkeypatch.setattr("bench.steps.ends.EndWatch.reason", lambda *_: 1 / 0)
    result = simulate("Discharge at 1C until 3 V", bench="sim-pair")
    assert result.outcome.status == "failed"
    assert not any(stage.on for stage in result.circuit.stages)


@pytest.mark.parametrize(
    ("step", "cell", "message"),
    [
        ("Charge at 2C for 1 s", "example", "max_charge_current is 2 A"),
        ("Discharge at 40 W until 3 V", "example", "max_discharge_current is 10 A"),
        ("Discharge at 0.1 Ohm for 1 s", "example", "max_discharge_current"),
        ("Hold at 4.3 V for 1 s", "example", "outside 3 to 4.2 V"),
        ("Discharge at 1C until 2.5 V", "example", "outside 3 to 4.2 V"),
        ("Discharge at 1C until 3 V", "klintberg-6s", "any cell"),
        ("Set chamber to 80 degC", "example", "-20 to 60 degC"),
        ("Set chamber to -5 degC\nCharge at 1C for 1 s", "example", "may charge only from 0 to 45"),
        ("Charge at 1C for 1 s", "klintberg", "'supply' is rated for 3 A"),
        ("Discharge at 1C for 1 s", "klintberg-6s", "'load' is rated for 200 W"),
    ],
)
def test_a_step_beyond_a_limit_is_refused_before_anything_is_on(step, cell, message):
    was_on = []

    def watch(_, laboratory):
        stages = laboratory.circuit("a").stages
        laboratory.plant.watchers.append(lambda: was_on.append(any(each.on for each in stages)))

    with pytest.raises(InputError, match=r"schedule\.txt, line [23]") as error:
        simulate("Discharge at 1 A for 1 s", step, cell=cell, bench="sim-pair", before=watch)
    assert message in str(error.value)
    assert not any(was_on)


def test_a_load_alone_discharges_and_refuses_to_charge():
    bench = write(
        "b.yaml",
        "instruments: {l: {driver: siglent-sdl1000x, address: sim}}\nchannels: {a: {load: l}}",
    )
    assert simulate("Discharge at 1C until 3.3 V", bench=bench).outcome.status == "completed"
    with pytest.raises(InputError, match="cannot charge"):
        simulate("Charge at 1C until 4 V", bench=bench)
