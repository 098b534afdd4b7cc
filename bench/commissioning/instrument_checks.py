"""What `doctor` checks of each instrument by itself."""

import asyncio
import math
import statistics
from collections.abc import Awaitable, Callable

from bench.commissioning.findings import Finding, failure, note
from bench.commissioning.fixes import likely_fix
from bench.hardware.station import Station
from bench.safety.shutdown import switch_off
from drivers.errors import InstrumentError
from drivers.roles import Chamber, Daq, Instrument, PowerInstrument
from profiles.schedule.wording.sentences import MIN_PERIOD

_REPEATS = 5  # of a reading that is timed
HIGHEST_CELL_VOLTAGE = 10.0  # V; the range for a DAQ, since the cell may be unknown


async def examine_instrument(station: Station, unit: Instrument) -> list[Finding]:
    """Connects, switches off and takes readings. An error of the instrument ends its checks."""
    address = station.addresses[unit.name]
    findings = []
    check = "reachable"  # the one under way, which an error counts against
    try:
        await unit.connect()
        findings.append(Finding(unit.name, "reachable", address))
        findings.append(Finding(unit.name, "identity", unit.link.identity))
        if isinstance(unit, PowerInstrument):
            findings.append(await _switch_off(unit))
            check = "protections"
            await unit.require_untripped()  # first, since reading the errors may clear a trip
        check = "errors"
        findings.append(await _take_errors(unit))
        check = "reading"
        findings += await _check_reading(station, unit)
    except InstrumentError as error:
        text = str(error).removeprefix(f"{error.instrument}: ")
        findings.append(failure(unit.name, check, text, likely_fix(error, address)))
    return findings


async def _switch_off(unit: PowerInstrument) -> Finding:
    problems = await switch_off([unit])
    if problem := problems.get(unit):
        fix = "Disconnect the cell, and switch it off at its front panel."
        return failure(unit.name, "output", problem, fix)
    return Finding(unit.name, "output", "off")


async def _take_errors(unit: Instrument) -> Finding:
    errors = await unit.take_errors()
    if errors is None:
        return Finding(unit.name, "errors", "it keeps no list")
    if not errors:
        return Finding(unit.name, "errors", "none")
    fix = "They may be old, and are cleared now. If they come back, see its manual."
    return note(unit.name, "errors", "; ".join(errors), fix)


async def _check_reading(station: Station, unit: Instrument) -> list[Finding]:
    """Times the reading that suits the instrument's role, and looks for a chamber's alarms."""
    if isinstance(unit, PowerInstrument):
        return await _check_round_trip(unit, unit.measure)
    if isinstance(unit, Daq):
        await station.scanners[unit.name].configure(HIGHEST_CELL_VOLTAGE, MIN_PERIOD)
        return await _check_round_trip(unit, unit.scan)
    findings = []
    if isinstance(unit, Chamber):
        climate = await unit.read()
        if climate.alarms or math.isnan(climate.temperature):
            findings.append(failure(unit.name, "alarms", "it has one", "See its front panel."))
        findings += await _check_round_trip(unit, unit.read)
    return findings


async def _check_round_trip(
    unit: Instrument, read: Callable[[], Awaitable[object]]
) -> list[Finding]:
    """Gives the usual time of a reading, and a failure if the link glitches meanwhile."""
    glitches_before = unit.link.glitches
    seconds = statistics.median(await timed(read))
    findings = [Finding(unit.name, "round trip", f"{1000 * seconds:.1f} ms")]
    if unit.link.glitches > glitches_before:
        fix = "Check the cable and its shield, or lower the baud rate."
        findings.append(failure(unit.name, "link", unit.link.last_glitch, fix))
    return findings


async def timed(read: Callable[[], Awaitable[object]]) -> list[float]:
    """Makes a reading several times, and gives the seconds that each took."""
    loop = asyncio.get_running_loop()
    times = []
    for _ in range(_REPEATS):
        began = loop.time()
        await read()
        times.append(loop.time() - began)
    return times
