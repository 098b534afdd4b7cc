"""A bench's drivers, and what its channels share."""

import asyncio
import math
from collections.abc import Callable, Iterable, Sequence

from bench.hardware.scanner import Scanner
from bench.hardware.shared_chamber import SharedChamber
from bench.latches.board import LatchBoard
from bench.safety.behaviour.wiring_proof import UnprovenSteps
from bench.safety.guard_supervisor import GuardSupervisor
from bench.system.awake import SleepInhibitor
from db.log.records import Event, Run
from drivers.building import build_drivers
from drivers.roles import Chamber, Daq
from drivers.transports.base import Transport
from drivers.transports.tracing import TraceWriter
from profiles.bench.file import Bench, InstrumentEntry, Wiring
from simulators.laboratory import Laboratory

# Channels that step together would each answer the other's meter, if those were swapped.
_SECONDS_BETWEEN_STARTS = 2.5


class Station:
    """A bench as this program has it open: its drivers, and all that its channels share.

    In real time it has a `guard`; in simulated time its `transports` reach a `laboratory`.
    """

    def __init__(
        self,
        bench: Bench,
        channels: Sequence[str],
        transports: Callable[[str], Transport] | None = None,
        laboratory: Laboratory | None = None,
        guard: GuardSupervisor | None = None,
        trace: TraceWriter | None = None,
    ) -> None:
        self.bench = bench
        self.laboratory = laboratory
        self.guard = guard
        self.listeners: list[Callable[[Run, Event], None]] = []
        self.inhibitor = SleepInhibitor()
        self.latch_board = LatchBoard(bench)
        self.unproven_steps = UnprovenSteps()
        self.is_shared = len(channels) > 1
        self._last_start = -math.inf

        wirings = {name: bench.channels[name] for name in channels}
        self.turns = _turns(wirings) if self.is_shared else {}
        entries: dict[str, InstrumentEntry] = {}
        for wiring in wirings.values():
            entries |= {name: bench.instruments[name] for name in wiring.instruments}
        self.addresses = {name: entry.address for name, entry in entries.items()}
        plain_entries = {name: entry.model_dump() for name, entry in entries.items()}
        self.instruments = build_drivers(plain_entries, transports, trace)

        self.chambers: dict[str, SharedChamber] = {}
        self.scanners: dict[str, Scanner] = {}
        for name, unit in self.instruments.items():
            if isinstance(unit, Chamber):
                self.chambers[name] = SharedChamber(unit)
            elif isinstance(unit, Daq):
                self.scanners[name] = _scanner(unit, wirings.values(), entries[name].thermocouple)

    def announce(self, run: Run, event: Event) -> None:
        """Passes an event to whoever listens, whether or not the log can take it."""
        for listener in self.listeners:
            listener(run, event)

    async def wait_for_a_turn_to_start(self) -> None:
        """Keeps channels' starts apart, which also spreads the estimators' slow first samples."""
        now = asyncio.get_running_loop().time()
        self._last_start = max(now, self._last_start + _SECONDS_BETWEEN_STARTS)
        await asyncio.sleep(self._last_start - now)

    def take_a_turn(self) -> bool:
        """Takes the turn to begin a current if it is free now, and says whether it was."""
        now = asyncio.get_running_loop().time()
        if self.is_shared and now < self._last_start + _SECONDS_BETWEEN_STARTS:
            return False
        self._last_start = now
        return True

    async def close(self) -> None:
        """Closes the links and then lets the guard go, since it may need them."""
        await asyncio.gather(*(unit.link.close() for unit in self.instruments.values()))
        if self.guard:
            await self.guard.close()


def _scanner(daq: Daq, wirings: Iterable[Wiring], thermocouple: str) -> Scanner:
    """A scanner of all the inputs that the channels have on this DAQ."""
    voltages = set()
    inputs = set()
    for wiring in wirings:
        voltages |= {each.number for each in wiring.voltage_inputs if each.daq == daq.name}
        inputs |= {each.number for each in wiring.daq_inputs if each.daq == daq.name}
    return Scanner(daq, sorted(voltages), sorted(inputs - voltages), thermocouple.upper())


def _turns(wirings: dict[str, Wiring]) -> dict[str, float]:
    """When in each period a channel is sampled, as a fraction.

    Channels that share a DAQ go together, so that one scan serves them. The rest are spread out.
    """
    groups: list[tuple[set[str], set[str]]] = []  # channels, and the DAQs that join them
    for name, wiring in wirings.items():
        channels = {name}
        daqs = {each.daq for each in wiring.daq_inputs}
        apart = []
        for other_channels, other_daqs in groups:
            if other_daqs & daqs:
                channels |= other_channels
                daqs |= other_daqs
            else:
                apart.append((other_channels, other_daqs))
        groups = [*apart, (channels, daqs)]
    turns: dict[str, float] = {}
    for index, (channels, _) in enumerate(groups):
        turns |= dict.fromkeys(channels, index / len(groups))
    return turns
