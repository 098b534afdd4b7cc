"""The web page, in a browser: a very long run, and a live one."""

import os
import signal
import time
from dataclasses import replace
from functools import partial

import numpy as np

from db.log.reading import sample_frames
from db.log.records import Batch, SampleRow
from db.log.store import Log
from tests.benchmarks.timing import show
from tests.support import write
from tests.support.pages import browser_page, serving
from tests.support.processes import started
from tests.support.runs import DB, simulate

SAMPLES = 10_000_000
BATCH = 100_000
MINUTES = float(os.environ.get("PAGE_MINUTES", 10))
DRAWN = "document.querySelector('.plots')?.data?.[0]?.x"


def store_a_long_run():
    """Stores a run of noise, in the layout of a real run with `auto`."""
    like = simulate("Rest for 5 s").run
    random = np.random.default_rng(0)
    outputs = [
        [row] for row in random.random((BATCH, len(like.layout["estimators"][0]["columns"])))
    ]
    noise = random.random(BATCH).tolist()
    with Log(DB) as log:
        run = log.add_run(replace(like, status="completed"), [])
        for first in range(0, SAMPLES, BATCH):
            rows = [
                SampleRow(k, k, None, 1, 1, False, x, 3 + x, 0, 0, 25, (3 + x, 25 + x, x))
                for k, x in enumerate(noise, first)
            ]
            log.write(run.id, Batch(samples=rows, estimates=outputs))


def timed(what, action, until, page, target=1):
    """Shows how long it is from the action until the JavaScript condition `until` holds."""
    began = time.perf_counter()
    action()
    page.wait_for_function(f"() => {until}")
    seconds = time.perf_counter() - began
    show(what, f"{seconds:.2f} s", f"{target} s", seconds <= target)


def long_run(page):
    """Measures opening the long run, and zooming into it."""
    timed(
        "Open 10 million samples",
        lambda: page.evaluate("location.hash = '#/run/2'"),
        f"{DRAWN}?.length",
        page,
    )
    for hours in (1500, 10, 0.1):
        change = {"xaxis.range[0]": 100, "xaxis.range[1]": 100 + hours}
        zoom = f"void Plotly.relayout(document.querySelector('.plots'), {change})"
        until = f"{DRAWN}.at(-1) < {100.1 + hours}"
        timed(f"Zoom to {hours} h", lambda zoom=zoom: page.evaluate(zoom), until, page)


def live_run(page):
    """Measures how soon the page shows a sample, a hung controller and a killed one."""
    schedule = write("s.txt", "Discharge at C/10 for 1 hour")
    with started(f"run {schedule} --cell example --bench sim --speed 1") as controller:
        page.evaluate("location.hash = '#/run/3'")
        page.locator(".tile.running .figures").wait_for()
        delays = []
        for _ in range(60):
            shown = page.text_content(".spread div")
            changed = "shown => document.querySelector('.spread div').textContent != shown"
            page.wait_for_function(changed, arg=shown)
            now = time.time()
            hours, minutes, seconds = clock_on(page)
            delays.append((now, 3600 * hours + 60 * minutes + seconds))
        with Log(DB) as log:
            start = next(sample_frames(log, log.run(3)))["Unix Time / s"][0]
        worst = max(now - start - at for now, at in delays)
        show("From a sample to the page, at worst", f"{worst:.2f} s", "1 s", worst <= 1)
        for sent, state in ((signal.SIGSTOP, "stale"), (signal.SIGKILL, "interrupted")):
            until = f"document.querySelector('.tile.{state}')"
            timed(f"Shown as {state}", partial(controller.send_signal, sent), until, page, 5)


def memory(page):
    """Measures the page's heap. At 150 times real time, 10 minutes bring a day of samples."""
    schedule = write("s.txt", "Discharge at C/1000 for 200 hours")
    with started(f"run {schedule} --cell example --bench sim --speed 150"):
        page.evaluate("location.hash = '#/run/4'")
        page.locator(".tile.running .figures").wait_for()
        tools = page.context.new_cdp_session(page)
        megabytes = []

        def heap():
            page.wait_for_timeout(100)
            tools.send("HeapProfiler.collectGarbage")
            return tools.send("Runtime.getHeapUsage")["usedSize"] / 1e6

        for _ in range(5):
            page.wait_for_timeout(60_000 * MINUTES / 5)
            megabytes.append(min(heap() for _ in range(10)))  # some catch a reply on its way
    figure = ", ".join(f"{each:.1f}" for each in megabytes) + " MB"
    flat = megabytes[-1] < 1.05 * megabytes[2]
    show(f"The page's heap, over {MINUTES:g} minutes", figure, "flat", flat)


def clock_on(page):
    """The hours, minutes and seconds of the test time that the page shows."""
    return [0, *map(int, page.text_content(".spread div").split()[0].split(":"))][-3:]


def main():
    store_a_long_run()
    with serving() as link, browser_page() as page:
        page.goto(link)
        page.locator(".tile").first.wait_for()
        long_run(page)
        live_run(page)
        memory(page)
