"""A bench's drivers, and what its channels share."""

import asyncio
import math
from collections.abc import Callable, Sequence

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
from drivers.transports.tracing import Trace
from profiles.bench.file import Bench, Wiring
from simulators.laboratory import Laboratory

# Channels that step together would each answer the other's meter, if those were swapped.
_SECONDS_BETWEEN_STARTS = 2.5


class Station:
    """In real time it has a `guard`; in simulated time its `transports` reach a `laboratory`."""

    def __init__(
        self,
        bench: Bench,
        channels: Sequence[str],
        transports: Callable[[str], Transport] | None = None,
        laboratory: Laboratory | None = None,
        guard: GuardSupervisor | None = None,
        trace: Trace | None = None,
    ) -> None:
        self.bench, self.laboratory, self.guard = bench, laboratory, guard
        self.listeners: list[Callable[[Run, Event], None]] = []
        self.inhibitor = SleepInhibitor()
        self.latch_board = LatchBoard(bench)
        self.unproven_steps = UnprovenSteps()
        self._last_start = -math.inf
        self.is_shared = len(channels) > 1
        wirings = [bench.channels[name] for name in channels]
        entries = {
            name: bench.instruments[name] for wiring in wirings for name in wiring.instruments
        }
        self.turns = _turns(dict(zip(channels, wirings, strict=True))) if self.is_shared else {}
        self.addresses = {name: entry.address for name, entry in entries.items()}
        self.instruments = build_drivers(
            {k: v.model_dump() for k, v in entries.items()}, transports, trace
        )
        self.chambers = {
            name: SharedChamber(unit)
            for name, unit in self.instruments.items()
            if isinstance(unit, Chamber)
        }
        self.scanners = {}
        for name, unit in self.instruments.items():
            if isinstance(unit, Daq):
                volts = {
                    each.number for w in wirings for each in w.cell_voltages if each.daq == name
                }
                inputs = {each.number for w in wirings for each in w.daq_inputs if each.daq == name}
                kind = entries[name].thermocouple.upper()
                self.scanners[name] = Scanner(unit, sorted(volts), sorted(inputs - volts), kind)

    def announce(self, run: Run, event: Event) -> None:
        """Passes an event to whoever listens, whether or not the log can take it."""
        for listener in self.listeners:
            listener(run, event)

    async def wait_for_a_turn_to_start(self) -> None:
        """It also spreads the estimators' first samples, which are slow."""
        now = asyncio.get_running_loop().time()
        self._last_start = max(now, self._last_start + _SECONDS_BETWEEN_STARTS)
        await asyncio.sleep(self._last_start - now)

    def take_a_turn(self) -> bool:
        """Whether a channel may begin its first current now, without waiting."""
        now = asyncio.get_running_loop().time()
        if self.is_shared and now < self._last_start + _SECONDS_BETWEEN_STARTS:
            return False
        self._last_start = now
        return True

    async def close(self) -> None:
        """The links go first: the guard may need them."""
        await asyncio.gather(*(unit.link.close() for unit in self.instruments.values()))
        if self.guard:
            await self.guard.close()


def _turns(wirings: dict[str, Wiring]) -> dict[str, float]:
    """When in each period a channel is sampled, as a fraction.

    Channels that share a DAQ go together, so that one scan serves them. The rest are spread out.
    """
    groups: list[set[tuple[str, str]]] = []
    for channel, wiring in wirings.items():
        ours = {("channel", channel), *(("DAQ", each.daq) for each in wiring.daq_inputs)}
        joined = ours.union(*(group for group in groups if group & ours))
        groups = [*(group for group in groups if not group & ours), joined]
    return {
        name: index / len(groups)
        for index, group in enumerate(groups)
        for kind, name in group
        if kind == "channel"
    }
