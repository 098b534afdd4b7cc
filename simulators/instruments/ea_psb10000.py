"""An EA PSB 10000 of any size, with its remote lock, alarms and communication watchdog."""

import math
from collections.abc import Callable
from functools import partial

from simulators.placement import Placement
from simulators.plant.circuit import Terminals
from simulators.plant.world import Plant
from simulators.protocols.scpi import Call, ScpiDevice, ScpiError

# name: (header, unit, highest value as a multiple of the rating, value after power-on likewise)
_LEVELS = {
    "voltage": ("[:SOURce]:VOLTage", "V", 1.02, 0.0),
    "current": ("[:SOURce]:CURRent", "A", 1.02, 0.0),
    "power": ("[:SOURce]:POWer", "W", 1.02, 1.0),
    "sink current": ("SINK:CURRent", "A", 1.02, 0.0),
    "sink power": ("SINK:POWer", "W", 1.02, 1.0),
    "ovp": ("[:SOURce]:VOLTage:PROTection[:LEVel]", "V", 1.1, 1.1),
    "ocp": ("[:SOURce]:CURRent:PROTection[:LEVel]", "A", 1.1, 1.1),
    "opp": ("[:SOURce]:POWer:PROTection[:LEVel]", "W", 1.1, 1.1),
    "sink ocp": ("SINK:CURRent:PROTection[:LEVel]", "A", 1.1, 1.1),
    "uvd": ("SYSTem:CONFig:UVD", "V", 1.02, 0.0),
}
# name: (header, choices with the one after power-on first)
_CHOICES = {
    "output": ("OUTPut[:STATe]", ("OFF", "ON")),
    "watchdog": ("SYSTem:COMMunicate:MONitoring:ACTion", ("OFF", "ON")),
    "after remote": ("POWer:STAGe:AFTer:REMote", ("AUTO", "OFF")),
    "uvd action": ("SYSTem:CONFig:UVD:ACTion", ("NONE", "SIGNAL", "WARNING", "ALARM")),
}
_METERS = {"V": "voltage1", "A": "current1", "W": "power1"}
_OVP, _OCP, _OPP = 1, 2, 4
_WATCHDOG_FIRED, _CV, _CC = 1 << 7, 1 << 8, 1 << 9


