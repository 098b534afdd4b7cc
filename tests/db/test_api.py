"""Reading a recording from Python."""

import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

import db
from db.central import sync as syncing
from db.central.address import parse_address
from db.log.records import Batch, SampleRow
from db.log.store import Log
from profiles.errors import InputError
from tests.support import write
from tests.support.logs import add_run, grow
from tests.support.runs import DB

TABLE = "Time / s,Current / A,Voltage / V,Temperature / K\n0,0,3.6,300\n10,-2,3.5,301\n20,0,3.6,302"


def test_a_file_is_read_in_our_units_and_nothing_is_printed_or_stored(capsys):
    recording = db.read_recording(write("a.csv", TABLE))
    assert isinstance(recording, db.Recording)
    assert len(recording) == 3
    assert recording.time.tolist() == [0, 10, 20]
    assert recording.current.tolist() == [0, -2, 0]
    assert recording.voltage.tolist() == [3.6, 3.5, 3.6]
    surface = recording.temperatures["Surface Temperature / degC"]
    assert surface == pytest.approx([26.85, 27.85, 28.85])
    assert recording.measurements == {}
    assert capsys.readouterr() == ("", "")
    assert not DB.exists()


@pytest.mark.parametrize(("discharge_positive", "amperes"), [(True, -0.5), (False, 0.5)])
def test_hints_name_a_column_a_unit_and_the_sign(discharge_positive, amperes):
    recording = db.read_recording(
        str(write("a.csv", "time,current,U1\n0,0,3.6\n10,500,3.5")),
        columns={"Voltage": "U1"},
        units={"current": "mA"},
        discharge_positive=discharge_positive,
    )
    assert recording.current.tolist() == [0, amperes]
    assert recording.voltage.tolist() == [3.6, 3.5]


def test_a_run_is_read_by_its_number_or_as_the_last():
    layout = {"readings": [], "estimators": [], "measurements": ["Pressure / Pa"]}
    with Log(DB, create=True) as log:
        for volts in (3.1, 3.2):
            sample = SampleRow(0, 0, 0, 1, 1, False, 1, volts, 0, 0, 25, [], [101325.125])
            log.write(add_run(log, layout=layout).id, Batch([sample]))
    assert db.read_recording(DB, run=1).voltage.tolist() == [3.1]
    last = db.read_recording(str(DB), run="last")
    assert last.voltage.tolist() == [3.2]
    assert last.measurements["Pressure / Pa"].tolist() == [101325.125]


def test_a_run_that_has_half_arrived_centrally_says_so(postgres, monkeypatch):
    monkeypatch.setattr(syncing, "_MOST_BYTES", 1)
    url = postgres.new_database()
    with Log(DB, create=True) as log:
        grow(log, add_run(log), 0, 1000, run_changes={"status": "completed"})
    with closing(syncing.Sync(DB, parse_address(url))) as copier:
        next(copier.catch_up())
    recording = db.read_recording(url, run=1)
    assert len(recording) == 256
    assert "256 of 1000 samples" in recording.notes[-1]


@pytest.mark.parametrize(
    ("source", "arguments", "message"),
    [
        ("absent.csv", {}, "absent.csv"),
        ("absent.db", {"run": 1}, "no log here"),
        ("a.csv", {"run": 1}, "cannot be opened as a log"),
        ("a.csv", {"columns": {"voltag": "U1"}}, "Did you mean 'voltage'"),
        ("a.csv", {"units": {"current": ""}}, "is empty"),
        (DB, {}, "run='last'"),
        (DB, {"run": 7}, "has no run '7'"),
        (DB, {"run": 1, "discharge_positive": False}, "leave them out"),
        ("postgresql://me:hunter2@127.0.0.1/lab", {}, "run='last'"),
    ],
)
def test_bad_input_is_refused_with_the_fix(source, arguments, message):
    write("a.csv", TABLE)
    with Log(DB, create=True):
        pass
    with pytest.raises(InputError, match=message) as caught:
        db.read_recording(source, **arguments)
    assert "hunter2" not in str(caught.value)
    assert Path("a.csv").read_text() == TABLE
    assert not Path("absent.db").exists()


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, db; print(sorted({'numpy', 'polars', 'sqlalchemy'} & set(sys.modules)))"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "[]"
