"""No output may land on a file that belongs to a log."""

import os
import sys
from pathlib import Path

import pytest

from db.log.file_names import refuse_own_file
from db.log.store import Log
from profiles.errors import InputError
from tests.db.commands import exit_status

LOG = Path("lab/cells.db")


@pytest.fixture(autouse=True)
def log():
    LOG.parent.mkdir()
    with Log(LOG, create=True) as opened:
        yield opened


@pytest.mark.parametrize("named", [LOG, None])
@pytest.mark.parametrize(
    "name",
    [
        "lab/cells.db-wal",
        "lab/cells.db-shm",
        "lab/cells.db-journal",
        "lab/cells.db-token",
        "lab/cells.db-moved",
        "lab/cells.db-locks",
        "lab/cells.db-locks/queue",
        "lab/../lab/./cells.db-wal",
        "lab/CELLS.DB-WAL",
        "lab/Cells.db-Locks/new/run.csv",
        "lab/cells.db-wal.",
    ],
)
def test_its_files_are_refused_whether_or_not_the_log_is_named(name, named):
    with pytest.raises(InputError, match=r"belongs to the log .*cells\.db"):
        refuse_own_file(Path(name), named)


@pytest.mark.skipif(sys.platform == "win32", reason="links need a privilege there")
def test_links_are_seen_through():
    Path("folder").symlink_to("lab")
    Path("soft.csv").symlink_to("lab/cells.db-journal")
    Path("alias.db").symlink_to(LOG)
    os.link("lab/cells.db-wal", "hard.csv")
    for name in (
        "folder/cells.db-wal",
        "soft.csv",
        "hard.csv",
        "alias.db-token",
        "folder/cells.db",
    ):
        with pytest.raises(InputError, match=r"belongs to the log|is a database"):
            refuse_own_file(Path(name), Path("alias.db"))


@pytest.mark.parametrize("name", ["lab/cells.csv", "cells.db-wal", "lab/door-locks/a", os.devnull])
def test_other_names_are_free(name):
    refuse_own_file(Path(name), LOG)


@pytest.mark.parametrize(
    "command",
    [
        "export 1 --out",
        "report 1 --out",
        "backup --out",
        "estimate 1 --cell example --out",
        "identify 1 --out",
        "identify 1 --out cell.yaml --report",
        "run demo --cell example --bench sim --trace",
        "resume 1 --trace",
        "up --bench sim --until-idle --trace",
        "doctor --bench sim --trace",
    ],
)
@pytest.mark.parametrize("name", ["new.db", "new.db-wal"])
def test_every_command_refuses_them_even_before_the_log_exists(command, name, capsys):
    assert exit_status(*command.split(), name, "--db", "new.db") == 2
    assert f"{name}: belongs to the log new.db" in capsys.readouterr().err
    assert not list(Path().glob("new.db*"))


def test_so_does_a_command_that_has_no_log(capsys):
    assert exit_status("sim", "sim", "--cell", "example", "--out", f"{LOG}-shm") == 2
    assert "belongs to the log" in capsys.readouterr().err