class EaPsb10000(ScpiDevice):
    query_time = 0.01

    def __init__(self, plant: Plant, terminals: Terminals, volts: float, amperes: float) -> None:
        super().__init__(plant)
        self.identity = (
            f"EA Elektro-Automatik GmbH & Co. KG, PSB 1{volts:04.0f}-{amperes:g}, SIMULATED, V1.00"
        )
        self._terminals, self.stage = terminals, terminals.attach()
        self.stages[1] = self.stage
        self._ratings = {"V": volts, "A": amperes, "W": volts * amperes}
        self._decimals = {u: max(0, 4 - int(math.log10(x))) for u, x in self._ratings.items()}
        self.on("SYSTem:LOCK", self._lock)
        self.on("SYSTem:LOCK:OWNer?", lambda _: "REMOTE" if self._remote else "NONE")
        for name, (header, *_) in _LEVELS.items():
            self._setting(header, partial(self._set_level, name), partial(self._get_level, name))
        for name, (header, _) in _CHOICES.items():
            self._setting(header, partial(self._choose, name), partial(self._get_choice, name))
        header = "SYSTem:COMMunicate:MONitoring:TIMeout"
        self._setting(header, self._set_watchdog, lambda _: str(self._watchdog_time))
        for keyword, unit in (("VOLTage", "V"), ("CURRent", "A"), ("POWer", "W")):
            self.on(f"SYSTem:NOMinal:{keyword}?", partial(self._rating, unit))
            self.on(f"MEASure[:SCALar]:{keyword}[:DC]?", partial(self._measure, unit))
        self.on("MEASure[:SCALar]:ARRay?", partial(self._measure, "VAW"))
        self.on("STATus:QUEStionable:CONDition?", lambda _: str(self._alarms))
        self.on("STATus:OPERation:CONDition?", self._regulation)
        plant.watchers.append(self._supervise)
        self.power_on()

    def power_on(self) -> None:
        self._levels = {name: self._ratings[unit] * x for name, (_, unit, _, x) in _LEVELS.items()}
        self._choices = {name: choices[0] for name, (_, choices) in _CHOICES.items()}
        self._remote = self._watchdog_fired = False
        self._watchdog_time, self._last_message = 5, self.plant.time
        self._alarms = 0
        self.apply_settings()

    def execute(self, line: str) -> str | None:
        self._last_message = self.plant.time
        return super().execute(line)

    def next_error(self, call: Call) -> str:
        self._alarms = 0
        return super().next_error(call)

    def apply_settings(self) -> None:
        stage, levels = self.stage, self._levels
        stage.on = self._choices["output"] == "ON"
        stage.ceiling = stage.floor = levels["voltage"]
        stage.source_current, stage.source_power = levels["current"], levels["power"]
        stage.sink_current, stage.sink_power = levels["sink current"], levels["sink power"]

    def _supervise(self) -> None:
        silence = self.plant.time - self._last_message
        if self._remote and self._choices["watchdog"] == "ON" and silence > self._watchdog_time:
            self._watchdog_fired = True
            self._leave_remote()
        if not self.stage.on:
            return
        voltage, current, levels = self._terminals.voltage, self.stage.current, self._levels
        alarms = _OVP * (voltage > levels["ovp"]) + _OPP * (voltage * current > levels["opp"])
        alarms += _OCP * (current > levels["ocp"] or -current > levels["sink ocp"])
        self._alarms |= alarms
        if alarms or (self._choices["uvd action"] == "ALARM" and voltage < levels["uvd"]):
            self._switch_off()

    def _switch_off(self) -> None:
        self._choices["output"] = "OFF"
        self.apply_settings()
        self._terminals.settle()

    def _leave_remote(self) -> None:
        self._remote = False
        if self._choices["after remote"] == "OFF":
            self._switch_off()

    def _lock(self, call: Call) -> None:
        if call.switch():
            self._remote, self._watchdog_fired = True, False
        elif self._remote:
            self._leave_remote()

    def _setting(
        self, header: str, setter: Callable[[Call], None], getter: Callable[[Call], str]
    ) -> None:
        def in_remote_only(call: Call) -> None:
            if not self._remote:
                raise ScpiError(-221, "Settings conflict")
            setter(call)

        self.on(header, in_remote_only, getter)

    def _set_level(self, name: str, call: Call) -> None:
        _, unit, highest, _ = _LEVELS[name]
        value = call.number_within(0, highest * self._ratings[unit])
        self._levels[name] = round(value, self.plant.digits(self._decimals[unit] + 1))

    def _get_level(self, name: str, _: Call) -> str:
        unit = _LEVELS[name][1]
        return f"{self._levels[name]:.{self._decimals[unit]}f} {unit}"

    def _choose(self, name: str, call: Call) -> None:
        choices = _CHOICES[name][1]
        self._choices[name] = choices[call.switch()] if "ON" in choices else call.choice(*choices)

    def _get_choice(self, name: str, _: Call) -> str:
        return self._choices[name]

    def _set_watchdog(self, call: Call) -> None:
        self._watchdog_time = int(call.number_within(1, 36000))

    def _rating(self, unit: str, _: Call) -> str:
        return f"{self._ratings[unit]:.{self._decimals[unit]}f} {unit}"

    def _measure(self, units: str, _: Call) -> str:
        voltage, current = self._terminals.voltage, self.stage.current
        values = {"V": voltage, "A": current, "W": voltage * current}
        return ", ".join(
            self.reading(
                _METERS[unit], values[unit], 2e-5 * self._ratings[unit], self._decimals[unit]
            )
            + unit
            for unit in units
        )

    def _regulation(self, _: Call) -> str:
        stage = self.stage
        at_current = stage.current and stage.current in (stage.source_current, -stage.sink_current)
        regulation = (_CC if at_current else _CV) if stage.on else 0
        return str(regulation + _WATCHDOG_FIRED * self._watchdog_fired)


def build(place: Placement) -> EaPsb10000:
    return EaPsb10000(place.plant, place.terminals, place.volts, place.amperes)
