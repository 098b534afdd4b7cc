"""Measures the figures of docs/web.md: python -m tests.benchmarks.page"""

import contextlib
import signal
import tempfile
import time
from dataclasses import replace

import numpy as np

from db.log.records import Batch, SampleRow
from db.log.store import Log
from tests.support import write
from tests.support.pages import browser_page, serving
from tests.support.processes import started
from tests.support.runs import DB, simulate

SAMPLES, BATCH = 10_000_000, 100_000
DRAWN = "document.querySelector('.plots')?.data?.[0]?.x"


def store_a_long_run():
    """Noise, in the layout of a real run with `auto`."""
    like, random = simulate("Rest for 5 s").run, np.random.default_rng(0)
    outputs = [
        [row] for row in random.random((BATCH, len(like.layout["estimators"][0]["columns"])))
    ]
    noise = random.random(BATCH).tolist()
    with Log(DB) as log:
        run = log.add_run(replace(like, status="completed"), [])
        for first in range(0, SAMPLES, BATCH):
            rows = [
                SampleRow(k, k, None, 1, 1, False, x, 3 + x, 0, 0, 25, (3 + x, 25 + x))
                for k, x in enumerate(noise, first)
            ]
            log.write(run.id, Batch(samples=rows, estimates=outputs))


def timed(what, action, until, page):
    began = time.perf_counter()
    action()
    page.wait_for_function(f"() => {until}")
    print(f"{what}: {time.perf_counter() - began:.2f} s", flush=True)


def long_run(page):
    timed("Open", lambda: page.evaluate("location.hash = '#/run/2'"), f"{DRAWN}?.length", page)
    for hours in (1500, 10, 0.1):
        change = {"xaxis.range[0]": 100, "xaxis.range[1]": 100 + hours}
        zoom = f"void Plotly.relayout(document.querySelector('.plots'), {change})"
        until = f"{DRAWN}.at(-1) < {100.1 + hours}"
        timed(f"Zoom to {hours} h", lambda zoom=zoom: page.evaluate(zoom), until, page)


def live_run(page):
    schedule = write("s.txt", "Discharge at C/10 for 1 hour")
    with started(f"run {schedule} --cell example --bench sim --speed 1") as controller:
        page.evaluate("location.hash = '#/run/3'")
        page.locator(".tile.running .figures").wait_for()
        tools, delays = page.context.new_cdp_session(page), []
        for _ in range(3):
            for _ in range(15):
                shown = page.text_content(".spread div")
                changed = "shown => document.querySelector('.spread div').textContent != shown"
                page.wait_for_function(changed, arg=shown)
                now, (hours, minutes, seconds) = time.time(), clock_on(page)
                delays.append((now, 3600 * hours + 60 * minutes + seconds))
            tools.send("HeapProfiler.collectGarbage")
            print(f"Page memory: {tools.send('Runtime.getHeapUsage')['usedSize'] / 1e6:.1f} MB")
        with Log(DB) as log:
            start = log.run(3).started_at
        print(f"Sample to page: {max(now - start - at for now, at in delays):.2f} s at worst")
        for blow, state in ((signal.SIGSTOP, "stale"), (signal.SIGKILL, "interrupted")):
            until = f"document.querySelector('.tile.{state}')"
            timed(blow.name, lambda blow=blow: controller.send_signal(blow), until, page)


def clock_on(page):
    return [0, *map(int, page.text_content(".spread div").split()[0].split(":"))][-3:]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        store_a_long_run()
        with serving() as link, browser_page() as page:
            page.goto(link)
            page.locator(".tile").first.wait_for()
            long_run(page)
            live_run(page)
