"""Pausing, skipping, a log that fails, and taking up a run that ended early."""

import json
import os
import sqlite3
import sys
import time
from contextlib import closing
from pathlib import Path

import pytest

from bench.control.run_record import Resumption
from bench.estimation.host import Estimation
from bench.job.definition import Options
from bench.safety.as_left import LastSeen
from bench.sample import Sample
from bench.state.checkpoint import Checkpoint
from bench.state.outcome import Outcome
from bench.system.virtual_time import VirtualTimeLoop
from db.log.records import Request, Status
from db.log.store import Log
from profiles.cell.file import parse_cell
from profiles.errors import InputError
from profiles.finding import find_cell
from tests.support import write
from tests.support.runs import DB, at, cell_with, resume, simulate, with_faults

SCHEDULE = """
- Set chamber to 26 degC
- repeat: 2
  steps: [Discharge at 2C for 40 s, Run p.csv, Charge at 1C until 0.01 Ah]
"""


@pytest.fixture(autouse=True)
def no_real_waiting(monkeypatch):
    monkeypatch.setattr(VirtualTimeLoop, "pace", lambda *_: None)


def ask(action):
    return lambda controller: controller.take(Request(0, controller.run.id, action, "", "a test"))


def interrupt(controller):
    controller.end(Outcome(Status.INTERRUPTED, "Ctrl-C"))


def cycling(**options):
    write("p.csv", "Time / s,Current / A\n0,-4\n10,1\n20,-1\n30,0\n")
    return simulate(schedule=write("s.yaml", SCHEDULE), **options)


def assert_like(broken, whole):
    assert broken.outcome.status == "completed"
    for ours, theirs in zip(broken.steps, whole.steps, strict=True):
        assert (ours.step, ours.cycle, ours.reason) == (theirs.step, theirs.cycle, theirs.reason)
        assert ours[5:7] == pytest.approx(theirs[5:7], abs=4 / 3600)
    counted = sum(step.charge_in - step.charge_out for step in broken.steps)
    assert counted == pytest.approx(2 * (broken.circuit.cells.soc[0] - 0.5), abs=3e-4)
    assert broken.samples["Test Time / s"].is_sorted()


@pytest.mark.slow
@pytest.mark.parametrize("bench", ["sim", "sim-pair"])
def test_a_run_broken_off_again_and_again_ends_like_an_unbroken_one(bench):
    whole = cycling(bench=bench, estimators=("coulomb",), initial_soc=0.7)
    broken = cycling(
        bench=bench, estimators=("coulomb",), initial_soc=0.7, before=at((9.3, interrupt))
    )
    breaks = 0
    while broken.outcome.status == "interrupted":
        breaks += 1
        broken = resume(before=at((broken.laboratory.plant.time + 29.4, interrupt)))
    assert_like(broken, whole)
    assert broken.samples["After Gap / 1"].sum() == breaks > 6
    assert broken.samples["SOC / 1"][-1] == pytest.approx(whole.samples["SOC / 1"][-1], abs=0.003)


def test_a_pause_rests_and_takes_no_time_from_the_step():
    whole = cycling()
    paused = cycling(before=at((50.2, ask("pause")), (150, ask("resume"))))
    assert_like(paused, whole)
    resting = paused.samples.sql('select * from self where "Test Time / s" between 53 and 148')
    assert resting.height > 90
    assert resting["Current / A"].abs().max() < 0.005


def test_limits_hold_in_a_pause():
    bench = with_faults("internal short, where: a/1, size: 0.3, at: 30")
    assert simulate("Rest for 10 s", bench=bench, before=at((5, ask("pause")))).alarms


def test_skip_and_stop():
    steps = ["Discharge at 1C for 1 h", "Charge at 1C for 1 h", "Rest for 1 h"]
    result = simulate(*steps, before=at((10, ask("skip")), (20, ask("stop"))))
    assert [step.reason for step in result.steps] == ["skipped", "stopped"]
    assert result.is_off
    with pytest.raises(InputError, match="on purpose"):
        resume()


def test_a_trip_latches_until_a_person_resumes():
    steps = ["Discharge at 2C for 1 h", "Charge at 1C for 1 min"]
    assert simulate(*steps, true_soc=0.3).alarms == ["min_voltage"]
    assert resume().outcome.status == "tripped"
    assert [step.reason for step in resume(skip=True).steps] == ["skipped", "time"]
    with pytest.raises(InputError, match="nothing to resume"):
        resume()


