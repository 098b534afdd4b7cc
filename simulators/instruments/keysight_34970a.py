"""The Keysight 34970A scanner with three 34901A cards."""

import math
import re
from dataclasses import dataclass

from simulators.placement import Placement, Signal
from simulators.plant import Plant
from simulators.scpi import Call, ScpiDevice, ScpiError

_INPUTS = [100 * slot + number for slot in (1, 2, 3) for number in range(1, 21)]
_OVERLOAD = 9.9e37
_THERMOCOUPLE_VOLTS_PER_KELVIN = 41e-6


@dataclass
class _Setup:
    is_temperature: bool = False
    voltage_range: float = 300.0
    line_cycles: float = 1.0
    detects_open: bool = False
    fahrenheit: bool = False


class Keysight34970A(ScpiDevice):
    identity = "HEWLETT-PACKARD,34970A,0,13-2-2"
    no_error = '+0,"No error"'
    terminator = "\r\n"

    def __init__(self, plant: Plant, signals: dict[int, Signal]) -> None:
        super().__init__(plant)
        self.signals = signals
        thermocouple = "[:SENSe]:TEMPerature:TRANsducer:TCouple"
        self.on("SYSTem:CTYPe?", lambda _: "HEWLETT-PACKARD,34901A,0,1.0")
        self.on("CONFigure:VOLTage[:DC]", self._configure_voltage)
        self.on("CONFigure:TEMPerature", self._configure_temperature)
        self.on("[:SENSe]:VOLTage[:DC]:NPLCycles", self._set_line_cycles)
        self.on("UNIT:TEMPerature", self._set_unit)
        self.on(f"{thermocouple}:CHECk", self._set_open_detection)
        for header in (f"{thermocouple}:RJUNction:TYPE", "INPut:IMPedance:AUTO"):
            self.on(header, self._accept_for_inputs)
        for header in ("TRIGger:SOURce", "TRIGger:COUNt", "ABORt"):
            self.on(header, lambda _: None)
        self.on("ROUTe:SCAN", self._set_scan, self._get_scan)
        self.on("FORMat:READing:CHANnel", self._set_labelled, lambda _: str(int(self._labelled)))
        self.on("READ?", lambda _: self._scan())
        self.on("INITiate", self._initiate)
        self.on("FETCh?", self._fetch)
        self.power_on()

    def power_on(self) -> None:
        self._setups = {number: _Setup() for number in _INPUTS}
        self._scan_list: list[int] = []
        self._labelled = False
        self._memory = ""

    def delay(self, line: str) -> float:
        if not line.upper().lstrip(":").startswith(("READ?", "INIT")):
            return self.query_time
        return sum(0.003 + self._setups[number].line_cycles / 50 for number in self._scan_list)

    def _configure(self, call: Call, is_temperature: bool, voltage_range: float) -> None:
        """As on the real one, this replaces the scan list and resets the format."""
        self._scan_list, self._labelled = _inputs(call), False
        for number in self._scan_list:
            self._setups[number] = _Setup(is_temperature, voltage_range)

    def _configure_voltage(self, call: Call) -> None:
        automatic = len(call.arguments) < 2 or call.argument(0) in ("AUTO", "DEF")
        self._configure(call, False, 300.0 if automatic else call.number_within(0, 300, 0))

    def _configure_temperature(self, call: Call) -> None:
        call.choice("TCouple", index=0)
        call.choice(*"BEJKNRST", index=1)
        self._configure(call, True, 0.1)

    def _set_line_cycles(self, call: Call) -> None:
        for number in _inputs(call):
            self._setups[number].line_cycles = call.number_within(0.02, 200, 0)

    def _set_unit(self, call: Call) -> None:
        for number in _inputs(call):
            self._setups[number].fahrenheit = call.choice("C", "F", index=0) == "F"

    def _set_open_detection(self, call: Call) -> None:
        for number in _inputs(call):
            self._setups[number].detects_open = Call(call.arguments[:1]).switch()

    def _accept_for_inputs(self, call: Call) -> None:
        _inputs(call)

    def _set_scan(self, call: Call) -> None:
        self._scan_list = _inputs(call)

    def _get_scan(self, _: Call) -> str:
        listed = f"(@{','.join(map(str, self._scan_list))})"
        return f"#{len(str(len(listed)))}{len(listed)}{listed}"

    def _set_labelled(self, call: Call) -> None:
        self._labelled = call.switch()

    def _initiate(self, _: Call) -> None:
        self._memory = self._scan()

    def _fetch(self, _: Call) -> str:
        if not self._memory:
            raise ScpiError(-230, "Data stale")
        return self._memory

    def _scan(self) -> str:
        if not self._scan_list:
            raise ScpiError(-221, "Settings conflict")
        return ",".join(
            f"{self._measure(number):+.8E}" + (f",{number}" if self._labelled else "")
            for number in self._scan_list
        )

    def _measure(self, number: int) -> float:
        sensor, signal = self.sensors[str(number)], self.signals.get(number)
        value = sensor.sees(signal.value(), self.plant.time) if signal else math.nan
        return sensor.shows(self._convert(value, self._setups[number], signal))

    def _convert(self, value: float, setup: _Setup, signal: Signal | None) -> float:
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


def _inputs(call: Call) -> list[int]:
    """A channel list, in the ascending order that the scanner always uses."""
    listed = call.argument().replace(" ", "")
    if not re.fullmatch(r"\(@(\d{3}(:\d{3})?,?)*\)", listed):
        raise ScpiError(-104, "Data type error")
    numbers: set[int] = set()
    for part in filter(None, listed[2:-1].split(",")):
        low, high = sorted((int(part[:3]), int(part[-3:])))
        if low not in _INPUTS or high not in _INPUTS:
            raise ScpiError(-222, "Data out of range")
        numbers.update(number for number in _INPUTS if low <= number <= high)
    return sorted(numbers)


def build(place: Placement) -> Keysight34970A:
    return Keysight34970A(place.plant, place.signals)
