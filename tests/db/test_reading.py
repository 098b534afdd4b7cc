"""Other tools' files."""

import gzip
import re
import zipfile
from datetime import datetime, timedelta
from itertools import count
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from db import labels
from db.files import containers
from db.files.reading import Hints, read_data_file
from db.files.workbook import write_workbook
from profiles.errors import InputError
from profiles.parsing import text

TIME = np.arange(40.0) * 60
CURRENT = np.repeat([0, -2.5, 0, 1.25, 0], 8)
VOLTAGE = 3.7 + 0.04 * CURRENT
CLOCK = [datetime(2024, 3, 1, 23, 45) + timedelta(seconds=each) for each in TIME]
CLEAN = {"Time (s)": TIME, "Current (A)": CURRENT, "Voltage (V)": VOLTAGE}


def csv(columns, separator=","):
    rows = [columns, *zip(*columns.values(), strict=True)]
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def read(content, **hints):
    Path("data").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_data_file(Path("data"), Hints(**hints))


def instead(old, **new):
    return csv({key: value for key, value in CLEAN.items() if not key.startswith(old)} | new)


def assert_clean(recording):
    found = [recording.time, recording.current, recording.voltage]
    np.testing.assert_allclose(found, [TIME, CURRENT, VOLTAGE], atol=1e-9)


@pytest.mark.parametrize(
    "content",
    [
        csv(CLEAN).upper(),
        "Cell 7;;\n;;\n" + csv(CLEAN, ";").replace(".", ",").replace("\n", "\r\n;;\r\n"),
        csv(CLEAN, "\t").encode("utf-16"),
        gzip.compress(csv(CLEAN).encode(), mtime=0),
        csv(CLEAN) + "2400.0,-1",
        "".join(f'"{line}"\n' for line in csv(CLEAN, '","').splitlines()),
        "".join(f'"{line}"\n' for line in csv(CLEAN).splitlines()),
        "Time,Current,Voltage\n[min],[mA],[V]"
        + csv({"": TIME / 60, " ": CURRENT * 1000, "  ": VOLTAGE})[5:],
        instead("Current", **{"I / µA": CURRENT * 1e6}).encode("latin-1"),
        instead("Current", current=-CURRENT),
        instead(
            "Current",
            Amps=abs(CURRENT),
            State=np.array(list("DRC"))[np.sign(CURRENT).astype(int) + 1],
        ),
        instead("Voltage", voltage=VOLTAGE * 1000),
        instead("Time", time=[f"0d 0:{int(each // 60)}:0" for each in TIME]),
        instead("Time", time=TIME / 3600, Date=[f"{each:%d.%m.%Y %I:%M:%S %p}" for each in CLOCK]),
        instead("Time", **{"Time (s)": TIME / 60, "Timestamp": CLOCK}),
        instead("Time", Timestamp=[f"{each:%d/%m/%Y %H:%M:%S}" for each in CLOCK]),
        instead("Time", Timestamp=[f"{each:%m/%d/%Y %I:%M:%S %p}" for each in CLOCK]),
        *(
            instead(
                "Time",
                Timestamp=[
                    datetime(2024, 3, 31, 1, 40) + timedelta(minutes=k, hours=leap * (k >= 20))
                    for k in range(40)
                ],
            )
            for leap in (1, -1)
        ),
    ],
    ids=count(),
)
def test_each_way_of_writing_a_test_reads_alike(content):
    assert_clean(read(content))


def test_parquet_matlab_and_a_workbook_of_several_sheets():
    frame = pl.DataFrame(CLEAN)
    frame.write_parquet("a")
    savemat("b", {"meas": {"Time": TIME, "Current": CURRENT, "Voltage": VOLTAGE}}, appendmat=False)
    halves = [(f"Channel_{k + 1}", CLEAN, frame[20 * k : 20 * k + 20].rows()) for k in (0, 1)]
    write_workbook([("About", ["a"], [["b"]]), *halves], Path("c"))
    for name in "abc":
        assert_clean(read_data_file(Path(name)))


@pytest.mark.parametrize(
    ("content", "flag", "hints"),
    [
        (instead("Voltage", U1=VOLTAGE), "--column", {"columns": {labels.VOLTAGE: "u1"}}),
        (instead("Current", I=CURRENT * 1000), "--unit", {"units": {labels.CURRENT: "mA"}}),
        (instead("Time", time=TIME / 3600), "--unit", {"units": {labels.TIME: "h"}}),
        (
            csv({labels.TIME: TIME, labels.CURRENT: -CURRENT, labels.VOLTAGE: VOLTAGE}),
            "--discharge-positive",
            {"discharge_positive": True},
        ),
        (
            instead("Current", I=abs(CURRENT), What=np.where(CURRENT < 0, "CC DChg", "CC Chg")),
            "--column state",
            {"columns": {"State": "What"}},
        ),
    ],
    ids=count(),
)
def test_what_stays_ambiguous_names_the_flag_that_settles_it(content, flag, hints):
    with pytest.raises(InputError, match=flag):
        read(content)
    assert_clean(read(content, **hints))


@pytest.mark.slow
@given(st.integers(120, 600), st.integers(5, 35), st.sampled_from(["utf-8", "utf-16"]))
def test_where_the_pieces_end_changes_neither_values_nor_places(size, line, encoding):
    lines = csv(CLEAN).splitlines()
    lines.insert(3, "")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "PIECE_BYTES", size)
        assert_clean(read("\r\n".join(lines).encode(encoding)))
        lines[line - 1] += ",5"
        with pytest.raises(InputError, match=rf"{line}\b.*more fields"):
            read("\r\n".join(lines).encode(encoding))


def test_what_unpacks_past_the_limit_or_is_damaged_is_refused(monkeypatch):
    monkeypatch.setattr(containers, "MAX_BYTES", 10**6)
    monkeypatch.setattr(containers, "MAX_BINARY_BYTES", 10**6)
    with zipfile.ZipFile("big", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet", " " * 2 * 10**6)
    for content in (Path("big").read_bytes(), gzip.compress(b" " * 2 * 10**6)):
        with pytest.raises(InputError, match="1 MB"):
            read(content)
    for magic in (b"PAR1", b"PK\3\4", b"NEWARE", b"MATLAB"):
        with pytest.raises(InputError, match="cannot be read"):
            read(magic + b"x" * 200)


def test_measured_files_in_another_letter_case_with_other_line_ends(shared):
    for path in sorted(shared.glob("data/exports/*.csv")):
        again = read(re.sub(rb"\r?\n", b"\r\n\r\n", path.read_bytes().upper()))
        np.testing.assert_array_equal(again.current, read_data_file(path).current, path.name)


def test_a_slow_charge_after_a_fast_discharge_shows_an_unsigned_current():
    current = np.repeat([0, 2, 0, 0.2], 10)
    voltage = np.r_[[4.0] * 10, np.linspace(3.9, 3.1, 10), [3.2] * 10, np.linspace(3.2, 4, 10)]
    with pytest.raises(InputError, match="magnitude"):
        read(csv(dict(zip(CLEAN, (TIME, current, voltage), strict=True))))


def test_no_measured_cell_is_refused_or_turned_round(shared):
    for path in shared.glob("data/cells/*/*.csv.gz"):
        assert "file discharges" not in read_data_file(path).account[-1], path.name
