"""An ITECH IT6000C of any size, with its two priorities, its protections and its watchdog."""

import math
from typing import Any

from simulators.placement import Placement
from simulators.plant.circuit import Terminals
from simulators.plant.world import Plant
from simulators.protocols.scpi import Call, ScpiDevice, ScpiError

_PROTECTIONS = {"ovp": "VOLTage", "ocp": "CURRent", "uvp": "VOLTage:UNDer"}
_PRIORITY_OF = {"most A": "VOLT", "least A": "VOLT", "most V": "CURR", "least V": "CURR"}


class ItechIt6000C(ScpiDevice):
    on_serial_port = True

    def __init__(self, plant: Plant, terminals: Terminals, volts: float, amperes: float) -> None:
        super().__init__(plant)
        kilowatts = math.ceil(volts * amperes / 1000)
        model = f"IT6{kilowatts:03}C-{volts:g}-{amperes:g}"
        self.identity = f"ITECH Electronics,{model},SIMULATED,000.006.101,640.R,132.R"
        self._terminals, self.stage = terminals, terminals.attach()
        self.stages[1] = self.stage
        most_v, most_a, most_w = 1.01 * volts, 1.01 * amperes, 1020.0 * kilowatts
        for name, header, span, default in (
            ("V", "VOLTage[:LEVel]", (0, most_v), 0),
            ("A", "CURRent[:LEVel]", (-most_a, most_a), 0),
            ("most V", "VOLTage:LIMit[:POSitive]", (0, most_v), 0),
            ("least V", "VOLTage:LIMit:NEGative", (0, most_v), 0),
            ("most A", "CURRent:LIMit[:POSitive]", (0, most_a), amperes / 100),
            ("least A", "CURRent:LIMit:NEGative", (-most_a, 0), -amperes / 100),
            ("most W", "POWer:LIMit[:POSitive]", (0, most_w), most_w),
            ("least W", "POWer:LIMit:NEGative", (-most_w, 0), -most_w),
        ):
            self.level(name, f"[:SOURce]:{header}", span, default)
        for name, quantity in _PROTECTIONS.items():
            root, highest = f"[:SOURce]:{quantity}:PROTection", most_a if name == "ocp" else most_v
            self.level(name, f"{root}[:LEVel]", (0, highest), highest * (name != "uvp"))
            self.level(f"{name} delay", f"{root}:DELay", (0, 60), 60)
            self.flag(f"{name} armed", f"{root}:STATe")
        self.flag("output", "OUTPut[:STATe]")
        self.flag("watchdog", "OUTPut:PROTection:WDOG[:STATe]")
        self.level("watchdog time", "OUTPut:PROTection:WDOG:DELay", (1, 3600), 30)
        self.keyword("priority", "[:SOURce]:FUNCtion", "VOLTage", "CURRent")
        self.keyword("sequence", "[:SOURce]:FUNCtion:MODE", "FIXed", "LIST")
        self.on("SYSTem:REMote", lambda _: self.stored.update(remote=True))
        self.on("SYSTem:LOCal", lambda _: self.stored.update(remote=False))
        self.on("OUTPut:PROTection:CLEar", self._clear)
        self.on(
            "MEASure:VOLTage?",
            lambda _: self.reading("voltage1", terminals.voltage, 2e-5 * volts, 4),
        )
        self.on(
            "MEASure:CURRent?",
            lambda _: self.reading("current1", self.stage.current, 2e-5 * amperes, 4),
        )
        self._defaults |= {"remote": False, "tripped": False}
        self._last_message, self._sound_at = 0.0, dict.fromkeys(_PROTECTIONS, 0.0)
        plant.watchers.append(self._supervise)
        self.power_on()

    def execute(self, line: str) -> str | None:
        self._last_message = self.plant.time
        return super().execute(line)

    def change(self, name: str, value: Any) -> None:
        stored, priority = self.stored, self.stored["priority"]
        latched = name == "output" and value and stored["tripped"]
        if latched or not stored["remote"] or _PRIORITY_OF.get(name, priority) != priority:
            raise ScpiError(-221, "Settings conflict")
        if name == "priority" and value != priority:
            if value == "CURR":
                stored["most V"] = stored["V"]
            else:
                stored["most A" if stored["A"] >= 0 else "least A"] = stored["A"]
        super().change(name, value)

    def apply_settings(self) -> None:
        stage, stored = self.stage, self.stored
        stage.on = stored["output"]
        stage.source_power, stage.sink_power = stored["most W"], -stored["least W"]
        if stored["priority"] == "VOLT":
            stage.ceiling = stage.floor = stored["V"]
            stage.source_current, stage.sink_current = stored["most A"], -stored["least A"]
        else:
            stage.ceiling, stage.floor = stored["most V"], stored["least V"]
            stage.source_current, stage.sink_current = max(stored["A"], 0), max(-stored["A"], 0)

    def _clear(self, _: Call) -> None:
        """No source says whether this switches back on, so here it does."""
        self.stored["output"] |= self.stored["tripped"]
        self.stored["tripped"] = False

    def _supervise(self) -> None:
        stored, now, voltage = self.stored, self.plant.time, self._terminals.voltage
        trips = stored["watchdog"] and now - self._last_message > stored["watchdog time"]
        for name, is_past in (
            ("ovp", voltage > stored["ovp"]),
            ("ocp", abs(self.stage.current) > stored["ocp"]),
            ("uvp", voltage < stored["uvp"]),
        ):
            if is_past and stored["output"] and stored[f"{name} armed"]:
                trips |= now - self._sound_at[name] >= stored[f"{name} delay"]
            else:
                self._sound_at[name] = now
        if trips and stored["output"]:
            stored.update(output=False, tripped=True)
            self.apply_settings()
            self._terminals.settle()


def build(place: Placement) -> ItechIt6000C:
    return ItechIt6000C(place.plant, place.terminals, place.volts, place.amperes)
