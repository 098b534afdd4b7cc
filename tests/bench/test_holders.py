"""Real channels, as served simulators: changing cells, latches, and outputs that were left on."""

import os
import re
import shutil
import signal
import socket
import sqlite3
import sys
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import pytest
from fastapi.testclient import TestClient
from ruamel.yaml import YAML

import bench
from bench.web.access import Access
from bench.web.server import create_app
from db.log.store import Log
from profiles.errors import InputError
from tests.support import write
from tests.support.processes import cellbench, cellbench_json, served, started, wait_until
from tests.support.queues import statuses
from tests.support.runs import DB, cell_with, with_faults

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals"),
]
ON_THE_BENCH = "--cell example --bench served.yaml"


def ask_the_load(query):
    """Empty while a controller has it, since it takes one client."""
    port = re.search(r"load:.*?::(\d+)::", Path("served.yaml").read_text(), re.S)[1]
    with suppress(OSError), socket.create_connection(("127.0.0.1", int(port)), 5) as connection:
        connection.sendall(f"{query}\n".encode())
        return connection.makefile().readline().strip()
    return ""


def load_is_on():
    return wait_until(lambda: ask_the_load(":INP?")) == "1"


def messages(run, db=DB):
    with Log(db) as log:
        return [event.message for event in log.events(run)]


def draws_current(db=DB):
    with suppress(InputError), Log(db) as log:
        return (log.shown(log.run("last").id) or {"current": 0})["current"] < -0.9
    return False


@contextmanager
def discharging(db=DB):
    schedule = write("long.txt", "Discharge at 1 A for 10 min")
    with started(f"run {schedule} {ON_THE_BENCH} --db {db}") as controller:
        wait_until(lambda: Path("process.err").stat().st_size and draws_current(db))
        yield controller


def kill_controller_and_guard():
    with discharging() as controller:
        guard = int(re.search(r"guard is process (\d+)", " ".join(messages(1)))[1])
        controller.send_signal(signal.SIGSTOP)  # so that it replaces no guard
        os.kill(guard, signal.SIGKILL)
        controller.kill()
    assert load_is_on()


def post(path):
    with Log(DB) as log:
        app = create_app(log, Access("127.0.0.1", "token"), Path())
        with TestClient(app, "http://127.0.0.1") as client:
            return client.post(f"/api/{path}", headers={"Authorization": "Bearer token"})


def test_a_queued_run_waits_for_its_cell():
    schedule = write("s.txt", "Rest for 1 s")
    other = cell_with(top="# another file")
    with served("sim-pair"):
        for cell, serial in (("example", "A"), ("example", "A"), ("example", "B"), (other, "B")):
            cellbench(f"submit {schedule} --cell {cell} --channel a --serial {serial}")
        told = cellbench("up --bench served.yaml --until-idle").stderr
        assert statuses() == ["completed", "completed", "queued", "queued"]
        assert "take out A (example) and put in B (example)" in told
        assert "waiting for the cell to be changed" in cellbench("watch --once").stdout
        with Log(DB) as log:
            assert [event.kind for event in log.events(3)].count("prompt") == 1
        cellbench("resume 4", expect=2)
        with started("up --bench served.yaml"):
            wait_until(lambda: "Run 3 waits" in Path("process.err").read_text())
            cellbench("resume 3")
            wait_until(lambda: "another cell file" in cellbench_json("runs")[3]["reason"])
            assert post("runs/4/resume").status_code == 202
            wait_until(lambda: statuses() == ["completed"] * 4)
        cellbench(f"submit {schedule} --cell example --channel a")
        cellbench("up --bench served.yaml --until-idle")
        cellbench("resume 5")  # with no bench up, it runs here
    assert statuses() == ["completed"] * 5


