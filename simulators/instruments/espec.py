"""An ESPEC SH chamber."""

import re

from simulators.placement import Placement
from simulators.plant.climate import Air
from simulators.plant.world import Plant
from simulators.protocols.wire import Device

_LOWEST, _HIGHEST = -45.0, 160.0
_BUS_ADDRESS = re.compile(r"^\d+,")
_TEMPERATURE_SETTING = re.compile(r"TEMP,([SHL])([+-]?\d{1,4}(?:\.\d)?)")


class Espec(Device):
    terminator = "\r\n"
    on_serial_port = True

    def __init__(self, plant: Plant, air: Air) -> None:
        super().__init__(plant)
        self._air = air
        plant.watchers.append(self._supervise)
        self.power_on()

    def power_on(self) -> None:
        self._settings = {"L": _LOWEST, "S": 25.0, "H": _HIGHEST}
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
            self._set_mode(command[5:])
        else:
            return "NA:PARA ERR" if command.startswith(("TEMP,", "MODE,")) else "NA:CMD ERR"
        return f"OK:{line}"

    def _answer(self, query: str) -> str:
        actual = f"{self.plant.sensed(self._air.temperature, 0.02):.1f}"
        if query == "MON?":
            return f"{actual},40,{self._mode},{self._alarms}"
        return {
            "TEMP?": ",".join([actual, *(f"{self._settings[key]:.1f}" for key in "SHL")]),
            "TYPE?": f"T,T,S2,{_HIGHEST}",
            "MODE?": self._mode,
            "HUMI?": "40,OFF,100,0",
        }.get(query, "NA:CMD ERR")

    def _set_mode(self, mode: str) -> None:
        self._mode = mode
        self._air.target = self._settings["S"] if mode == "CONSTANT" else None

    def _supervise(self) -> None:
        outside = not self._settings["L"] <= self._air.temperature <= self._settings["H"]
        if self._air.alarm or (outside and self._mode == "CONSTANT"):
            self._alarms = 1
            self._set_mode("STANDBY")


def build(place: Placement) -> Espec:
    return Espec(place.plant, place.air())
