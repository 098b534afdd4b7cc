"""Checks a bench's instruments and wiring, with every output off."""

import asyncio
import math
from contextlib import suppress

from bench.commissioning.channel_checks import examine_channel
from bench.commissioning.findings import Finding as Finding
from bench.commissioning.findings import failure
from bench.commissioning.fixes import mend_for
from bench.commissioning.instrument_checks import examine_instrument, timed
from bench.hardware.channel import Channel
from bench.hardware.sampler import Sampler
from bench.hardware.station import Station
from drivers.errors import InstrumentError
from drivers.roles import Daq
from profiles.cell.file import Cell
from profiles.schedule.wording.sentences import MIN_PERIOD


async def examine(station: Station, channels: list[str], cell: Cell | None) -> list[Finding]:
    units = list(station.instruments.values())
    findings: list[Finding] = []
    try:
        of_units = await asyncio.gather(*(examine_instrument(station, unit) for unit in units))
        findings = [finding for each in of_units for finding in each]
        failed = {each.subject for each in findings if each.result == "failed"}
        for channel in channels:
            findings += await examine_channel(Channel(station, channel), channel, cell, failed)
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


async def _fastest_rate(station: Station, channels: list[str]) -> list[Finding]:
    samplers, subject = [Sampler(Channel(station, name)) for name in channels], station.bench.name
    try:
        slowest = max(await timed(lambda: asyncio.gather(*(each.read() for each in samplers))))
    except InstrumentError as error:
        fix = mend_for(error, station.addresses[error.instrument])
        return [failure(subject, "sample rate", str(error), fix)]
    period = math.ceil(100 * max(1.2 * slowest, MIN_PERIOD)) / 100
    text = f"up to {1 / period:.3g} Hz (sample: {period:g} s)"
    if period > 1:
        fix = "Limits are checked that seldom. Scan fewer inputs, or raise the baud rate."
        return [Finding(subject, "sample rate", text, "note", fix)]
    return [Finding(subject, "sample rate", text)]
