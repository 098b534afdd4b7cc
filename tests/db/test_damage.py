"""A damaged log is refused in words, and never read as if it were whole."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import bench
from profiles.errors import InputError
from tests.db.commands import exit_status
from tests.support.runs import DB, simulate

PAGE = 4096
EXPORT = "export 1 --out run.csv"


@pytest.fixture(autouse=True)
def run():
    return simulate("Discharge at 1 A for 300 s", estimators=("coulomb",))


def spoil_table(name):
    with closing(sqlite3.connect(DB)) as connection:
        query = "SELECT rootpage FROM sqlite_master WHERE name = ?"
        (page,) = connection.execute(query, [name]).fetchone()
    with DB.open("rb+") as file:
        file.seek((page - 1) * PAGE)
        file.write(b"\xa5" * PAGE)


@pytest.mark.parametrize(
    ("table", "commands"),
    [
        ("runs", ["runs", EXPORT, "stop 1", "pause 1", "resume 1", "backup"]),
        ("samples", [EXPORT, "report 1 --out run.html", "estimate 1 --cell example --out e.csv"]),
        ("events", ["export 1 --out run.xlsx", "report 1 --out run.html"]),
    ],
)
def test_commands_say_that_it_is_damaged(table, commands, capsys):
    spoil_table(table)
    for command in commands:
        assert exit_status(*command.split()) == 2, command
        error = capsys.readouterr().err
        assert "error: cellbench.db: " in error, command
        assert "damaged" in error, command
    assert not list(Path().glob("run.*"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "statement",
    [
        "DELETE FROM samples WHERE number = 100",
        "DELETE FROM estimates WHERE number = 100",
        "UPDATE samples SET readings = x'00' WHERE number = 100",
        "UPDATE samples SET voltage = 'high' WHERE number = 100",
        'UPDATE runs SET layout = \'{"readings": ["\'',
        "UPDATE runs SET name = CAST(x'ff' AS TEXT)",
        "UPDATE alembic_version SET version_num = '00#1'",
    ],
)
def test_damage_that_sqlite_cannot_see(statement, capsys):
    with closing(sqlite3.connect(DB, isolation_level=None)) as connection:
        connection.execute(statement)
    assert exit_status(*EXPORT.split()) == 2
    assert "cellbench.db: is damaged" in capsys.readouterr().err


def test_a_file_that_is_cut_short(capsys):
    shutil.copyfile(DB, "whole.db")
    for size in (50, PAGE, Path("whole.db").stat().st_size // 2):
        DB.write_bytes(Path("whole.db").read_bytes()[:size])
        assert exit_status(*EXPORT.split()) == 2
        assert "damaged" in capsys.readouterr().err


def test_python_raises_an_input_error():
    spoil_table("samples")
    with pytest.raises(InputError, match="is damaged"):
        _ = bench.Result(1).samples
