"""Checks a bench's instruments and wiring, with every output off."""

import asyncio
import math
import statistics
from collections.abc import Awaitable, Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

from bench.commissioning.fixes import mend_for
from bench.hardware.calibration import MeterCorrections, reminders
from bench.hardware.channel import Channel
from bench.hardware.sampler import Sampler
from bench.hardware.station import Station
from bench.safety.limits import LimitWatch
from bench.safety.shutdown import switch_off
from bench.sample import Sample
from drivers.errors import InstrumentError
from drivers.roles import Chamber, Daq, Instrument, PowerInstrument
from profiles.cell.file import Cell
from profiles.schedule.wording.sentences import MIN_PERIOD

_REPEATS = 5
_NO_CELL = 0.2  # V
_HIGHEST_CELL_VOLTAGE = 10.0
_PLAUSIBLE = (-45.0, 85.0)  # degC
_PROBE_AGREEMENT = 5.0  # K


class Finding(NamedTuple):
    subject: str
    check: str
    text: str
    result: str = "ok"  # or `note` or `failed`
    fix: str = ""


def failure(subject: str, check: str, text: str, fix: str) -> Finding:
    return Finding(subject, check, text, "failed", fix)


async def examine(station: Station, channels: list[str], cell: Cell | None) -> list[Finding]:
    units = list(station.instruments.values())
    findings: list[Finding] = []
    try:
        of_units = await asyncio.gather(*(_examine_instrument(station, unit) for unit in units))
        findings = [finding for each in of_units for finding in each]
        failed = {each.subject for each in findings if each.result == "failed"}
        for channel in channels:
            findings += await _examine_channel(Channel(station, channel), channel, cell, failed)
        if not failed:
            findings += await _fastest_rate(station, channels)
    finally:
        for unit in units:
            # Handing back may disarm a watchdog, which an output that is still on needs.
            is_off = Finding(unit.name, "output", "off") in findings
            if is_off or (isinstance(unit, Daq) and unit.link.identity):
                with suppress(InstrumentError):
                    await unit.release()
        await station.close()
    return findings


async def _examine_instrument(station: Station, unit: Instrument) -> list[Finding]:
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
        glitches, times = unit.link.glitches, await _timed(read)
        findings += [Finding(unit.name, "round trip", f"{1000 * statistics.median(times):.1f} ms")]
        if unit.link.glitches > glitches:
            fix = "Check the cable and its shield, or lower the baud rate."
            findings += [failure(unit.name, "link", unit.link.last_glitch, fix)]
    return findings


async def _timed(read: Callable[[], Awaitable[object]]) -> list[float]:
    loop, times = asyncio.get_running_loop(), []
    for _ in range(_REPEATS):
        began = loop.time()
        await read()
        times.append(loop.time() - began)
    return times


async def _fastest_rate(station: Station, channels: list[str]) -> list[Finding]:
    samplers, subject = [Sampler(Channel(station, name)) for name in channels], station.bench.name
    try:
        slowest = max(await _timed(lambda: asyncio.gather(*(each.read() for each in samplers))))
    except InstrumentError as error:
        fix = mend_for(error, station.addresses[error.instrument])
        return [failure(subject, "sample rate", str(error), fix)]
    period = math.ceil(100 * max(1.2 * slowest, MIN_PERIOD)) / 100
    text = f"up to {1 / period:.3g} Hz (sample: {period:g} s)"
    if period > 1:
        fix = "Limits are checked that seldom. Scan fewer inputs, or raise the baud rate."
        return [Finding(subject, "sample rate", text, "note", fix)]
    return [Finding(subject, "sample rate", text)]


