"""Every built-in procedure on the ideal cell, against results worked out on paper."""

from pathlib import Path

import numpy as np
import pytest

import bench
from profiles.finding import built_in
from tests.support.ideal import held_at_4_2_volts, ideal_cell, left_at_3_volts, watt_hours
from tests.support.processes import cellbench

pytestmark = pytest.mark.slow

FULL = held_at_4_2_volts(2 / 50)
AH = 0.004  # what a second of 2C moves, and the meters' noise


def run(name, true_soc=0.95, **parameters):
    result = bench.run(
        name,
        cell=ideal_cell(),
        bench="sim",
        parameters=parameters,
        true_soc=true_soc,
        estimators=("ekf",),
    )
    assert result.status == "completed"
    return result


def column(frame, name):
    return frame[name].to_list()


def test_each_built_in_procedure_has_a_test():
    tested = {name.removeprefix("test_") for name in globals()}
    assert {name.replace("-", "_") for name in built_in("schedule")} <= tested


def test_full_charge():
    result = run("full-charge", true_soc=0.8, rest="1 min")
    assert result.steps["charge_in"].sum() == pytest.approx(FULL - 1.6, abs=AH)
    assert column(result.cycles, "charge_out") == [None]


def test_capacity():
    cycles = run("capacity", cycles=2, rest="1 min", charge_rate="1C").cycles
    empty = left_at_3_volts(2)
    end_of_constant_current = held_at_4_2_volts(2)
    energy_out = watt_hours(empty, FULL, -2)
    energy_in = watt_hours(empty, end_of_constant_current, 2)
    energy_in += 4.2 * (FULL - end_of_constant_current)
    assert column(cycles, "cycle") == [1, 2]
    assert column(cycles, "charge_out") == pytest.approx([FULL - empty] * 2, abs=AH)
    assert column(cycles, "energy_out") == pytest.approx([energy_out] * 2, rel=1e-3)
    assert column(cycles, "coulombic_efficiency") == pytest.approx([1, 1], abs=1e-3)
    efficiency = energy_out / energy_in
    assert column(cycles, "energy_efficiency") == pytest.approx([efficiency] * 2, abs=1e-3)


def test_cycle_life():
    fast = {"rate": "4C", "charge_rate": "4C", "reference_rate": "2C", "rest": "10 s"}
    result = run("cycle-life", cycles=3, reference_every=2, **fast)
    cycles = result.cycles
    check_up = FULL - left_at_3_volts(4)
    cycle = held_at_4_2_volts(0.1) - left_at_3_volts(8)
    assert column(cycles, "label") == ["check-up", "", "", "check-up", ""]
    discharges = [check_up, cycle, cycle, check_up, cycle]
    assert column(cycles, "charge_out") == pytest.approx(discharges, abs=AH)
    # Only the third begins where it ends: the others follow a discharge at another rate.
    efficiencies = [None, None, pytest.approx(1, abs=2e-3), None, None]
    assert column(cycles, "coulombic_efficiency") == efficiencies
    assert column(cycles, "retention") == pytest.approx([1] * 5, abs=2e-3)
    assert column(cycles, "reference_cycle") == [1, 2, 2, 1, 2]
    last = result.samples.row(-1, named=True)
    assert (last["Cycle Count / 1"], last["Loop Count / 1"]) == (5, 3)


def test_hppc():
    result = run("hppc", rest="1 min", step="25 %", rate="2C")
    pulses = result.steps.filter(result.steps["duration"] == 10)
    ohms = 0.01 + 0.6 * 10 / 3600  # the open-circuit voltage moves too
    assert column(pulses, "pulse_resistance") == pytest.approx([ohms] * 7, rel=0.02)
    assert pulses["pulse_power"][0] == pytest.approx(3 * 1.2 / ohms, rel=0.02)
    (cycle,) = result.cycles.to_dicts()
    assert cycle["charge_out"] == pytest.approx(FULL - left_at_3_volts(4), abs=AH)
    assert cycle["coulombic_efficiency"] is None


