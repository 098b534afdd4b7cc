"""Several PCs and one central database, as their users see them."""

import sys
from contextlib import ExitStack
from pathlib import Path

import psycopg
import pytest
from fastapi.testclient import TestClient

import bench
from bench.cli import main
from bench.web.access import Access
from bench.web.server import create_app
from db.log.store import Log
from db.opening import open_for_reading
from profiles.errors import InputError
from tests.support.logs import add_run, assert_all_copied, grow, sync
from tests.support.pages import browser_page, serving
from tests.support.postgres import PASSWORD, sql
from tests.support.processes import started, wait_until
from tests.support.runs import DB, simulate

WAITING = "SELECT count(*) FROM pg_locks WHERE NOT granted"


@pytest.fixture
def url(postgres):
    return postgres.new_database()


@pytest.fixture
def command(monkeypatch, capsys):
    """The command line in this process, which is far quicker. Gives all that it prints."""

    def command(arguments, expect=0):
        monkeypatch.setattr(sys, "argv", ["cellbench", *arguments.split()])
        with pytest.raises(SystemExit) as ending:
            main()
        printed = "".join(capsys.readouterr())
        assert ending.value.code == expect, printed
        assert PASSWORD not in printed
        return printed

    return command


def test_benches_sync_at_once_through_a_kill_and_a_crash_of_the_server(postgres, url):
    paths = [Path(f"pc{k}.db") for k in range(3)]
    with ExitStack() as stack:
        logs = [stack.enter_context(Log(path, create=True)) for path in paths]
        runs = [add_run(log, computer=log.path.stem) for log in logs]
        first = 0

        def measure(**more):
            nonlocal first
            for log, run in zip(logs, runs, strict=True):
                grow(log, run, first, 1500, **more)
            first += 1500

        def arrived():
            return sql(url, "SELECT count(*) FROM cellbench.samples") == [(3 * first,)]

        def in_mid_transaction(blow, followers):
            """Each has sent its samples and waits to send its estimates, or waits for its twin."""
            with psycopg.connect(url) as blocker:
                blocker.execute("LOCK TABLE cellbench.estimates")
                measure()
                wait_until(lambda: sql(url, WAITING) == [(followers,)])
                blow()
                blocker.close()

        measure()
        followers = [
            stack.enter_context(started(f"sync {url} --follow --db {path}", f"sync{k}"))
            for k, path in enumerate([*paths, paths[0]])
        ]
        told = [Path(f"sync{k}.err") for k in range(4)]
        wait_until(lambda: all("Copying to" in each.read_text() for each in told))
        assert arrived()
        in_mid_transaction(lambda: (followers[0].kill(), postgres.crash()), 4)
        try:
            measure(run_changes={"status": "completed"})
            wait_until(lambda: all("Trying again" in each.read_text() for each in told[1:]))
        finally:
            postgres.start()
        wait_until(arrived)
    assert_all_copied(paths, url)
    assert not any(PASSWORD in each.read_text() or "Traceback" in each.read_text() for each in told)


