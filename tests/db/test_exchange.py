"""Import and export."""

import re
from pathlib import Path

import openpyxl
import polars as pl
import pytest

from db import labels
from db.files.bdf import write_bdf
from db.files.reading import read_data_file
from db.log import importing
from db.log.reading import sample_frames
from db.log.store import Log
from tests.support import write
from tests.support.processes import cellbench, cellbench_json
from tests.support.runs import DB, simulate

ROWS = [f"{60 * k},{-2 if k <= 30 else 1},3.5,{1 + (k > 30)}" for k in range(91)]
TWO_STEPS = "\n".join(["Test Time / s,Current / A,Voltage / V,Step Count / 1", *ROWS])


def store(log, path, progress=lambda _: None):
    return importing.store_recording(log, read_data_file(Path(path)), "0", progress)


def test_each_cyclers_file_gives_its_published_answers(shared):
    folder = shared / "data/exports"
    answers = re.findall(r"^\| `(.+?)` \| (\d.*) \|$", (folder / "README.md").read_text(), re.M)
    assert len(answers) == len(list(folder.iterdir())) - 1
    with Log(DB, create=True) as log:
        for name, figures in answers:
            write_bdf(sample_frames(log, store(log, folder / name)[0]), Path("out.csv"))
            out = pl.read_csv("out.csv", infer_schema_length=None)
            time = out[labels.TIME]
            current = out[labels.CURRENT]
            voltage = out[labels.VOLTAGE]
            found = [len(out), time[-1] - time[0], current.min(), current.max()]
            found += [voltage.min(), voltage.max()]
            assert found == pytest.approx(list(map(float, figures.split("|"))), rel=1e-5), name


def test_steps_add_up_across_batches(monkeypatch):
    monkeypatch.setattr(importing, "_ROWS_AT_ONCE", 7)
    with Log(DB, create=True) as log:
        steps = log.steps(store(log, write("a.csv", TWO_STEPS))[0].id)
    found = [x for s in steps for x in (s.duration, s.charge_in, s.charge_out, s.energy_out)]
    assert found == pytest.approx([1800, 0, 1, 3.5, 3600, 1, 0, 0])


def test_an_import_that_is_broken_off_leaves_nothing():
    def interrupt(_):
        raise KeyboardInterrupt

    with Log(DB, create=True) as log:
        with pytest.raises(KeyboardInterrupt):
            store(log, write("a.csv", TWO_STEPS), interrupt)
        assert not log.runs()
        with log.engine.connect() as connection:
            assert not connection.exec_driver_sql("SELECT * FROM samples").all()


@pytest.mark.slow
def test_a_second_import_says_so_and_a_name_never_becomes_a_formula():
    assert cellbench_json(f"import {write('=1+1', TWO_STEPS)}")["rows"] == 91
    assert "already imported, as run 1" in cellbench("import =1+1").stdout
    cellbench("export 1 --out a.xlsx")
    book = openpyxl.load_workbook("a.xlsx")
    assert [c.data_type for row in book["Run"] for c in row if c.value == "=1+1"] == ["s"]
    assert book["Data"].max_row == 92
    assert dict(zip(*book["Cycles"].values, strict=True))["Charge Out / Ah"] == pytest.approx(1)


@pytest.mark.slow
def test_the_formats_validator_accepts_our_csv_and_parquet_holds_the_same():
    import bdf

    result = simulate("Discharge at 1C for 3 min", noise=False)
    with Log(DB) as log:
        for name in ("a.bdf.csv", "a.parquet"):
            write_bdf(sample_frames(log, result.run), Path(name))
    verdict = bdf.validate("a.bdf.csv")
    table = pl.read_csv("a.bdf.csv")
    assert verdict["ok"]
    assert verdict["time_stats"]["monotonic"]
    assert table[labels.NET_CHARGE][-1] == pytest.approx(-0.1, rel=0.01)
    plain = table.columns[:12]
    assert pl.read_parquet("a.parquet")[plain].equals(table[plain])