async def _examine_channel(
    rig: Channel, channel: str, cell: Cell | None, failed: set[str]
) -> list[Finding]:
    subject = f"channel {channel}"
    if lacking := [name for name in rig.instruments if name in failed]:
        return [Finding(subject, "wiring", f"not checked without {', '.join(lacking)}", "note")]
    corrections = MeterCorrections(rig.wiring, rig.source)
    try:
        air = (await rig.chamber.read()).temperature if rig.chamber else math.nan
        sample = await Sampler(rig).read(air)
        meters = {
            unit.name: corrections.reading(unit, *await unit.measure()).voltage
            for unit in rig.source.instruments
            if unit.reads_voltage_when_off
        }
    except InstrumentError as error:
        fix = mend_for(error, rig.station.addresses[error.instrument])
        return [failure(subject, "wiring", str(error), fix)]
    inputs = dict(zip(map(str, rig.wiring.cell_voltages), sample.cell_voltages, strict=True))
    findings = list(_polarity(subject, meters | inputs))
    if all(each.result == "ok" for each in findings):
        meters |= {"the DAQ": sample.voltage} if inputs else {}
        findings += [_agreement(subject, meters, rig.wiring.voltage_agreement)]
    findings += _temperatures(subject, rig, sample)
    sound = all(each.result != "failed" for each in findings)
    if (
        cell
        and sound
        and (breach := LimitWatch(cell, math.inf).why_not_start(sample, rig.source.is_blind))
    ):
        findings += [failure(subject, "limits", breach.message, "Check the cell and its file.")]
    return findings + [Finding(subject, "calibration", x, "note") for x in reminders(rig.wiring)]


def _polarity(subject: str, voltages: dict[str, float]) -> Iterator[Finding]:
    if not voltages:
        yield failure(subject, "polarity", "nothing reads the cell at rest", "Add a DAQ input.")
    for name, volts in voltages.items():
        if math.isnan(volts):
            fix = "It is open or overloaded. Check its leads."
            yield failure(subject, "polarity", f"{name} has no reading", fix)
        elif volts < _NO_CELL:
            fix = "Check its leads and the fuse. Some meters show a reversed cell as zero."
            fix = "Swap its leads." if volts < -_NO_CELL else fix
            yield failure(subject, "polarity", f"{name} reads {volts:.3f} V", fix)
    if voltages and all(volts >= _NO_CELL for volts in voltages.values()):
        yield Finding(subject, "polarity", "every meter sees a cell the right way round")


def _agreement(subject: str, voltages: dict[str, float], allowed: float) -> Finding:
    text = ", ".join(f"{name} {volts:.4f} V" for name, volts in voltages.items())
    if len(voltages) < 2:
        return Finding(subject, "meters", text, "note", "No other meter checks it. Add a DAQ.")
    low, high = min(voltages.values()), max(voltages.values())
    if high - low > allowed + 0.002 * high:
        fix = "Check that all are on the same cell and that each series cell has an input."
        return failure(subject, "meters", text, f"{fix} If so, calibrate them.")
    return Finding(subject, "meters", text)


def _temperatures(subject: str, rig: Channel, sample: Sample) -> list[Finding]:
    named = dict(zip(map(str, rig.wiring.temperatures), sample.temperatures, strict=True))
    named |= {"air": sample.ambient} if rig.chamber or rig.wiring.ambient else {}
    text = ", ".join(f"{name} {degrees:.1f} degC" for name, degrees in named.items())
    if not all(_PLAUSIBLE[0] <= degrees <= _PLAUSIBLE[1] for degrees in named.values()):
        fix = "Check for an open or reversed thermocouple, its type, and degrees Fahrenheit."
        return [failure(subject, "temperatures", text.replace("nan degC", "open"), fix)]
    if not sample.temperatures:
        return [
            Finding(subject, "temperatures", text or "none", "note", "Put a probe on the cell.")
        ]
    if max(named.values()) - min(named.values()) > _PROBE_AGREEMENT:
        fix = "They differ. If the cell has had time to settle, check the probes and their type."
        return [Finding(subject, "temperatures", text, "note", fix)]
    return [Finding(subject, "temperatures", text)]
