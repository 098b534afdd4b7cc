"""Named inputs in a run. The example cell has 2 Ah, so at 1C its SOC moves by 1 in 3600 s."""

import json
import math
from pathlib import Path

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bench
from bench.safety.measurement_limits import MeasurementLimits, WorseningWatch
from bench.sample import Sample
from bench.state.outcome import Outcome
from db.log.records import Status
from db.log.store import Log
from profiles import InputError
from profiles.measurements import Measurement
from profiles.parsing.text import TextFile
from tests.support import write
from tests.support.processes import cellbench
from tests.support.queues import rack, submit, work_through_the_queue
from tests.support.runs import DB, at, bench_with, resume, simulate

# From 100 kPa when empty to 700 kPa when full: 400 kPa at the start, and 1 kPa more every 6 s.
SIMULATED = "simulated: {empty: 100, full: 700}"
PRESSURE = "Pressure / kPa"


def bench_with_pressure(keys=SIMULATED, faults="", top="", unit="unit: kPa, scale: 250"):
    entry = f"{{input: daq/105, {unit}, offset: -125, {keys}}}"
    simulation = f"simulation: {{noise: 0, faults: [{faults}]}}"
    return bench_with(f"{simulation}\n{top}", wiring=f"inputs: {{pressure: {entry}}}")


def run(*steps, **options):
    return simulate(*steps, true_soc=0.5, estimators=("coulomb",), **options)


def interrupt(controller):
    controller.end(Outcome(Status.INTERRUPTED, "a test"))


@pytest.mark.slow
def test_an_input_is_logged_in_its_own_unit_and_exported():
    result = run("Charge at 1C for 60 s", bench=bench_with_pressure())
    expected = 400 + result.samples["Test Time / s"] / 6
    assert result.samples[PRESSURE].to_list() == pytest.approx(expected.to_list(), abs=0.1)
    cellbench("export last --out run.csv")
    assert pl.read_csv("run.csv")[PRESSURE].to_list() == result.samples[PRESSURE].to_list()
    with Log(DB) as log:
        shown = log.shown(result.run.id)
    assert shown["measurements"] == {PRESSURE: pytest.approx(410, abs=0.1)}


def test_a_value_far_larger_than_any_voltage_is_kept():
    in_pascals = bench_with_pressure("simulated: 101325", unit="unit: Pa, scale: 50000")
    values = run("Rest for 3 s", bench=in_pascals).samples["Pressure / Pa"]
    assert values.to_list() == pytest.approx([101325] * len(values), abs=5)


def test_a_calibration_corrects_the_volts_before_they_are_scaled():
    calibration = "calibration: {daq/105: {offset: 20 mV, date: 2026-01-01}}"
    file = Path(bench_with_pressure("simulated: 400"))
    file.write_text(file.read_text().replace("    inputs:", f"    {calibration}\n    inputs:"))
    values = run("Rest for 1 s", bench=str(file)).samples[PRESSURE]
    assert values[0] == pytest.approx(400 + 0.020 * 250, abs=0.1)


@pytest.mark.parametrize(
    "step",
    [
        "Charge at 1C until 4.2 V or pressure > 420 kPa",
        "Charge at 1C until Pressure above 0.42 MPa",
        "Discharge at 1C until pressure < 380",
    ],
)
def test_a_step_ends_on_an_input_in_the_run_and_the_dry_run_alike(step):
    file = bench_with_pressure()
    (row,) = run(step, bench=file).steps
    foreseen = bench.check([step], cell="example", bench=file, true_soc=0.5)
    assert row.duration == pytest.approx(120, abs=1.5)
    assert foreseen["duration"] == pytest.approx(120, abs=1.5)
    assert "pressure" in row.reason.lower()
    assert not foreseen["problems"] + foreseen["warnings"]


@pytest.mark.parametrize(
    ("step", "limit", "kind"),
    [
        ("Charge at 1C for 1 h", "max: 410", "input_max"),
        ("Discharge at 1C for 20 min", "min: 390", "input_min"),
    ],
)
def test_a_limit_trips_on_the_first_sample_past_it(step, limit, kind):
    file = bench_with_pressure(f"{SIMULATED}, {limit}")
    result = run(step, bench=file)
    assert result.alarms == [kind]
    assert result.is_off
    assert "'pressure'" in result.outcome.reason
    assert result.samples.filter((pl.col(PRESSURE) - 400).abs() > 10).height == 1
    (problem,) = bench.check([step], cell="example", bench=file, true_soc=0.5)["problems"]
    assert "would trip" in problem
    assert "'pressure'" in problem


def test_nothing_goes_on_while_an_input_is_past_its_limit():
    result = run("Charge at 1C for 1 min", bench=bench_with_pressure("simulated: 900, max: 800"))
    assert result.alarms == ["input_max"]
    assert not result.steps


