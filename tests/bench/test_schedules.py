"""The richer steps, results, the dry run and the Python API, on the simulated example cell."""

import asyncio
import math

import numpy as np
import pytest

import bench
from bench.system.virtual_time import VirtualTimeLoop
from db.log.records import Request
from profiles import InputError
from tests.support import write
from tests.support.processes import cellbench, cellbench_json
from tests.support.runs import at, cell_with, simulate


@pytest.mark.slow
@pytest.mark.parametrize("which", ["sim", "sim-pair"])
@pytest.mark.parametrize(("verb", "volts"), [("Charge", 3.8), ("Discharge", 3.4)])
def test_cc_cv_is_the_two_steps_in_one(which, verb, volts):
    two = simulate(f"{verb} at 1C until {volts} V", f"Hold at {volts} V until C/5", bench=which)
    one = simulate(f"{verb} at 1C to {volts} V until C/5", bench=which)
    assert one.steps[0].duration == pytest.approx(
        sum(step.duration for step in two.steps), rel=0.02
    )
    assert one.samples["Current / A"].abs().max() == pytest.approx(2, abs=0.005)


@pytest.mark.slow
def test_ramps_and_pulses_move_the_charge_that_they_should():
    ramp, pulses = simulate(
        "Discharge from 0 A to 2C for 100 s", "Charge at 1C in 5 s pulses every 20 s for 100 s"
    ).steps
    assert ramp.charge_out == pytest.approx(2 * 100 / 3600, rel=0.005)
    assert pulses.charge_in == pytest.approx(2 * 25 / 3600, rel=0.01)


@pytest.mark.parametrize(
    ("ends", "seconds"),
    [
        ("0.1 Wh", 52),  # at a mean of 3.47 V
        ("3.45 V and 2 min", 120),
        ("3.45 V and 10 s or 1 Ah", 54),
        ("48% SOC", 72),
        ("44% SOE", 66),  # (3 s + 0.6 s^2) / 3.6 is 0.44 at s = 0.4817
        ("25.2 degC", 36),
    ],
)
def test_ends(ends, seconds):
    (step,) = simulate(f"Discharge at 1C until {ends}", noise=False).steps
    assert step.duration == pytest.approx(seconds, rel=0.15)


def test_a_rest_until_relaxed():
    result = simulate("Discharge at 1C for 3 min", "Rest until dV/dt < 1 mV/min")
    # Over the last minute, 40 mV decaying in 30 s has moved by 1 mV.
    assert result.steps[1].duration == pytest.approx(30 * math.log(40 * (math.e**2 - 1)), abs=3)


def test_a_soak_waits_for_the_cell():
    result = simulate("Set chamber to 35 degC", "Soak until cell within 1 K for 1 min")
    inside = result.of_step(2).sql('select * from self where "Surface Temperature / degC" >= 34')
    assert result.of_step(2).height > inside.height + 100
    assert inside.height == pytest.approx(61, abs=5)


def test_a_derated_profile_stays_inside_the_window():
    plain, derated = (
        simulate(f"Run dst at 5C peak 1 time{more}", true_soc=0.25).samples
        for more in ("", " within SOP")
    )
    assert plain["Voltage / V"].min() < 3.003 < derated["Voltage / V"].min()
    allowed = derated["Discharge Current Limit / A"].shift(1)
    assert (-derated["Current / A"] - allowed).max() < 0.01
    assert derated["Current / A"].min() < -3


@pytest.mark.slow
def test_recording_by_change_keeps_both_edges_while_all_is_seen():
    text = (
        "record: {every: 1 h, voltage: 20 mV}\nsteps: [Discharge at 1C until 3.3 V, Rest for 9 m]"
    )
    result = simulate(schedule=write("s.yaml", text), noise=False)
    volts = result.of_step(1)["Voltage / V"].to_numpy()
    assert np.diff(volts)[:-1] == pytest.approx(-0.0205, abs=0.001)
    assert volts[[0, -1]] == pytest.approx([3.5, 3.3], abs=0.001)
    assert result.of_step(2).height == 3


def test_a_prompt_waits_with_the_outputs_off(monkeypatch):
    def answer(controller):
        seen.append((controller.intake.state.reason, controller.laboratory.circuit("a").current))
        controller.take(Request(0, 1, "resume", "", "a test"))

    monkeypatch.setattr(VirtualTimeLoop, "pace", lambda *_: None)
    seen = []
    result = simulate(
        "Discharge at 1C for 5 s", "Prompt Close the door", "Rest for 5 s", before=at((99, answer))
    )
    assert seen == [("waiting for the operator: Close the door", 0)]
    assert [step.reason for step in result.steps] == ["time", "answered", "time"]