def test_a_trip_refuses_a_plain_run_and_is_resumed_by_the_bench_that_is_up():
    tripping = write("s.txt", "Discharge at 5C for 10 s")
    brief = write("brief.txt", "Rest for 1 s")
    with served("sim-pair", "--cell example --true-soc 0.3"):
        cellbench(f"run {tripping} {ON_THE_BENCH}", expect=1)
        refusal = cellbench(f"run {brief} {ON_THE_BENCH}", expect=2).stderr
        assert "'cellbench resume 1' or 'cellbench stop 1'" in refusal
        with pytest.raises(InputError, match="latched by run 1"):
            bench.run(brief, cell="example", bench="served.yaml")
        write("copy.yaml", Path("served.yaml").read_text().replace("sim-pair", "copy"))
        refusal = cellbench(f"run {brief} --cell example --bench copy.yaml", expect=2).stderr
        assert "latched by run 1" in refusal
        assert "Run 1 latches sim-pair/a" in cellbench("runs").stdout
        cellbench(f"run {brief} --cell example --bench sim-pair")  # a rehearsal of the same name
        cellbench(f"submit {brief} --cell example --channel a")
        with started("up --bench served.yaml"):
            wait_until(lambda: "the queue waits" in Path("process.err").read_text())
            write(tripping, "Discharge at 1C for 10 s")
            assert "s.txt has changed" in cellbench("resume 1 --skip").stderr
            wait_until(lambda: statuses() == ["completed"] * 3)
    assert "s.txt has changed" in Path("process.err").read_text()
    assert any("s.txt has changed" in each for each in messages(1))


def test_a_hot_cell_latches_its_chamber_for_another_bench_file():
    brief = write("brief.txt", "Rest for 1 s")
    with served(with_faults("sensor offset, where: daq/102, size: 40 K", base="sim-pair")):
        cellbench(f"run {brief} {ON_THE_BENCH}", expect=1)
        described = YAML().load(Path("served.yaml"))
    described["name"] = "next door"
    described["channels"] = {"z": {"load": "load", "chamber": "chamber"}}
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        described["instruments"]["load"]["address"] = f"127.0.0.1:{unused.getsockname()[1]}"
        YAML().dump(described, Path("next.yaml"))
        refusal = cellbench(f"run {brief} --cell example --bench next.yaml", expect=2).stderr
    assert "the chamber of channel z is latched by run 1" in refusal


def test_a_missing_cell_refuses_no_later_run():
    brief = write("brief.txt", "Rest for 1 s")
    with served(with_faults("missing cell, where: a", base="sim-pair")):
        for _ in range(2):
            assert "sees no cell" in cellbench(f"run {brief} {ON_THE_BENCH}", expect=1).stdout


@pytest.mark.parametrize("way", ["stop", "up", "runs/1/stop", "stop-everything"])
def test_what_a_double_kill_left_on_is_switched_off(way):
    with served("sim-pair"):
        kill_controller_and_guard()
        assert "NOT CONFIRMED OFF" in cellbench("runs").stdout
        if way == "stop":
            assert "is stopped" in cellbench("stop 1").stdout
        elif way == "up":
            assert "read back as off" in cellbench("up --bench served.yaml --until-idle").stderr
        else:
            assert post(way).status_code == 202
        assert not load_is_on()
    assert "NOT CONFIRMED OFF" not in cellbench("runs").stdout
    cellbench("stop 1")  # which needs the instruments no more


def test_outputs_that_cannot_be_reached_keep_the_latch():
    with served("sim-pair"):
        kill_controller_and_guard()
    # The chamber's terminal is free now, and the next simulator to start may be given its name.
    gone = str(Path("unplugged").absolute())
    write("served.yaml", re.sub(r"/dev/\S+", gone, Path("served.yaml").read_text()))
    assert "OUTPUTS NOT CONFIRMED OFF" in cellbench("stop 1", expect=1).stdout
    assert "OUTPUTS NOT CONFIRMED OFF" in cellbench("up --bench served.yaml", expect=1).stderr
    assert "OUTPUTS NOT CONFIRMED OFF" in post("runs/1/stop").json()["detail"]
    assert "latched by run 1" in cellbench(f"run long.txt {ON_THE_BENCH}", expect=2).stderr
    assert "by force" in cellbench("stop 1 --force", expect=1).stdout
    with Log(DB) as log:
        assert (log.run(1).status, log.latches()) == ("stopped", [])


def test_stop_leaves_alone_another_instrument_and_another_runs_output():
    with served("sim-pair"):
        kill_controller_and_guard()
        with closing(sqlite3.connect(DB)) as connection, connection:
            connection.execute("UPDATE latches SET instruments = replace(instruments, 'SDL', 'X')")
        assert "left alone" in cellbench("stop 1", expect=1).stdout
        assert load_is_on()
        with discharging(Path("other.db")) as other:
            assert "in use by another cellbench" in cellbench("stop 1", expect=1).stdout
            assert other.poll() is None
            assert draws_current(Path("other.db"))


