"""What simulated scanners share: cards of 20 inputs, and one meter behind their relays."""

import math
import re
from dataclasses import dataclass

from simulators.placement import InputSignal
from simulators.plant.world import Plant
from simulators.protocols.scpi import Call, ScpiDevice, ScpiError

_OVERLOAD = 9.9e37  # as SCPI reports it
_OVERRANGE = 1.2  # it reads up to this multiple of its range
_TERMINAL_BLOCK = 25.0  # degC, at the cold junction
_THERMOCOUPLE_VOLTS_PER_KELVIN = 41e-6


@dataclass
class InputSetup:
    """How the scanner is set to read one input."""

    is_temperature: bool = False
    voltage_range: float = 300.0
    line_cycles: float = 1.0
    detects_open: bool = False
    fahrenheit: bool = False

    @property
    def seconds(self) -> float:
        """The time that the relay and the reading take."""
        return 0.003 + self.line_cycles / 50


class Multiplexer(ScpiDevice):
    """A simulated scanner. A subclass gives the number of `slots` and declares the commands."""

    slots: int

    def __init__(self, plant: Plant, signals: dict[int, InputSignal]) -> None:
        super().__init__(plant)
        self.signals = signals
        self.power_on()

    def power_on(self) -> None:
        self._setups: dict[int, InputSetup] = {}
        for slot in range(1, self.slots + 1):
            for number in range(1, 21):
                self._setups[100 * slot + number] = InputSetup()
        self._scan_list: list[int] = []

    def _set_line_cycles(self, call: Call) -> None:
        for number in self._inputs(call):
            self._setups[number].line_cycles = call.number_within(0.02, 200, 0)

    def _set_open_detection(self, call: Call) -> None:
        for number in self._inputs(call):
            self._setups[number].detects_open = Call(call.arguments[:1]).switch()

    def _accept_for_inputs(self, call: Call) -> None:
        """Checks the channel list of a setting that has no effect here."""
        self._inputs(call)

    def _set_scan(self, call: Call) -> None:
        self._scan_list = self._inputs(call)

    def _measure(self, number: int) -> float:
        sensor = self.sensors[str(number)]
        signal = self.signals.get(number)
        value = sensor.sees(signal.value(), self.plant.time) if signal else math.nan
        return sensor.shows(self._convert(value, self._setups[number], signal))

    def _convert(self, value: float, setup: InputSetup, signal: InputSignal | None) -> float:
        """The meter's reading of a value, also where the input is set up for the wrong kind."""
        if setup.is_temperature:
            if signal and not signal.is_temperature:
                return _OVERLOAD
            return self._as_temperature(value, setup)
        if signal and signal.is_temperature:
            value = (value - _TERMINAL_BLOCK) * _THERMOCOUPLE_VOLTS_PER_KELVIN
        if not abs(value) <= _OVERRANGE * setup.voltage_range:
            return _OVERLOAD
        noisy = self.plant.add_noise(value, 2e-5 / math.sqrt(setup.line_cycles))
        return round(noisy, self.plant.digits(6))

    def _as_temperature(self, celsius: float, setup: InputSetup) -> float:
        if math.isnan(celsius):  # undetected, an open thermocouple reads as the terminal block
            return _OVERLOAD if setup.detects_open else _TERMINAL_BLOCK
        celsius = round(self.plant.add_noise(celsius, 0.01), self.plant.digits(3))
        return celsius * 1.8 + 32 if setup.fahrenheit else celsius

    def _inputs(self, call: Call) -> list[int]:
        """A channel list, in the ascending order that the scanner always uses."""
        listed = call.argument().replace(" ", "")
        if not re.fullmatch(r"\(@(\d{3}(:\d{3})?,?)*\)", listed):
            raise ScpiError(-104, "Data type error")
        numbers: set[int] = set()
        for part in filter(None, listed[2:-1].split(",")):
            low, high = sorted((int(part[:3]), int(part[-3:])))
            if low not in self._setups or high not in self._setups:
                raise ScpiError(-222, "Data out of range")
            numbers.update(number for number in self._setups if low <= number <= high)
        return sorted(numbers)