def test_a_limit_is_watched_while_the_source_is_out_of_reach():
    faults = (
        "{fault: dropped link, where: source, at: 20, for: 100},"
        " {fault: sensor offset, size: 50 V, where: daq/105, at: 40}"
    )
    file = bench_with_pressure("max: 800", faults, top="reconnect_for: 5 min")
    statuses = []

    def note_statuses(controller, _):
        controller.intake.state.status_listeners.append(lambda *status: statuses.append(status))

    result = run("Discharge at 1C for 5 min", bench=file, before=note_statuses)
    assert "'pressure' has no reading" in result.outcome.reason
    assert [status for status, _ in statuses] == ["paused", "tripped"]


@pytest.mark.parametrize(
    ("keys", "step", "status"),
    [
        ("max: 800", "Charge at 1C for 30 s", "tripped"),
        (SIMULATED, "Charge at 1C until pressure > 600", "tripped"),
        (SIMULATED, "Charge at 1C for 30 s", "completed"),
    ],
    ids=["with a limit", "with an end", "only logged"],
)
def test_an_overload_trips_only_a_run_that_depends_on_it(keys, step, status):
    fault = "{fault: sensor offset, size: 50 V, where: daq/105, at: 15}"
    result = run(step, bench=bench_with_pressure(keys, fault))
    assert result.outcome.status == status
    assert result.is_off
    assert result.samples[PRESSURE][-1] is None
    if status == "tripped":
        assert result.alarms == ["bad_reading"]
        assert result.samples[PRESSURE].null_count() == 1
    else:
        assert [event.kind for event in result.events].count("no reading") == 1


def test_a_lead_that_floats_down_is_caught_by_the_min():
    fault = "{fault: loose sense lead, where: daq/105, at: 15}"
    result = run("Charge at 1C for 10 min", bench=bench_with_pressure("min: 0, max: 800", fault))
    assert result.alarms == ["input_min"]


@pytest.mark.parametrize(
    ("step", "fix"),
    [
        ("Charge at 1C until presure > 500", "Did you mean 'pressure'"),
        ("Charge at 1C until voltge > 4 V", "Did you mean 'voltage'"),
        ("Charge at 1C until pressure > 5 mm", "measured in kPa"),
        ("Charge at 1C until pressure > 0.8 MPa", "would trip first, on its max of 800 kPa"),
        ("Discharge at 1C until pressure < 40", "would trip first, on its min of 50 kPa"),
        ("Charge at {end_current + 1 A} until presure > 500", "Did you mean 'pressure'"),
    ],
)
def test_an_end_that_could_not_come_is_refused_before_the_start(step, fix):
    with pytest.raises(InputError, match=f"line 2.*{fix}"):
        run("Rest for 1 s", step, bench=bench_with_pressure("min: 50, max: 800"))
    assert not DB.exists()


def test_the_dry_run_says_what_it_cannot_foresee():
    steps = ["Charge at 1C until pressure > 600", "Rest for 1 h"]
    found = bench.check(steps, cell="example", bench=bench_with_pressure("max: 800"))
    (warning,) = found["warnings"]
    assert "unless 'pressure' ends it first, it would trip" in warning
    assert "not followed" in warning
    assert not found["problems"]


@pytest.mark.slow
def test_a_resumed_run_goes_on_with_its_inputs_and_refuses_others():
    file = bench_with_pressure()
    run("Charge at 1C until pressure > 420", bench=file, before=at((60, interrupt)))
    write("other.yaml", Path(file).read_text().replace("kPa", "bar"))
    refusal = cellbench("resume last --bench other.yaml", expect=2)
    assert "is not wired as run 1 was" in refusal.stderr
    result = resume()
    assert result.outcome.status == "completed"
    assert result.samples[PRESSURE].null_count() == 0
    assert result.samples[PRESSURE][-1] == pytest.approx(420.1, abs=0.15)


@pytest.mark.slow
def test_a_resume_refuses_another_scale_and_needs_force_for_a_wider_limit():
    text = Path(bench_with_pressure(f"{SIMULATED}, max: 410")).read_text()
    assert run("Charge at 1C for 2 min", bench="bench.yaml").alarms == ["input_max"]
    write("rescaled.yaml", text.replace("scale: 250", "scale: 500"))
    refusal = cellbench("resume last --bench rescaled.yaml --force", expect=2)
    assert "another sensor, scale or offset" in refusal.stderr
    write("wider.yaml", text.replace(", max: 410", ""))
    change = "the max of 'pressure' was 410 kPa, and is now not set"
    assert change in cellbench("resume last --bench wider.yaml", expect=2).stderr
    cellbench("resume last --bench wider.yaml --force")
    events = bench.Result(1).events
    assert change in events.filter(kind="limits")["message"].item()


