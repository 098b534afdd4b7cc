"""An ITECH IT6000C of any size, with its two priorities, its protections and its watchdog."""

import math
from typing import Any

from simulators.placement import Placement
from simulators.plant.circuit import Terminals
from simulators.plant.world import Plant
from simulators.protocols.scpi import Call, ScpiDevice, ScpiError

_PROTECTIONS = {"ovp": "VOLTage", "ocp": "CURRent", "uvp": "VOLTage:UNDer"}
# The limits that can be set in one priority only.
_PRIORITY_OF = {"most A": "VOLT", "least A": "VOLT", "most V": "CURR", "least V": "CURR"}


class SimulatedItechIt6000C(ScpiDevice):
    """Simulates an IT6000C with the given ratings. It takes settings only in remote."""

    on_serial_port = True

    def __init__(self, plant: Plant, terminals: Terminals, volts: float, amperes: float) -> None:
        super().__init__(plant)
        kilowatts = math.ceil(volts * amperes / 1000)
        model = f"IT6{kilowatts:03}C-{volts:g}-{amperes:g}"
        self.identity = f"ITECH Electronics,{model},SIMULATED,000.006.101,640.R,132.R"
        self._terminals = terminals
        self.stage = terminals.attach()
        self.stages[1] = self.stage
        most_v = 1.01 * volts
        most_a = 1.01 * amperes
        most_w = 1020.0 * kilowatts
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
            root = f"[:SOURce]:{quantity}:PROTection"
            highest = most_a if name == "ocp" else most_v
            default = 0.0 if name == "uvp" else highest
            self.level(name, f"{root}[:LEVel]", (0, highest), default)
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
        self._last_message = 0.0
        self._within_level_at = dict.fromkeys(_PROTECTIONS, 0.0)
        plant.watchers.append(self._supervise)
        self.power_on()

    def execute(self, line: str) -> str | None:
        self._last_message = self.plant.time
        return super().execute(line)

    def change(self, name: str, value: Any) -> None:
        stored = self.stored
        priority = self.stored["priority"]
        is_blocked_by_trip = name == "output" and value and stored["tripped"]
        is_for_other_priority = _PRIORITY_OF.get(name, priority) != priority
        if is_blocked_by_trip or is_for_other_priority or not stored["remote"]:
            raise ScpiError(-221, "Settings conflict")
        if name == "priority" and value != priority:
            if value == "CURR":
                stored["most V"] = stored["V"]
            elif stored["A"] >= 0:
                stored["most A"] = stored["A"]
            else:
                stored["least A"] = stored["A"]
        super().change(name, value)

    def apply_settings(self) -> None:
        stage = self.stage
        stored = self.stored
        stage.on = stored["output"]
        stage.source_power = stored["most W"]
        stage.sink_power = -stored["least W"]
        if stored["priority"] == "VOLT":
            stage.ceiling = stored["V"]
            stage.floor = stored["V"]
            stage.source_current = stored["most A"]
            stage.sink_current = -stored["least A"]
        else:
            stage.ceiling = stored["most V"]
            stage.floor = stored["least V"]
            stage.source_current = max(stored["A"], 0)
            stage.sink_current = max(-stored["A"], 0)

    def _clear(self, _: Call) -> None:
        """Clears a trip. No source says whether that switches back on, so here it does."""
        if self.stored["tripped"]:
            self.stored.update(output=True, tripped=False)

    def _supervise(self) -> None:
        stored = self.stored
        now = self.plant.time
        voltage = self._terminals.voltage
        trips = stored["watchdog"] and now - self._last_message > stored["watchdog time"]
        for name, is_past in (
            ("ovp", voltage > stored["ovp"]),
            ("ocp", abs(self.stage.current) > stored["ocp"]),
            ("uvp", voltage < stored["uvp"]),
        ):
            if not (is_past and stored["output"] and stored[f"{name} armed"]):
                self._within_level_at[name] = now
            elif now - self._within_level_at[name] >= stored[f"{name} delay"]:
                trips = True
        if trips and stored["output"]:
            stored.update(output=False, tripped=True)
            self.apply_settings()
            self._terminals.settle()


def build(place: Placement) -> SimulatedItechIt6000C:
    return SimulatedItechIt6000C(place.plant, place.terminals, place.volts, place.amperes)
