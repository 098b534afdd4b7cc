"""Meters, outputs and probes that are not on the channel's own cell."""

from pathlib import Path

import pytest

from profiles.errors import InputError
from tests.support import write
from tests.support.processes import cellbench_json, served
from tests.support.queues import rack, submit, work_through_the_queue
from tests.support.runs import simulate, with_faults

SWAPPED = "{fault: swapped inputs, where: daq/101, with: daq/103}"
CROSSED = "{fault: crossed outputs, where: source-a, with: source-b}"
PAIRS = """
instruments:
  load-a: {driver: siglent-sdl1000x, address: sim}
  load-b: {driver: siglent-sdl1000x, address: sim}
  supply-a: {driver: rigol-dp800, address: sim}
  supply-b: {driver: rigol-dp800, address: sim}
  daq: {driver: keysight-34970a, address: sim}
channels:
  a: {load: load-a, supply: supply-a, cell_voltages: [daq/101]}
  b: {load: load-b, supply: supply-b, cell_voltages: [daq/102]}
simulation:
  faults: [{fault: crossed outputs, where: supply-a, with: supply-b}]
"""


def seconds_of_current(result):
    return sum(step.charge_in + step.charge_out for step in result.steps) * 3600


@pytest.mark.parametrize("fault", [SWAPPED, CROSSED])
@pytest.mark.parametrize(
    ("step", "amperes"), [("Charge at 0.4 A", 0.4), ("Discharge at C/20", 0.1)]
)
def test_a_voltage_that_does_not_answer_trips_within_ten_seconds(fault, step, amperes):
    result = simulate(f"{step} for 1 min", bench=rack(fault), channel="a")
    assert (result.alarms, result.is_off) == (["voltage_response"], True)
    assert seconds_of_current(result) / amperes < 10


@pytest.mark.slow
@pytest.mark.parametrize("fault", [SWAPPED, CROSSED])
@pytest.mark.parametrize(
    ("first", "second"),
    [
        ((), ()),
        (("Set chamber to 26 degC",), ("Set chamber to 26 degC",)),
        (("Rest for 7.5 s",), ("Rest for 5 s",)),  # which brings their first steps together
    ],
)
def test_two_swapped_channels_that_do_the_same_both_trip(fault, first, second):
    rack(fault)
    submit("a", *first, "Charge at 0.4 A for 1 min")
    submit("b", *second, "Charge at 0.4 A for 1 min")
    for result in work_through_the_queue():
        assert result.run.status == "tripped"
        assert seconds_of_current(result) / 0.4 < 10


def test_a_resting_channel_that_answers_another_trips():
    rack(SWAPPED)
    submit("a", "Rest for 10 s", "Charge at 0.4 A for 1 min")
    submit("b", "Rest for 1 min")
    resting = work_through_the_queue()[1]
    assert resting.alarms == ["voltage_response"]
    assert "jumped by +20 mV" in resting.run.reason  # 0.4 A through 50 mOhm


def test_sound_channels_that_step_together_go_on_and_lose_no_charge():
    rack()
    submit("a", "Rest for 7.5 s", "Charge at 1 A for 36 s")
    submit("b", "Rest for 5 s", "Charge at 1 A for 36 s")
    results = work_through_the_queue()
    assert "wiring" in [event.kind for result in results for event in result.events]
    for result in results:
        assert result.run.status == "completed"
        assert result.steps[1].charge_in == pytest.approx(0.01, rel=0.02)


@pytest.mark.parametrize("has_a_daq", [True, False])
@pytest.mark.parametrize("before", ["Rest for 5 s", "Discharge at 1C for 20 s"])
def test_crossed_supplies_trip_beside_sound_loads(before, has_a_daq):
    text = PAIRS
    if not has_a_daq:
        text = text.replace(", cell_voltages: [daq/101]", "")
    result = simulate(before, "Charge at 1C for 1 min", bench=write("b.yaml", text), channel="a")
    assert result.outcome.status == "tripped"
    assert result.steps[-1].charge_in * 3600 / 2 < 10


@pytest.mark.parametrize("millivolts", [-118, -100, -60])
def test_an_offset_that_begins_with_the_first_current_trips(millivolts):
    """The cell answers 2 A with 100 mV, so the offset hides all or part of that."""

    def with_the_current(_, laboratory):
        def watch():
            if laboratory.circuit("a").current:
                laboratory.devices["daq"].sensors["101"].offset = millivolts / 1000

        laboratory.plant.watchers.append(watch)

    result = simulate("Rest for 5 s", "Charge at 2 A for 1 min", before=with_the_current)
    assert result.outcome.status == "tripped"
    assert seconds_of_current(result) / 2 < 10


