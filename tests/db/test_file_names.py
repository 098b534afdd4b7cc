"""Names that are not UTF-8, as old Windows shares and archives have them."""

import json
import os
import sys
from pathlib import Path

import pytest

from db.log.records import Batch, Event
from db.log.store import Log
from profiles.cell.file import parse_cell
from profiles.finding import find_bench, find_cell
from tests.db.commands import exit_status
from tests.support import write
from tests.support.runs import DB, simulate

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="other systems have no such names")


def latin(name):
    return os.fsdecode(name.encode("latin-1"))


def test_every_file_of_a_run_may_have_such_a_name(monkeypatch, capsys):
    Path(latin("büro/prüfung")).mkdir(parents=True)
    monkeypatch.chdir(latin("büro"))
    write(latin("prüfung/fahrt-ä.csv"), "Time / s,Current / A\n0,-1\n5,0\n")
    schedule = write(latin("prüfung/größe.yaml"), "steps: [Run fahrt-ä.csv]")
    cell = write(latin("zelle-é.yaml"), find_cell("example").text)
    bench = write(latin("bänk.yaml"), find_bench("sim", parse_cell(find_cell("example"))).text)
    db = ("--db", latin("tägebuch.db"))
    run = ("run", schedule, "--cell", cell, "--bench", bench, "--estimator", "coulomb", *db)
    assert exit_status(*run, "--serial", latin("Nº7"), "--trace", latin("ü.trace"), "--json") == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["name"], result["serial"], result["status"]) == ("größe", "Nº7", "completed")
    assert Path(result["log"]).is_file()
    for ending in ("csv", "parquet", "xlsx"):
        assert exit_status("export", "1", "--out", latin(f"öl.{ending}"), *db) == 0
        assert f"to öl.{ending}" in capsys.readouterr().out
        assert exit_status("import", latin(f"öl.{ending}"), "--db", f"{ending}.db", "--json") == 0
        assert json.loads(capsys.readouterr().out)["name"] == f"öl.{ending}"
    assert exit_status("backup", *db) == 0


def test_a_setting_is_read_as_latin_1_and_a_missing_file_is_named(capsys):
    write("s.yaml", "parameters: {limit: 1 A}\nsteps: [Rest for 1 s]")
    assert exit_status("check", "s.yaml", "--cell", "example", "--set", latin("größe=1")) == 2
    assert "größe" in capsys.readouterr().err
    assert exit_status("import", latin("größe.csv")) == 2
    assert "größe.csv: cannot be read" in capsys.readouterr().err
    assert exit_status("check", latin("größe.yaml"), "--cell", "example") == 2
    assert "'größe.yaml'" in capsys.readouterr().err


def test_the_name_as_it_is_shown_finds_the_file():
    write(latin("é.yaml"), "name: mine")
    assert find_cell("é.yaml").text == "name: mine"


def test_a_message_that_quotes_such_a_name_can_be_written():
    simulate("Rest for 1 s", estimators=("coulomb",))
    with Log(DB) as log:
        event = Event(0, 0, "info", "note", latin("é.csv"))
        log.write(1, Batch(events=[event, event], run_changes={"reason": latin("ö.csv")}))
        assert (log.events(1)[-1].message, log.run(1).reason) == ("é.csv", "ö.csv")