def test_stop_needs_no_instruments_once_the_guard_has_switched_off():
    with served("sim-pair"), discharging() as controller:
        controller.kill()
        wait_until(lambda: "The guard switched off" in messages(1)[-1])
    cellbench("stop 1")


def test_a_run_outlives_its_folder_of_locks():
    with served("sim-pair"), discharging() as controller:
        shutil.rmtree("cellbench.db-locks")
        assert cellbench_json("runs")[0]["status"] == "running"
        with Log(DB) as log, pytest.raises(InputError, match="has a controller already"):
            log.locks.claim(log.run(1))
        shutil.rmtree("cellbench.db-locks")
        assert "is stopped: from the command line" in cellbench("stop 1").stdout
        assert controller.wait(60) == 130
        assert not load_is_on()


def test_a_stop_outlives_the_folder_of_locks():
    run = "run demo --cell example --bench sim --speed 1 --serial A"
    with started(run) as controller:
        wait_until(lambda: "running" in cellbench("runs").stdout)
        assert "two channels at once" in cellbench(run, expect=2).stderr
        controller.send_signal(signal.SIGSTOP)
        assert post("runs/1/stop").status_code == 202
        shutil.rmtree("cellbench.db-locks")
        controller.send_signal(signal.SIGCONT)
        assert controller.wait(60) == 130
    assert statuses() == ["stopped"]


def replace_the_log_with(copy):
    """As a sync client does. Gives the file in which the controller has saved the log."""
    Path(copy).replace(DB)
    return wait_until(lambda: next(Path().glob("*-rescued-*.db"), None))


def test_a_stale_copy_of_the_log_does_not_start_a_tripped_run_again():
    tripping = write("s.txt", "Discharge at 5C for 10 s")
    with served("sim-pair", "--cell example --true-soc 0.3"):
        cellbench(f"submit {tripping} --cell example --channel a --estimator coulomb")
        cellbench("backup --out copy.db")
        with started("up --bench served.yaml"):
            wait_until(lambda: "run 1 is tripped" in Path("process.err").read_text())
            rescued = replace_the_log_with("copy.db")
        for command in ("up --bench served.yaml --until-idle", f"run {tripping} {ON_THE_BENCH}"):
            assert "is out of date" in cellbench(command, expect=2).stderr
        assert str(rescued) in cellbench("stop 1", expect=2).stderr
        assert statuses() == ["queued"]
        assert "Run 1 latches" in cellbench(f"runs --db {rescued}").stdout


def test_a_guard_that_starts_after_the_log_was_replaced_reports_to_the_new_file():
    schedule = write("long.txt", "Discharge at 1 A for 10 min")
    with served("sim-pair"), started("up --bench served.yaml") as up:
        wait_until(lambda: "is up" in Path("process.out").read_text())
        cellbench("backup --out copy.db")
        rescued = replace_the_log_with("copy.db")
        cellbench(f"submit {schedule} --cell example --channel a --estimator coulomb")
        wait_until(lambda: draws_current(rescued))
        up.kill()
        wait_until(lambda: "The guard switched off" in messages(1, rescued)[-1])


def test_a_resume_behind_another_cells_run_waits_for_its_own_cell():
    submit = f"submit {write('s.txt', 'Rest for 10 min')} --cell example --estimator coulomb"

    def first_run():
        return cellbench_json("runs")[0]

    with served("sim-pair"), started("up --bench served.yaml"):
        wait_until(lambda: "is up" in Path("process.out").read_text())
        cellbench(f"{submit} --channel a --serial A")
        cellbench(f"{submit} --channel a --serial B")
        wait_until(lambda: any("Started" in each for each in messages(1)))
        cellbench("stop 1")
        wait_until(lambda: "Run 2 waits" in Path("process.err").read_text())
        cellbench("resume 2")
        wait_until(lambda: statuses() == ["stopped", "running"])
        cellbench("resume 1 --force")
        cellbench("stop 2")
        wait_until(lambda: "take out B" in first_run()["reason"] or statuses()[0] != "queued")
        assert statuses() == ["queued", "stopped"]
        cellbench("resume 1")
        wait_until(lambda: statuses() == ["running", "stopped"])
        cellbench("stop 1")
        cellbench("resume 2 --force")  # at a free channel, whoever asks has seen to the cell
        wait_until(lambda: statuses() == ["stopped", "running"])
