"""The page in a real browser."""

import time
from urllib.parse import urlsplit

import pytest

from db.log.records import Batch
from db.log.store import Log
from tests.support import write
from tests.support.logs import add_run
from tests.support.pages import browser_page, serving
from tests.support.processes import cellbench, cellbench_json, served, started, wait_until
from tests.support.queues import statuses
from tests.support.runs import DB, simulate

MARKUP = "<img src=x onerror=window.ran=1>"


@pytest.mark.needs_service
def test_a_test_is_started_watched_paused_and_seen_to_trip():
    # Nothing ends the discharge, so the cell's lowest voltage must.
    steps = "steps: [Rest for 20 hours, Discharge at 4C for 2 hours]"
    write("mine.yaml", f'name: "{MARKUP}"\n{steps}')
    with browser_page() as page, started("up --bench sim --speed 150"), serving() as link:
        page.on("dialog", lambda dialog: dialog.accept(MARKUP))
        page.goto(link)
        page.get_by_text("· up").wait_for()
        page.click("#start")
        for name, choice in {"channel": "a", "cell": "example", "schedule": "mine.yaml"}.items():
            page.select_option(f"select[name={name}]", choice)
        assert page.is_disabled("[name=confirm]")
        page.click("[name=check]")
        page.locator("output .problem").first.wait_for()
        page.click("[name=confirm]")
        page.locator(".tile.running .figures").wait_for()
        before = page.inner_text(".tile .spread")
        wait_until(lambda: page.inner_text(".tile .spread") != before)
        page.locator(".plots .scatterlayer .trace").first.wait_for(state="attached")
        assert "simulated" in page.inner_text(".tile").lower()
        page.click("[name=pause]")
        page.locator(".tile.paused").wait_for()
        page.click("[name=note]")
        page.get_by_text(f"Note: {MARKUP}").wait_for()
        page.click("[name=resume]")
        page.locator(".tile.running").wait_for()
        page.click("[name=skip]")
        page.locator(".tile.tripped").wait_for()
        assert cellbench_json("runs")[0]["reason"] in page.inner_text(".tile")
        page.locator(".events").get_by_text("the web page").nth(3).wait_for()
        assert MARKUP in page.inner_text(".tile")
        assert page.evaluate("window.ran") is None


@pytest.mark.needs_service
def test_a_change_of_cell_is_confirmed_and_a_latch_is_lifted():
    write("rest.txt", "Rest for 1 s")
    write("trip.txt", "Discharge at 5C for 10 s")
    with browser_page() as page, served("sim-pair", "--cell example --true-soc 0.3"):
        for schedule, serial in (("rest.txt", "A"), ("trip.txt", "B"), ("rest.txt", "B")):
            cellbench(f"submit {schedule} --cell example --channel a --serial {serial}")
        with started("up --bench served.yaml"), serving() as link:
            page.on("dialog", lambda dialog: dialog.accept())
            page.goto(link)
            page.get_by_text("take out A (example) and put in B (example)").wait_for()
            page.click("[name=cell-changed]")
            page.get_by_text("Run 3 is waiting for 'resume 2' or 'stop 2'").wait_for()
            page.click(".tile .latched")
            page.click("[name=stop]")
            wait_until(lambda: statuses() == ["completed", "stopped", "completed"])


@pytest.mark.needs_service
def test_a_prompt_is_known_by_its_field_and_not_by_the_reason():
    with Log(DB, create=True) as log, browser_page() as page, serving() as link:
        run = add_run(log, status="paused", reason="in other words")
        page.goto(f"{link}#/run/1")
        assert page.inner_text("[name=resume]") == "Resume"
        log.write(run.id, Batch(shown={"saved_at": time.time(), "prompt": "Close the door"}))
        page.get_by_role("button", name="Done, go on").wait_for()


@pytest.mark.needs_service
def test_history_is_searched_and_overlaid_and_the_page_outlasts_its_server():
    simulate("Discharge at 1C for 1 min", serial="first")
    simulate("Discharge at 2C for 1 min", serial="second")
    with browser_page() as page:
        with serving() as link:
            page.goto(f"{link}#/history")
            for run in ("Run 1", "Run 2"):
                page.get_by_label(run, exact=True).check()
            page.get_by_label("Search runs").fill("SECOND")
            assert page.get_by_role("checkbox").count() == 1
            page.get_by_text("Overlay the ticked runs").click()
            page.locator(".legendtext").nth(1).wait_for()
        page.locator("#offline").wait_for()
        with serving(urlsplit(link).port):
            page.locator("#offline").wait_for(state="hidden")
