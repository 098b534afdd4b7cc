"""A log that is deleted, moved or replaced while a run writes it."""

import json
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import polars as pl
import pytest

import bench
from bench.cli.output.results import finish
from bench.job.definition import Options, load_job
from bench.runtime.launch import launch_test, prepare, reopen
from bench.state.outcome import Outcome
from db.log.connection import protect_log
from db.log.protection import rescue, wal
from db.log.protection.spare_copy import SpareCopy
from db.log.reading import sample_frames
from db.log.records import Batch, Event, Run, SampleRow, Status
from db.log.requests import make_request
from db.log.store import Log
from db.log.writer import RunWriter
from profiles.errors import InputError
from tests.support import write
from tests.support.processes import cellbench, cellbench_json, started, wait_until
from tests.support.runs import at

LOG = Path("lab/cellbench.db")
COPY = Path("copy.db")
SECONDS = 3000


def copy_file(source, target):
    """In another process, as a person would: here, closing the file would drop SQLite's locks."""
    program = "import shutil, sys; shutil.copyfile(*sys.argv[1:])"
    subprocess.run([sys.executable, "-S", "-c", program, source, target], check=True)


def rename_over():
    shutil.copyfile(COPY, "incoming")
    Path("incoming").replace(LOG)


def remove_folder():
    LOG.parent.rename("bin")
    shutil.rmtree("bin")


def restore_as_the_manual_says():
    Path(f"{LOG}-wal").unlink()
    Path(f"{LOG}-shm").unlink(missing_ok=True)
    rename_over()


MISHAPS = {
    "deleted": LOG.unlink,
    "moved": lambda: LOG.rename("moved.db"),
    "renamed over": rename_over,
    "written over": lambda: copy_file(COPY, LOG),
    "emptied": lambda: copy_file(write("empty", ""), LOG),
    "wal deleted": Path(f"{LOG}-wal").unlink,
    "shm deleted": Path(f"{LOG}-shm").unlink,
    "folder removed": remove_folder,
    "restored": restore_as_the_manual_says,
}
CONTENT_LOST = ("written over", "emptied")
LEAVE_THE_COPY = ("renamed over", "written over", "restored")
pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Windows protects an open file")


@pytest.fixture(autouse=True)
def earlier_log():
    """A log with one finished run, and a copy of it as it was then."""
    LOG.parent.mkdir()
    with Log(LOG, create=True) as log:
        writer = new_writer(log)
        writer.submit(samples(0, 10))
        writer.submit(Batch(run_changes={"status": Status.COMPLETED}))
        assert writer.close(lambda: True)
    shutil.copyfile(LOG, COPY)


def new_run(log, status=Status.RUNNING):
    layout = {"readings": [], "estimators": []}
    run = Run("test", "run", True, "cell", "bench", "a", 0.0, "1", {}, {}, layout, status=status)
    return log.add_run(run, [])


def new_writer(log):
    return RunWriter(log, new_run(log).id)


def samples(first, end):
    rows = [SampleRow(k, k, k, 1, 1, False, 0, 3.7, 0, 0, 25, ()) for k in range(first, end)]
    return Batch(samples=rows)


def rescued():
    (file,) = LOG.parent.glob("cellbench-rescued-*.db")
    return file.absolute()


def query(file, statement):
    with closing(sqlite3.connect(file)) as connection:
        return [row[0] for row in connection.execute(statement)]


def numbers(file, run_id):
    return query(file, f"SELECT number FROM samples WHERE run_id = {run_id} ORDER BY number")


def alarms(file, run_id):
    return query(file, f"SELECT message FROM events WHERE run_id = {run_id} AND level = 'alarm'")


def controller_for(log):
    schedule = write("schedule.txt", f"Discharge at 0.1 A for {SECONDS} s")
    return prepare(load_job(schedule, "example", "sim", Options(("coulomb",))), log)


