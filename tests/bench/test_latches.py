"""A trip latches its channel, and a thermal one its chamber, until a person has seen to it."""

import math
import sqlite3
from contextlib import closing

import pytest
from sqlalchemy.exc import OperationalError

from bench.cli.output.watched import row_of
from bench.commissioning.visit import Doctor
from bench.monitor.state import channels_of
from bench.safety.unrest import FallingWatch, HeatingWatch
from bench.sample import Sample
from bench.state.outcome import Outcome
from bench.system.virtual_time import VirtualTimeLoop
from db.log.records import Status
from db.log.store import Log
from profiles.errors import InputError
from tests.support.queues import queue_again, rack, statuses, stop, submit, work_through_the_queue
from tests.support.runs import DB, at, cell_with, simulate

SHORT = "{fault: internal short, where: a/1, size: 1, at: 20}"
OPEN_PROBE = "{fault: open thermocouple, where: daq/102, at: 20}"
DRAIN = "Discharge at 1C for 1 min"
BRIEF = "Rest for 3 s"


@pytest.fixture(autouse=True)
def no_real_waiting(monkeypatch):
    monkeypatch.setattr(VirtualTimeLoop, "pace", lambda *_: None)


def test_stopping_a_later_run_lifts_no_latch():
    rack(SHORT)
    for steps in (DRAIN, BRIEF, "Charge at 1C for 5 s"):
        submit("a", steps)
    stop(2)
    for _ in range(2):  # the second time is after a restart
        results = work_through_the_queue()
        assert statuses() == ["tripped", "stopped", "queued"]
    assert "'resume 1' or 'stop 1'" in results[2].run.reason
    with Log(DB) as log:
        (tile,) = channels_of(log, {})
    assert row_of(tile)[1:3] == ("1 (sim)", "tripped LATCHED with its chamber")
    assert "run 3 is waiting for 'resume 1'" in row_of(tile)[-1]
    stop(1)
    rack()
    assert work_through_the_queue()[2].run.reason == ""
    assert statuses() == ["stopped", "stopped", "completed"]


def test_a_trip_under_plain_run_holds_the_queue_but_no_other_simulation():
    simulate(DRAIN, bench=rack(OPEN_PROBE), channel="a")
    simulate(BRIEF, bench=rack(), channel="a")
    submit("a", BRIEF)
    submit("b", BRIEF)
    work_through_the_queue()
    assert statuses() == ["tripped", "completed", "queued", "completed"]


def test_an_interrupted_run_holds_the_queue_until_another_has_had_the_channel():
    def interrupt(controller):
        controller.end(Outcome(Status.INTERRUPTED, "Ctrl-C"))

    simulate(DRAIN, bench=rack(), channel="a", before=at((5, interrupt)))
    submit("a", BRIEF)
    work_through_the_queue()
    assert statuses() == ["interrupted", "queued"]
    simulate(BRIEF, bench=rack(), channel="a")
    work_through_the_queue()
    assert statuses() == ["interrupted", "completed", "completed"]


@pytest.mark.slow
def test_neighbours_neither_lift_a_chambers_latch_nor_resume_into_it():
    rack(SHORT, outside="h")
    for channel in "abc":
        submit(channel, DRAIN)
    submit("b", "Set chamber to 27 degC")
    work_through_the_queue()
    stop(2)
    with pytest.raises(InputError, match=r"chamber of channel c is latched by run 1.*stop 1"):
        queue_again(3)
    submit("h", BRIEF)
    results = work_through_the_queue()
    assert statuses() == ["tripped", "stopped", "tripped", "queued", "completed"]
    assert results[0].circuit.air.temperature == pytest.approx(25)
    rack()
    submit("d", BRIEF)
    stop(4)
    stop(1)
    work_through_the_queue()
    assert statuses() == ["stopped", "stopped", "tripped", "stopped", "completed", "completed"]


WARM_BY_WORK = ("Discharge at 5C for 3 min", "Charge at 1C for 10 s")
WARM_BY_AIR = ("Charge at 1C for 10 s",)  # the room is at 25 degC
HOT_PROBE = "{fault: sensor offset, where: daq/102, size: 40 K, at: 0}"
LOST_AND_HOT = f"{{fault: dropped link, where: source-a, at: 5}}, {SHORT}"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("faults", "steps", "alarm", "next_in_the_chamber"),
    [
        ("", WARM_BY_WORK, "charge_temperature", "queued"),
        ("", WARM_BY_AIR, "charge_temperature", "completed"),
        (HOT_PROBE, [DRAIN], "max_temperature", "queued"),  # at the first look
        (LOST_AND_HOT, [DRAIN], "max_temperature_rise", "queued"),  # while it reconnects
        ("{fault: chamber alarm, where: chamber, at: 9}", [DRAIN], "chamber", "queued"),
        (OPEN_PROBE, [DRAIN], "bad_reading", "completed"),
    ],
)
def test_which_trips_latch_the_chamber(faults, steps, alarm, next_in_the_chamber):
    rack(faults, top="reconnect_for: 10 min")
    submit("a", *steps, cell=cell_with(limits="max_charge_temperature: 23 degC"), true_soc=0.9)
    assert alarm in work_through_the_queue()[0].alarms
    rack()
    submit("b", BRIEF)
    work_through_the_queue()
    assert statuses() == ["tripped", next_in_the_chamber]