@pytest.mark.parametrize(
    ("keys", "step", "alarms"),
    [
        (f"{SIMULATED}, max: 800", "Charge at 1C for 3 min", ["frozen_reading"]),
        (SIMULATED, "Charge at 1C until pressure > 600", ["frozen_reading"]),
        (SIMULATED, "Charge at 1C for 3 min", []),
    ],
    ids=["with a limit", "with an end", "only logged"],
)
def test_a_frozen_input_trips_only_a_run_that_depends_on_it(keys, step, alarms):
    file = Path(bench_with_pressure(keys, "{fault: frozen reading, where: daq/105, at: 100}"))
    file.write_text(file.read_text().replace("noise: 0", "noise: 10"))
    result = run(step, bench=str(file))
    assert result.alarms == alarms
    if alarms:
        assert "'pressure' has not moved" in result.outcome.reason
        assert 100 < result.samples["Test Time / s"][-1] < 100 + 2 * 16
    else:
        assert [event.kind for event in result.events].count("frozen") == 1


@pytest.mark.parametrize("noise", [0, 0.1, 1])
def test_a_quiet_input_at_rest_is_not_taken_for_frozen(noise):
    file = Path(bench_with_pressure(f"{SIMULATED}, max: 200000", unit="unit: Pa, scale: 33333.3"))
    file.write_text(file.read_text().replace("noise: 0", f"noise: {noise}"))
    result = run("Run us06 for 2 min", "Charge at 1C for 2 min", "Rest for 5 min", bench=str(file))
    assert result.outcome.status == "completed"


def test_a_latched_cell_raises_the_alarm_only_if_its_input_gets_worse():
    def findings(*values):
        watch = WorseningWatch([Measurement("force", "N", None, 100)])
        samples = [Sample(0, 0, 3.6, 3.6, measurements={"Force / N": each}) for each in values]
        return [bool(watch.finding(sample)) for sample in samples]

    assert findings(101, 102, 100, math.nan, 104, 105, 107) == [0, 0, 0, 0, 1, 0, 1]
    assert findings(50, 99, 101, 103) == [0, 0, 0, 1]


def test_up_goes_on_reading_the_inputs_of_a_latched_cell():
    swelling = "{fault: sensor offset, size: 1 V, where: daq/320, at: 120}"
    text = Path(rack(swelling)).read_text()
    entry = f"{{input: daq/320, unit: kPa, scale: 250, {SIMULATED}, max: 405}}"
    source = "    source: source-a\n"
    text = text.replace(source, f"{source}    inputs: {{pressure: {entry}}}\n")
    with Log(DB) as log:
        log.set_bench("sim-rack", TextFile("rack.yaml", text))
    submit("a", "Charge at 1C for 10 min", true_soc=0.5)
    submit("b", "Rest for 3 min")
    latched, _ = work_through_the_queue()
    assert latched.alarms == ["input_max", "worsening"]


def test_the_queue_cannot_check_an_input_before_a_bench_has_been_up():
    write("s.txt", "Charge at 1C until pressure > 500")
    refusal = cellbench("submit s.txt --cell example --channel a", expect=2)
    assert "Run 'cellbench up' first" in refusal.stderr


@pytest.mark.parametrize(
    ("entry", "fix"),
    [
        ("unit: kPa, max: 800", "Give the kPa for each volt"),
        ("unit: kPa, scale: 250, full_scale: 4.5 V, max: 8000", "8000 kPa would be 32 V"),
        ("full_scale: 12 V", "Use a divider"),
        ("unit: kPa, scale: 25", "can give only -250 to 250 kPa"),
    ],
)
def test_an_input_that_could_never_show_its_limit_or_end_is_refused(entry, fix):
    file = bench_with("", wiring=f"inputs: {{pressure: {{input: daq/105, {entry}}}}}")
    with pytest.raises(InputError, match=fix):
        run("Charge at 1C until pressure > 600", bench=file)


def test_a_replay_keeps_the_inputs():
    first = run("Charge at 1C for 10 s", bench=bench_with_pressure())
    replayed = json.loads(cellbench("replay 1 --cell example --estimator coulomb --json").stdout)
    assert bench.Result(replayed["id"]).samples[PRESSURE].equals(first.samples[PRESSURE])


def test_an_input_may_not_be_named_like_an_estimators_column():
    wiring = "inputs: {ekf soc: {input: daq/105, unit: 1, scale: 1}}"
    with pytest.raises(InputError, match="Rename the input"):
        simulate("Rest for 1 s", bench=bench_with("", wiring=wiring), estimators=("coulomb", "ekf"))


@given(value=st.floats(), low=st.none() | st.floats(-1e9, 0), high=st.none() | st.floats(1, 1e9))
def test_only_a_real_value_within_both_limits_passes(value, low, high):
    limits = MeasurementLimits([Measurement("force", "N", low, high)])
    sample = Sample(0.0, 0.0, 3.6, 3.6, measurements={"Force / N": value})
    bounds = [-math.inf if low is None else low, math.inf if high is None else high]
    is_within = math.isfinite(value) and bounds[0] <= value <= bounds[1]
    assert (not limits.breaches(sample)) == (is_within or (low is None and high is None))
