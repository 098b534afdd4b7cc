"""The Korad KA3005P supply. It ignores what it does not understand, such as two commands as one."""

import re

from simulators.placement import Placement
from simulators.plant.circuit import Terminals
from simulators.plant.world import Plant
from simulators.protocols.wire import Device

_SETTING = re.compile(r"(VSET1):(\d\d?\.\d\d?)|(ISET1):(\d\.\d{1,3})|(OUT|OCP|OVP)([01])")
_HIGHEST = {"VSET1": 31.0, "ISET1": 5.1}
# Bits of its status byte.
_CONSTANT_VOLTAGE = 1 << 0
_OUTPUT_ON = 1 << 6


class SimulatedKoradKa3005P(Device):
    """Simulates the KA3005P, whose commands and replies end in silence."""

    identity = "KORADKA3005PV2.0\xbc"
    terminator = ""
    on_serial_port = True
    ending_silence = 0.01

    def __init__(self, plant: Plant, terminals: Terminals) -> None:
        super().__init__(plant)
        self._terminals = terminals
        self.stage = terminals.attach()
        self.stages[1] = self.stage
        plant.watchers.append(self._supervise)
        self.power_on()

    def power_on(self) -> None:
        self._stored = {"VSET1": 5.0, "ISET1": 1.0, "OUT": 0.0, "OCP": 0.0, "OVP": 0.0}
        self._apply()

    def delay(self, line: str) -> float:
        return 0.01 if "?" in line else 0.04

    def execute(self, line: str) -> str | None:
        if match := _SETTING.fullmatch(line):
            name, value = filter(None, match.groups())
            if float(value) <= _HIGHEST.get(name, 1):
                self._stored[name] = float(value)
                self._apply()
                self.plant.settle()
        return self._answer(line)

    def _answer(self, query: str) -> str | None:
        stage = self.stage
        match query:
            case "*IDN?":
                return self.identity
            case "VSET1?":
                return f"{stage.ceiling:05.2f}"
            case "ISET1?":
                return f"{stage.source_current:05.3f}{self.identity[5]}"  # with its stray byte
            case "VOUT1?":
                volts = self.metered("voltage1", self._terminals.voltage, 1e-3) if stage.on else 0
                return f"{volts:05.2f}"
            case "IOUT1?":
                return f"{self.metered('current1', stage.current, 3e-4):05.3f}"
            case "STATUS?":
                return chr(self._status())
        return None

    def _status(self) -> int:
        bits = 0
        if self.stage.on:
            bits |= _OUTPUT_ON
        if not self._is_limiting():
            bits |= _CONSTANT_VOLTAGE
        return bits

    def metered(self, meter: str, value: float, std: float) -> float:
        """What a meter shows, which is never below zero."""
        return max(0.0, super().metered(meter, value, std))

    def _is_limiting(self) -> bool:
        return self.stage.on and self.stage.current >= self.stage.source_current

    def _apply(self) -> None:
        self.stage.on = bool(self._stored["OUT"])
        self.stage.ceiling = self._stored["VSET1"]
        self.stage.source_current = self._stored["ISET1"]

    def _supervise(self) -> None:
        if self._stored["OCP"] and self._is_limiting():
            self._stored["OUT"] = 0.0
            self._apply()
            self._terminals.settle()


def build(place: Placement) -> SimulatedKoradKa3005P:
    return SimulatedKoradKa3005P(place.plant, place.terminals)
