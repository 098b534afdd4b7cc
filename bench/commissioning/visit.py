"""One call of `doctor`: the bench, the right event loop for it, and the locks."""

import asyncio
from contextlib import nullcontext
from pathlib import Path

from bench.commissioning.doctor import Finding, examine
from bench.hardware.driver_checks import check_drivers
from bench.hardware.station import Station
from bench.hardware.tracing import played_station
from bench.offline.simulation import simulated_station
from bench.safety.ownership import owning
from bench.system.virtual_time import VirtualTimeLoop
from drivers.transports.tracing import Trace
from profiles.bench.file import parse_bench
from profiles.cell.file import parse_cell
from profiles.errors import InputError, Place, quoted, suggest
from profiles.finding import find_bench, find_cell


class Visit:
    def __init__(self, bench: str, cell: str | None, channel: str | None) -> None:
        self._cell_name, self._knows_the_cell = cell or "example", cell is not None
        self._cell = parse_cell(find_cell(self._cell_name))
        self._file = find_bench(bench, self._cell)
        self._bench, self._place = parse_bench(self._file), Place(self._file.name)
        known = self._bench.channels
        if channel and channel not in known:
            problem = f"has no channel {quoted(channel)}. {suggest(channel, known)}"
            raise InputError(problem, self._place)
        self._channels = [channel] if channel else list(known)
        check_drivers(self._bench, self._file, self._cell if cell else None, self._channels)
        if not cell:  # for the simulators
            series = max(len(wiring.cell_voltages) or 1 for wiring in known.values())
            self._cell = self._cell.model_copy(update={"series": series})

    def examine(self, trace: Trace | None, played: Path | None) -> list[Finding]:
        bench, channels = self._bench, self._channels
        is_real = not (played or bench.in_process)
        if played:
            station = played_station(bench, channels, played)
        elif bench.in_process:
            station = simulated_station(bench, channels, self._cell, trace=trace)
        else:
            station = Station(bench, channels, trace=trace)
        with (
            owning(station.addresses, self._place) if is_real else nullcontext(),
            asyncio.Runner(loop_factory=None if is_real else VirtualTimeLoop) as runner,
        ):
            cell = self._cell if self._knows_the_cell else None
            return runner.run(examine(station, channels, cell))

    @property
    def question(self) -> str:
        from bench.commissioning.pulse import SECONDS, pulse_current

        where = f"{quoted(self._cell.name)} on channel {', '.join(self._channels)}"
        return f"Pass {pulse_current(self._cell):.3g} A each way for {SECONDS} s through {where}?"

    def pulse(self, db: Path, trace: Trace | None) -> list[Finding]:
        from bench.commissioning.pulse import pulse
        from db.log.store import Log

        with Log(db, create=True) as log:
            return [
                finding
                for name in self._channels
                for finding in pulse(
                    self._cell,
                    self._cell_name,
                    self._file,
                    self._bench.channels[name],
                    name,
                    log,
                    trace,
                )
            ]