def test_a_resumed_run_waits_for_its_chamber_even_after_a_skip():
    steps = ["Set chamber to 15 degC", "Rest for 1 h", "Discharge at 1C for 10 s"]
    simulate(*steps, before=at((400, interrupt)))
    with closing(sqlite3.connect(DB)) as connection, connection:
        state = json.loads(connection.execute("SELECT state FROM checkpoints").fetchone()[0])
        state["plant"]["air"] = 25
        connection.execute("UPDATE checkpoints SET state = ?", [json.dumps(state)])
    loaded = resume(skip=True).samples.sql('select * from self where "Current / A" < -1')
    assert loaded["Ambient Temperature / degC"].max() <= 17


def test_another_cell_is_not_resumed_unless_forced():
    simulate("Discharge at C/5 for 2 min", before=at((30, interrupt)))
    with closing(sqlite3.connect(DB)) as connection, connection:
        state = json.loads(connection.execute("SELECT state FROM checkpoints").fetchone()[0])
        state["plant"]["cells"][0][0] = 0.8
        connection.execute("UPDATE checkpoints SET state = ?", [json.dumps(state)])
    with pytest.raises(InputError, match=r"left at 3\.57\d V, and is now at 3\.95\d V"):
        resume()
    with Log(DB) as log:
        assert log.run("last").status == "interrupted"
    assert resume(force=True).outcome.status == "completed"


def test_a_gap_includes_the_time_spent_in_trying_to_reconnect(monkeypatch):
    monkeypatch.setattr(time, "time", lambda: 1.8e9)  # no time passes between the two programs
    lost = with_faults("dropped link, where: daq, at: 20, for: 150", top="reconnect_for: 1 min")
    first = simulate("Discharge at 1C for 1 min", bench=lost)
    assert first.outcome.status == "tripped"
    monkeypatch.setattr(time, "time", lambda: 1.8e9 + 100)
    seen = []

    def note_true_times(controller, laboratory):
        controller.intake.listeners.append(lambda _: seen.append(laboratory.plant.time))

    times = resume(before=note_true_times).samples["Test Time / s"]
    assert seen[0] > 20 + 60 + 100
    # The simulated world is a little older than the run, by the time that arming takes.
    assert times[-1] == pytest.approx(seen[-1], abs=2)


def test_an_older_checkpoint_gives_its_gap_by_the_last_samples_time_of_day():
    now = time.time()
    simulate("Discharge at 1C for 1 min", before=at((30, interrupt)))
    with closing(sqlite3.connect(DB)) as connection, connection:
        state = json.loads(connection.execute("SELECT state FROM checkpoints").fetchone()[0])
        del state["unsampled"]
        connection.execute("UPDATE checkpoints SET state = ?", [json.dumps(state)])
        connection.execute("UPDATE runs SET options = json_remove(options, '$.paths')")
    state |= {"saved_at": now - 10, "plant": None}
    state["journal"] |= {"unix_zero": now - 150, "time": 57}
    assert Resumption(None, Checkpoint.from_stored(state), None).gap == pytest.approx(93, abs=5)
    write("schedule.txt", "Rest for 1 s")
    result = resume()
    assert result.outcome.status == "completed"
    assert [event.kind for event in result.events].count("files") == 1


@pytest.mark.parametrize("name", ["", "s.yaml", "p.csv", "cell.yaml", "bench.yaml"])
def test_a_resume_warns_of_a_file_that_has_changed_even_from_another_folder(name, monkeypatch):
    cycling(cell=cell_with(), bench=with_faults(), before=at((9, interrupt)))
    changed = [Path(name).absolute()] if name else []
    for path in changed:
        path.write_text(f"{path.read_text()}# edited\n")
    monkeypatch.setattr("tests.support.runs.DB", DB.absolute())
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    warnings = [event.message for event in resume().events if event.kind == "files"]
    assert [each.split(" has changed")[0] for each in warnings] == list(map(str, changed))


@pytest.mark.skipif(sys.platform != "linux", reason="only there may a name be any bytes")
def test_a_resume_warns_of_a_changed_file_with_a_latin_1_name():
    schedule = write(os.fsdecode(b"pr\xfcfung.txt"), "Discharge at 1C for 20 s")
    simulate(schedule=schedule, before=at((9, interrupt)))
    write(schedule, "Rest for 1 s")
    (warning,) = [event.message for event in resume().events if event.kind == "files"]
    assert "fung.txt has changed" in warning