def assert_whole(file, run_id):
    with Log(file) as log:
        run = log.run(run_id)
        table = pl.concat(sample_frames(log, run))
    assert run.status == "completed"
    assert table["Net Capacity / Ah"][-1] == pytest.approx(-0.1 * SECONDS / 3600, rel=0.02)
    assert len(table) >= SECONDS
    assert query(file, "PRAGMA integrity_check") == ["ok"]


@pytest.mark.slow
@pytest.mark.parametrize("moment", [SECONDS / 2, SECONDS - 1])
@pytest.mark.parametrize("mishap", MISHAPS)
def test_a_run_at_full_speed_is_saved_whole(mishap, moment):
    with Log(LOG) as log:
        controller = controller_for(log)
        at((moment, lambda _: MISHAPS[mishap]()))(controller, controller.laboratory)
        assert launch_test(controller).status == "completed"
    assert log.path == rescued()
    assert_whole(rescued(), 2)
    (alarm,) = alarms(rescued(), 2)
    assert str(rescued()) in alarm
    assert numbers(rescued(), 1) == ([] if mishap in CONTENT_LOST else list(range(10)))
    if mishap in LEAVE_THE_COPY:
        assert query(LOG, "SELECT id FROM runs") == [1]
        assert LOG.read_bytes() == COPY.read_bytes()
    if mishap == "moved":
        assert query("moved.db", "PRAGMA integrity_check") == ["ok"]


@pytest.mark.slow
@pytest.mark.parametrize("mishap", ["deleted", "written over"])
def test_a_log_lost_just_after_the_run_is_saved_and_the_result_says_where(mishap, capsys):
    with Log(LOG) as log:
        controller = controller_for(log)
        outcome = launch_test(controller)
        MISHAPS[mishap]()
        for as_json in (True, False):
            with pytest.raises(RuntimeError) as ending:
                finish(log, controller, outcome, as_json)
            assert ending.value.exit_code == 0
            printed = capsys.readouterr().out
            assert str(rescued()) in (json.loads(printed)["log"] if as_json else printed)
    assert_whole(rescued(), 2)
    assert len(alarms(rescued(), 2)) == 1


def test_python_is_given_the_new_file(monkeypatch):
    submit = RunWriter.submit

    def delete_and_submit(writer, batch):
        LOG.unlink(missing_ok=True)
        submit(writer, batch)

    monkeypatch.setattr(RunWriter, "submit", delete_and_submit)
    result = bench.run(["Rest for 20 s"], cell="example", bench="sim", db=LOG, estimators="coulomb")
    assert (result.status, result.db) == ("completed", rescued())
    assert result.samples["Test Time / s"][-1] == pytest.approx(20, abs=0.1)


@pytest.mark.slow
def test_a_resumed_run_is_saved_from_its_start_and_can_be_resumed_again():
    def interrupt(controller):
        controller.end(Outcome(Status.INTERRUPTED, "by the test"))

    def overwrite_and_interrupt(controller):
        MISHAPS["written over"]()
        interrupt(controller)

    def resume(file, *moments):
        with Log(file) as log:
            job, resumption = reopen(log, log.run(2), None, False, False, None)
            controller = prepare(job, log, resumption)
            at(*moments)(controller, controller.laboratory)
            launch_test(controller)

    with Log(LOG) as log:
        controller = controller_for(log)
        at((500, interrupt))(controller, controller.laboratory)
        launch_test(controller)
    resume(LOG, (2000, overwrite_and_interrupt))
    resume(rescued())
    assert_whole(rescued(), 2)


@pytest.mark.parametrize("mishap", ["deleted", "written over"])
def test_a_log_can_be_lost_twice(mishap):
    with Log(LOG) as log:
        writer = new_writer(log)
        for first, lose in ((0, MISHAPS[mishap]), (100, lambda: log.path.unlink())):
            writer.submit(samples(first, first + 100))
            assert writer.flush(60)
            lose()
        writer.submit(samples(200, 300))
        assert writer.close(lambda: True)
        with Log(LOG) as follower:
            assert follower.path == rescued()
    assert numbers(rescued(), 2) == list(range(300))
    assert len(alarms(rescued(), 2)) == 2