def test_runs_that_a_chambers_alarm_has_tripped_do_not_wait_for_each_other():
    rack("{fault: chamber alarm, where: chamber, at: 9}")
    for channel in "ab":
        submit(channel, DRAIN)
    work_through_the_queue()
    rack()
    queue_again(1)
    submit("c", BRIEF)
    work_through_the_queue()
    assert statuses() == ["completed", "tripped", "queued"]


def test_a_refused_resume_changes_neither_the_run_nor_its_latch():
    rack(OPEN_PROBE)
    submit("a", DRAIN)
    submit("a", BRIEF)
    before = work_through_the_queue()[0].run
    rack("{fault: missing cell, where: a, at: 0}")
    queue_again(1)
    heard = []

    def listen(runner, _):
        runner.station.listeners.append(lambda run, event: heard.append((run.id, event)))

    after = work_through_the_queue(listen)[0]
    assert (after.run.status, after.run.reason) == ("tripped", before.reason)
    assert statuses() == ["tripped", "queued"]
    assert after.events[-1].kind == "refused"
    assert (1, after.events[-1]) in heard


def test_a_refused_resume_that_finds_a_hot_cell_latches_the_chamber():
    rack(OPEN_PROBE)
    submit("a", DRAIN)
    work_through_the_queue()
    rack(HOT_PROBE)
    queue_again(1)
    work_through_the_queue()
    submit("b", BRIEF)
    work_through_the_queue()
    assert statuses() == ["tripped", "queued"]


def test_a_latch_holds_while_the_log_cannot_take_it(monkeypatch):
    real = Log.write_all
    failing = set()

    def write_unless_failing(log, batches):
        batches = list(batches)
        if any(run_id in failing for run_id, _ in batches):
            raise OperationalError("", None, sqlite3.OperationalError("database or disk is full"))
        real(log, batches)

    def free(runner):
        seen.append(list(runner.working))
        failing.clear()

    monkeypatch.setattr(Log, "write_all", write_unless_failing)
    monkeypatch.setattr("bench.runtime.queue_runner._FLUSH_SECONDS", 0.01)
    rack(SHORT)
    submit("a", DRAIN)
    seen = []
    moments = (
        (10, lambda _: failing.add(1)),
        (10, lambda _: monkeypatch.setattr("bench.runtime.queue_runner._LOOK_AGAIN", 0.5)),
    )

    def before(runner, laboratory):
        def submit_after_the_trip(status, _):
            if status == "tripped":
                submit("b", BRIEF)
                at((laboratory.plant.time + 1.5, free))(runner, laboratory)

        def listen(_):
            runner.working["a"].intake.state.status_listeners.append(submit_after_the_trip)

        at(*moments, (10, listen))(runner, laboratory)

    work_through_the_queue(before)
    assert seen == [["a"]]
    assert statuses() == ["tripped", "queued"]


def test_a_log_that_fails_just_as_a_queued_run_ends_raises_an_alarm(monkeypatch):
    real = Log.write_all
    refusals = []
    alarms = []

    def refuse_the_end_until_the_alarm(log, batches):
        batches = list(batches)
        is_the_end = any(batch.run_changes.get("ended_at") for _, batch in batches)
        if is_the_end and not alarms and len(refusals) < 5:
            refusals.append(batches)
            raise OperationalError("", None, sqlite3.OperationalError("database or disk is full"))
        real(log, batches)

    def hear(_, event):
        if event.level == "alarm":
            alarms.append(event.message)

    monkeypatch.setattr(Log, "write_all", refuse_the_end_until_the_alarm)
    rack()
    submit("a", BRIEF)
    work_through_the_queue(lambda runner, _: runner.station.listeners.append(hear))
    (alarm,) = alarms
    assert "cannot be written (database or disk is full)" in alarm
    assert statuses() == ["completed"]


def test_one_serial_is_never_live_on_two_channels():
    rack()
    submit("a", DRAIN, serial="X1")
    with pytest.raises(InputError, match="'X1' is in run 1, queued on channel a"):
        submit("b", BRIEF, serial="X1")
    submit("b", BRIEF)
    submit("b", BRIEF, serial="X1")
    results = work_through_the_queue()
    assert statuses() == ["completed", "completed", "failed"]
    assert "two channels at once" in results[2].run.reason


