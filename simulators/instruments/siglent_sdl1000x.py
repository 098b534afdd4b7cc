"""The Siglent SDL1020X load, with the quirks measured on a real one."""

from functools import partial

from simulators.placement import Placement
from simulators.plant.circuit import Terminals
from simulators.plant.world import Plant
from simulators.protocols.scpi import Call, ScpiDevice, ScpiError

_MODES = ("CURRent", "VOLTage", "POWer", "RESistance")
_SWITCHES = {
    "input": "[:SOURce]:INPut[:STATe]",
    "latch": "[:SOURce]:VOLTage:LATCh[:STATe]",
    "ocp": "[:SOURce]:CURRent:PROTection:STATe",
    "sense": "SYSTem:SENSe[:STATe]",
}
_LEVELS = {
    **{mode.upper(): f"[:SOURce]:{mode}[:LEVel][:IMMediate]" for mode in _MODES},
    "von": "[:SOURce]:VOLTage[:LEVel]:ON",
    "ocp level": "[:SOURce]:CURRent:PROTection:LEVel",
    "ocp delay": "[:SOURce]:CURRent:PROTection:DELay",
}
_HIGHEST = {"VOLTAGE": 150, "POWER": 200, "RESISTANCE": 1e4, "von": 150, "ocp level": 30}
_RANGES = {"IRANGe": (5, 30), "VRANGe": (36, 150)}
_LEAST_RESISTANCE = 0.03  # Ohm, when fully on


class SimulatedSiglentSdl1000X(ScpiDevice):
    """Simulates the SDL1020X, which is slow to take settings and garbles those that pile up."""

    identity = "Siglent Technologies,SDL1020X,SIMULATED,1.1.1.23R4"
    no_error = "+0, No error"
    reply_separator = ""
    max_clients = 1
    input_buffer_lines = 2
    query_time = 0.01

    def __init__(self, plant: Plant, terminals: Terminals) -> None:
        super().__init__(plant)
        self._terminals = terminals
        self.stage = terminals.attach()
        self.stages[1] = self.stage
        self.on("[:SOURce]:FUNCtion", self._set_mode, lambda _: self._mode)
        for name, header in _SWITCHES.items():
            self.on(header, partial(self._set_switch, name), partial(self._get_switch, name))
        for name, header in _LEVELS.items():
            self.on(header, partial(self._set_level, name), partial(self._get_level, name))
        for mode in _MODES:
            for kind in _RANGES:
                key = (mode.upper(), kind)
                setter = partial(self._set_range, key)
                getter = partial(self._get_range, key)
                self.on(f"[:SOURce]:{mode}:{kind}", setter, getter)
        self.on(
            "MEASure:VOLTage[:DC]?", lambda _: self.reading("voltage1", terminals.voltage, 3e-4, 6)
        )
        self.on("MEASure:CURRent[:DC]?", self._current)
        self.on("MEASure:POWer[:DC]?", self._power)
        plant.watchers.append(self._supervise)
        self.power_on()

    def power_on(self) -> None:
        self._mode = "CURRENT"
        self._switches = {"input": False, "latch": True, "ocp": False, "sense": False}
        self._levels = dict.fromkeys(_LEVELS, 0.0) | {"VOLTAGE": 150.0, "RESISTANCE": 1e4}
        self._ranges: dict[tuple[str, str], int] = {}
        self._latched = False
        self._overcurrent_since: float | None = None
        self.apply_settings()

    def delay(self, line: str) -> float:
        if "?" in line:
            return self.query_time
        return 0.05 if "INP" in line.upper() else 0.2

    def describe(self, error: ScpiError, header: str) -> str:
        return f"{error.code},{error.text},{header}\n"  # a real error ends in two line feeds

    def apply_settings(self) -> None:
        stage = self.stage
        level = self._levels[self._mode]
        stage.on = self._switches["input"]
        above_von = self._terminals.voltage > self._levels["von"]
        self._latched = stage.on and self._switches["latch"] and (self._latched or above_von)
        # With the latch off it chatters about Von, which on average is a voltage floor.
        von = 0.0 if self._latched else self._levels["von"]
        stage.floor = max(von, level) if self._mode == "VOLTAGE" else von
        stage.sink_current = level if self._mode == "CURRENT" else self._current_range(self._mode)
        stage.sink_power = level if self._mode == "POWER" else _HIGHEST["POWER"]
        stage.sink_resistance = level if self._mode == "RESISTANCE" else _LEAST_RESISTANCE

    def _supervise(self) -> None:
        if not (self._switches["ocp"] and -self.stage.current > self._levels["ocp level"]):
            self._overcurrent_since = None
            return
        if self._overcurrent_since is None:
            self._overcurrent_since = self.plant.time
        if self.plant.time - self._overcurrent_since >= self._levels["ocp delay"]:
            self._switches["input"] = False
            self.apply_settings()
            self._terminals.settle()

    def _set_mode(self, call: Call) -> None:
        self._mode = call.choice(*_MODES)
        self._switches["input"] = False

    def _set_switch(self, name: str, call: Call) -> None:
        self._switches[name] = call.switch()

    def _get_switch(self, name: str, _: Call) -> str:
        return str(int(self._switches[name]))

    def _set_level(self, name: str, call: Call) -> None:
        """Sets a level. Bad values are clamped or ignored, with no error."""
        highest = self._current_range(name) if name == "CURRENT" else _HIGHEST.get(name, 60)
        value = call.number(0, highest)
        if name != "RESISTANCE" or value >= _LEAST_RESISTANCE:
            self._levels[name] = round(min(max(value, 0), highest), self.plant.digits(3))

    def _get_level(self, name: str, _: Call) -> str:
        return f"{self._levels[name]:.3f}"

    def _set_range(self, key: tuple[str, str], call: Call) -> None:
        _mode, kind = key
        low, high = _RANGES[kind]
        self._ranges[key] = low if call.number(low, high) <= low else high
        self._levels["CURRENT"] = min(self._levels["CURRENT"], self._current_range("CURRENT"))

    def _get_range(self, key: tuple[str, str], _: Call) -> str:
        _mode, kind = key
        return str(self._ranges.get(key, max(_RANGES[kind])))

    def _current_range(self, mode: str) -> float:
        return self._ranges.get((mode, "IRANGe"), 30)

    def _current(self, _: Call) -> str:
        return self.reading("current1", -self.stage.current, 2e-4, 6)

    def _power(self, _: Call) -> str:
        return self.reading("power1", -self.stage.current * self._terminals.voltage, 1e-3, 6)


def build(place: Placement) -> SimulatedSiglentSdl1000X:
    return SimulatedSiglentSdl1000X(place.plant, place.terminals)
