"""Named measurements come back as they were written, wherever samples go."""

import csv
import json
import math
import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import openpyxl
import polars as pl
import pytest
from sqlalchemy import create_engine

from db.central import versions
from db.files.bdf import write_bdf
from db.files.reading import read_data_file
from db.log import overview, read_only
from db.log.backup import back_up
from db.log.connection import migrate
from db.log.importing import store_recording
from db.log.reading import sample_frames, stored_recording
from db.log.records import Batch, SampleRow
from db.log.store import Log
from db.log.writer import RunWriter
from db.opening import open_for_reading
from profiles.errors import InputError
from tests.support.logs import LAYOUT, add_run, assert_all_copied, grow, sync
from tests.support.postgres import sql
from tests.support.processes import cellbench
from tests.support.runs import DB

EXPECTED = {
    "Pressure / Pa": [101325.125, 101325.12500000001, None, -2.5e12],
    "Reference Electrode / V": [1e-9, 0.0, -0.1, None],
    "Tab Temperature / degC": [None, 70.1, 1 / 3, 2500.0],
    '=1+1, "x" / %': [5e-324, 1e300, -1.0, 2.0],
}
ROWS = list(zip(*EXPECTED.values(), strict=True))


def batch_of(rows, first=0):
    samples = []
    for k, row in enumerate(rows, first):
        values = [math.nan if value is None else value for value in row]
        samples.append(SampleRow(k, k, k, 1, 1, False, 0, 3.7, 0, 0, 20, [3.7, 25], values))
    return Batch(samples, [[[0.5, 0.25]] for _ in samples])


def new_run(log, labels=EXPECTED):
    return add_run(log, layout=LAYOUT | {"measurements": list(labels)})


def measured_in(table):
    return table.select(list(EXPECTED)).to_dict(as_series=False)


def table_of(source, run="last"):
    with open_for_reading(source) as log:
        return pl.concat(sample_frames(log, log.run(run)))


@pytest.fixture
def stored():
    with Log(DB, create=True) as log:
        run = new_run(log)
        log.write(run.id, batch_of(ROWS))
        log.write(run.id, Batch(run_changes={"status": "completed"}))


def test_they_come_back_exactly_between_the_readings_and_the_estimates(stored):
    table = table_of(DB)
    assert measured_in(table) == EXPECTED
    assert table.columns[11:17] == ["Surface Temperature / degC", *EXPECTED, "SOC / 1"]


def test_a_run_without_any_stores_nothing():
    with Log(DB, create=True) as log:
        run = add_run(log)
        grow(log, run, 0, 3)
    assert run.measurements == []
    with closing(sqlite3.connect(DB)) as log:
        assert log.execute("SELECT DISTINCT measurements FROM samples").fetchall() == [(None,)]


@pytest.mark.parametrize("field", ["NULL", "x'00'", "zeroblob(24)"])
def test_a_damaged_field_is_refused(stored, field):
    with closing(sqlite3.connect(DB, isolation_level=None)) as log:
        log.execute(f"UPDATE samples SET measurements = {field} WHERE number = 2")
    with pytest.raises(InputError, match="is damaged"):
        table_of(DB)


@pytest.mark.slow
def test_every_export_holds_them(stored):
    write_bdf([table_of(DB)], Path("a.csv"))
    write_bdf([table_of(DB)], Path("a.parquet"))
    assert measured_in(pl.read_parquet("a.parquet")) == EXPECTED
    header, *rows = csv.reader(Path("a.csv").read_text().splitlines())
    for label, values in EXPECTED.items():
        fields = [row[header.index(label)] for row in rows]
        assert [float(field) if field else None for field in fields] == values
    cellbench("export 1 --out a.xlsx")
    columns = {
        column[0].value: column for column in openpyxl.load_workbook("a.xlsx")["Data"].columns
    }
    for label, values in EXPECTED.items():
        assert columns[label][0].data_type == "s"
        found = np.array([cell.value for cell in columns[label][1:]], dtype=float)
        np.testing.assert_allclose(found, np.array(values, dtype=float), rtol=1e-15)


@pytest.mark.parametrize("most_samples_read", [0, 40_000])
def test_a_plot_loses_no_spike(monkeypatch, most_samples_read):
    monkeypatch.setattr(overview, "_MOST_SAMPLES_READ", most_samples_read)
    rows = [(101325.125, None)] * 600
    rows[131] = (8e5, 2.0**-30)
    with Log(DB, create=True) as log:
        run = new_run(log, ["Pressure / Pa", "Leak / A"])
        log.write(run.id, batch_of(rows[:140]))
        log.write(run.id, batch_of(rows[140:], first=140))
        with log.engine.connect() as connection:
            found = overview.envelope(connection, run, 0, 600, 2)
    assert found.high["Pressure / Pa"].tolist() == [8e5, 101325.125]
    assert found.low["Pressure / Pa"].tolist() == [101325.125, 101325.125]
    np.testing.assert_equal(found.low["Leak / A"], [2.0**-30, math.nan])
    assert found.high["SOC / 1"].tolist() == [0.5, 0.5]


