"""What the SCPI loads of different makers have in common."""

from simulators.plant.circuit import Terminals
from simulators.plant.world import Plant
from simulators.protocols.scpi import Call, ScpiDevice, ScpiError, short_form

MODES = ("CURRent", "VOLTage", "RESistance", "POWer")
ABOVE_VON = 1 << 14
_LEAST_RESISTANCE = 0.03


class ScpiLoad(ScpiDevice):
    """A subclass stores `mode` (in its short form), `von`, `latch` and `range`."""

    query_time = write_time = 0.02  # no source gives a figure

    def __init__(
        self, plant: Plant, terminals: Terminals, volts: float, amperes: float, watts: float
    ) -> None:
        super().__init__(plant)
        self.terminals, self.stage = terminals, terminals.attach()
        self.stages[1] = self.stage
        self._amperes, self._watts, self._latched = amperes, watts, False
        self.flag("input", "[:SOURce]:INPut[:STATe]")
        self.keyword("sequence", "[:SOURce]:FUNCtion:MODE", "FIXed", "LIST")
        for mode, highest, default in zip(
            MODES, (amperes, volts, 7500, watts), (0, volts, 7500, 0), strict=True
        ):
            header = f"[:SOURce]:{mode}[:LEVel][:IMMediate]"
            self.level(short_form(mode), header, (0, highest), default)
        self.store("range", "[:SOURce]:CURRent:RANGe", amperes / 10, self._range, "{:.6f}".format)
        self.on("MEASure:VOLTage[:DC]?", self._voltage)
        self.on("MEASure:CURRent[:DC]?", self._current)
        self.on("STATus:QUEStionable:CONDition?", lambda _: str(self.condition()))

    def condition(self) -> int:
        return ABOVE_VON if self.terminals.voltage > self.stored["von"] else 0

    def change(self, name: str, value: float) -> None:
        if name == "CURR" and value > self.stored["range"]:
            raise ScpiError(-222, "Data out of range")
        super().change(name, value)

    def apply_settings(self) -> None:
        stage, stored, mode = self.stage, self.stored, self.stored["mode"]
        stage.on = stored["input"]
        above_von = self.terminals.voltage > stored["von"]
        self._latched = stage.on and stored["latch"] and (self._latched or above_von)
        von = stored["von"] if mode == "CURR" and not self._latched else 0.0
        stage.floor = stored["VOLT"] if mode == "VOLT" else von
        stage.sink_current = stored["CURR"] if mode == "CURR" else self._amperes
        stage.sink_power = stored["POW"] if mode == "POW" else self._watts
        stage.sink_resistance = stored["RES"] if mode == "RES" else _LEAST_RESISTANCE

    def _range(self, call: Call) -> float:
        low = self._amperes / 10
        return low if call.number_within(0, self._amperes) <= low else self._amperes

    def _voltage(self, _: Call) -> str:
        return self.reading("voltage1", self.terminals.voltage, 3e-4, 6)

    def _current(self, _: Call) -> str:
        return self.reading("current1", -self.stage.current, 2e-4, 6)