def test_the_first_name_still_leads_to_a_log_that_a_later_controller_loses_again():
    for _ in range(2):
        with Log(LOG) as log:
            writer = new_writer(log)
            writer.submit(samples(0, 100))
            assert writer.flush(60)
            log.path.unlink()
            assert writer.close(lambda: True)
    with Log(LOG) as log:
        assert [run.id for run in log.runs()] == [1, 2, 3]


def test_a_copy_too_recent_to_do_harm_leaves_the_run_whole_where_it_is():
    with Log(LOG) as log:
        writer = new_writer(log)
        for first, copy in ((0, (LOG, "recent.db")), (100, ("recent.db", LOG))):
            writer.submit(samples(first, first + 100))
            assert writer.flush(60)
            copy_file(*copy)
        writer.submit(samples(200, 300))
        assert writer.close(lambda: True)
    # It is saved elsewhere if the protector happened to look while the file was half copied.
    assert numbers(log.path, 2) == list(range(300))
    assert query(log.path, "PRAGMA integrity_check") == ["ok"]


def test_a_log_that_is_left_alone_is_never_taken_for_lost(monkeypatch):
    """Not with a second controller's checkpoints, a reader, or a backup program's touch."""
    monkeypatch.setattr("db.log.protection.protector.USUAL_BYTES", 0)
    with Log(LOG) as one, Log(LOG) as other, closing(sqlite3.connect(LOG)) as reader:
        writers = [new_writer(one), new_writer(other)]
        for first in range(0, 3000, 100):
            for writer in writers:
                writer.submit(samples(first, first + 100))
            assert all(writer.flush(60) for writer in writers)
            LOG.touch()
            reader.rollback()
            reader.execute("PRAGMA wal_checkpoint(PASSIVE)")
            if first % 300:
                reader.execute("BEGIN")
                reader.execute("SELECT count(*) FROM samples").fetchall()
        assert all(writer.close(lambda: True) for writer in writers)
    assert not list(LOG.parent.glob("*rescued*"))


