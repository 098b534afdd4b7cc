"""A whole simulated bench: the plant, and a device for every instrument in a bench file."""

import importlib
import math
from functools import partial
from typing import Any

from profiles.bench.file import POWER_ROLES, Bench, DaqInput, Wiring
from profiles.cell.file import Cell
from simulators.faults import FaultInjector
from simulators.placement import InputSignal, Placement
from simulators.plant.cell_string import CellString
from simulators.plant.circuit import PowerCircuit, Terminals
from simulators.plant.climate import Air
from simulators.plant.holder import CellHolder
from simulators.plant.playback import Playback
from simulators.plant.world import Plant
from simulators.protocols.wire import Device

DEFAULT_SOC = 0.5
_JUST_BUILT = 10.0
_LEAD_DROP_AT_1C = 0.02


class Laboratory:
    """Every channel holds its own copy of `cell`, unless `terminals` stands in for it."""

    def __init__(
        self,
        bench: Bench,
        cell: Cell,
        soc: float | None = None,
        seed: int = 0,
        terminals: Terminals | None = None,
    ) -> None:
        self._bench, self._cell = bench, cell
        self._holders: dict[str, CellHolder] = {}
        world = bench.simulation
        self.plant = Plant(seed, world.noise, world.latency)
        self._airs: dict[str | None, Air] = {}
        soc = DEFAULT_SOC if soc is None else soc
        leads = world.lead_resistance
        if leads is None:
            leads = min(_LEAD_DROP_AT_1C / cell.pack_capacity, 0.02)
        for channel, wiring in bench.channels.items():
            self.plant.circuits[channel] = terminals or PowerCircuit(
                CellString(cell, soc, world.room_temperature), self._air(wiring.chamber), leads
            )
        self._inputs = self._wired_inputs()
        if not terminals:
            self._holders = {name: CellHolder(self.circuit(name), cell) for name in bench.channels}
            _compile_the_physics(cell)
        self.devices: dict[str, Device] = {}
        for name in bench.instruments:
            if name not in self.devices:
                names = self._outputs_of_one_instrument(name)
                self.devices |= dict.fromkeys(names, self._build(name, names))
        self._faults = FaultInjector(
            world.faults,
            self.plant,
            self.devices,
            {str(daq_input): signal for daq_input, signal in self._inputs.items()},
            self._holders,
            self.circuit,
            self._air,
            lambda name: bench.instruments[name].output,
        )

    def circuit(self, channel: str) -> PowerCircuit:
        circuit = self.plant.circuits[channel]
        if not isinstance(circuit, PowerCircuit):
            raise TypeError("a recording has no circuit")
        return circuit

    def true_soc(self, channel: str) -> float:
        return self.circuit(channel).cells.pack_soc

    def insert(self, channel: str, cell: Cell, soc: float | None) -> None:
        """Puts a cell on the channel, unless it holds that one already and no SOC is asked for."""
        holder = self._holders[channel]
        if soc is not None or cell != holder.cell:
            self.plant.catch_up()
            holder.insert(cell, DEFAULT_SOC if soc is None else soc)

    def save(self, channel: str) -> dict[str, Any]:
        """What a run needs to find its cell again, once this program has ended."""
        air = self.circuit(channel).air.temperature
        return {"time": self.plant.time, "air": air} | self._holders[channel].save()

    def restore(self, channel: str, saved: dict[str, Any], rested: float) -> None:
        circuit = self.circuit(channel)
        if self.plant.time < _JUST_BUILT:  # or else other channels have moved the world on
            self.plant.time, circuit.air.temperature = saved["time"] + rested, saved["air"]
        self._faults.act()
        self._holders[channel].restore(saved, rested)

    def _air(self, chamber: str | None) -> Air:
        if chamber not in self._airs:
            world = self._bench.simulation
            room = world.room_temperature
            self._airs[chamber] = Air(room, room, world.chamber_ramp)
            self.plant.airs.append(self._airs[chamber])
        return self._airs[chamber]

    def _outputs_of_one_instrument(self, name: str) -> list[str]:
        entries = self._bench.instruments
        if entries[name].in_process:
            return [name]
        return [other for other in entries if entries[other].address == entries[name].address]

    def _build(self, name: str, names: list[str]) -> Device:
        entries, plant, cell = self._bench.instruments, self.plant, self._cell
        volts = _round_up(1.3 * cell.limits.max_voltage * cell.series + 2)
        amperes = _round_up(1.2 * max(cell.max_charge_current, cell.max_discharge_current, 0.1))
        place = Placement(
            plant,
            entries[name],
            {entries[each].output: self._driven_by(each) for each in names},
            self._signals(names),
            partial(self._air, name),
            volts,
            amperes,
        )
        module = entries[name].driver.lower().replace("-", "_")
        device: Device = importlib.import_module(f"simulators.instruments.{module}").build(place)
        return device

    def _driven_by(self, name: str) -> Terminals:
        for fault in self._bench.simulation.faults:
            if fault.fault == "crossed outputs" and name in (fault.where, fault.other):
                name = str(fault.other) if name == fault.where else fault.where
        for channel, wiring in self._bench.channels.items():
            if any(wiring.roles.get(role) == name for role in POWER_ROLES):
                return self.plant.circuits[channel]
        return Playback()

    def _signals(self, names: list[str]) -> dict[int, InputSignal]:
        return {each.number: signal for each, signal in self._inputs.items() if each.daq in names}

    def _wired_inputs(self) -> dict[DaqInput, InputSignal]:
        return {
            daq_input: signal
            for channel, wiring in self._bench.channels.items()
            for daq_input, signal in zip(
                wiring.daq_inputs, _wired(wiring, self.plant.circuits[channel]), strict=True
            )
        }


def _compile_the_physics(cell: Cell) -> None:
    """Now, so that no instrument falls silent for it later."""
    spare = CellString(cell, DEFAULT_SOC, 25.0)
    spare.advance(0.0, 1.0, 25.0)
    spare.voltage(0, 0.0)


def _wired(wiring: Wiring, terminals: Terminals) -> list[InputSignal]:
    cells, probes = len(wiring.cell_voltages), len(wiring.temperatures)
    air = terminals.air_temperature
    return [
        *(InputSignal(False, partial(terminals.cell_voltage, cell)) for cell in range(cells)),
        *(
            InputSignal(True, partial(terminals.probe_temperature, k, probes), air)
            for k in range(probes)
        ),
        *([InputSignal(True, air, air)] if wiring.ambient else []),
    ]


def _round_up(value: float) -> float:
    """To the next of 1, 2, 3, 5, 10, 20, and so on."""
    decade = 10.0 ** math.floor(math.log10(value))
    return next(decade * step for step in (1, 2, 3, 5, 10) if decade * step >= value)
