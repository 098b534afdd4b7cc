"""One call of `doctor`: the bench, the right event loop for it, and the locks."""

import asyncio
from pathlib import Path

from bench.commissioning.doctor import examine
from bench.commissioning.findings import Finding
from bench.hardware.driver_checks import check_drivers
from bench.hardware.station import Station
from bench.hardware.tracing import played_station
from bench.offline.simulation import simulated_station
from bench.safety.ownership import owning
from bench.system.virtual_time import VirtualTimeLoop
from drivers.transports.tracing import TraceWriter
from profiles.bench.file import parse_bench
from profiles.cell.file import parse_cell
from profiles.errors import InputError, Place, quoted, suggest
from profiles.finding import find_bench, find_cell


class Doctor:
    """Reads the files for one call of `doctor`, and runs its checks on that bench.

    Args:
        bench: The name or the file of the bench.
        cell: The name or the file of the cell. Without one, no cell's limits are checked.
        channel: The one channel to check, or None for all.
    """

    def __init__(self, bench: str, cell: str | None, channel: str | None) -> None:
        self._cell_name = cell if cell else "example"  # the simulators need some cell
        self._knows_the_cell = cell is not None
        self._cell = parse_cell(find_cell(self._cell_name))
        self._file = find_bench(bench, self._cell)
        self._bench = parse_bench(self._file)
        self._place = Place(self._file.name)
        known = self._bench.channels
        if channel and channel not in known:
            problem = f"has no channel {quoted(channel)}. {suggest(channel, known)}"
            raise InputError(problem, self._place)
        self._channels = [channel] if channel else list(known)
        check_drivers(self._bench, self._file, self._cell if cell else None, self._channels)
        if not cell:
            most_inputs = max(len(wiring.cell_voltages) for wiring in known.values())
            series = max(most_inputs, 1)
            self._cell = self._cell.model_copy(update={"series": series})

    def examine(self, trace: TraceWriter | None, played: Path | None) -> list[Finding]:
        """Makes the checks that need no current.

        Args:
            trace: Records the wires.
            played: A trace file that answers in place of the instruments.
        """
        if played:
            station = played_station(self._bench, self._channels, played)
        elif self._bench.in_process:
            station = simulated_station(self._bench, self._channels, self._cell, trace=trace)
        else:
            station = Station(self._bench, self._channels, trace=trace)
        cell = self._cell if self._knows_the_cell else None
        if played or self._bench.in_process:
            with asyncio.Runner(loop_factory=VirtualTimeLoop) as runner:
                return runner.run(examine(station, self._channels, cell))
        with owning(station.addresses, self._place):
            return asyncio.run(examine(station, self._channels, cell))

    @property
    def question(self) -> str:
        """What to ask the user before the pulse."""
        from bench.commissioning.pulse import SECONDS, pulse_current

        where = f"{quoted(self._cell.name)} on channel {', '.join(self._channels)}"
        return f"Pass {pulse_current(self._cell):.3g} A each way for {SECONDS} s through {where}?"

    def pulse(self, db: Path, trace: TraceWriter | None) -> list[Finding]:
        """Pulses each channel in turn, and stores each as a run in the log at `db`."""
        from bench.commissioning.pulse import pulse
        from db.log.store import Log

        findings = []
        with Log(db, create=True) as log:
            for name in self._channels:
                wiring = self._bench.channels[name]
                findings += pulse(self._cell, self._cell_name, self._file, wiring, name, log, trace)
        return findings
