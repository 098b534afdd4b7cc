"""A whole simulated bench: the plant, and a device for every instrument in a bench file."""

import importlib
import math
from functools import partial
from typing import Any

from profiles.bench.file import POWER_ROLES, Bench, DaqInput, Wiring
from profiles.bench.inputs import NamedInput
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
_JUST_BUILT = 10.0  # s of plant time, within which no channel has run yet
_LEAD_DROP_AT_1C = 0.02  # V, which sets the leads' resistance unless the bench file does
_MOST_LEAD_RESISTANCE = 0.02  # Ohm, for that default


class Laboratory:
    """Builds the plant and the simulated instruments for a bench file, and wires them together.

    Args:
        bench: The instruments, their wiring, and the settings of the simulation.
        cell: Every channel holds its own copy of it.
        soc: Where the cells start.
        seed: Of the noise. The same seed gives the same readings.
        terminals: A recording that stands in for the cells.
    """

    def __init__(
        self,
        bench: Bench,
        cell: Cell,
        soc: float | None = None,
        seed: int = 0,
        terminals: Terminals | None = None,
    ) -> None:
        self._bench = bench
        self._cell = cell
        self._holders: dict[str, CellHolder] = {}
        simulation = bench.simulation
        self.plant = Plant(seed, simulation.noise, simulation.latency)
        self._airs: dict[str | None, Air] = {}
        soc = DEFAULT_SOC if soc is None else soc
        leads = simulation.lead_resistance
        if leads is None:
            leads = min(_LEAD_DROP_AT_1C / cell.pack_capacity, _MOST_LEAD_RESISTANCE)
        for channel, wiring in bench.channels.items():
            if terminals:
                self.plant.circuits[channel] = terminals
            else:
                cells = CellString(cell, soc, simulation.room_temperature)
                self.plant.circuits[channel] = PowerCircuit(cells, self._air(wiring.chamber), leads)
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
            simulation.faults,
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
        return self.circuit(channel).true_soc()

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
        """Puts back what `save` gave, and lets the cell rest for `rested` seconds."""
        circuit = self.circuit(channel)
        if self.plant.time < _JUST_BUILT:  # or else other channels have moved the plant on
            self.plant.time = saved["time"] + rested
            circuit.air.temperature = saved["air"]
        self._faults.act()
        self._holders[channel].restore(saved, rested)

    def _air(self, chamber: str | None) -> Air:
        """The air in a chamber, or with None in the room. It is made on first use."""
        if chamber not in self._airs:
            simulation = self._bench.simulation
            room = simulation.room_temperature
            self._airs[chamber] = Air(room, room, simulation.chamber_ramp)
            self.plant.airs.append(self._airs[chamber])
        return self._airs[chamber]

    def _outputs_of_one_instrument(self, name: str) -> list[str]:
        """The names of all entries at this one's address."""
        entries = self._bench.instruments
        if entries[name].in_process:
            return [name]
        return [other for other in entries if entries[other].address == entries[name].address]

    def _build(self, name: str, names: list[str]) -> Device:
        """The simulator of one instrument, whose outputs are the entries `names`."""
        entries = self._bench.instruments
        cell = self._cell
        most_current = max(cell.max_charge_current, cell.max_discharge_current, 0.1)
        place = Placement(
            plant=self.plant,
            entry=entries[name],
            outputs={entries[each].output: self._driven_by(each) for each in names},
            signals=self._signals(names),
            air=partial(self._air, name),
            volts=_round_up(1.3 * cell.limits.max_voltage * cell.series + 2),
            amperes=_round_up(1.2 * most_current),
        )
        module_name = entries[name].driver.lower().replace("-", "_")
        module = importlib.import_module(f"simulators.instruments.{module_name}")
        device: Device = module.build(place)
        return device

    def _driven_by(self, name: str) -> Terminals:
        """The terminals that an output is wired to, which for crossed outputs are the other's."""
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
        signals: dict[DaqInput, InputSignal] = {}
        for channel, wiring in self._bench.channels.items():
            terminals = self.plant.circuits[channel]
            signals |= _standard_signals(wiring, terminals)
            for named in wiring.inputs.values():
                # One that channels share follows the cell of the first.
                signals.setdefault(named.input, _named_signal(named, terminals))
        return signals


def _compile_the_physics(cell: Cell) -> None:
    """Compiles the cells' equations at the start, so that no instrument falls silent for it."""
    spare = CellString(cell, DEFAULT_SOC, 25.0)
    spare.advance(0.0, 1.0, 25.0)
    spare.voltage(0, 0.0)


def _standard_signals(wiring: Wiring, terminals: Terminals) -> dict[DaqInput, InputSignal]:
    """The signals of a channel's cell voltages, its probes and its air, by DAQ input."""
    signals = {}
    air = terminals.air_temperature
    for cell, daq_input in enumerate(wiring.cell_voltages):
        voltage = partial(terminals.cell_voltage, cell)
        signals[daq_input] = InputSignal(voltage, is_temperature=False)
    for probe, daq_input in enumerate(wiring.temperatures):
        temperature = partial(terminals.probe_temperature, probe, len(wiring.temperatures))
        signals[daq_input] = InputSignal(temperature, is_temperature=True, air=air)
    if wiring.ambient:
        signals[wiring.ambient] = InputSignal(air, is_temperature=True, air=air)
    return signals


def _named_signal(named: NamedInput, terminals: Terminals) -> InputSignal:
    """The signal of one of a channel's `inputs`, as its sensor gives it to the DAQ."""
    is_temperature = named.sensor == "thermocouple"

    def reading() -> float:
        if is_temperature and named.simulated is None:
            value = terminals.probe_temperature(probe=0, probes=1)
        else:
            value = named.simulated_value(terminals.true_soc())
        return named.reading_of(value)

    return InputSignal(reading, is_temperature, air=terminals.air_temperature)


def _round_up(value: float) -> float:
    """Rounds up to the next of 1, 2, 3, 5, 10, 20, and so on."""
    decade = 10.0 ** math.floor(math.log10(value))
    return next(decade * step for step in (1, 2, 3, 5, 10) if decade * step >= value)
