"""A backup in a folder that may not be written."""

import os
import shlex
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest
from sqlalchemy import create_engine

from db.log.connection import migrate
from tests.support import missing
from tests.support.runs import DB, simulate

ARCHIVE = Path("archive")
BACKUP = ARCHIVE / "friday.db"
# Many commands in one process, since each start takes a second.
PROGRAM = f"""
import sys, bench
from bench.cli import main

for command in sys.argv[1:]:
    sys.argv = ["cellbench", *command.split(), "--db", "{BACKUP}"]
    try:
        main()
    except SystemExit as ending:
        print("exit", ending.code)
print("samples", len(bench.Result(1, "{BACKUP}").samples))
"""
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform == "win32", reason="it needs POSIX permissions"),
]


def without_privilege(*commands):
    prefix = ""
    if os.geteuid() == 0:
        if not shutil.which("setpriv"):
            missing("root may write anywhere, and there is no setpriv to give that up")
        prefix = "setpriv --bounding-set=-dac_override --inh-caps=-dac_override"
    arguments = [*shlex.split(prefix), sys.executable, "-c", PROGRAM, *commands]
    done = subprocess.run(arguments, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def as_it_is_today():
    shutil.copyfile(DB, BACKUP)


def as_the_first_release_wrote_it():
    engine = create_engine(f"sqlite:///{BACKUP}")
    with engine.begin() as connection:
        migrate(connection, "0001")
    engine.dispose()
    with closing(sqlite3.connect(BACKUP, isolation_level=None)) as old:
        old.execute("PRAGMA journal_mode = WAL")
        old.execute(f"ATTACH '{DB}' AS today")
        for table in ("runs", "run_files", "samples", "estimates", "steps", "events", "overview"):
            columns = ", ".join(row[1] for row in old.execute(f"PRAGMA main.table_info({table})"))
            old.execute(f"INSERT INTO main.{table} SELECT {columns} FROM today.{table}")


def with_side_files(*endings):
    """The run's name is in the write-ahead log alone."""
    with closing(sqlite3.connect(DB, isolation_level=None)) as live:
        live.execute("UPDATE runs SET name = 'latest'")
        for ending in ("", *endings):
            shutil.copyfile(f"{DB}{ending}", f"{BACKUP}{ending}")


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (as_it_is_today, "schedule"),
        (as_the_first_release_wrote_it, "schedule"),
        (lambda: with_side_files("-wal"), "latest"),
        (lambda: with_side_files("-wal", "-shm"), "latest"),
    ],
)
def test_it_is_read_and_left_as_it_is(make, name):
    samples = len(simulate("Discharge at 1 A for 20 s", estimators=("coulomb",)).samples)
    ARCHIVE.mkdir()
    make()
    before = {file: file.read_bytes() for file in ARCHIVE.iterdir()}
    for file in before:
        file.chmod(0o444)
    ARCHIVE.chmod(0o555)
    try:
        done = without_privilege(
            "runs",
            "export 1 --out run.csv",
            "backup --out again.db",
            "run schedule.txt --cell example --bench sim --estimator coulomb",
        )
    finally:
        ARCHIVE.chmod(0o755)
    lines = done.stdout.splitlines()
    assert [line for line in lines if line.startswith("exit")] == ["exit 0"] * 3 + ["exit 2"]
    assert "is read-only" in done.stderr or "cannot be written" in done.stderr
    assert name in lines[1]
    assert lines[-1] == f"samples {samples}"
    assert len(Path("run.csv").read_text().splitlines()) == samples + 1
    assert {file: file.read_bytes() for file in ARCHIVE.iterdir()} == before