@pytest.mark.slow
@pytest.mark.parametrize("fault", [SWAPPED, CROSSED])
def test_doctor_fails_crossed_channels_and_passes_the_others(fault):
    findings = cellbench_json(
        f"doctor --bench {rack(fault)} --cell example --pulse --yes", expect=1
    )
    failed = {each["subject"] for each in findings if each["result"] == "failed"}
    assert failed == {"channel a", "channel b"}


@pytest.mark.slow
def test_doctor_can_pulse_again_once_the_bench_file_is_fixed():
    sound = PAIRS.split("simulation:")[0]
    with served(write("pairs.yaml", sound)):
        right = Path("served.yaml").read_text()
        wrong = right.replace("daq/101", "X").replace("daq/102", "daq/101").replace("X", "daq/102")
        pulse = "--cell example --channel a --pulse --yes"
        cellbench_json(f"doctor --bench {write('wrong.yaml', wrong)} {pulse}", expect=1)
        cellbench_json(f"doctor --bench served.yaml {pulse}")


def probe_warnings(result):
    return [event.message for event in result.events if event.kind == "probe_response"]


@pytest.mark.parametrize(
    ("fault", "warned"),
    [
        ("", False),
        ("{fault: detached probe, where: daq/102}", True),
        ("{fault: swapped inputs, where: daq/102, with: daq/104}", True),
    ],
)
def test_a_probe_that_misses_the_heat_is_warned_of(fault, warned):
    result = simulate("Discharge at 4C for 3 min", bench=rack(fault), channel="a", true_soc=1)
    assert result.outcome.status == "completed"
    assert result.circuit.cells.temperature(0) > 35
    assert len(probe_warnings(result)) == warned


@pytest.mark.parametrize("air", [15, 32])
@pytest.mark.parametrize(
    ("faults", "warned"), [((), False), (("detached probe, where: daq/102",), True)]
)
def test_following_the_chamber_does_not_clear_a_probe_that_misses_the_heat(air, faults, warned):
    steps = (f"Set chamber to {air} degC", "Soak for 1 min", "Discharge at 4C for 3 min")
    result = simulate(*steps, bench=with_faults(*faults), true_soc=1)
    assert result.circuit.cells.temperature(0) > air + 10
    assert len(probe_warnings(result)) == warned


@pytest.mark.slow
def test_a_probe_that_comes_off_between_two_loads_is_warned_of():
    load = "Discharge at 4C for 3 min"
    bench = with_faults("detached probe, where: daq/102, at: 10 min")
    result = simulate(load, "Rest for 20 min", load, bench=bench, true_soc=1)
    assert len(probe_warnings(result)) == 1


@pytest.mark.slow
@pytest.mark.parametrize(("other", "warned"), [("daq/104", True), ("daq/106", False)])
def test_a_probe_that_does_not_follow_the_chamber_is_warned_of(other, warned):
    bench = rack(f"{{fault: swapped inputs, where: daq/102, with: {other}}}", outside="b")
    result = simulate("Set chamber to 50 degC", "Rest for 10 min", bench=bench, channel="a")
    assert len(probe_warnings(result)) == warned


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("swapped inputs, where: daq/101", "Name the other one under 'with'"),
        ("swapped inputs, where: daq/101, with: daq/102", "is not a cell voltage input"),
        ("wrong cell, where: a, with: lpf", "no built-in cell is called 'lpf'"),
        ("wrong cell, where: a", "say what is wrong"),
        ("stuck output, where: source, with: daq", "takes no 'with'"),
    ],
)
def test_a_mistyped_mistake_is_refused(fault, message):
    with pytest.raises(InputError, match=rf"bench\.yaml, line \d+: .*{message}"):
        simulate("Rest for 1 s", bench=with_faults(fault))


def test_a_fault_at_the_start_outlasts_true_soc():
    bench = with_faults("internal short, where: a/1, size: 36 Ohm")
    result = simulate("Rest for 360 s", bench=bench, true_soc=0.5)
    assert result.circuit.cells.soc[0] == pytest.approx(0.5 - 0.1 * 0.1 / 2, abs=2e-4)
