"""A cell that is not what its file says, and sound ones that must be left alone."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bench.safety.behaviour.recorded import RecordedBehaviour
from bench.sample import Sample
from profiles.cell.file import parse_cell
from profiles.errors import InputError
from profiles.finding import find_cell
from simulators.plant.cell_string import CellString
from tests.evidence import measured_cells
from tests.evidence.false_alarms import alarms_in
from tests.evidence.measured import recording
from tests.support import write
from tests.support.processes import cellbench, cellbench_json
from tests.support.runs import bench_with, cell_with, simulate, with_faults

CHARGE = "Charge at 2 A until 4.2 V"
HOLD = "Hold at 4.2 V until C/50"
QUICK = {"estimators": ("coulomb",)}


def without_its_model(name):
    return write("sheet.yaml", find_cell(name).text.split("\nmodel:")[0])


def wrong_cell(keys, **more):
    return with_faults(f"wrong cell, where: a, {keys}", **more)


@pytest.mark.slow
@pytest.mark.parametrize("soc", [0.5, 0.9, 0.99])
@pytest.mark.parametrize("cell", ["example", "lg-hg2", "panasonic-18650pf"])
def test_lfp_under_an_nmc_file_trips_before_3_9_volts(cell, soc):
    result = simulate(CHARGE, cell=cell, bench=wrong_cell("with: lfp"), true_soc=soc, **QUICK)
    assert (result.alarms, result.is_off) == (["cell_curve"], True)
    assert result.samples["Voltage / V"].max() < 3.9


@pytest.mark.slow
@pytest.mark.parametrize("true_cell", ["lfp", "a123-lfp"])
def test_lfp_trips_under_a_file_with_no_model(true_cell):
    bench = wrong_cell(f"with: {true_cell}")
    result = simulate(CHARGE, cell=without_its_model("lg-hg2"), bench=bench, true_soc=0.8)
    assert result.alarms == ["cell_curve"]
    assert result.samples["Voltage / V"].max() < 3.9


def test_lfp_trips_in_a_charge_of_pulses():
    schedule = write("s.yaml", "- repeat: 99\n  steps: [Charge at 1C for 20 s, Rest for 20 s]")
    result = simulate(schedule=schedule, bench=wrong_cell("with: lfp"), true_soc=0.93, **QUICK)
    assert result.alarms == ["cell_curve"]
    assert result.samples["Voltage / V"].max() < 3.9


@pytest.mark.parametrize(("true_cell", "soc"), [("example", 0.5), ("lg-hg2", 0.25)])
def test_nmc_under_an_lfp_file_trips_before_it_is_empty(true_cell, soc):
    bench = wrong_cell(f"with: {true_cell}")
    result = simulate("Discharge at 1C until 2.5 V", cell="lfp", bench=bench, true_soc=soc, **QUICK)
    assert result.alarms == ["cell_curve"]
    assert result.circuit.cells.soc[0] > 0.1


@pytest.mark.parametrize(
    ("step", "soc", "has_a_model"),
    [
        ("Charge at C/5 until 4.2 V", 0.3, True),
        ("Discharge at C/5 until 3 V", 0.9, True),
        ("Charge at 1C until 4.2 V", 0.5, True),
        ("Discharge at 1C until 3 V", 0.9, True),
        ("Discharge at C/5 until 3 V", 0.9, False),
        ("Charge at 1C until 4.2 V", 0.5, False),
    ],
)
def test_a_cell_a_tenth_of_the_size_trips(step, soc, has_a_model):
    cell = "example" if has_a_model else without_its_model("example")
    bench = wrong_cell("with: example, size: 10 %")
    result = simulate(step, cell=cell, bench=bench, true_soc=soc, **QUICK)
    assert result.alarms in (["cell_curve"], ["cell_resistance"])


def test_a_small_cell_of_low_resistance_trips_too():
    def shrink(_, laboratory):
        small = parse_cell(find_cell("example")).model_copy(update={"capacity": 0.2})
        laboratory.circuit("a").cells = CellString(small, 0.5, 25)

    assert simulate(CHARGE, before=shrink, **QUICK).alarms == ["cell_curve"]


@pytest.mark.parametrize(
    ("cell", "air", "soc", "step"),
    [
        ("panasonic-18650pf", 10, 0.05, "Charge at 3 A for 8 min or until 4.2 V"),
        ("panasonic-18650pf", 1, 0.1, "Charge at 0.9 A for 1 min"),
        ("panasonic-18650pf", 1, 0.1, "Hold at 4.2 V for 5 min"),
        ("lg-hg2", 1, 0.05, "Hold at 4.2 V for 5 min"),
        ("panasonic-18650pf", 25, 0.08, "Discharge at 5.3 A until 2.5 V"),
        ("a123-lfp", -18, 1, "Discharge at 2C for 3 min"),
    ],
)
def test_the_resistance_of_a_low_or_cold_cell_may_change_fast(cell, air, soc, step):
    def chill(_, laboratory):
        laboratory.circuit("a").cells = CellString(parse_cell(find_cell(cell)), soc, air)

    bench = bench_with("simulation: {chamber_ramp: 120 K/min}")
    steps = (f"Set chamber to {air} degC", step)
    result = simulate(*steps, cell=cell, bench=bench, before=chill, **QUICK)
    assert result.outcome.status == "completed"


@pytest.mark.slow
def test_a_low_cell_may_come_to_a_run_with_its_voltage_lifted_by_a_charge():
    def charge_beforehand(_, laboratory):
        cells = CellString(parse_cell(find_cell("panasonic-18650pf")), 0.075, 15)
        for _ in range(40):
            cells.advance(2.5, 1.0, 15)
        cells.advance(0.0, 2.0, 15)
        laboratory.circuit("a").cells = cells

    step = "Discharge at 1.5 A for 1 min or until 2.5 V"
    result = simulate(step, cell="panasonic-18650pf", before=charge_beforehand, **QUICK)
    assert result.outcome.status == "completed"


@pytest.mark.slow
def test_a_cell_that_is_known_may_fade_to_nothing():
    cell = cell_with(top="ageing: {capacity_fade: 20 %}")
    steps = "[Charge at 1C until 4.2 V, Discharge at 1C until 3 V]"
    schedule = write("s.yaml", f"- repeat: 7\n  steps: {steps}")
    result = simulate(schedule=schedule, cell=cell, true_soc=0.9, **QUICK)
    assert result.outcome.status == "completed"
    assert result.circuit.cells.health < 0.4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("setting", "record"),
    [("4", "loosens the check cell_curve 4 times"), ("Off", "switches the check cell_curve off")],
)
def test_a_bench_file_loosens_a_check_and_the_log_says_so(setting, record):
    def run(wiring):
        bench = wrong_cell("size: 30 %", wiring=wiring)
        return simulate("Discharge at C/3 until 3 V", bench=bench, true_soc=0.9, **QUICK)

    assert run("").alarms == ["cell_curve"]
    loosened = run(f"loosen: {{cell_curve: {setting}}}")
    assert loosened.outcome.status == "completed"
    assert any(record in event.message for event in loosened.events)


@pytest.mark.parametrize(
    ("wiring", "message"),
    [("{cell_curve: 0.5}", "from 1 to 100"), ("{cel_curve: 2}", "Did you mean 'cell_curve'")],
)
def test_a_mistyped_loosening_is_refused(wiring, message):
    with pytest.raises(InputError, match=rf"bench\.yaml, line \d+: .*{message}"):
        simulate(CHARGE, bench=with_faults(wiring=f"loosen: {wiring}"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bench", "has_a_model", "ohms"), [("sim", True, 60), ("sim-pair", False, 15)]
)
def test_a_soft_short_trips_a_hold_before_a_fifth_of_the_capacity(bench, has_a_model, ohms):
    cell = "example" if has_a_model else without_its_model("example")
    bench = with_faults(f"internal short, where: a/1, size: {ohms}", base=bench)
    result = simulate(
        HOLD, "Check end_voltage > 4 V", cell=cell, bench=bench, true_soc=0.97, **QUICK
    )
    assert result.alarms == ["hold_current"]
    assert result.steps[0].charge_in < 2 / 5
    assert result.samples["Current / A"][-1] == pytest.approx(4.2 / ohms, rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cell", "step", "soc"),
    [
        ("example", HOLD, 0.5),
        ("lfp", "Hold at 3.38 V for 40 min", 0.3),
        ("klintberg-6s", "Hold at 24.6 V until C/20", 0.7),
    ],
)
def test_a_sound_hold_is_left_alone(cell, step, soc):
    assert simulate(step, cell=cell, true_soc=soc, **QUICK).outcome.status == "completed"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cell", "has_a_model", "air", "step"),
    [
        ("a123-lfp", True, 25, "Charge at 10 A to 3.6 V until C/20"),
        ("a123-lfp", False, 25, "Charge at 10 A to 3.5 V until C/20"),
        ("lfp", True, 3, "Charge at 2C to 3.6 V until C/20"),
    ],
)
def test_a_fast_charge_may_cross_the_plateau_of_lfp_in_its_hold(cell, has_a_model, air, step):
    bench = wrong_cell(f"with: {cell}")
    cell = cell if has_a_model else without_its_model(cell)
    chamber = (f"Set chamber to {air} degC", "Soak for 10 min")
    result = simulate(*chamber, step, cell=cell, bench=bench, true_soc=0.2, **QUICK)
    assert result.outcome.status == "completed"
    assert result.circuit.cells.soc[0] > 0.9


@pytest.mark.slow
@pytest.mark.parametrize(("has_a_model", "ohms"), [(True, 8), (False, 20)])
def test_a_soft_short_trips_a_hold_of_lfp_too(has_a_model, ohms):
    cell = "lfp" if has_a_model else without_its_model("lfp")
    short = f"internal short, where: a/1, size: {ohms}"
    bench = with_faults("wrong cell, where: a, with: lfp", short)
    result = simulate("Hold at 3.6 V until C/50", cell=cell, bench=bench, true_soc=0.99, **QUICK)
    assert result.alarms == ["hold_current"]
    assert result.steps[0].charge_in < 2.5 / 5


@pytest.mark.slow
@pytest.mark.parametrize("check_first", [True, False])
def test_a_step_that_is_cut_off_alarms_and_never_passes(monkeypatch, check_first):
    monkeypatch.setattr("profiles.schedule.wording.sentences._backstop", lambda _: 60.0)
    steps = ["Charge at C/10 until 4.2 V", "Check end_voltage > 3 V"]
    if check_first:
        steps = ["Rest for 2 s", *reversed(steps)]
    result = simulate(*steps, **QUICK)
    assert (result.steps[-1].reason, result.alarms) == ("time cap", ["capped"])
    assert cellbench_json("runs")[0]["verdict"] == ""


@pytest.mark.slow
def test_a_replay_says_that_a_wrong_cell_would_have_tripped():
    write("s.txt", "Charge at 1C until 3.6 V")
    cellbench("run s.txt --cell lfp --bench sim --true-soc 0.3 --estimator coulomb")
    events = cellbench_json("replay 1 --cell lg-hg2 --estimator coulomb")["events"]
    assert "cell_curve" in [event["kind"] for event in events]


@pytest.mark.slow
@settings(max_examples=40)
@given(
    st.sampled_from(["example", "lfp", "lg-hg2", "panasonic-18650pf", "a123-lfp", "klintberg"]),
    st.booleans(),
    st.floats(0, 1),
    st.floats(0.7, 1.2),
    st.floats(0, 45),
    st.lists(st.tuples(st.floats(-3, 1), st.integers(1, 400)), min_size=1, max_size=6),
)
def test_no_history_trips_a_cell_that_fits_its_file(name, has_a_model, soc, size, air, steps):
    cell = parse_cell(find_cell(name))
    cells = CellString(cell, soc, air)
    cells.resize(size)
    stated = cell if has_a_model else cell.model_copy(update={"model": None})
    watch = RecordedBehaviour(stated, has_cell_voltages=True)
    clock = iter(np.arange(10_000.0))
    for c_rate, seconds in [(0, 1), *steps]:
        current = c_rate * cell.capacity
        for _ in range(seconds):
            voltage = cells.voltage(0, current)
            if not cell.limits.min_voltage <= voltage <= cell.limits.max_voltage - 0.03:
                break
            probes = (cells.temperature(0),)
            sample = Sample(next(clock), current, voltage, voltage, (voltage,), probes, air)
            assert watch.breaches(sample) == []
            cells.advance(current, 1.0, air)


@pytest.mark.slow
@pytest.mark.usefixtures("shared")
@pytest.mark.parametrize("folder", measured_cells.DATA_SHEETS)
def test_measured_cells_raise_no_alarm(folder):
    """With the models that need no fitting. `tests.evidence.false_alarms` fits the others."""
    cells = [measured_cells.data_sheet_cell(folder)]
    if folder in measured_cells.BUILT_IN:
        cells.append(measured_cells.fitted_cell(folder))
    for name in measured_cells.names_in(folder):
        for cell in cells:
            assert alarms_in(recording(name), cell) == [], name


@pytest.mark.usefixtures("shared")
@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("lfp-a123-uccs/25degC_ocv_c30_charge", "lg-hg2"),
        ("nmc-lg-hg2/25degC_capacity_1c", "klintberg"),
    ],
)
def test_a_measured_cell_trips_under_another_file(name, cell):
    assert alarms_in(recording(name), parse_cell(find_cell(cell)))
