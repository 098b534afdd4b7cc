"""The rack's programs, unchanged but for probes that note times on the machine's one clock."""

# ruff: noqa: SLF001
import asyncio
import json
import os
import sys
import time
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from tests.support import write

PERIOD = 0.1
_SECONDS_BETWEEN_TRIPS = 0.25


def controller():
    """`cellbench up`. A sample's lateness is from its deadline to the start of its reading."""

    from bench.cli import main
    from bench.control.stepper import Stepper
    from drivers.transports.tcp import TcpTransport

    late = []
    offs = []
    deadlines = {}
    before_sleeping = Stepper._verify_if_there_is_time
    take_sample = Stepper._sample
    send = TcpTransport.write

    async def note_deadline(self, now, deadline):
        deadlines[self] = deadline
        await before_sleeping(self, now, deadline)

    async def note_lateness(self, step, progress, change):
        sample = await take_sample(self, step, progress, change)
        if (deadline := deadlines.pop(self, None)) and progress.number == 1:
            late.append(sample.time - deadline)
        return sample

    async def note_off(self, data):
        await send(self, data)
        if data == b"OUTP OFF\n":
            offs.append((self._port, time.monotonic()))

    Stepper._verify_if_there_is_time = note_deadline
    Stepper._sample = note_lateness
    TcpTransport.write = note_off
    sys.argv[1:] = ["up", "--bench", "served.yaml"]
    try:
        main()
    finally:
        write("controller.json", json.dumps({"late": late, "offs": offs}))


def simulators(trips):
    """`cellbench sim`. Once the file `trip` is there, one cell after another reads 1 V high."""
    from bench.offline import simulation

    serve = simulation.serve

    @asynccontextmanager
    async def serve_and_trip(laboratory):
        async with serve(laboratory) as addresses:
            tripping = asyncio.create_task(trip(laboratory, addresses, int(trips)))
            yield addresses
            tripping.cancel()

    simulation.serve = serve_and_trip
    simulation.serve_bench("rack.yaml", "cell.yaml", Path("served.yaml"), 0.9, 0, True, len)


async def trip(laboratory, addresses, trips):
    """Trips one channel after another, and notes when each false reading was sent."""
    await until(Path("trip").exists, 0.5)
    channels = len(laboratory.plant.circuits)
    readings = []
    for k in (each % channels for each in range(trips)):
        stage = laboratory.devices[f"source{k}"].stage
        daq = laboratory.devices[f"daq{k // 3}"]
        sensor = daq.sensors[f"{k % 3 + 1}01"]
        sent = []

        def execute(line, daq=daq, sent=sent):
            reply = type(daq).execute(daq, line)
            if line == "READ?":
                sent.append(time.monotonic())
            return reply

        sensor.offset = 1.0
        daq.execute = execute
        await until(lambda stage=stage: not stage.on)
        sensor.offset = 0.0
        del daq.execute
        readings.append((int(addresses[f"source{k}"].split("::")[2]), sent[0]))
        await until(lambda stage=stage: stage.current)  # it has been resumed
        await asyncio.sleep(_SECONDS_BETWEEN_TRIPS)
    write("readings.json", json.dumps(readings))


async def until(condition, every=0.02):
    while not condition():  # noqa: ASYNC110
        await asyncio.sleep(every)


def pages(link):
    """Two overviews and three runs' plots. The browser stands in for other computers' browsers."""
    from tests.support.pages import browser_page

    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
    with browser_page() as first:
        tools = first.context.browser.new_browser_cdp_session()
        for process in tools.send("SystemInfo.getProcessInfo")["processInfo"]:
            with suppress(OSError):  # Linux shares the processor between sessions first
                Path(f"/proc/{process['id']}/autogroup").write_text("19")
        for k, view in enumerate(("", "", "run/1", "run/2", "run/3")):
            page = first.context.browser.new_page() if k else first
            page.goto(link)
            page.evaluate(f"location.hash = '#/{view}'")
        write("pages open", "")
        while not Path("readings.json").exists():
            page.wait_for_timeout(1000)


def timer():
    """Notes how late a bare asyncio timer is, which is the least that a sample can be."""

    async def measure():
        loop = asyncio.get_running_loop()
        late = []
        while not Path("trip").exists():  # noqa: ASYNC240
            deadline = loop.time() + PERIOD
            await asyncio.sleep(PERIOD)
            late.append(loop.time() - deadline)
        return late

    write("timer.json", json.dumps(asyncio.run(measure())))


if __name__ == "__main__":
    role, *arguments = sys.argv[1:]
    {each.__name__: each for each in (controller, simulators, pages, timer)}[role](*arguments)