def test_ocv_slow():
    (cycle,) = run("ocv-slow", rate="C/2", rest="1 min").cycles.to_dicts()
    window = FULL - left_at_3_volts(2 / 50)
    assert (cycle["charge_in"], cycle["charge_out"]) == pytest.approx((window, window), abs=AH)
    assert cycle["coulombic_efficiency"] == pytest.approx(1, abs=1e-3)


def test_ocv_steps():
    result = run("ocv-steps", step="25 %", rate="1C", rest="1 min")
    rests = result.steps.filter(result.steps["text"].str.starts_with("Rest"))
    down = [FULL, FULL - 0.5, FULL - 1, FULL - 1.5, left_at_3_volts(2)]
    up = [down[-1] + 0.5, down[-1] + 1, down[-1] + 1.5, held_at_4_2_volts(2)]
    assert column(rests, "end_voltage") == pytest.approx(3 + 0.6 * np.array(down + up), abs=0.002)
    assert column(result.cycles, "coulombic_efficiency") == [None]  # it ends short of full


def test_rate_temperature():
    settings = {"temperatures": ["25 degC", "30 degC"], "rates": ["2C", "4C"], "soak": "1 min"}
    cycles = run("rate-temperature", **settings).cycles
    discharges = [FULL - left_at_3_volts(amperes) for amperes in (4, 8, 4, 8)]
    assert column(cycles, "charge_out") == pytest.approx(discharges, abs=AH)
    assert column(cycles, "coulombic_efficiency") == [None] * 4
    assert column(cycles, "reference_cycle") == [1, 2, 3, None]  # no two can be compared


def test_relaxation():
    result = run("relaxation", rate="C/2", on_time="30 min", rest="1 min")
    (cycle,) = result.cycles.to_dicts()
    assert (cycle["charge_out"], cycle["charge_in"]) == pytest.approx((1.2, 0.5), abs=AH)
    assert cycle["coulombic_efficiency"] is None
    assert result.steps["end_voltage"][-1] == pytest.approx(3 + 0.6 * (FULL - 0.7), abs=0.002)


def test_drive_cycle():
    result = run("drive-cycle", profile="us06", rest="1 min")
    (cycle,) = result.cycles.to_dicts()
    left = (result.steps["end_voltage"][-1] - 3) / 0.6
    assert left <= left_at_3_volts(6)
    assert cycle["charge_out"] == pytest.approx(FULL - left, abs=AH)  # less what braking gave back
    assert result.steps["charge_out"].sum() > cycle["charge_out"] + 0.2


def test_characterize():
    cycles = run("characterize", slow_rate="1C", rest="10 s").cycles
    slow = FULL - left_at_3_volts(2 / 50)
    pulsed = FULL - left_at_3_volts(1)
    assert column(cycles, "charge_out")[:2] == pytest.approx([slow, pulsed], abs=AH)
    assert column(cycles, "charge_in")[1:] == pytest.approx([slow, pulsed], abs=AH)
    assert column(cycles, "coulombic_efficiency") == [None] * 3


def test_demo():
    result = run("demo", true_soc=0.5)
    (cycle,) = result.cycles.to_dicts()
    assert (cycle["charge_in"], cycle["charge_out"]) == pytest.approx((0.8, 1.2), abs=0.01)
    assert cycle["coulombic_efficiency"] is None
    assert result.samples["Cycle Count / 1"].unique().to_list() == [1]
    assert result.samples["Loop Count / 1"].max() == 3


def test_a_test_that_does_not_cycle_shows_no_cycles():
    settings = "--set 'rest=10 s' --set step=50% --set rate=2C"
    printed = cellbench(f"run hppc --cell {ideal_cell()} --bench sim --true-soc 0.95 {settings}")
    assert "Cycle" not in printed.stdout
    cellbench("report last --out report.html")
    body = Path("report.html").read_text("utf-8").rpartition("<body>")[2]
    assert "Pulse resistance" in body
    assert 'id="cycles"' not in body
    assert "Capacity fade" not in body
