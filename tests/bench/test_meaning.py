"""Results, loops and SOC ends mean what a technician means, and `check` says what it understood."""

import random
from pathlib import Path

import openpyxl
import pytest

import bench
from bench.state.outcome import Outcome
from db.log.records import Status
from profiles import InputError
from tests.support import write
from tests.support.ideal import CHARGE, DISCHARGE, ideal_cell
from tests.support.pages import browser_page, serving
from tests.support.processes import cellbench
from tests.support.runs import at, resume, simulate

DATA_SHEET = """name: sheet
capacity: 2 Ah
limits: {min_voltage: 3 V, max_voltage: 4.2 V, max_charge_current: 2C, max_discharge_current: 2C,
         min_temperature: 0 degC, max_temperature: 60 degC}
"""
PULSE = "Discharge at 1C for 10 s"


def run(steps, cell=None, **options):
    return bench.run(steps, cell=cell or ideal_cell(), bench="sim", **options)


def warnings_of(result, kind):
    return result.events.filter(kind=kind)["message"].to_list()


@pytest.mark.slow
def test_a_loop_that_closes_with_a_rest_runs_until_the_cell_has_faded():
    loop = {"repeat": 20, "until": "discharged < 80% of first"}
    steps = [CHARGE, DISCHARGE, "Rest for 5 s", "Keep discharged as first"]
    steps += [loop | {"steps": [CHARGE, DISCHARGE, "Charge at 1C for 5 s", "Rest for 5 s"]}]
    cycles = run(steps, ideal_cell("ageing: {capacity_fade: 6 %}")).cycles
    retentions = cycles["retention"].to_list()
    assert retentions[-1] < 0.8 < retentions[-2]


def test_a_check_after_a_rest_sees_the_pulse():
    steps = [PULSE, "Rest for 5 s", "Discharge at C/2 for 2 min", "Rest for 5 s"]
    steps += ["Check pulse_resistance > 11 mOhm and pulse_resistance < 12 mOhm"]
    assert run(steps).verdict == "pass"  # 10 mOhm, and 0.6 V/Ah for 10 s


@pytest.mark.parametrize(
    ("steps", "name"),
    [
        (["Rest for 1 s", "Check pulse_resistance < 1 Ohm"], "pulse_resistance"),
        (["Discharge at 1C for 2 min", "Check pulse_resistance < 1 Ohm"], "pulse_resistance"),
        ([CHARGE, "Keep discharged as first"], "discharged"),
        (["Charge at 1C until {discharged}", DISCHARGE], "discharged"),
        ([{"until": "energy_in > 1 Wh", "steps": [PULSE]}], "energy_in"),
        ([{"repeat": 2, "steps": ["Keep discharged as x", PULSE]}], "discharged"),
        ([{"repeat": 2, "steps": [{"if": "charged > 0 Ah", "steps": [PULSE]}]}], "charged"),
        ([{"if": "soc < 0.5", "steps": [CHARGE]}], "soc"),
        ([{"include": "full-charge", "with": {"rest": "step_time"}}], "step_time"),
        ([PULSE, "Check pass > 0"], "pass"),
    ],
)
def test_a_result_that_nothing_has_given_is_refused(steps, name):
    with pytest.raises(InputError, match=rf"line \d+: .*'{name}'"):
        bench.check(steps, cell="example")


def test_a_third_of_c_is_the_same_in_a_parameter():
    schedule = {"parameters": {"rate": "1/3C"}, "steps": ["Discharge at {2 * rate} for 90 s"]}
    assert bench.check(schedule, cell="example")["current"][0] == pytest.approx(-4 / 3)


def test_a_later_pass_may_use_what_an_earlier_one_gave():
    put_back = {"if": "pass > 1", "steps": ["Charge at 1C until {discharged}"]}
    steps = run([{"repeat": 2, "steps": [put_back, PULSE]}]).steps
    assert steps["charge_in"][1] == pytest.approx(20 / 3600, rel=0.15)


@pytest.mark.parametrize("step", ["Check soh > 0.8", "Discharge at 1C until 30% SOE"])
def test_check_refuses_estimates_that_need_a_model(step):
    with pytest.raises(InputError, match="model"):
        bench.check([PULSE, step], cell=write("sheet.yaml", DATA_SHEET))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("steps", "soc"),
    [
        (["Charge at 1C to 4.2 V until C/20", "Discharge at 1C until 30% SOC"], 0.3),
        (["Discharge at C/2 until 3 V", "Charge at 1C until 60% SOC"], 0.6),
    ],
)
def test_counting_is_anchored_at_full_and_at_empty(steps, soc):
    cell = write("sheet.yaml", DATA_SHEET)
    result = run(steps, cell)
    assert result.samples["True SOC / 1"][-1] == pytest.approx(soc, abs=0.015)
    assert not warnings_of(result, "no anchor")
    assert not bench.check(steps, cell=cell)["problems"]