@pytest.mark.slow
@pytest.mark.parametrize(("most", "verdict"), [(60, "pass"), (50, "fail")])
def test_results_checks_and_the_python_api(most, verdict):
    cycle = ["Rest for 2 min", "Discharge at 1C for 10 s", f"Check pulse_resistance < {most} mOhm"]
    cycle += ["Charge at 1 A until {discharged}"]
    result = bench.run([{"repeat": 2, "steps": cycle}], cell="example", bench="sim")
    assert (result.status, result.verdict) == ("completed", verdict)
    ohms = 0.05 + 0.02 * (1 - math.exp(-1 / 3)) + 1.2 * 10 / 7200
    assert result.steps["pulse_resistance"][1] == pytest.approx(ohms, rel=0.005)
    assert result.steps["pulse_power"][1] == pytest.approx(3 * 0.6 / ohms, rel=0.005)
    assert result.steps["charge_in"].sum() == pytest.approx(40 / 3600, rel=0.06)
    assert result.cycles.is_empty()  # pulses are no cycles
    assert bench.Result("last").samples["Loop Count / 1"].max() == 2


def test_the_api_works_inside_a_running_loop():
    async def as_in_a_notebook():
        return bench.run(["Rest for 1 s"], cell="example", bench="sim")

    assert asyncio.run(as_in_a_notebook()).status == "completed"


def test_a_value_from_the_run_is_checked_before_it_is_used():
    result = simulate("Discharge at 1C for 36 s", "Charge at {discharged / 10 s} for 1 s")
    assert "max_charge_current" in result.outcome.reason
    assert result.samples["Current / A"].max() < 0


def test_a_step_needs_an_estimator_that_gives_its_end():
    with pytest.raises(InputError, match="gives no 'SOH / 1'"):
        simulate("Discharge at 1C until 80% SOH", estimators=("ekf",))


@pytest.mark.slow
def test_the_dry_run_agrees_with_the_run():
    steps = ["Set chamber to 30 degC", "Run us06 at 15 W peak", "Charge at 1C to 3.9 V until C/4"]
    steps += [{"repeat": 3, "steps": ["Discharge at 2C until 3.5 V", "Rest for 1 min"]}]
    dry = bench.check(steps, cell="example")
    real = bench.run(steps, cell="example", bench="sim")
    assert dry["duration"] == pytest.approx(real.samples["Test Time / s"][-1], rel=0.02)
    assert dry["samples"] == pytest.approx(real.samples.height, rel=0.02)
    for key in ("charge_in", "charge_out", "energy_out"):
        assert dry[key] == pytest.approx(real.steps[key].sum(), rel=0.02)
    volts = real.samples["Voltage / V"]
    assert dry["cell_voltage"] == pytest.approx([volts.min(), volts.max()], abs=0.01)


@pytest.mark.parametrize(
    ("steps", "problem"),
    [
        (["Rest until > 4 V"], "never reaches its end"),
        ([{"repeat": 999, "steps": ["Discharge at 1C for 10 s", "Rest for 1 min"]}], "would trip"),
        (["Discharge at 1C for 0.1 s"], "pulse cannot be as short"),
        (["Rest for 1 s (0.01 s period)"], "will be missed"),
    ],
)
def test_the_dry_run_flags(steps, problem):
    assert problem in " ".join(bench.check(steps, cell="example", bench="sim-pair")["problems"])


def test_a_loop_that_never_ends_is_flagged(monkeypatch):
    monkeypatch.setattr("bench.offline.dry_run.forecast.dry_run.__defaults__", (0.3,))
    endless = [{"until": "soc > 2", "steps": ["Rest for 1 s"]}]
    assert "has not ended" in bench.check(endless, cell="example")["problems"][0]


@pytest.mark.slow
def test_a_thousand_cycles_are_extrapolated_and_end_with_the_cells_life():
    new = cellbench_json("check cycle-life --cell example --set cycles=1000")
    assert (new["steps"], "Extrapolated" in new["notes"][0]) == (3 + 4 * 1000 + 3 * 20, True)
    fading = cell_with(top="ageing: {capacity_fade: 0.1 %}")
    cycles = (
        bench.check("cycle-life", cell=fading, parameters={"reference_every": 10})["steps"] / 4.3
    )
    assert cycles == pytest.approx(-math.log(0.8) / 0.001 / (0.86 + 0.1), rel=0.05)
    assert (
        "rated for 3 A" in cellbench("check capacity --cell klintberg --bench sim-pair", 2).stderr
    )


@pytest.mark.slow
def test_characterize_identify_and_a_drive_cycle_close_the_loop():
    cellbench(
        "run characterize --cell example --bench sim --true-soc 0.95"
        " --set 'rest=4 min' --set slow_rate=C/3"
    )
    cellbench("identify last --out found.yaml --cell example")
    simulate("Run us06 at 20 W peak until 3.0 V", true_soc=0.9)
    (scores,) = cellbench_json("estimate last --cell found.yaml --out soc.csv")["estimators"]
    assert scores["max_error"] < 0.005
