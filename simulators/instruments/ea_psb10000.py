"""An EA PSB 10000 of any size, with its remote lock, alarms and communication watchdog."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from simulators.placement import Placement
from simulators.plant.circuit import Terminals
from simulators.plant.world import Plant
from simulators.protocols.scpi import Call, ScpiDevice, ScpiError


class _LevelSpec(NamedTuple):
    """A numeric setting. `highest` and `at_power_on` are multiples of the rating in its unit."""

    header: str
    unit: str
    highest: float
    at_power_on: float


class _ChoiceSpec(NamedTuple):
    """A setting that is one of several words. The first holds after power-on."""

    header: str
    choices: tuple[str, ...]


_LEVELS = {
    "voltage": _LevelSpec("[:SOURce]:VOLTage", "V", 1.02, 0.0),
    "current": _LevelSpec("[:SOURce]:CURRent", "A", 1.02, 0.0),
    "power": _LevelSpec("[:SOURce]:POWer", "W", 1.02, 1.0),
    "sink current": _LevelSpec("SINK:CURRent", "A", 1.02, 0.0),
    "sink power": _LevelSpec("SINK:POWer", "W", 1.02, 1.0),
    "ovp": _LevelSpec("[:SOURce]:VOLTage:PROTection[:LEVel]", "V", 1.1, 1.1),
    "ocp": _LevelSpec("[:SOURce]:CURRent:PROTection[:LEVel]", "A", 1.1, 1.1),
    "opp": _LevelSpec("[:SOURce]:POWer:PROTection[:LEVel]", "W", 1.1, 1.1),
    "sink ocp": _LevelSpec("SINK:CURRent:PROTection[:LEVel]", "A", 1.1, 1.1),
    "uvd": _LevelSpec("SYSTem:CONFig:UVD", "V", 1.02, 0.0),
}
_CHOICES = {
    "output": _ChoiceSpec("OUTPut[:STATe]", ("OFF", "ON")),
    "watchdog": _ChoiceSpec("SYSTem:COMMunicate:MONitoring:ACTion", ("OFF", "ON")),
    "after remote": _ChoiceSpec("POWer:STAGe:AFTer:REMote", ("AUTO", "OFF")),
    "uvd action": _ChoiceSpec("SYSTem:CONFig:UVD:ACTion", ("NONE", "SIGNAL", "WARNING", "ALARM")),
}
_METERS = {"V": "voltage1", "A": "current1", "W": "power1"}
# Bits of the questionable condition register.
_OVP = 1
_OCP = 2
_OPP = 4
# Bits of the operation condition register.
_WATCHDOG_FIRED = 1 << 7
_CV = 1 << 8
_CC = 1 << 9


class SimulatedEaPsb10000(ScpiDevice):
    """Simulates a PSB 10000 with the given ratings. It takes settings only in remote."""

    query_time = 0.01

    def __init__(self, plant: Plant, terminals: Terminals, volts: float, amperes: float) -> None:
        super().__init__(plant)
        self.identity = (
            f"EA Elektro-Automatik GmbH & Co. KG, PSB 1{volts:04.0f}-{amperes:g}, SIMULATED, V1.00"
        )
        self._terminals = terminals
        self.stage = terminals.attach()
        self.stages[1] = self.stage
        self._ratings = {"V": volts, "A": amperes, "W": volts * amperes}
        self._decimals = {  # it shows five digits
            unit: max(0, 4 - int(math.log10(rating))) for unit, rating in self._ratings.items()
        }
        self.on("SYSTem:LOCK", self._lock)
        self.on("SYSTem:LOCK:OWNer?", lambda _: "REMOTE" if self._remote else "NONE")
        for name, level in _LEVELS.items():
            setter = partial(self._set_level, name)
            self._setting(level.header, setter, partial(self._get_level, name))
        for name, choice in _CHOICES.items():
            setter = partial(self._choose, name)
            self._setting(choice.header, setter, partial(self._get_choice, name))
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
        self._levels = {
            name: self._ratings[level.unit] * level.at_power_on for name, level in _LEVELS.items()
        }
        self._choices = {name: choice.choices[0] for name, choice in _CHOICES.items()}
        self._remote = False
        self._watchdog_fired = False
        self._watchdog_time = 5
        self._last_message = self.plant.time
        self._alarms = 0
        self.apply_settings()

    def execute(self, line: str) -> str | None:
        self._last_message = self.plant.time
        return super().execute(line)

    def next_error(self, call: Call) -> str:
        self._alarms = 0
        return super().next_error(call)

    def apply_settings(self) -> None:
        stage = self.stage
        levels = self._levels
        stage.on = self._choices["output"] == "ON"
        stage.ceiling = levels["voltage"]
        stage.floor = levels["voltage"]
        stage.source_current = levels["current"]
        stage.source_power = levels["power"]
        stage.sink_current = levels["sink current"]
        stage.sink_power = levels["sink power"]

    def _supervise(self) -> None:
        silence = self.plant.time - self._last_message
        if self._remote and self._choices["watchdog"] == "ON" and silence > self._watchdog_time:
            self._watchdog_fired = True
            self._leave_remote()
        if not self.stage.on:
            return
        voltage = self._terminals.voltage
        current = self.stage.current
        levels = self._levels
        alarms = 0
        if voltage > levels["ovp"]:
            alarms |= _OVP
        if current > levels["ocp"] or -current > levels["sink ocp"]:
            alarms |= _OCP
        if voltage * current > levels["opp"]:
            alarms |= _OPP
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
            self._remote = True
            self._watchdog_fired = False
        elif self._remote:
            self._leave_remote()

    def _setting(
        self, header: str, setter: Callable[[Call], None], getter: Callable[[Call], str]
    ) -> None:
        """Declares a setting that is refused outside remote, and its query."""

        def in_remote_only(call: Call) -> None:
            if not self._remote:
                raise ScpiError(-221, "Settings conflict")
            setter(call)

        self.on(header, in_remote_only, getter)

    def _set_level(self, name: str, call: Call) -> None:
        unit = _LEVELS[name].unit
        value = call.number_within(0, _LEVELS[name].highest * self._ratings[unit])
        self._levels[name] = round(value, self.plant.digits(self._decimals[unit] + 1))

    def _get_level(self, name: str, _: Call) -> str:
        unit = _LEVELS[name].unit
        return f"{self._levels[name]:.{self._decimals[unit]}f} {unit}"

    def _choose(self, name: str, call: Call) -> None:
        choices = _CHOICES[name].choices
        if "ON" in choices:  # it then takes 1 and 0 too
            self._choices[name] = "ON" if call.switch() else "OFF"
        else:
            self._choices[name] = call.choice(*choices)

    def _get_choice(self, name: str, _: Call) -> str:
        return self._choices[name]

    def _set_watchdog(self, call: Call) -> None:
        self._watchdog_time = int(call.number_within(1, 36000))

    def _rating(self, unit: str, _: Call) -> str:
        return f"{self._ratings[unit]:.{self._decimals[unit]}f} {unit}"

    def _measure(self, units: str, _: Call) -> str:
        voltage = self._terminals.voltage
        current = self.stage.current
        values = {"V": voltage, "A": current, "W": voltage * current}
        fields = []
        for unit in units:
            std = 2e-5 * self._ratings[unit]
            reading = self.reading(_METERS[unit], values[unit], std, self._decimals[unit])
            fields.append(reading + unit)
        return ", ".join(fields)

    def _regulation(self, _: Call) -> str:
        stage = self.stage
        bits = 0
        if stage.on:
            limits = (stage.source_current, -stage.sink_current)
            is_at_limit = stage.current != 0 and stage.current in limits
            bits = _CC if is_at_limit else _CV
        if self._watchdog_fired:
            bits |= _WATCHDOG_FIRED
        return str(bits)


def build(place: Placement) -> SimulatedEaPsb10000:
    return SimulatedEaPsb10000(place.plant, place.terminals, place.volts, place.amperes)