@pytest.mark.slow
@pytest.mark.parametrize("before", ["Rest for 1 s", "Charge at 1C until 4.2 V"])
def test_an_soc_end_with_no_anchor_is_flagged(before):
    cell = write("sheet.yaml", DATA_SHEET)
    steps = [before, "Discharge at 2C until 60% SOC"]
    (problem,) = bench.check(steps, cell=cell, true_soc=0.7)["problems"]
    assert "neither full nor empty" in problem
    assert len(warnings_of(run(steps, cell, true_soc=0.7), "no anchor")) == 1
    assert not warnings_of(run(steps, cell, true_soc=0.7, initial_soc=0.7), "no anchor")


def test_check_foresees_an_end_on_energy():
    # (3 s + 0.6 s^2) / 3.6 is 0.3 at s = 0.33726
    foreseen = bench.check(["Discharge at 1C until 30% SOE"], cell="example")["duration"]
    assert foreseen == pytest.approx(3600 * (0.5 - 0.33726), abs=3)


@pytest.mark.parametrize(
    ("steps", "kind", "words"),
    [
        (["Discharge at 1C until 3.9 V"] * 2, "at once", "on its first samples"),
        ([{"repeat": 9, "until": "soc < 0.9", "steps": [PULSE]}], "one pass", "on its first pass"),
    ],
)
def test_check_and_the_run_warn_of_what_ends_at_once(steps, kind, words):
    assert words in bench.check(steps, cell="example")["warnings"][0]
    assert words in warnings_of(run(steps), kind)[0]
    assert bench.check([PULSE, "Discharge at 1C until 3.4 V"], cell="example")["warnings"] == []


@pytest.mark.slow
def test_check_prints_each_step_as_it_understood_it():
    write(
        "s.yaml", "steps:\n- Charge at C/2 to 4.2 V until C/20\n- {repeat: 3, steps: [Rest 90 s]}"
    )
    lines = cellbench(f"check s.yaml --cell {ideal_cell()}").stdout.splitlines()
    meaning = "charge at 1.000 A up to 4.200 V, then hold until the current falls to 0.100 A"
    assert lines[0] == f"s.yaml, line 2: {meaning} (give up after 28 h)"
    assert lines[1].split(", ")[:2] == ["    1.02 h", "0.9983 Ah in"]  # 59 min, and 60 s x ln(10)
    assert lines[3] == "    1.5 min (the first of 3 followed)"


@pytest.mark.parametrize(
    ("step", "charge_out"),
    [
        ("Discharge at 1 mA in 0.02 s pulses every 1 s for 1000 days", 0.001 * 0.02 * 24_000),
        ("Discharge at 1C in 0.02 s pulses every 1 h for 1000 days", 2 * 0.02 / 3600 * 24_000),
        ("Rest for 1000 days", 0),
    ],
)
def test_check_gets_through_a_very_long_step(step, charge_out):
    foreseen = bench.check([step], cell="example")
    assert foreseen["duration"] == pytest.approx(1000 * 86400)
    assert foreseen["charge_out"] == pytest.approx(charge_out, rel=0.01)
    assert not foreseen["warnings"]


def test_check_finds_the_end_of_a_very_long_step():
    step = "Discharge at 1 mA in 0.02 s pulses every 1 s for 1000 days or until 3.45 V"
    assert bench.check([step], cell="example")["charge_out"] == pytest.approx(0.25, rel=0.01)


def test_check_extrapolates_nested_loops(monkeypatch):
    monkeypatch.setattr("bench.offline.dry_run.forecast.dry_run.__defaults__", (0.5,))
    bench.check([PULSE], cell="example")  # so that compiling does not use up its patience
    steps = [{"repeat": 1000, "steps": [{"repeat": 4_320_000, "steps": ["Rest for 0.02 s"]}]}]
    assert bench.check(steps, cell="example")["duration"] == pytest.approx(1000 * 86400, rel=0.01)