def test_a_backup_holds_them(stored):
    with Log(DB) as log:
        back_up(log, Path("copy.db"), lambda _: None)
    assert measured_in(table_of("copy.db")) == EXPECTED


def test_a_log_that_is_written_over_is_saved_with_them():
    with Log(DB, create=True):
        pass
    shutil.copyfile(DB, "empty.db")
    with Log(DB) as log:
        writer = RunWriter(log, new_run(log).id)
        writer.submit(batch_of(ROWS[:2]))
        assert writer.flush(30)
        shutil.copyfile("empty.db", DB)
        writer.submit(batch_of(ROWS[2:], first=2))
        assert writer.close(lambda: True)
    assert "rescued" in log.path.name
    assert measured_in(table_of(log.path)) == EXPECTED


def test_a_recording_carries_them_apart_from_the_probes_and_an_import_stores_them(stored):
    with Log(DB) as log:
        recording = stored_recording(log, log.run(1))
        assert list(recording.temperatures) == ["Surface Temperature / degC"]
        assert list(recording.measurements) == list(EXPECTED)
        store_recording(log, replace(recording, name="again"), "0", lambda _: None)
    assert measured_in(table_of(DB, 2)) == EXPECTED


@pytest.mark.parametrize(
    "label",
    [
        "Tab Temperature / degC",
        "Temperature / degC",
        "Reference Electrode / V",
        "Voltage / mV",
        "Current / mA",
        "Cell 1 Voltage / mV",
        "Surface Temperature / K",
        "Rec / V",
        "Data Point / 1",
    ],
)
def test_no_name_misleads_the_reading_of_our_own_export(label):
    with Log(DB, create=True) as log:
        log.write(new_run(log, [label]).id, batch_of([[900.0]] * 3))
    write_bdf([table_of(DB)], Path("a.csv"))
    recording = read_data_file(Path("a.csv"))
    assert "Battery Data Format" in recording.account[0]
    assert recording.current.tolist() == [0] * 3
    assert recording.voltage.tolist() == [3.7] * 3
    assert recording.cell_voltages.tolist() == [[3.7]] * 3
    temperatures = {name: values.tolist() for name, values in recording.temperatures.items()}
    assert temperatures == {"Surface Temperature / degC": [25] * 3}


def test_the_central_database_gives_what_the_log_gives(stored, postgres):
    url = postgres.new_database()
    sync(DB, url)
    assert_all_copied([DB], url)
    assert measured_in(table_of(url)) == EXPECTED
    for label, values in EXPECTED.items():
        query = "SELECT label, value FROM cellbench.lab_measurements ORDER BY number"
        assert [value for name, value in sql(url, query) if name == label] == values
    assert sql(url, "SELECT count(DISTINCT label) FROM cellbench.lab_readings") == [(2,)]
    with open_for_reading(url) as central, central.engine.connect() as connection:
        found = overview.envelope(connection, central.run(1), 0, 3, 1)
    assert found.low["Pressure / Pa"].tolist() == [-2.5e12]


def write_earlier_log(revision):
    layout = json.dumps({"readings": [], "estimators": []})
    run = (1, "u", "n", "run", "completed", "", 1, "c", "b", "a", 0, 0, "0", "{}", "{}", layout)
    engine = create_engine(f"sqlite:///{DB}")
    with engine.begin() as connection:
        migrate(connection, revision)
        places = ", ".join("?" * len(run))
        connection.exec_driver_sql(f"INSERT INTO runs VALUES ({places}, '', '', NULL, 'pc')", run)
        connection.exec_driver_sql(
            "INSERT INTO samples VALUES (1, 0, 0, 0, 1, 1, 0, -2, 3.6, 0, 0, 25, x'')"
        )
    engine.dispose()


@pytest.mark.parametrize("revision", ["0001", "0002", "0003"])
def test_an_earlier_log_keeps_its_samples_and_takes_measurements(revision):
    write_earlier_log(revision)
    with Log(DB) as log:
        log.write(new_run(log).id, batch_of(ROWS))
    assert table_of(DB, 1).select("Current / A", "Voltage / V").rows() == [(-2, 3.6)]
    assert measured_in(table_of(DB, 2)) == EXPECTED


def test_an_earlier_log_that_is_read_only_is_read_and_left_as_it_is(monkeypatch):
    write_earlier_log("0003")
    before = DB.read_bytes()
    monkeypatch.setattr(read_only, "is_read_only", lambda path: path.name == DB.name)
    assert table_of(DB)["Voltage / V"].to_list() == [3.6]
    assert DB.read_bytes() == before


def test_an_earlier_log_goes_on_in_an_earlier_central_database(postgres):
    write_earlier_log("0003")
    url = postgres.new_database()
    earlier = [file.read_text() for file in versions._MIGRATIONS[:2]]  # noqa: SLF001
    statements = ["CREATE SCHEMA cellbench", "SET search_path = cellbench", *earlier]
    sql(url, ";\n".join([*statements, "UPDATE format SET version = 2"]))
    sync(DB, url)
    with Log(DB) as log:
        log.write(new_run(log).id, batch_of(ROWS))
    assert sync(DB, url)[0].forks == {}
    assert_all_copied([DB], url)
    assert measured_in(table_of(url, 2)) == EXPECTED
