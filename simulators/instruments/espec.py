"""An ESPEC SH chamber."""

import re

from simulators.placement import Placement
from simulators.plant.climate import Air
from simulators.plant.world import Plant
from simulators.protocols.wire import Device

# Its range, in degC.
_LOWEST = -45.0
_HIGHEST = 160.0
_BUS_ADDRESS = re.compile(r"^\d+,")
_TEMPERATURE_SETTING = re.compile(r"TEMP,([SHL])([+-]?\d{1,4}(?:\.\d)?)")


class SimulatedEspec(Device):
    """Simulates an SH chamber, which keeps its target between its alarms and stops on an alarm."""

    terminator = "\r\n"
    on_serial_port = True

    def __init__(self, plant: Plant, air: Air) -> None:
        super().__init__(plant)
        self._air = air
        plant.watchers.append(self._supervise)
        self.power_on()

    def power_on(self) -> None:
        self._settings = {"L": _LOWEST, "S": 25.0, "H": _HIGHEST}  # low alarm, target, high alarm
        self._alarms = 0
        self._set_mode("STANDBY")

    def delay(self, line: str) -> float:
        return 0.2 if "?" in line else 0.5

    def execute(self, line: str) -> str:
        command = _BUS_ADDRESS.sub("", line.upper().replace(" ", ""))
        if command.endswith("?"):
            return self._answer(command)
        if match := _TEMPERATURE_SETTING.fullmatch(command):
            settings = self._settings | {match[1]: float(match[2])}
            if not _LOWEST <= settings["L"] <= settings["S"] <= settings["H"] <= _HIGHEST:
                return "NA:DATA OUT OF RANGE"
            self._settings = settings
            self._set_mode(self._mode)
        elif command in ("MODE,CONSTANT", "POWER,ON"):
            if self._alarms:
                return "NA:CHB NOT READY"
            self._set_mode("CONSTANT")
        elif command in ("MODE,STANDBY", "MODE,OFF"):
            self._set_mode(command.removeprefix("MODE,"))
        elif command.startswith(("TEMP,", "MODE,")):
            return "NA:PARA ERR"
        else:
            return "NA:CMD ERR"
        return f"OK:{line}"

    def _answer(self, query: str) -> str:
        actual = f"{self.plant.add_noise(self._air.temperature, 0.02):.1f}"
        match query:
            case "MON?":
                return f"{actual},40,{self._mode},{self._alarms}"
            case "TEMP?":
                settings = [f"{self._settings[key]:.1f}" for key in "SHL"]
                return ",".join([actual, *settings])
            case "TYPE?":
                return f"T,T,S2,{_HIGHEST}"
            case "MODE?":
                return self._mode
            case "HUMI?":
                return "40,OFF,100,0"
        return "NA:CMD ERR"

    def _set_mode(self, mode: str) -> None:
        self._mode = mode
        self._air.target = self._settings["S"] if mode == "CONSTANT" else None

    def _supervise(self) -> None:
        outside = not self._settings["L"] <= self._air.temperature <= self._settings["H"]
        if self._air.alarm or (outside and self._mode == "CONSTANT"):
            self._alarms = 1
            self._set_mode("STANDBY")


def build(place: Placement) -> SimulatedEspec:
    return SimulatedEspec(place.plant, place.air())
