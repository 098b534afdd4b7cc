"""Begins and ends a bench file's faults on time."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

from profiles.bench.faults import Fault
from simulators.placement import InputSignal
from simulators.plant.circuit import PowerCircuit
from simulators.plant.climate import Air
from simulators.plant.holder import CellHolder
from simulators.plant.world import Plant
from simulators.protocols.wire import Device, ReplyFault


class _FaultChange(NamedTuple):
    """The moment at which a fault begins or ends."""

    time: float
    fault: Fault
    on: bool


class FaultInjector:
    """Applies each fault to the plant or to an instrument when its time comes, and lifts it.

    `circuit`, `air` and `output_of` look up a channel's circuit, a chamber's air and an
    instrument's output number by name.
    """

    def __init__(
        self,
        faults: Iterable[Fault],
        plant: Plant,
        devices: Mapping[str, Device],
        inputs: Mapping[str, InputSignal],
        holders: Mapping[str, CellHolder],
        circuit: Callable[[str], PowerCircuit],
        air: Callable[[str], Air],
        output_of: Callable[[str], int],
    ) -> None:
        self._plant = plant
        self._devices = devices
        self._inputs = inputs
        self._holders = holders
        self._circuit = circuit
        self._air = air
        self._output_of = output_of
        begins = [_FaultChange(fault.at, fault, on=True) for fault in faults]
        ends = [_FaultChange(fault.until, fault, on=False) for fault in faults]
        self._due = deque(sorted(begins + ends, key=lambda change: change.time))
        if self._due:
            plant.watchers.insert(0, self.act)
            plant.step_ends = deque(change.time for change in self._due if change.time < math.inf)

    def act(self) -> None:
        """Begins and ends the faults that are due."""
        while self._due and self._due[0].time <= self._plant.time:
            change = self._due.popleft()
            self._switch(change.fault, change.on)
            for circuit in self._plant.circuits.values():
                circuit.settle()

    def _switch(self, fault: Fault, on: bool) -> None:
        name, _, part = fault.where.rpartition("/")
        match fault.fault:
            case "reversed cell":
                self._circuit(fault.where).polarity = -1 if on else 1
            case "missing cell":
                self._circuit(fault.where).polarity = 0 if on else 1
            case "internal short":
                conductance = 1 / fault.amount if on else 0.0
                self._holders[name].short(int(part) - 1, conductance)
            case "wrong cell":
                self._holders[fault.where].swap(fault if on else None)
            case "swapped inputs":
                one = self._inputs[fault.where]
                other = self._inputs[str(fault.other)]
                one.source, other.source = other.source, one.source
            case "detached probe":
                self._inputs[fault.where].is_detached = on
            case "crossed outputs":
                pass  # the bench is built that way
            case "chamber failure":
                air = self._air(fault.where)
                air.failed = on
                air.runs_away_to = fault.amount
            case "chamber alarm":
                self._air(fault.where).alarm = on
            case "stuck output":
                stage = self._devices[fault.where].stages[self._output_of(fault.where)]
                stage.stuck_as = replace(stage, stuck_as=None) if on else None
            case _ if fault.where in self._devices:
                self._switch_link_fault(self._devices[fault.where], fault, on)
            case _:
                self._switch_sensor_fault(name, part, fault, on)

    def _switch_link_fault(self, device: Device, fault: Fault, on: bool) -> None:
        if fault.fault.endswith("reply"):
            if on:
                how = fault.fault.removesuffix(" reply")
                device.reply_fault = ReplyFault(how, fault.amount, fault.until)
        elif fault.fault == "silent link":
            device.is_silent = on
        else:
            device.offline = on
            if on:
                device.drop_clients()
                if fault.fault == "power cycle":
                    device.power_on()

    def _switch_sensor_fault(self, name: str, part: str, fault: Fault, on: bool) -> None:
        key = part if part.isdecimal() else f"{part}{self._output_of(name)}"
        sensor = self._devices[name].sensors[key]
        match fault.fault:
            case "open thermocouple":
                sensor.is_open = on
            case "loose sense lead":
                sensor.loose_since = self._plant.time if on else None
            case "frozen reading":
                sensor.frozen = on
            case "sensor offset":
                sensor.offset = fault.amount if on else 0.0
            case "sensor gain":
                sensor.gain = fault.amount if on else 1.0
