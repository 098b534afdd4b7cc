import math
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from hypothesis import given
from hypothesis import strategies as st

from bench import __version__
from db.files.reading import read_data_file
from db.log.packing import pack_readings, unpack_readings
from db.log.schema import metadata
from db.log.store import Log
from profiles.errors import InputError
from profiles.finding import find_cell
from tests.support import write
from tests.support.runs import DB, simulate


def test_the_migrations_build_the_schema():
    with Log(DB, create=True) as log, log.engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []
        assert connection.exec_driver_sql("PRAGMA journal_mode").scalar() == "wal"


def test_a_run_keeps_what_it_ran_with():
    write("p.csv", "Time / s,Current / A\n0,-1\n5,0\n")
    text = 'name: "x\'); DROP TABLE runs; --"\nsteps: [Run p.csv]  # why\n'
    result = simulate(schedule=write("s.yaml", text), estimators=("ekf", "coulomb"))
    with Log(DB) as log:
        run = log.run("last")
        files = {file.role: file.text for file in log.files(1)}
    assert (run.name, run.version, run.simulated) == ("x'); DROP TABLE runs; --", __version__, True)
    assert run.instruments["daq"].startswith("HEWLETT-PACKARD,34970A")
    assert (files["schedule"], files["cell"]) == (text, find_cell("example").text)
    assert files["attached"] == Path("p.csv").read_text()
    assert "ea-psb10000" in files["bench"]
    assert {"SOC / 1", "coulomb SOC / 1"} <= set(result.samples.columns)


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("UPDATE alembic_version SET version_num = '9999'", "newer cellbench"),
        ("DROP TABLE alembic_version", "another program's database"),
    ],
)
def test_a_log_that_is_not_ours_to_change_is_left_alone(statement, message):
    with Log(DB, create=True), closing(sqlite3.connect(DB, isolation_level=None)) as connection:
        connection.execute(statement)
    before = DB.read_bytes()
    with pytest.raises(InputError, match=message):
        Log(DB)
    assert DB.read_bytes() == before


@given(st.lists(st.integers(-(2 * 10**9), 2 * 10**9).map(lambda n: n / 1e6) | st.just(math.nan)))
def test_readings_come_back_exactly(readings):
    np.testing.assert_array_equal(unpack_readings(pack_readings([readings]))[0], readings)


def test_a_recording_with_machine_names_bad_stamps_and_a_gap():
    times = [0, 1, 2, 0, 4, 5, 4000, 4001, 4002]
    rows = "".join(f"{time},3.7,-1\n" for time in times)
    recording = read_data_file(
        Path(write("r.csv", f"test_time_second,voltage_volt,current_ampere\n{rows}"))
    )
    assert recording.time.tolist() == [0, 1, 2, 2, 4, 5, 4000, 4001, 4002]
    assert np.flatnonzero(recording.after_gap).tolist() == [6]
    assert "row 4" in recording.notes[0]
