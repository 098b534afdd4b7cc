import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from db.log import backup
from db.log.store import Log
from profiles.errors import InputError
from tests.support.logs import add_run, grow
from tests.support.processes import cellbench_json

DB = Path("cellbench.db")
OUT = Path("copies/50% a?.db")


@pytest.fixture
def log(monkeypatch):
    monkeypatch.setattr(backup, "_PAGES_AT_ONCE", 10)
    OUT.parent.mkdir()
    with Log(DB, create=True) as log:
        grow(log, add_run(log), 0, 1000)
        yield log


def ask(path, query):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute(query).fetchone()[0]


def test_a_log_that_is_written_all_the_while_is_copied_as_of_one_moment(log):
    firsts = iter(range(1000, 1100))
    backup.back_up(log, OUT, lambda _: grow(log, log.run(1), next(firsts), 1))
    assert list(OUT.parent.iterdir()) == [OUT]
    assert ask(DB, "SELECT count(*) FROM samples") > 1002
    for table in ("samples", "estimates"):
        assert ask(OUT, f"SELECT count(*) FROM {table}") == 1000
    assert ask(OUT, "PRAGMA integrity_check") == "ok"
    assert ask(OUT, "PRAGMA journal_mode") == "wal"  # or readers would block a restored log


@pytest.mark.slow
def test_the_command_names_the_copy(log):
    result = cellbench_json("backup")
    assert (result["runs"], Path(result["file"]).match("cellbench-2*-*.db")) == (1, True)
    assert ask(result["file"], "SELECT count(*) FROM samples") == 1000


def test_nothing_is_replaced_even_if_it_appears_meanwhile(log):
    for progress in (lambda _: OUT.write_text("mine"), None):
        with pytest.raises(InputError, match="exists"):
            backup.back_up(log, OUT, progress)
        assert [path.read_text() for path in OUT.parent.iterdir()] == ["mine"]


def test_a_copy_that_fails_leaves_nothing(log):
    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        backup.back_up(log, OUT, interrupt)
    with pytest.raises(InputError, match="No such file"):
        backup.back_up(log, OUT / "deeper.db", None)
    ask(DB, "PRAGMA wal_checkpoint(TRUNCATE)")
    page = ask(DB, "SELECT rootpage FROM sqlite_master WHERE name = 'samples'")
    with DB.open("rb+") as file:
        file.seek((page - 1) * ask(DB, "PRAGMA page_size"))
        file.write(b"\xff" * 100)
    with pytest.raises(InputError, match="damaged"):
        backup.back_up(log, OUT, lambda _: None)
    assert not list(OUT.parent.iterdir())
