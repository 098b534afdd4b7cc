"""Each fault by itself: what the run makes of it, and what the plant is left doing."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bench.safety.limits import LimitWatch
from bench.sample import Sample
from estimators.methods.ekf import Ekf
from profiles.cell.file import parse_cell
from profiles.errors import InputError
from profiles.finding import find_cell
from tests.support.runs import at, cell_with, simulate, with_faults

both_benches = pytest.mark.parametrize("bench", ["sim", "sim-pair"])
DISCHARGE = "Discharge at 1C for 2 min"


def true_charge(result, start=0.5):
    return 2 * (result.circuit.cells.soc[0] - start)


@pytest.mark.parametrize(
    ("fault", "alarm", "by"),
    [
        ("open thermocouple, where: daq/102", "bad_reading", 1.1),
        ("loose sense lead, where: daq/101", "voltage_agreement", 5),
        ("sensor offset, where: daq/101, size: 80 mV", "voltage_agreement", 3.1),
        ("sensor gain, where: source/voltage, size: 0.97", "voltage_agreement", 3.1),
        ("sensor gain, where: source/current, size: 1.1", "current_agreement", 3.1),
        ("frozen reading, where: daq/102", "frozen_reading", 33),
        ("frozen reading, where: daq/101", "frozen_reading", 33),
        ("internal short, where: a/1, size: 1 Ohm", "max_temperature_rise", 10),
        ("chamber alarm, where: chamber", "chamber", 4),
        ("power cycle, where: source, for: 0.5", "instrument", 2),
        ("silent link, where: daq", "instrument", 4),
    ],
)
def test_a_fault_trips_in_time(fault, alarm, by):
    result = simulate(DISCHARGE, bench=with_faults(f"{fault}, at: 50"))
    assert result.alarms == [alarm]
    assert result.is_off
    assert -true_charge(result) * 3600 / 2 < 50 + by or "short" in fault


@both_benches
@pytest.mark.parametrize(("fault", "alarm"), [("reversed", "polarity"), ("missing", "no_cell")])
def test_a_wrong_cell_is_never_switched_on(bench, fault, alarm):
    result = simulate(DISCHARGE, bench=with_faults(f"{fault} cell, where: a", base=bench))
    assert (result.alarms, true_charge(result)) == ([alarm], 0)


def test_a_delay_does_not_let_a_flat_cell_start():
    cell = cell_with(limits="delays: {min_voltage: 10 s}", top="spread: {soc: [0]}")
    bench = with_faults("sensor offset, where: daq/101, size: -0.1")
    assert simulate(DISCHARGE, cell=cell, bench=bench, true_soc=0).alarms == ["min_voltage"]


@pytest.mark.parametrize("where", ["load", "supply", "daq", "chamber"])
@pytest.mark.parametrize(
    "fault", ["late reply", "garbled reply", "partial reply", "dropped link, for: 1.2"]
)
def test_a_short_glitch_is_ridden_out(fault, where):
    faults = [f"{fault}, where: {where}, at: {moment}" for moment in (10, 20.003, 30.5)]
    result = simulate("Discharge at 1C for 40 s", bench=with_faults(*faults, base="sim-pair"))
    assert result.outcome.status == "completed"
    assert result.samples["Current / A"].to_numpy() == pytest.approx(-2, abs=0.002)
    assert result.samples["Net Capacity / Ah"][-1] == pytest.approx(true_charge(result), abs=1e-4)


@pytest.mark.parametrize("fault", ["power cycle", "dropped link", "silent link"])
@pytest.mark.parametrize("where", ["load", "daq"])
def test_a_long_loss_is_a_gap_if_the_bench_allows(fault, where):
    bench = with_faults(
        f"{fault}, where: {where}, at: 30, for: 40", base="sim-pair", top="reconnect_for: 5 min"
    )
    result = simulate(DISCHARGE, bench=bench)
    assert result.outcome.status == "completed"
    assert result.samples["After Gap / 1"].sum() == 1
    assert -true_charge(result) == pytest.approx(2 * 120 / 3600, abs=2 * 4 / 3600)
    gap = result.samples["After Gap / 1"].arg_max()
    assert result.samples["Net Capacity / Ah"].diff()[gap] == 0


def test_the_cell_is_watched_while_reconnecting():
    faults = (
        "dropped link, where: supply, at: 30, for: 1 h",
        "internal short, where: a/1, size: 1, at: 60",
    )
    bench = with_faults(*faults, base="sim-pair", top="reconnect_for: 2 h")
    assert "max_temperature_rise" in simulate("Charge at 1C for 5 min", bench=bench).alarms


def test_a_step_that_ends_on_charge_does_not_go_on_after_uncounted_charge():
    bench = with_faults(
        "dropped link, where: load, at: 30, for: 40", base="sim-pair", top="reconnect_for: 99"
    )
    assert simulate("Discharge at 1C until 0.1 Ah", bench=bench).alarms[-1] == "gap"


@pytest.mark.parametrize(
    ("step", "where"),
    [("Hold at 3.7 V until C/50", "source/current"), ("Discharge at 6 W for 9 min", "daq/102")],
)
def test_a_frozen_reading_under_a_changing_current(step, where):
    bench = with_faults(f"frozen reading, where: {where}, at: 60")
    assert "frozen_reading" in simulate(step, bench=bench).alarms


def test_a_protection_changed_on_the_panel_is_found():
    def raise_ovp(controller):
        controller.laboratory.devices["source"].execute("VOLT:PROT 9")

    assert "VOLT:PROT?" in simulate(DISCHARGE, before=at((20, raise_ovp))).outcome.reason


def test_a_restart_does_not_pass_for_the_end_of_a_hold():
    bench = with_faults("power cycle, where: supply, at: 20.3, for: 0.1", base="sim-pair")
    result = simulate("Hold at 3.7 V until C/50", bench=bench)
    assert "power-cycled" in result.outcome.reason


def test_a_dead_instrument_keeps_no_other_on():
    bench = with_faults("silent link, where: supply, at: 20", base="sim-pair")
    result = simulate(DISCHARGE, bench=bench)
    assert "NOT CONFIRMED OFF (supply" in result.outcome.reason
    assert -true_charge(result) * 3600 / 2 < 24


def test_off_is_tried_until_the_link_is_back():
    bench = with_faults("dropped link, where: load, at: 20, for: 3 min", base="sim-pair")
    result = simulate(DISCHARGE, bench=bench)
    assert (result.alarms.count("not off"), result.is_off) == (3, True)


def test_the_watchdog_and_von_act_when_the_link_never_returns():
    watched = simulate(DISCHARGE, bench=with_faults("silent link, where: source, at: 20"))
    assert watched.is_off
    assert -true_charge(watched) * 3600 / 2 < 26
    bench = with_faults("silent link, where: load, at: 20", base="sim-pair")
    floored = simulate("Discharge at 2C until 3 V", bench=bench, true_soc=0.35)
    assert floored.circuit.cell_voltage(0) == pytest.approx(2.93, abs=0.04)


@both_benches
def test_a_stuck_output_is_not_taken_for_off(bench):
    where = "source" if bench == "sim" else "load"
    result = simulate(
        DISCHARGE, bench=with_faults(f"stuck output, where: {where}, at: 9", base=bench)
    )
    assert "still flows" in result.outcome.reason


@pytest.mark.parametrize(("size", "message"), [("", "no nearer"), (", size: 90", "max_temp")])
def test_a_chamber_that_fails(size, message):
    bench = with_faults(f"chamber failure, where: chamber, at: 60{size}")
    result = simulate("Set chamber to 40 degC", "Rest for 2 h", bench=bench)
    assert (result.outcome.status, result.circuit.air.target) == ("tripped", None)
    assert message in result.outcome.reason or "alarm" in result.outcome.reason


def test_leads_too_poor_for_the_current_are_a_fault():
    bench = with_faults(wiring="max_lead_resistance: 1 mOhm")
    assert simulate("Discharge at 4C for 10 s", bench=bench).alarms == ["voltage_agreement"]


@pytest.mark.parametrize("failure", [lambda outputs: 1 / 0, lambda outputs: outputs * math.nan])
@pytest.mark.parametrize(("step", "status"), [("", "completed"), (" or until 9% SOC", "tripped")])
def test_an_estimator_that_fails_is_restarted(monkeypatch, failure, step, status):
    real = Ekf.update
    calls = iter(range(10**6))

    def update(self, samples):
        outputs = real(self, samples)
        return failure(outputs) if next(calls) == 30 else outputs

    monkeypatch.setattr(Ekf, "update", update)
    result = simulate(DISCHARGE + step, estimators=("ekf",))
    assert (result.outcome.status, result.samples["SOC / 1"].null_count()) == (status, 1)
    assert "estimator" in [event.kind for event in result.events]
    if status == "completed":
        assert result.samples["SOC / 1"][-1] == pytest.approx(0.5 - 2 / 60, abs=0.01)


def test_a_computer_that_slept_has_a_gap():
    def sleep(controller):
        slept.append(3600)

    def before(controller, laboratory):
        awake = controller.clock
        controller.clock = lambda: awake() + sum(slept)
        at((30, sleep))(controller, laboratory)

    slept = []
    result = simulate(DISCHARGE, before=before)
    assert result.samples["Test Time / s"][-1] == pytest.approx(3717, abs=5)
    assert result.steps[0].charge_out == pytest.approx(2 * (120 - 5) / 3600, abs=3e-4)
    assert result.samples["After Gap / 1"].sum() == 1


def test_a_jump_of_the_wall_clock_changes_nothing(monkeypatch):
    jump = at((30, lambda _: monkeypatch.setattr("time.time", lambda: 1e9)))
    samples = simulate(DISCHARGE, before=jump).samples
    offsets = (samples["Unix Time / s"] - samples["Test Time / s"]).to_numpy()
    assert (samples.height, offsets) == (121, pytest.approx(offsets[0], abs=1e-4))


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("stuck outptu, where: source", "Did you mean 'stuck output'"),
        ("stuck output, where: daq", "is not a load, supply or source"),
        ("sensor gain, where: daq/101", "needs a size"),
        ("internal short, where: a/1, size: 3 V", "such as 50 mOhm"),
    ],
)
def test_a_mistyped_fault_is_refused(fault, message):
    with pytest.raises(InputError, match=rf"bench\.yaml, line \d+: .*{message}"):
        simulate(DISCHARGE, bench=with_faults(fault))


readings = st.floats(-100, 100) | st.sampled_from([math.nan, math.inf, -math.inf])


@given(readings, readings, readings)
def test_a_sample_passes_exactly_when_all_is_within_the_limits(current, voltage, temperature):
    watch = LimitWatch(parse_cell(find_cell("example")))
    sample = Sample(0.0, current, voltage, voltage, (voltage,), (temperature,))
    within = -10.5 <= current <= 2.1 and 2.95 <= voltage <= 4.25 and -20 <= temperature <= 60
    assert bool(watch.breaches(sample, 0.0)) != within


@given(st.lists(st.booleans(), max_size=30))
def test_a_delay_counts_only_unbroken_time(pattern):
    watch = LimitWatch(parse_cell(find_cell(cell_with(limits="delays: {max_voltage: 3 s}"))))
    for second, high in enumerate(pattern):
        voltage = 4.3 if high else 4.0
        tripped = bool(watch.breaches(Sample(second, 0.0, voltage, voltage), 0.0))
        assert tripped == (second >= 3 and all(pattern[second - 3 : second + 1]))