@pytest.mark.slow
def test_a_latched_cell_that_goes_on_heating_alarms_and_latches_its_chamber():
    lost = "{fault: dropped link, where: source-a, at: 5}"
    rack(f"{lost}, {{fault: internal short, where: a/1, size: 3, at: 700}}", outside="h")
    submit("a", DRAIN)
    submit("b", "Rest for 20 min")
    submit("h", "Rest for 20 min")
    latched, neighbour, _ = work_through_the_queue()
    assert {"heating", "falling"} <= set(latched.alarms)
    assert "keeps heating" in neighbour.run.reason
    assert statuses() == ["tripped", "tripped", "completed"]
    with Log(DB) as log:
        assert log.latches()[0].holds_the_chamber


def test_a_latched_cell_is_read_after_a_restart():
    rack(OPEN_PROBE)
    submit("a", DRAIN)
    work_through_the_queue()
    rack(SHORT, outside="h")
    submit("h", "Rest for 2 min")
    assert "heating" in work_through_the_queue()[0].alarms


@pytest.mark.slow
def test_a_latched_cell_that_relaxes_and_is_warmed_by_the_air_raises_no_alarm():
    rack()
    submit("a", "Set chamber to 26 degC", "Charge at 1C for 2 h", true_soc=0.8)
    submit(
        "b", "Set chamber to 26 degC", "Rest for 5 min", "Set chamber to 55 degC", "Rest for 1 h"
    )
    latched, neighbour = work_through_the_queue()
    assert (latched.run.status, neighbour.run.status) == ("tripped", "completed")
    assert latched.circuit.probe_temperature(0, 1) > 50
    assert len(latched.alarms) == 1


def findings(watch, seconds, voltage=lambda _: 3.7, temperature=lambda _: 25.0, air=math.nan):
    for time in range(0, seconds, 2):
        volts = voltage(time)
        if watch.finding(Sample(time, 0.0, volts, volts, (volts,), (temperature(time),), air)):
            return time
    return None


@pytest.mark.parametrize("tau", [10, 100, 1000, 5000])
def test_no_relaxation_of_150_millivolts_is_taken_for_a_leak(tau):
    assert findings(FallingWatch(1), 20_000, lambda t: 3.4 + 0.15 * math.exp(-t / tau)) is None


def test_a_slow_leak_is_found_and_a_cell_taken_out_is_not_one():
    assert findings(FallingWatch(1), 20_000, lambda t: 3.7 - 1e-5 * t) < 2 * 3600
    assert findings(FallingWatch(1), 2000, lambda t: 3.7 if t < 515 else 0.0) is None


def test_a_cold_cell_may_warm_to_a_room_that_nothing_measures():
    assert findings(HeatingWatch(), 3000, temperature=lambda t: 30 - 40 * 0.995**t) is None
    assert findings(HeatingWatch(), 3000, temperature=lambda t: 30 + t / 60) < 10 * 60


def as_the_last_release_left_it(*statements):
    with closing(sqlite3.connect(DB)) as connection, connection:
        connection.execute("DROP TABLE holders")
        connection.execute("DROP TABLE latches")
        connection.execute("UPDATE alembic_version SET version_num = '0001'")
        connection.execute("UPDATE runs SET options = json_remove(options, '$.paths')")
        connection.execute("DROP VIEW cycles")
        connection.execute("DROP TABLE cycle_rows")
        connection.execute("CREATE VIEW cycles AS SELECT run_id, cycle FROM steps")
        for column in ("end_current", "label", "is_rest"):
            connection.execute(f"ALTER TABLE steps DROP COLUMN {column}")
        connection.execute("ALTER TABLE samples DROP COLUMN measurements")
        for statement in statements:
            connection.execute(statement)


@pytest.mark.parametrize("status", ["tripped", "failed"])  # as a refused resume used to leave it
def test_a_trip_in_an_older_log_still_latches(status):
    simulate(DRAIN, bench=rack(OPEN_PROBE), channel="a")
    simulate(BRIEF, bench=rack(), channel="a")
    stop(1)
    rack(SHORT, outside="h")
    for channel in "aaa":
        submit(channel, DRAIN, serial="X1")
    stop(4)
    work_through_the_queue()
    submit("b", BRIEF)
    submit("h", BRIEF)
    as_the_last_release_left_it(
        "UPDATE runs SET status = 'tripped' WHERE id = 1",
        f"UPDATE runs SET status = '{status}' WHERE id = 3",
    )
    work_through_the_queue()
    assert statuses()[2:] == [status, "stopped", "queued", "queued", "completed"]
    with Log(DB) as log:
        assert [latch.run_id for latch in log.latches()] == [3]
        assert (log.holders()[0].channel, log.holders()[0].serial) == ("a", "X1")


def test_doctor_leaves_the_latch_of_a_hot_cell_that_has_no_chamber():
    Doctor(rack(HOT_PROBE, outside="a"), "example", "a").pulse(DB, None)
    rack()
    submit("a", BRIEF)
    work_through_the_queue()
    assert statuses() == ["tripped", "queued"]
