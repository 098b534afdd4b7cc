"""The Keysight E36312A supply. An output that is off reads 0 V, which is the worse guess."""

import re
from dataclasses import dataclass, field
from functools import partial

from simulators.placement import Placement
from simulators.plant.circuit import Stage, Terminals
from simulators.plant.playback import Playback
from simulators.plant.world import Plant
from simulators.protocols.scpi import Call, ScpiDevice, ScpiError

_LOW_VOLTAGE = {"volts": (0, 6.18), "amperes": (0.002, 5.15), "ovp": (0.5, 6.6)}
_HIGH_VOLTAGE = {"volts": (0, 25.75), "amperes": (0.001, 1.03), "ovp": (0.5, 27.5)}
_LEVELS = {
    "volts": "[:SOURce]:VOLTage[:LEVel][:IMMediate][:AMPLitude]",
    "amperes": "[:SOURce]:CURRent[:LEVel][:IMMediate][:AMPLitude]",
    "ovp": "[:SOURce]:VOLTage:PROTection[:LEVel]",
}
_SWITCHES = {"on": "OUTPut[:STATe]", "ocp": "[:SOURce]:CURRent:PROTection:STATe"}


@dataclass
class _E36300Output:
    """The wiring and the settings of one output. `spans` are the ranges of its levels."""

    number: int
    terminals: Terminals
    stage: Stage
    spans: dict[str, tuple[float, float]]
    levels: dict[str, float] = field(default_factory=dict)
    flags: dict[str, bool] = field(default_factory=dict)


class SimulatedKeysightE36300(ScpiDevice):
    """Simulates the E36312A's three outputs. A tripped one stays off."""

    identity = "Keysight Technologies,E36312A,SIMULATED,2.1.0-1.0.4-1.12"
    no_error = '+0,"No error"'
    max_clients = 2
    query_time = 0.02
    write_time = 0.02

    def __init__(self, plant: Plant, wired: dict[int, Terminals]) -> None:
        super().__init__(plant)
        self._outputs: dict[int, _E36300Output] = {}
        for number, spans in enumerate((_LOW_VOLTAGE, _HIGH_VOLTAGE, _HIGH_VOLTAGE), 1):
            terminals = wired.get(number, Playback())
            self.stages[number] = terminals.attach()
            self._outputs[number] = _E36300Output(number, terminals, self.stages[number], spans)
        self.on("SYSTem:REMote", lambda _: None)
        self.on("SYSTem:LOCal", lambda _: None)
        self.level("selected", "INSTrument:NSELect", (1, 3), 1, ".0f")
        for name, header in _LEVELS.items():
            self.on(header, partial(self._set_level, name), partial(self._get_level, name))
        for name, header in _SWITCHES.items():
            self.on(header, partial(self._set_flag, name), partial(self._get_flag, name))
        for quantity, name in (("VOLTage", "ovp tripped"), ("CURRent", "ocp tripped")):
            self.on(f"[:SOURce]:{quantity}:PROTection:TRIPped?", partial(self._get_flag, name))
        self.on("MEASure[:SCALar]:VOLTage[:DC]?", self._voltage)
        self.on("MEASure[:SCALar]:CURRent[:DC]?", self._current)
        plant.watchers.append(self._supervise)
        self.power_on()

    def power_on(self) -> None:
        for output in self._outputs.values():
            output.levels = {name: high for name, (_, high) in output.spans.items()}
            output.levels["volts"] = 0
            output.flags = dict.fromkeys([*_SWITCHES, "ovp tripped", "ocp tripped"], False)
        super().power_on()

    def apply_settings(self) -> None:
        for output in self._outputs.values():
            stage = output.stage
            flags = output.flags
            if flags["ovp tripped"] or flags["ocp tripped"]:
                flags["on"] = False
            stage.on = flags["on"]
            stage.ceiling = output.levels["volts"]
            stage.source_current = output.levels["amperes"]

    def _supervise(self) -> None:
        for output in self._outputs.values():
            stage = output.stage
            flags = output.flags
            if stage.on:
                flags["ovp tripped"] = output.terminals.voltage > output.levels["ovp"]
                flags["ocp tripped"] = flags["ocp"] and stage.current >= stage.source_current
                if flags["ovp tripped"] or flags["ocp tripped"]:
                    self.apply_settings()
                    output.terminals.settle()

    def _output(self, call: Call) -> _E36300Output:
        """The output that a command is for: the one that it lists, or else the selected one."""
        if not (call.arguments and call.argument().startswith("(")):
            return self._outputs[int(self.stored["selected"])]
        match = re.fullmatch(r"\(@([123])\)", call.argument())
        if not match:
            raise ScpiError(-224, "Illegal parameter value")
        return self._outputs[int(match[1])]

    def _set_level(self, name: str, call: Call) -> None:
        output = self._output(call)
        value = call.number_within(*output.spans[name], index=0)
        output.levels[name] = round(value, self.plant.digits(3))

    def _get_level(self, name: str, call: Call) -> str:
        return f"{self._output(call).levels[name]:+.8E}"

    def _set_flag(self, name: str, call: Call) -> None:
        self._output(call).flags[name] = Call(call.arguments[:1]).switch()

    def _get_flag(self, name: str, call: Call) -> str:
        return f"{self._output(call).flags[name]:d}"

    def _voltage(self, call: Call) -> str:
        output = self._output(call)
        volts = output.terminals.voltage if output.stage.on else 0.0
        return self.scientific(f"voltage{output.number}", volts, 2e-4)

    def _current(self, call: Call) -> str:
        output = self._output(call)
        return self.scientific(f"current{output.number}", output.stage.current, 1e-4)


def build(place: Placement) -> SimulatedKeysightE36300:
    return SimulatedKeysightE36300(place.plant, place.outputs)
