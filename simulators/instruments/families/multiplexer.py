"""What simulated scanners share: cards of 20 inputs, and one meter behind their relays."""

import math
import re
from dataclasses import dataclass

from simulators.placement import InputSignal
from simulators.plant.world import Plant
from simulators.protocols.scpi import Call, ScpiDevice, ScpiError

_OVERLOAD = 9.9e37
_THERMOCOUPLE_VOLTS_PER_KELVIN = 41e-6


@dataclass
class Setup:
    is_temperature: bool = False
    voltage_range: float = 300.0
    line_cycles: float = 1.0
    detects_open: bool = False
    fahrenheit: bool = False

    @property
    def seconds(self) -> float:
        """For the relay and the reading."""
        return 0.003 + self.line_cycles / 50


class Multiplexer(ScpiDevice):
    slots: int

    def __init__(self, plant: Plant, signals: dict[int, InputSignal]) -> None:
        super().__init__(plant)
        self.signals = signals
        self.power_on()

    def power_on(self) -> None:
        cards = range(100, 100 * self.slots + 1, 100)
        self._setups = {card + number: Setup() for card in cards for number in range(1, 21)}
        self._scan_list: list[int] = []

    def _set_line_cycles(self, call: Call) -> None:
        for number in self._inputs(call):
            self._setups[number].line_cycles = call.number_within(0.02, 200, 0)

    def _set_open_detection(self, call: Call) -> None:
        for number in self._inputs(call):
            self._setups[number].detects_open = Call(call.arguments[:1]).switch()

    def _accept_for_inputs(self, call: Call) -> None:
        self._inputs(call)

    def _set_scan(self, call: Call) -> None:
        self._scan_list = self._inputs(call)

    def _measure(self, number: int) -> float:
        sensor, signal = self.sensors[str(number)], self.signals.get(number)
        value = sensor.sees(signal.value(), self.plant.time) if signal else math.nan
        return sensor.shows(self._convert(value, self._setups[number], signal))

    def _convert(self, value: float, setup: Setup, signal: InputSignal | None) -> float:
        if signal and signal.is_temperature and not setup.is_temperature:
            value = (value - 25) * _THERMOCOUPLE_VOLTS_PER_KELVIN
        elif signal and setup.is_temperature and not signal.is_temperature:
            return _OVERLOAD
        if not setup.is_temperature:
            if not abs(value) <= 1.2 * setup.voltage_range:
                return _OVERLOAD
            noisy = self.plant.sensed(value, 2e-5 / math.sqrt(setup.line_cycles))
            return round(noisy, self.plant.digits(6))
        if math.isnan(value):  # undetected, an open thermocouple reads as the terminal block
            return _OVERLOAD if setup.detects_open else 25.0
        value = round(self.plant.sensed(value, 0.01), self.plant.digits(3))
        return value * 1.8 + 32 if setup.fahrenheit else value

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
