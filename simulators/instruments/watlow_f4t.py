"""A chamber with a Watlow F4T. It takes 0.2 s to answer, and silently ignores what it dislikes."""

import math

from simulators.instruments.families.watlow import EVENT_OUTPUTS, ControlLoop
from simulators.placement import Placement
from simulators.protocols.scpi import Call, ScpiDevice, ScpiError

_ABSENT = ("*OPC?", "*RST", "*CLS", "SYST")  # common commands that it lacks


class SimulatedWatlowF4T(ScpiDevice):
    """Simulates the SCPI interface of an F4T: one control loop and its event outputs."""

    identity = '"Watlow Electric","F4T1L4EAA1H1AAA",38505,"4.08"'
    query_time = 0.2
    write_time = 0.05

    def __init__(self, place: Placement) -> None:
        super().__init__(place.plant)
        loop = ControlLoop(place)
        self.loop = loop
        self.ramps = True  # as its last user left it: the target then reads as the air does
        source = "SOURce:CLOop#"
        self.on("UNIT:TEMPerature", self._set_unit, lambda _: "F" if loop.fahrenheit else "C")
        self.on(f"{source}:PVALue?", lambda _: self._degrees(loop.actual))
        self.on(f"{source}:SPOint", self._set_target, self._active_target)
        self.on(f"{source}:RACTion", self._set_ramp)
        self.on(f"{source}:ERRor?", lambda _: "ERROR" if loop.air.alarm else "NONE")
        self.on("OUTPut#:STATe", self._switch, self._state)

    def power_on(self) -> None:
        self.loop.events.clear()

    def execute(self, line: str) -> str | None:
        if line.upper().lstrip(":").startswith(_ABSENT):
            return None
        return super().execute(line)

    def _degrees(self, celsius: float) -> str:
        return f"{self.loop.shown(celsius):.3f}"

    def _set_unit(self, call: Call) -> None:
        self.loop.fahrenheit = call.choice("C", "F") == "F"

    def _set_target(self, call: Call) -> None:
        self.loop.set_target(call.number(-math.inf))

    def _active_target(self, _: Call) -> str:
        return self._degrees(self.loop.air.temperature if self.ramps else self.loop.target)

    def _set_ramp(self, call: Call) -> None:
        self.ramps = call.choice("OFF", "SETPOINT") != "OFF"

    def _switch(self, call: Call) -> None:
        self.loop.switch(_event(call), call.switch())

    def _state(self, call: Call) -> str:
        return "ON" if _event(call) in self.loop.events else "OFF"


def _event(call: Call) -> int:
    if call.suffix is None or call.suffix not in EVENT_OUTPUTS:
        raise ScpiError(-114, "Header suffix out of range")
    return call.suffix


def build(place: Placement) -> SimulatedWatlowF4T:
    return SimulatedWatlowF4T(place)
