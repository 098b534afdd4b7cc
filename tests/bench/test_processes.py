"""Real processes against served simulators, with real signals."""

import os
import random
import re
import signal
import socket
import sqlite3
import sys
import time
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import pytest

from db.log.store import Log
from tests.support import write
from tests.support.processes import cellbench, cellbench_json, served, started, wait_until
from tests.support.runs import DB

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals"),
]


def ask(instrument, query):
    port = re.search(rf"{instrument}:.*?::(\d+)::", Path("served.yaml").read_text(), re.S)[1]
    with socket.create_connection(("127.0.0.1", int(port)), 5) as connection:
        connection.sendall(f"{query}\n".encode())
        return connection.makefile().readline().strip()


def loaded():
    """Through the DAQ, since the load takes one client. The cell rests above 3.55 V."""
    return float(ask("daq", "READ?").split(",")[0]) < 3.45


def load_is_off():
    with suppress(OSError):
        return ask("load", ":INP?") == "0"
    return False


def events():
    with Log(DB) as log:
        return [event.message for event in log.events(log.run("last").id)]


def rows(query):
    with suppress(sqlite3.OperationalError), closing(sqlite3.connect(DB)) as connection:
        return connection.execute(query).fetchall()
    return []


@contextmanager
def discharging(step="Discharge at 2C for 5 min"):
    arguments = f"run {write('s.txt', step)} --cell example --bench served.yaml"
    with served("sim-pair"), started(arguments) as controller:
        wait_until(lambda: DB.exists() and rows("SELECT 1 FROM samples WHERE current < -3"))
        assert loaded()
        yield controller


@pytest.mark.parametrize("blow", ["SIGKILL", "SIGSTOP"])
def test_the_guard_switches_off_within_three_seconds(blow):
    with discharging() as controller:
        controller.send_signal(getattr(signal, blow))
        wait_until(lambda: not loaded(), patience=3)
        wait_until(lambda: "The guard switched off" in events()[-1])
        wait_until(load_is_off)
        assert cellbench_json("runs")[0]["status"] == "interrupted"
        with started("resume last", "resumed"):
            wait_until(loaded)
            assert "stopped" in cellbench("stop last").stdout
            assert not loaded()


@pytest.mark.parametrize("blow", ["SIGKILL", "SIGSTOP"])
def test_a_guard_that_fails_is_replaced(blow):
    with discharging() as controller:
        guard = re.search(r"guard is process (\d+)", " ".join(events()))[1]
        os.kill(int(guard), getattr(signal, blow))
        wait_until(lambda: "replaced" in events()[-1])
        assert loaded()
        controller.kill()
        wait_until(lambda: not loaded(), patience=3)
        wait_until(lambda: "The guard switched off" in events()[-1])


@pytest.fixture
def not_under_nohup():
    """A child inherits an ignored signal, but not a handler."""
    before = signal.signal(signal.SIGHUP, lambda *_: None)
    yield
    signal.signal(signal.SIGHUP, before)


@pytest.mark.usefixtures("not_under_nohup")
@pytest.mark.parametrize("names", ["SIGINT SIGINT SIGINT", "SIGTERM", "SIGHUP"])
def test_a_signal_takes_the_one_way_out(names):
    with discharging() as controller:
        for name in names.split():
            controller.send_signal(getattr(signal, name))
            time.sleep(0.02)
        assert controller.wait(60) == 130
        assert load_is_off()
        assert events()[-1] == "Outputs are off, and read back as off."


def test_a_stop_reaches_a_run_that_is_being_resumed():
    with discharging() as controller:
        controller.terminate()
        controller.wait(60)
        with started("resume last", "resumed") as resumed:
            wait_until(lambda: any(Path("cellbench.db-locks").iterdir()), every=0.01)
            cellbench("stop last")
            assert (resumed.wait(60), load_is_off()) == (130, True)
    assert cellbench_json("runs")[0]["status"] == "stopped"


def test_ctrl_c_while_arming():
    arguments = "run demo --cell example --bench served.yaml"
    with served("sim-pair"), started(arguments) as controller:
        wait_until(lambda: DB.exists() and rows("SELECT 1 FROM runs"), every=0.01)
        controller.send_signal(signal.SIGINT)
        assert controller.wait(60) == 130
        assert load_is_off()
    assert "Traceback" not in Path("process.err").read_text()


def test_steering_from_another_terminal_and_one_owner():
    with discharging("Discharge at 2C for 5 min\nRest for 5 min") as controller:
        second = "run s.txt --cell example --bench served.yaml --db other.db"
        assert "in use by another cellbench" in cellbench(second, expect=2).stderr
        cellbench("pause last")
        wait_until(lambda: not loaded())
        assert cellbench_json("runs")[0]["status"] == "paused"
        cellbench("resume last")
        wait_until(loaded)
        cellbench("skip 1")
        wait_until(lambda: not loaded())
        cellbench("stop 1")
        assert controller.wait(60) == 130
    assert rows("SELECT reason FROM steps") == [("skipped",), ("stopped",)]
    assert "nothing to pause" in cellbench("pause 1", expect=2).stderr


def test_a_locked_log_stalls_no_sample_and_no_stop():
    with discharging() as controller, closing(sqlite3.connect(DB, isolation_level=None)) as holder:
        holder.execute("BEGIN IMMEDIATE")
        saved = len(rows("SELECT 1 FROM samples"))
        wait_until(lambda: "cannot be written" in Path("process.err").read_text())
        with started("stop last", "stop") as stop:
            wait_until(lambda: not loaded())
            holder.execute("ROLLBACK")
            assert (controller.wait(60), stop.wait(60)) == (130, 0)
    assert len(rows("SELECT 1 FROM samples")) >= saved + 5


def test_a_run_killed_at_many_points_ends_like_an_unbroken_one():
    write("p.csv", "Time / s,Current / A\n0,-4\n100,1\n200,-1\n300,0\n")
    steps = "[Discharge at 2C for 2 min, Run p.csv, Charge at 1C until 3.85 V, Rest for 1 min]"
    write("s.yaml", f"- repeat: 3\n  steps: {steps}")
    arguments = "run s.yaml --cell example --bench sim --true-soc 0.6 --no-noise"
    whole = cellbench_json(f"{arguments} --db whole.db")
    chance = random.Random(1)
    command = f"{arguments} --speed 200"
    reached = 0
    for _ in range(6):
        reached += chance.randint(100, 250)
        with started(command) as controller:
            far_enough = f"SELECT 1 FROM samples WHERE number > {reached}"
            wait_until(lambda: DB.exists() and rows(far_enough), every=0.01)  # noqa: B023
            controller.kill()
        command = "resume last"
        reached = len(rows("SELECT 1 FROM samples"))
    assert cellbench_json("runs")[0]["status"] == "interrupted"
    broken = cellbench_json("resume last --speed max")
    assert rows("PRAGMA integrity_check") == [("ok",)]
    for ours, theirs in zip(broken["steps"], whole["steps"], strict=True):
        assert (ours["cycle"], ours["reason"]) == (theirs["cycle"], theirs["reason"])
        for key in ("charge_in", "charge_out"):
            assert ours[key] == pytest.approx(theirs[key], abs=0.004)
    assert broken["net_charge"] == pytest.approx(whole["net_charge"], abs=0.002)
    assert len(rows("SELECT 1 FROM samples WHERE after_gap")) == 6
