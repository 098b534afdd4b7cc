"""The Rigol DP832 supply. Outputs that no channel uses are open circuits."""

from dataclasses import dataclass, field
from functools import partial

from simulators.placement import Placement
from simulators.plant.circuit import Stage, Terminals
from simulators.plant.playback import Playback
from simulators.plant.world import Plant
from simulators.protocols.scpi import Call, ScpiDevice, ScpiError

_HIGHEST_VOLTAGE = {1: 32.0, 2: 32.0, 3: 5.3}
_HIGHEST_CURRENT = 3.2
_KINDS = {"VOLTage": "OVP", "CURRent": "OCP"}


@dataclass
class _Dp800Output:
    """The wiring and the settings of one output. `highest` holds the top of each level."""

    number: int
    terminals: Terminals
    stage: Stage
    highest: dict[str, float]
    on: bool = False
    levels: dict[str, float] = field(default_factory=dict)
    armed: dict[str, bool] = field(default_factory=dict)
    tripped: set[str] = field(default_factory=set)


class SimulatedRigolDp800(ScpiDevice):
    """Simulates the DP832A's three outputs, each with its OVP and OCP."""

    identity = "RIGOL TECHNOLOGIES,DP832A,SIMULATED,00.01.19"
    query_time = 0.02
    write_time = 0.02

    def __init__(self, plant: Plant, wired: dict[int, Terminals]) -> None:
        super().__init__(plant)
        self._outputs: dict[int, _Dp800Output] = {}
        for number, volts in _HIGHEST_VOLTAGE.items():
            terminals = wired.get(number, Playback())
            highest = {"VOLTage": volts, "CURRent": _HIGHEST_CURRENT}
            highest |= {"OVP": 33.0 if volts > 6 else 5.5, "OCP": 3.3}
            self._outputs[number] = _Dp800Output(number, terminals, terminals.attach(), highest)
            self.stages[number] = self._outputs[number].stage
        self.on("SYSTem:REMote", lambda _: None)
        self.on("SYSTem:LOCal", lambda _: None)
        self.on("INSTrument:NSELect", self._select, lambda _: str(self._selected))
        self.on("APPLy", self._apply)
        self.on("OUTPut[:STATe]", self._switch, lambda call: _on_off(self._output(call).on))
        self.on("OUTPut:MODE?", self._regulation)
        self.on("STATus:QUEStionable:INSTrument:ISUMmary#:CONDition?", self._condition)
        self.on("*OPT?", lambda _: "DP8-ACCURACY,DP8-ANALYZER,DP8-MONITOR,DP8-LAN,DP8-RS232,0")
        self.on("OUTPut:SENSe?", lambda _: "NONE")
        for index, name in enumerate(("[:VOLTage]", ":CURRent", ":POWEr")):
            self.on(f"MEASure{name}[:DC]?", partial(self._measure, slice(index, index + 1)))
        self.on("MEASure:ALL[:DC]?", partial(self._measure, slice(3)))
        for quantity, kind in _KINDS.items():
            self._add_quantity(quantity, kind)
        plant.watchers.append(self._supervise)
        self.power_on()

    def _add_quantity(self, quantity: str, kind: str) -> None:
        root = f"[:SOURce#]:{quantity}"
        protection = f"[:SOURce#]:{quantity}:PROTection"
        for header, name in (
            (f"{root}[:LEVel][:IMMediate][:AMPLitude]", quantity),
            (f"{protection}[:LEVel]", kind),
            (f"OUTPut:{kind}:VALue", kind),
        ):
            self.on(header, partial(self._set_level, name), partial(self._get_level, name))
        for header in (f"OUTPut:{kind}[:STATe]", f"{protection}:STATe"):
            self.on(header, partial(self._arm, kind), partial(self._is_armed, kind))
        self.on(f"OUTPut:{kind}:QUES?", partial(self._has_tripped, kind))
        self.on(f"OUTPut:{kind}:CLEAR", partial(self._clear, kind, False))
        self.on(f"{protection}:CLEar", partial(self._clear, kind, True))

    def power_on(self) -> None:
        self._selected = 1
        for output in self._outputs.values():
            output.on = False
            output.tripped = set()
            output.levels = output.highest | {"VOLTage": 0.0, "CURRent": 3.0}
            output.armed = dict.fromkeys(_KINDS.values(), False)
        self.apply_settings()

    def apply_settings(self) -> None:
        for output in self._outputs.values():
            output.stage.on = output.on
            output.stage.ceiling = output.levels["VOLTage"]
            output.stage.source_current = output.levels["CURRent"]

    def _supervise(self) -> None:
        for output in self._outputs.values():
            if not output.on:
                continue
            for kind, value in (("OVP", output.terminals.voltage), ("OCP", output.stage.current)):
                if output.armed[kind] and value > output.levels[kind]:
                    output.tripped.add(kind)
                    output.on = False
                    output.stage.on = False
                    output.terminals.settle()

    def _output(self, call: Call) -> _Dp800Output:
        """The output that a command names in its arguments or header, or else the selected one."""
        named = call.arguments[0] if call.arguments else ""
        if named in ("CH1", "CH2", "CH3"):
            number = int(named.removeprefix("CH"))
        elif call.suffix:
            number = call.suffix
        else:
            number = self._selected
        if number not in self._outputs or (named.startswith("CH") and named != f"CH{number}"):
            raise ScpiError(-224, "Illegal parameter value")
        return self._outputs[number]

    def _select(self, call: Call) -> None:
        self._selected = int(call.number_within(1, 3))

    def _apply(self, call: Call) -> None:
        self._set_level("VOLTage", call, index=1)
        self._set_level("CURRent", call, index=2)

    def _switch(self, call: Call) -> None:
        self._output(call).on = call.switch()

    def _set_level(self, name: str, call: Call, index: int = -1) -> None:
        output = self._output(call)
        value = call.number_within(0, output.highest[name], index)
        output.levels[name] = round(value, self.plant.digits(3))

    def _get_level(self, name: str, call: Call) -> str:
        output = self._output(call)
        asks_limit = call.arguments and call.argument().startswith("M")
        value = call.number(0, output.highest[name]) if asks_limit else output.levels[name]
        return f"{value:.3f}" if name in ("VOLTage", "OVP") else f"{value:.4f}"

    def _arm(self, kind: str, call: Call) -> None:
        self._output(call).armed[kind] = call.switch()

    def _is_armed(self, kind: str, call: Call) -> str:
        return _on_off(self._output(call).armed[kind])

    def _has_tripped(self, kind: str, call: Call) -> str:
        return "YES" if kind in self._output(call).tripped else "NO"

    def _clear(self, kind: str, switches_on: bool, call: Call) -> None:
        output = self._output(call)
        if switches_on and kind in output.tripped:
            output.on = True
        output.tripped.discard(kind)

    def _regulation(self, call: Call) -> str:
        stage = self._output(call).stage
        return "CC" if stage.on and stage.current >= stage.source_current else "CV"

    def _condition(self, call: Call) -> str:
        if not self._output(call).on:
            return "0"
        return "1" if self._regulation(call) == "CC" else "2"

    def _measure(self, fields: slice, call: Call) -> str:
        output = self._output(call)
        voltage = output.terminals.voltage
        current = output.stage.current
        readings = (
            self.reading(f"voltage{output.number}", voltage, 2e-4, 4),
            self.reading(f"current{output.number}", current, 1e-4, 4),
            f"{voltage * current:.3f}",
        )
        return ",".join(readings[fields])


def _on_off(state: bool) -> str:
    return "ON" if state else "OFF"


def build(place: Placement) -> SimulatedRigolDp800:
    return SimulatedRigolDp800(place.plant, place.outputs)
