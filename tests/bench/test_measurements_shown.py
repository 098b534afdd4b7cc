"""Named measurements on the page, in a report and in `watch`."""

import math
import time
from pathlib import Path

import pytest
from fastapi.testclient import TestClient

from bench.reports.run import write_report
from bench.web.access import Access
from bench.web.server import create_app
from db.log.records import Batch, SampleRow
from db.log.store import Log
from tests.support.logs import add_run
from tests.support.pages import browser_page, serving
from tests.support.processes import cellbench
from tests.support.runs import DB

PRESSURE = "Pressure / kPa"
MARKUP = "<b>Strain</b> & / <i>m/m"
PLOTTED = "plots => plots.flatMap(plot => plot.data).map(line => [line.name, line.y.at(-1)])"


@pytest.fixture
def log():
    with Log(DB, create=True) as log:
        yield log


def measuring_run(log, labels=(PRESSURE, MARKUP)):
    return add_run(log, layout={"readings": [], "estimators": [], "measurements": list(labels)})


def measure(log, run, second, *values):
    """Logs one sample, and makes it the run's latest."""
    row = SampleRow(second, second, None, 1, 1, False, 0, 3.6, 0, 0, 25, [], values)
    known = [None if math.isnan(value) else value for value in values]
    shown = {"saved_at": time.time(), "time": second, "step": 1, "text": "Rest", "voltage": 3.6}
    if values:
        shown["measurements"] = dict(zip(run.measurements, known, strict=True))
    log.write(run.id, Batch(samples=[row], estimates=[[]], shown=shown))


def test_the_api_keeps_a_tiny_value_and_a_missing_one(log):
    run = measuring_run(log)
    measure(log, run, 0, 101.325, 1.25e-8)
    measure(log, run, 1, math.nan, 2.5e-8)
    client = TestClient(create_app(log, Access("127.0.0.1", ""), Path()), "http://localhost")
    assert client.get("/api/runs/1/details").json()["measurements"] == [PRESSURE, MARKUP]
    assert client.get("/api/runs/1").json()["now"]["measurements"] == {
        PRESSURE: None,
        MARKUP: 2.5e-8,
    }
    columns = client.get("/api/runs/1/series").json()["columns"]
    assert columns[PRESSURE]["max"] == [101.325, None]
    assert columns[MARKUP]["min"] == [1.25e-8, 2.5e-8]


@pytest.mark.slow
def test_watch_gives_each_latest_value(log):
    run = measuring_run(log, [PRESSURE, "Flow / L/min", "pH / 1"])
    measure(log, run, 0, 512.25, math.nan, 7.0)
    row = cellbench("watch --once").stdout
    assert row.endswith("Rest; Pressure 512.25 kPa; Flow - L/min; pH 7\n")


def axis_titles(page):
    """Gives the titles of the upright axes as they are drawn, without the breaks of their lines."""
    titles = page.locator(".infolayer text[class^=y]").all_text_contents()
    return [title.replace(" ", "") for title in titles]


@pytest.mark.needs_service
@pytest.mark.needs_service
def test_the_page_and_the_report_plot_each_under_its_label_as_text(log):
    run = measuring_run(log)
    measure(log, run, 0, 100.0, 1e-8)
    measure(log, run, 1, 110.0, 2e-8)
    without_any = measuring_run(log, [])
    measure(log, without_any, 0)
    titles = {"Pressure/kPa", "<b>Strain</b>&/<i>m/m"}
    with browser_page() as page, serving() as link:

        def await_pressure(value):
            has_it = "line => line.name == 'Pressure' && line.y.at(-1) == value"
            plotted = f"value => document.querySelector('.plots')?.data?.some({has_it})"
            page.wait_for_function(plotted, arg=value)

        page.goto(f"{link}#/run/1")
        await_pressure(110)
        measure(log, run, 2, 512.25, 3e-8)
        await_pressure(512.25)
        assert page.locator(".tile .measurement").all_text_contents() == [
            "Pressure512.25kPa",
            "<b>Strain</b> &3e-8<i>m/m",
        ]
        assert titles <= set(axis_titles(page))

        page.evaluate("location.hash = '#/overlay/2,1'")
        page.locator(".legendtext").nth(1).wait_for()
        assert titles <= set(axis_titles(page))

        write_report(log, run, Path("report.html"))
        page.goto(Path("report.html").absolute().as_uri())
        assert page.locator("figcaption").all_inner_texts()[-2:] == [PRESSURE, MARKUP]
        assert titles <= set(axis_titles(page))
        lines = page.locator(".plot").evaluate_all(PLOTTED)
        assert [last for _, last in lines[-2:]] == [512.25, 3e-8]
