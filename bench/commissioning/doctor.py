"""Checks a bench's instruments and wiring, with every output off."""

import asyncio
import math
from contextlib import suppress

from bench.commissioning.channel_checks import examine_channel
from bench.commissioning.findings import Finding, failure, note
from bench.commissioning.fixes import likely_fix
from bench.commissioning.instrument_checks import examine_instrument, timed
from bench.hardware.channel import Channel
from bench.hardware.sampler import Sampler
from bench.hardware.station import Station
from drivers.errors import InstrumentError
from drivers.roles import Daq
from profiles.cell.file import Cell
from profiles.schedule.wording.sentences import MIN_PERIOD

_PERIOD_MARGIN = 1.2  # on the slowest sample
_SLOW_PERIOD = 1.0  # s; a longer one is worth a note


async def examine(station: Station, channels: list[str], cell: Cell | None) -> list[Finding]:
    """Checks each instrument, then each channel, then the sample rate, and closes the station.

    With `cell`, each channel's cell is also held to its limits.
    """
    units = station.instruments.values()
    findings: list[Finding] = []
    try:
        for of_one in await asyncio.gather(*(examine_instrument(station, unit) for unit in units)):
            findings += of_one
        failed = {each.subject for each in findings if each.result == "failed"}
        for name in channels:
            findings += await examine_channel(Channel(station, name), name, cell, failed)
        if not failed:
            findings.append(await _fastest_rate(station, channels))
    finally:
        await _release(station, findings)
        await station.close()
    return findings


async def _release(station: Station, findings: list[Finding]) -> None:
    """Hands back the front panels of the DAQs that answered, and of the outputs that are off.

    Handing back may disarm a watchdog, which an output that is still on needs.
    """
    for unit in station.instruments.values():
        is_off = Finding(unit.name, "output", "off") in findings
        is_answering_daq = isinstance(unit, Daq) and unit.link.identity != ""
        if is_off or is_answering_daq:
            with suppress(InstrumentError):
                await unit.release()


async def _fastest_rate(station: Station, channels: list[str]) -> Finding:
    """Times samples of all channels at once, and gives the rate that the bench can keep."""
    subject = station.bench.name
    samplers = [Sampler(Channel(station, name)) for name in channels]

    async def sample_all() -> None:
        await asyncio.gather(*(sampler.read() for sampler in samplers))

    try:
        slowest = max(await timed(sample_all))
    except InstrumentError as error:
        fix = likely_fix(error, station.addresses[error.instrument])
        return failure(subject, "sample rate", str(error), fix)
    shortest_period = max(_PERIOD_MARGIN * slowest, MIN_PERIOD)
    period = math.ceil(100 * shortest_period) / 100
    text = f"up to {1 / period:.3g} Hz (sample: {period:g} s)"
    if period > _SLOW_PERIOD:
        fix = "Limits are checked that seldom. Scan fewer inputs, or raise the baud rate."
        return note(subject, "sample rate", text, fix)
    return Finding(subject, "sample rate", text)
