"""What `doctor` checks of each instrument by itself."""

import asyncio
import math
import statistics
from collections.abc import Awaitable, Callable

from bench.commissioning.findings import Finding, failure
from bench.commissioning.fixes import mend_for
from bench.hardware.station import Station
from bench.safety.shutdown import switch_off
from drivers.errors import InstrumentError
from drivers.roles import Chamber, Daq, Instrument, PowerInstrument
from profiles.schedule.wording.sentences import MIN_PERIOD

_REPEATS = 5
_HIGHEST_CELL_VOLTAGE = 10.0


async def examine_instrument(station: Station, unit: Instrument) -> list[Finding]:
    name, findings, check = unit.name, [], "reachable"
    try:
        await unit.connect()
        findings += [Finding(name, check, station.addresses[name])]
        findings += [Finding(name, "identity", unit.link.identity)]
        if isinstance(unit, PowerInstrument):
            problem = (await switch_off([unit])).get(unit)
            fix = "Disconnect the cell, and switch it off at its front panel."
            findings += [
                failure(name, "output", problem, fix) if problem else Finding(name, "output", "off")
            ]
            check = "protections"
            await unit.require_untripped()  # first, since reading the errors may clear a trip
        check = "errors"
        if errors := await unit.take_errors():
            fix = "They may be old, and are cleared now. If they come back, see its manual."
            findings += [Finding(name, check, "; ".join(errors), "note", fix)]
        else:
            findings += [Finding(name, check, "none" if errors is not None else "it keeps no list")]
        check = "reading"
        findings += await _time_its_reading(station, unit)
    except InstrumentError as error:
        text = str(error).removeprefix(f"{error.instrument}: ")
        findings += [failure(name, check, text, mend_for(error, station.addresses[name]))]
    return findings


async def _time_its_reading(station: Station, unit: Instrument) -> list[Finding]:
    findings = []
    read: Callable[[], Awaitable[object]] | None = None
    if isinstance(unit, PowerInstrument):
        read = unit.measure
    elif isinstance(unit, Daq):
        await station.scanners[unit.name].configure(_HIGHEST_CELL_VOLTAGE, MIN_PERIOD)
        read = unit.scan
    elif isinstance(unit, Chamber):
        read, climate = unit.read, await unit.read()
        if climate.alarms or math.isnan(climate.temperature):
            findings += [failure(unit.name, "alarms", "it has one", "See its front panel.")]
    if read:
        glitches, times = unit.link.glitches, await timed(read)
        findings += [Finding(unit.name, "round trip", f"{1000 * statistics.median(times):.1f} ms")]
        if unit.link.glitches > glitches:
            fix = "Check the cable and its shield, or lower the baud rate."
            findings += [failure(unit.name, "link", unit.link.last_glitch, fix)]
    return findings


async def timed(read: Callable[[], Awaitable[object]]) -> list[float]:
    loop, times = asyncio.get_running_loop(), []
    for _ in range(_REPEATS):
        began = loop.time()
        await read()
        times.append(loop.time() - began)
    return times
