"""Begins and ends a bench file's faults on time."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial

from profiles.bench.faults import Fault
from simulators.placement import InputSignal
from simulators.plant.circuit import PowerCircuit
from simulators.plant.climate import Air
from simulators.plant.holder import CellHolder
from simulators.plant.world import Plant
from simulators.protocols.wire import Device, ReplyFault


class FaultInjector:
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
        self._plant, self._devices = plant, devices
        self._inputs = inputs
        self._holders = holders
        self._circuit, self._air, self._output_of = circuit, air, output_of
        turns = [(fault.at, partial(self._turn, fault, True)) for fault in faults]
        turns += [(fault.until, partial(self._turn, fault, False)) for fault in faults]
        self._due = deque(sorted(turns, key=lambda turn: turn[0]))
        if self._due:
            plant.watchers.insert(0, self.act)
            plant.moments = deque(time for time, _ in self._due if time < math.inf)

    def act(self) -> None:
        while self._due and self._due[0][0] <= self._plant.time:
            self._due.popleft()[1]()
            for circuit in self._plant.circuits.values():
                circuit.settle()

    def _turn(self, fault: Fault, on: bool) -> None:
        name, _, part = fault.where.rpartition("/")
        match fault.fault:
            case "reversed cell" | "missing cell":
                wrong = -1 if fault.fault == "reversed cell" else 0
                self._circuit(fault.where).polarity = wrong if on else 1
            case "internal short":
                self._holders[name].short(int(part) - 1, 1 / fault.amount if on else 0.0)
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
                air.failed, air.runs_away_to = on, fault.amount
            case "chamber alarm":
                self._air(fault.where).alarm = on
            case "stuck output":
                stage = self._devices[fault.where].stages[self._output_of(fault.where)]
                stage.stuck_as = replace(stage, stuck_as=None) if on else None
            case _ if fault.where in self._devices:
                self._turn_link(self._devices[fault.where], fault, on)
            case _:
                self._turn_sensor(name, part, fault, on)

    def _turn_link(self, device: Device, fault: Fault, on: bool) -> None:
        if fault.fault.endswith("reply"):
            if on:
                device.reply_fault = ReplyFault(fault.fault.split()[0], fault.amount, fault.until)
        elif fault.fault == "silent link":
            device.deaf = on
        else:
            device.offline = on
            if on:
                device.drop_clients()
            if on and fault.fault == "power cycle":
                device.power_on()

    def _turn_sensor(self, name: str, part: str, fault: Fault, on: bool) -> None:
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