def random_step(chance):
    rate = chance.choice(["C/2", "1C", "1.5 A", "6 W"])
    percent = chance.randrange(25, 75)
    choices = [
        f"Rest for {chance.randrange(5, 200)} s",
        f"Discharge at {rate} for {chance.randrange(5, 300)} s or until 3.1 V",
        f"Charge at {rate} for {chance.randrange(5, 300)} s or until 4.1 V",
        f"Discharge at {rate} until {percent}% {chance.choice(['SOC', 'SOE'])} or 3.1 V",
        f"Charge at {rate} until {percent}% {chance.choice(['SOC', 'SOE'])} or 4.1 V",
        f"Discharge at {rate} until {chance.randrange(20, 200)} mAh or 3.1 V",
        f"Charge at 1C to {chance.choice([3.8, 3.9])} V for 20 min or until C/4",
        f"Discharge at 1C in 5 s pulses every 20 s for {chance.randrange(1, 5)} min or until 3.1 V",
        "Run us06 at 1C peak for 5 min or until < 3.1 V",
    ]
    return chance.choice(choices)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_check_and_run_agree_on_random_schedules(seed):
    chance = random.Random(seed)
    steps = [random_step(chance) for _ in range(chance.randrange(1, 4))]
    looped = [random_step(chance) for _ in range(chance.randrange(1, 3))]
    steps.insert(chance.randrange(len(steps)), {"repeat": chance.randrange(2, 4), "steps": looped})
    foreseen = bench.check(steps, cell="example")
    result = run(steps, "example")
    assert (foreseen["problems"], result.status) == ([], "completed")
    assert foreseen["steps"] == result.steps.height
    assert foreseen["duration"] == pytest.approx(result.steps["duration"].sum(), rel=0.02, abs=10)
    for key in ("charge_in", "charge_out"):
        assert foreseen[key] == pytest.approx(result.steps[key].sum(), rel=0.02, abs=0.005)


@pytest.mark.slow
def test_a_schedule_says_what_a_cycle_is_and_labels_its_blocks():
    text = "cycle: Discharge First\nsteps:\n- for: rate\n  in: [4C, 3C]\n  label: at {rate}\n"
    text += f"  steps: ['{CHARGE}', 'Discharge at {{rate}} until 3 V']"
    result = run(write("s.yaml", text))
    assert result.cycles.select("cycle", "label").rows() == [(1, "at 4C"), (2, "at 3C")]
    assert result.steps["cycle"].to_list() == [0, 1, 1, 2]
    with pytest.raises(InputError, match=r"line 1.*'charge first'.*'repeat'"):
        run(write("s.yaml", f"cycle: 5\nsteps: [{PULSE}]"))


@pytest.mark.slow
def test_cycles_are_counted_on_through_a_resume():
    def interrupt(controller):
        controller.end(Outcome(Status.INTERRUPTED))

    simulate(*[CHARGE, DISCHARGE] * 3, cell=ideal_cell(), before=at((3000, interrupt)))
    assert bench.Result("last").cycles["retention"].to_list() == [1, None]
    resume()
    efficiencies = bench.Result("last").cycles["coulombic_efficiency"].to_list()
    assert efficiencies == [None, *[pytest.approx(1, abs=0.003)] * 2]


@pytest.mark.slow
@pytest.mark.needs_service
def test_a_small_cell_has_the_same_table_everywhere():
    cycle = f"['{CHARGE}', '{DISCHARGE}']"
    write("s.yaml", f"steps: [{{label: <b>, steps: {cycle}}}, {{repeat: 2, steps: {cycle}}}]")
    cell = ideal_cell(capacity=0.003)
    printed = cellbench(f"run s.yaml --cell {cell} --bench sim").stdout
    discharged = bench.Result("last").cycles["charge_out"][-1]
    assert discharged == pytest.approx(0.0028, rel=0.005)
    shown = f"{1000 * discharged:.4f}"
    assert "mAh out" in printed
    assert shown in printed
    cellbench("report last --out report.html")
    report = Path("report.html").read_text("utf-8")
    assert "Out / mAh" in report
    assert f">{shown}<" in report
    cellbench("export last --out run.xlsx")
    sheet = dict(zip(*list(openpyxl.load_workbook("run.xlsx")["Cycles"].values)[::3], strict=True))
    assert sheet["Charge Out / Ah"] == pytest.approx(discharged)
    with browser_page() as page, serving() as link:
        page.goto(f"{link}#/run/1")
        page.locator(".cycles").get_by_text("mAh out").first.wait_for()
        assert shown in page.inner_text(".cycles")
        page.locator(".fade .legendtext").nth(1).wait_for()
        assert sorted(page.locator(".fade .legendtext").all_text_contents()) == ["<b>", "cycling"]