@pytest.mark.slow
def test_what_cannot_be_saved_is_held_until_it_can_and_is_never_called_saved(monkeypatch, capsys):
    def no_room(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("db.log.protection.protector._RETRY_SECONDS", 0)
    with Log(LOG) as log:
        controller = controller_for(log)
        outcome = launch_test(controller)
        writer = new_writer(log)
        writer.submit(samples(0, 100))
        assert writer.flush(60)
        with monkeypatch.context() as full_disk:
            full_disk.setattr(rescue, "create", no_room)
            LOG.unlink()
            assert not writer.close(lambda: False)
            assert "was deleted or moved" in writer.problem
            assert "No space left" in writer.problem
            with pytest.raises(RuntimeError) as ending:
                finish(log, controller, outcome, True)
        result = json.loads(capsys.readouterr().out)
        assert (ending.value.exit_code, result["status"], result["log"]) == (1, "failed", None)
    assert numbers(rescued(), 3) == list(range(100))


def test_a_run_goes_on_without_a_spare(monkeypatch):
    def no_room(*_):
        raise sqlite3.OperationalError("database or disk is full")

    monkeypatch.setattr(SpareCopy, "update", no_room)
    with Log(LOG) as log:
        writer = new_writer(log)
        writer.submit(samples(0, 100))
        assert writer.close(lambda: True)
        assert any("No spare copy" in event.message for event in log.events(2))
    assert numbers(LOG, 2) == list(range(100))


def test_followers_of_a_log_that_is_written_over_miss_nothing():
    """They go by the highest number that they have seen, which was an earlier run's."""
    with Log(LOG) as log:
        protect_log(log.engine)
        queued = new_run(log, Status.QUEUED)
        last_request = make_request(log, log.run(1), "start", "the test")
        log.write(1, Batch(events=[Event(0, 0, "info", "note", "of the earlier run")]))
        last_event = log.last_event_id()
        MISHAPS["written over"]()
        assert make_request(log, queued, "start", "the test") > last_request
        ((_, run_id, event),) = log.events_after(last_event)
        assert (run_id, event.level, log.run(queued.id).status) == (queued.id, "alarm", "queued")


def test_a_reader_of_a_log_that_was_replaced_is_told_so():
    with pytest.raises(InputError, match="replaced while it was open"), Log(LOG) as log:  # noqa: PT012
        rename_over()
        log.runs()


def shown_time(run_id, file=LOG):
    with Log(file) as log:
        return (log.shown(run_id) or {"time": 0})["time"]


@pytest.mark.slow
@pytest.mark.parametrize("mishap", ["folder removed", "written over"])
def test_a_bench_that_is_up_is_still_steered_by_the_old_name(mishap):
    db = f"--db {LOG}"
    submit = f"submit {write('long.txt', 'Rest for 5 h')} --cell example --estimator coulomb {db}"
    with started(f"up --bench sim-rack --speed 20 {db}") as up:
        wait_until(lambda: "is up" in Path("process.out").read_text())
        for channel in "aba":
            cellbench(f"{submit} --channel {channel}")
        wait_until(lambda: shown_time(2) and shown_time(3))
        with Log(LOG) as page:
            MISHAPS[mishap]()
            wait_until(lambda: "ALARM: The log" in Path("process.err").read_text())
            assert [run.status for run in page.runs()][-3:] == ["running", "running", "queued"]
        paused = cellbench(f"pause 3 {db}")
        assert "Run 3 is paused" in paused.stdout
        assert str(rescued()) in paused.stderr
        assert "stopped" in cellbench(f"stop 2 {db}").stdout
        wait_until(lambda: shown_time(4))
        up.terminate()
        up.wait(60)
    for run_id in (2, 3):
        found = numbers(rescued(), run_id)
        assert found == list(range(len(found)))
        assert str(rescued()) in alarms(rescued(), run_id)[0]
    listed = cellbench(f"runs {db} --json")
    assert len(json.loads(listed.stdout)) == (1 if mishap in LEAVE_THE_COPY else 4)
    assert str(rescued()) in listed.stderr


@pytest.mark.slow
@pytest.mark.parametrize("mishap", ["renamed over", "written over"])
def test_controllers_that_share_a_log_go_on_in_one_file(mishap):
    run = f"run {write('long.txt', 'Rest for 5 h')} --cell example --bench sim --speed 20"
    run += f" --estimator coulomb --db {LOG}"
    with started(run, "one") as one, started(run, "other") as other:
        wait_until(lambda: shown_time(2) and shown_time(3))
        MISHAPS[mishap]()
        for name in ("one", "other"):
            wait_until(lambda name=name: "ALARM: The log" in Path(f"{name}.err").read_text())
        statuses = [each["status"] for each in cellbench_json(f"runs --db {LOG}")]
        assert statuses[-2:] == ["running", "running"]
        for process in (one, other):
            process.terminate()
            process.wait(60)
    assert f'--db "{rescued()}"' in Path("one.out").read_text()
    for run_id in (2, 3):
        found = numbers(rescued(), run_id)
        assert found == list(range(max(len(found), 1)))
        assert len(alarms(rescued(), run_id)) == 1
    assert LOG.read_bytes() == COPY.read_bytes()


def test_a_reader_left_open_raises_an_alarm_and_the_file_shrinks_when_it_goes(monkeypatch):
    monkeypatch.setattr(wal, "ALARM_BYTES", 5_000_000)
    wal_file = Path(f"{LOG}-wal")
    with Log(LOG) as log, closing(sqlite3.connect(LOG)) as reader:
        writer = new_writer(log)
        reader.execute("BEGIN")
        reader.execute("SELECT count(*) FROM samples").fetchall()
        writer.submit(Batch(events=[Event(0, 0, "info", "note", "x" * 6_000_000)]))
        assert writer.flush(60)
        (alarm,) = alarms(LOG, 2)
        assert f"{wal_file.name} has grown to 6 MB" in alarm
        reader.rollback()
        wait_until(lambda: "small again" in log.events(2)[-1].message)
        assert wal_file.stat().st_size < 100_000
        assert writer.close(lambda: True)