def test_a_full_disk_fills_the_buffer_then_pauses_and_loses_nothing(monkeypatch):
    real = Log.write_all
    disk = {"full": False}

    def write_unless_full(log, *arguments):
        if disk["full"]:
            raise sqlite3.OperationalError("database or disk is full")
        real(log, *arguments)

    def look_and_free(controller):
        seen.append((controller.intake.state.status, controller.laboratory.circuit("a").current))
        disk["full"] = False
        assert controller.intake.recorder.writer.flush(60)

    def fill(controller):
        monkeypatch.setattr("bench.recording.recorder.is_racing", lambda: False)
        disk["full"] = True

    monkeypatch.setattr(Log, "write_all", write_unless_full)
    monkeypatch.setattr("bench.control.steering.MOST_UNWRITTEN_SAMPLES", 150)
    seen = []
    result = simulate("Discharge at 1C for 4 min", before=at((20, fill), (300, look_and_free)))
    assert seen == [("paused", 0)]
    assert result.outcome.status == "completed"
    assert (result.samples["Current / A"] < -1).sum() >= 241
    assert result.steps[0].charge_out == pytest.approx(2 * 240 / 3600, abs=2e-4)


def test_estimators_go_on_exactly_from_a_snapshot_and_the_inputs_since(monkeypatch):
    monkeypatch.setattr("bench.recording.recorder.is_racing", lambda: False)
    live = []
    stop = at((70, lambda controller: (live.append(controller.intake), interrupt(controller))))
    run = simulate("Discharge at 1C for 2 min", cell="klintberg-6s", before=stop).run
    with Log(DB) as log:
        snapshot = log.snapshot(run.id)
        since = log.checkpoint(run.id)["journal"]["since_snapshot"]
    restored = Estimation(Options(), parse_cell(find_cell("klintberg-6s")), {})
    restored.restore(snapshot, since)
    assert since
    assert restored.latest == live[0].estimation.latest


def left_under_2c_at_3_24_volts(**options):
    """The example cell drops 280 mV under 4 A, so it rests at 3.52 V."""
    simulate("Discharge at 2C for 1 h", true_soc=0.5, before=at((122, interrupt)), **options)


def change_the_simulated_soc(soc):
    with closing(sqlite3.connect(DB)) as connection, connection:
        state = json.loads(connection.execute("SELECT state FROM checkpoints").fetchone()[0])
        state["plant"]["cells"][0][0] = soc
        state["plant"]["cells"][0][-1] = 0  # it has relaxed
        connection.execute("UPDATE checkpoints SET state = ?", [json.dumps(state)])


@pytest.mark.parametrize(("volts", "is_taken"), [(4.08, False), (3.52, True), (3.26, False)])
def test_a_recovery_has_a_direction_and_a_size(volts, is_taken):
    left_under_2c_at_3_24_volts()
    change_the_simulated_soc((volts - 3) / 1.2)
    if is_taken:
        assert resume(skip=True).outcome.status == "completed"
    else:
        with pytest.raises(InputError, match=r"left at 3\.24\d V"):
            resume()


def test_an_lfp_cell_is_not_taken_for_the_nmc_that_was_left():
    left_under_2c_at_3_24_volts(bench=with_faults("wrong cell, where: a, with: lfp, at: 123"))
    with closing(sqlite3.connect(DB)) as connection, connection:
        state = json.loads(connection.execute("SELECT state FROM checkpoints").fetchone()[0])
        state["saved_at"] -= 60
        connection.execute("UPDATE checkpoints SET state = ?", [json.dumps(state)])
    with pytest.raises(InputError, match=r"is now at 3\.29\d V"):
        resume()


def test_a_bench_file_loosens_the_allowance_of_a_resume():
    left_under_2c_at_3_24_volts(bench=with_faults(wiring="loosen: {resume_voltage: off}"))
    change_the_simulated_soc(0.9)
    assert resume(skip=True).outcome.status == "completed"


def test_a_skip_keeps_the_end_of_the_step_that_tripped():
    steps = ["Discharge at 2C for 1 h", "Check end_voltage < 3 V"]
    tripped_at = simulate(*steps, true_soc=0.3).steps[0].end_voltage
    result = resume(skip=True)
    assert result.steps[0].end_voltage == tripped_at == pytest.approx(2.95, abs=0.002)
    assert any("Passed" in event.message for event in result.events)


@pytest.mark.parametrize(("volts", "is_taken"), [(3.70, True), (3.88, False)])
def test_the_quickest_pair_of_a_model_is_not_allowed_for_twice(volts, is_taken):
    # The model's resistances add up to 68 mOhm, so 3 A leaves it about 0.2 V to recover.
    cell = parse_cell(find_cell("lg-hg2"))
    left = LastSeen([3.5], discharging=3.0, resistance=0.024, current=-3.0)
    found = Sample(0.0, 0.0, volts, volts, (volts,), (25.0,), 25.0)
    assert (left.why_not_as_left(found, cell) == "") == is_taken
