"""Steps that need the cell to be refused, and stored runs whose steps are now read differently."""

import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from bench.state.outcome import Outcome
from db.log.records import Status
from profiles.errors import InputError
from tests.support import write
from tests.support.processes import cellbench, cellbench_json
from tests.support.runs import DB, at, resume, simulate


def stored_earlier(step, old="", new=""):
    """An interrupted run as an earlier release left it, with `new` for `old` in its files."""
    stop = at((10, lambda controller: controller.end(Outcome(Status.INTERRUPTED, "a test"))))
    simulate(step, before=stop)
    with closing(sqlite3.connect(DB)) as log, log:
        log.execute("UPDATE runs SET options = json_remove(options, '$.wording')")
        log.execute("UPDATE run_files SET text = replace(text, ?, ?)", (old, new))
        log.execute("UPDATE steps SET text = replace(text, ?, ?)", (old, new))


@pytest.mark.slow
def test_a_run_with_a_step_that_is_now_refused_can_be_read_and_stopped_but_not_resumed():
    stored_earlier("Charge at 1 A for 60 s", "Charge at 1 A", "Discharge at -1 A")
    message = " ".join(cellbench("resume 1", expect=2).stderr.split())
    assert "earlier release" in message
    assert "Discharge at -1 A" in message
    cellbench("export 1 --out run.csv")
    cellbench("report 1 --out run.html")
    assert Path("run.csv").stat().st_size
    cellbench("stop 1")
    assert cellbench_json("runs")[0]["status"] == "stopped"


def test_a_profile_that_ran_backwards_is_not_turned_half_way():
    write("p.csv", "# time [s],current [A]\n0,1\n60,0\n")
    stored_earlier("Run p.csv")
    with pytest.raises(InputError, match=r"(?s)earlier release.*PyBaMM's layout"):
        resume()


def test_any_other_run_of_an_earlier_release_resumes():
    stored_earlier("Charge at 1 A for 30 s")
    assert resume().outcome.status == "completed"


def test_a_cut_off_in_amperes_is_held_against_a_c_rate():
    with pytest.raises(InputError, match="not below the step's own current"):
        simulate("Charge at C/2 to 4.2 V until 1.5 A")
