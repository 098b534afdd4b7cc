"""The B&K Precision 8600 load. Clearing a trip switches its input back on."""

from typing import Any

from simulators.instruments.families.load import MODES, ScpiLoad
from simulators.placement import Placement
from simulators.plant.circuit import Terminals
from simulators.plant.world import Plant
from simulators.protocols.scpi import Call, ScpiError

_OVERCURRENT_SHUTDOWN = 1 << 1 | 1 << 13  # bits of the questionable condition register


class SimulatedBk8600(ScpiLoad):
    """Simulates the 8600, which takes settings only in remote, and has a delayed OCP."""

    identity = "B&K PRECISION, 8600, SIMULATED, 1.32-1.37"
    on_serial_port = True

    def __init__(self, plant: Plant, terminals: Terminals) -> None:
        super().__init__(plant, terminals, volts=120, amperes=30, watts=150)
        self.keyword("mode", "[:SOURce]:FUNCtion", *MODES)
        self.level("von", "[:SOURce]:VOLTage[:LEVel]:ON", (0, 120), 0)
        self.flag("latch", "[:SOURce]:VOLTage:LATCh[:STATe]", True)
        self.flag("ocp", "[:SOURce]:CURRent:PROTection:STATe")
        self.level("ocp level", "[:SOURce]:CURRent:PROTection:LEVel", (0, 30), 30)
        self.level("ocp delay", "[:SOURce]:CURRent:PROTection:DELay", (0, 60), 3)
        self.flag("sense", "[:SOURce]:REMote:SENSe[:STATe]")
        self.on("SYSTem:REMote", lambda _: self.stored.update(remote=True))
        self.on("SYSTem:LOCal", lambda _: self.stored.update(remote=False))
        self.on("[:SOURce]:PROTection:CLEar", self._clear)
        self._defaults |= {"remote": False, "tripped": False}
        self._within_ocp_at = 0.0
        plant.watchers.append(self._supervise)
        self.power_on()

    def condition(self) -> int:
        bits = super().condition()
        if self.stored["tripped"]:
            bits |= _OVERCURRENT_SHUTDOWN
        return bits

    def change(self, name: str, value: Any) -> None:
        is_blocked_by_trip = name == "input" and value and self.stored["tripped"]
        if is_blocked_by_trip or not self.stored["remote"]:
            raise ScpiError(-221, "Settings conflict")
        super().change(name, value)

    def _clear(self, _: Call) -> None:
        if self.stored["tripped"]:
            self.stored.update(input=True, tripped=False)

    def _supervise(self) -> None:
        stored = self.stored
        if not (stored["ocp"] and stored["input"] and -self.stage.current > stored["ocp level"]):
            self._within_ocp_at = self.plant.time
        elif self.plant.time - self._within_ocp_at >= stored["ocp delay"]:
            stored.update(input=False, tripped=True)
            self.apply_settings()
            self.terminals.settle()


def build(place: Placement) -> SimulatedBk8600:
    return SimulatedBk8600(place.plant, place.terminals)
