"""Switching off what a run may have left on, when its controller and its guard have both gone."""

import asyncio
from collections.abc import Collection
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field

from bench.hardware.station import Station
from bench.latches.bench_latches import last_bench_file
from bench.latches.rules import world_of
from bench.safety.ownership import owning
from bench.safety.shutdown import switch_off
from bench.system.virtual_time import beside_any_loop
from db.log.records import Latch, World
from db.log.store import Log
from drivers.building import build_drivers
from drivers.errors import InstrumentError
from drivers.roles import Instrument, Switchable
from profiles.bench.file import POWER_ROLES, Bench, parse_bench
from profiles.errors import InputError, Place


@dataclass
class LeftOn:
    """The instruments that a run had switched, by their names in its own bench file."""

    latch: Latch
    bench: Bench
    place: Place
    outputs: list[str]
    chambers: list[str]  # its chamber, if it had set that
    problems: dict[str, str] = field(default_factory=dict)  # why each is not confirmed off

    @property
    def output_problems(self) -> list[str]:
        """Why the outputs are not all confirmed off. After an attempt, empty means they are."""
        return [self.problems[name] for name in self.outputs if name in self.problems]

    @property
    def chamber_problems(self) -> list[str]:
        """Why the chamber is not confirmed stopped."""
        return [self.problems[name] for name in self.chambers if name in self.problems]


def left_on_by(log: Log, latch: Latch) -> LeftOn:
    """Gives what the run that set a latch may have left on."""
    file = last_bench_file(log, latch.run_id)
    bench = parse_bench(file)
    wiring = bench.channels[latch.channel]
    outputs = [name for role, name in wiring.roles.items() if role in POWER_ROLES]
    checkpoint = log.checkpoint(latch.run_id) or {}
    has_set_the_chamber = checkpoint.get("chamber") is not None
    chambers = []
    if wiring.chamber and has_set_the_chamber:
        chambers.append(wiring.chamber)
    return LeftOn(latch, bench, Place(file.name), outputs, chambers)


def switch_off_alone(left: LeftOn) -> None:
    """Switches off from a program that owns no instruments, and fills in `left.problems`.

    It leaves alone any instrument that another program owns now.
    """
    with ExitStack() as locks:
        entries = {}
        owned = set()
        for name in (*left.outputs, *left.chambers):
            entry = left.bench.instruments[name]
            try:
                if entry.address not in owned:
                    locks.enter_context(owning({name: entry.address}, left.place))
                    owned.add(entry.address)
            except InputError as error:
                left.problems[name] = str(error).removesuffix(".")
            else:
                entries[name] = entry.model_dump()

        async def switch_off_and_close() -> None:
            units = build_drivers(entries)
            try:
                await _switch_off_if_the_same(left, units)
            finally:
                await asyncio.gather(*(unit.link.close() for unit in units.values()))

        beside_any_loop(lambda: asyncio.run(switch_off_and_close()))


def left_on_at(station: Station, log: Log) -> list[LeftOn]:
    """Gives what runs with no controller may have left on, among the instruments of a station."""
    found = []
    for latch in log.latches():
        if latch.is_off or latch.world == World.IN_PROCESS:
            continue
        left = left_on_by(log, latch)
        if _is_of(station, latch) or _units_of(station, left):
            found.append(left)
    return found


async def switch_off_at(station: Station, left: LeftOn) -> None:
    """Switches off through a station before it starts any run, and fills in `left.problems`."""
    units = _units_of(station, left)
    for name in left.outputs:
        if name not in units:
            left.problems[name] = f"{name}: is not in this bench file"
    await _switch_off_if_the_same(left, units)


def _is_of(station: Station, latch: Latch) -> bool:
    """Whether a latch was set under the station's own bench."""
    return latch.bench == station.bench.name and latch.world == world_of(station.bench)


def _units_of(station: Station, left: LeftOn) -> dict[str, Instrument]:
    """Gives the station's drivers for what a run left on, by the names that the run had for them.

    Since the run, the bench file may have been given other names, or other addresses.
    """
    by_address = {}
    by_name = {}
    for name, unit in station.instruments.items():
        entry = station.bench.instruments[name]
        by_address[entry.address, entry.output] = unit
        by_name[name, entry.output] = unit
    units = {}
    for name in (*left.outputs, *left.chambers):
        entry = left.bench.instruments[name]
        if (entry.address, entry.output) in by_address:
            units[name] = by_address[entry.address, entry.output]
        elif _is_of(station, left.latch) and (name, entry.output) in by_name:
            units[name] = by_name[name, entry.output]
    return units


async def _switch_off_if_the_same(left: LeftOn, units: dict[str, Instrument]) -> None:
    """Switches off, side by side, each that still answers as one of the run's instruments."""
    identities = left.latch.instruments.values()

    async def attempt(name: str, unit: Instrument) -> None:
        problem = await _switch_one_off(unit, identities)
        if problem:
            left.problems[name] = problem

    await asyncio.gather(*(attempt(name, unit) for name, unit in units.items()))


async def _switch_one_off(unit: Instrument, identities: Collection[str]) -> str:
    """Gives the reason why it is not confirmed off, which is empty only if it is off."""
    try:
        await unit.connect()
    except InstrumentError as error:
        return str(error)
    if unit.link.identity not in identities or not isinstance(unit, Switchable):
        return f"{unit.name}: {unit.link.identity} has its address now, and is left alone"
    unconfirmed = await switch_off([unit])
    if unconfirmed:
        return unconfirmed[unit]
    with suppress(InstrumentError):
        await unit.release()
    return ""