def test_a_read_only_user_gets_what_each_pc_gives(postgres, url, command, monkeypatch):
    with Log(Path("other.db"), create=True) as log:
        grow(log, add_run(log, computer="west"), 0, 10)
    monkeypatch.setenv("CELLBENCH_COMPUTER", "east")
    steps = ("Discharge at 1C for 3 min", "Rest for 1 min", "Charge at 1C for 3 min")
    simulate(*steps, estimators=("ekf", "coulomb"))
    assert "10 new samples of 1 run" in command(f"sync {url} --db other.db")
    assert '"runs": [{"local_id": 1, "id": 2}]' in command(f"sync {url} --json")
    assert "nothing new" in command(f"sync {url}")

    database = url.rpartition("/")[2]
    postgres.run(f"CREATE USER reader PASSWORD '{PASSWORD}'")
    lab = postgres.url(database, "reader")
    assert "needs SELECT" in command(f"runs --db {lab}", 2)
    sql(url, "GRANT USAGE ON SCHEMA cellbench TO reader")
    sql(url, "GRANT SELECT ON ALL TABLES IN SCHEMA cellbench TO reader")
    with Log(Path("third.db"), create=True) as log:
        add_run(log)
    assert "to own the database" in command(f"sync {lab} --db third.db", 2)

    west, east = command(f"runs --db {lab}").splitlines()[1:]
    assert ("west #1" in west, "stale" in west, "east #1" in east) == (True, True, True)
    assert "Run 1 is stale" in command(f"export 1 --out west.csv --db {lab}")
    for verb in ("export", "estimate --cell example --estimator coulomb"):
        command(f"{verb} 1 --out ours.csv")
        command(f"{verb} last --out theirs.csv --db {lab}")
        assert Path("theirs.csv").read_bytes() == Path("ours.csv").read_bytes()
    command(f"report 2 --out report.html --db {lab}")
    assert "east, where it is run 1" in Path("report.html").read_text("utf-8")
    assert "has no run '3'" in command(f"export 3 --out x.csv --db {lab}", 2)
    assert bench.Result(2, db=lab).steps.equals(bench.Result(1).steps)

    with open_for_reading(lab) as central, Log(DB) as log:
        theirs, ours = (
            TestClient(create_app(each, Access("127.0.0.1", "t"), Path()), "http://localhost")
            for each in (central, log)
        )
        for route in ("details", "series?points=50"):
            assert theirs.get(f"/api/runs/2/{route}").json() == (
                ours.get(f"/api/runs/1/{route}").json()
            )
        assert theirs.get("/api/runs/2").json()["now"] == ours.get("/api/runs/1").json()["now"]
        tiles = theirs.get("/api/channels").json()["channels"]
        assert [(tile["computer"], tile["run"]["id"]) for tile in tiles] == [
            ("east", 2),
            ("west", 1),
        ]
        refusal = theirs.post("/api/runs/1/stop", headers={"Authorization": "Bearer t"})
        assert (refusal.status_code, "read-only" in refusal.text) == (403, True)
        postgres.crash()
        try:
            outage = theirs.get("/api/runs/1")
            assert "cannot be reached" in command(f"runs --db {lab}", 2)
            assert "next sync goes on" in command(f"sync {url}", 1)
        finally:
            postgres.start()
        assert (outage.status_code, PASSWORD in outage.text) == (503, False)
        assert theirs.get("/api/runs/1").status_code == 200


@pytest.mark.needs_service
def test_the_page_shows_each_pc_and_offers_no_change(url):
    for name in ("east", "west"):
        with Log(Path(f"{name}.db"), create=True) as log:
            grow(log, add_run(log, computer=name), 0, 300)
        sync(log.path, url)
    with browser_page() as page, serving(db=url) as link:
        page.goto(link)
        page.get_by_text("whole lab, read-only").wait_for()
        page.locator(".tile.stale").nth(1).wait_for()
        assert page.locator("main h2").all_inner_texts() == ["east · b", "west · b"]
        page.get_by_text("west #1").click()
        page.locator(".plots .scatterlayer .trace").first.wait_for(state="attached")
        page.get_by_text("Report").wait_for()
        assert page.locator("button:visible").count() == 0
        page.get_by_text("History").click()
        page.get_by_role("cell", name="east #1").wait_for()
    assert PASSWORD not in Path("serve.out").read_text() + Path("serve.err").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run demo --cell example --bench sim --db {}", "takes a file"),
        ("import x.csv --db={}", "takes a file"),
        ("stop 1 --db {}", "takes a file"),
        ("up --bench sim --db {}", "takes a file"),
        ("backup --db {}", "takes a file"),
        ("sync {0} --db {0}", "takes a file"),
        ("runs {}", "goes after --db"),
        ("export 1 --out={}", "goes after --db"),
        ("sync {0} {0}", "goes after --db"),
        ("sync central.db", "is PostgreSQL"),
        ("sync {} --follow", "no log here"),
    ],
)
def test_mistakes_are_explained_and_leave_no_file(postgres, command, arguments, message):
    assert message in command(arguments.format(postgres.url("absent")), 2)
    assert not list(Path().iterdir())


def test_python_refuses_to_run_into_a_url(postgres):
    with pytest.raises(InputError, match="takes a file"):
        bench.run(["Rest for 1 s"], cell="example", bench="sim", db=postgres.url("absent"))


def test_follow_ends_at_once_for_a_wrong_password(postgres, command):
    with Log(DB, create=True):
        wrong = postgres.url("postgres").replace(PASSWORD, f"{PASSWORD}0")
        assert "Check the user" in command(f"sync {wrong} --follow", 2)
