"""What the SCPI loads of different makers have in common."""

from simulators.plant.circuit import Terminals
from simulators.plant.world import Plant
from simulators.protocols.scpi import Call, ScpiDevice, ScpiError, short_form

MODES = ("CURRent", "VOLTage", "RESistance", "POWer")
ABOVE_VON = 1 << 14  # a bit of the questionable condition register
_LEAST_RESISTANCE = 0.03  # Ohm, when fully on


class ScpiLoad(ScpiDevice):
    """A simulated load with four modes and a Von.

    A subclass declares the settings `mode` (in its short form), `von` and `latch`.
    """

    # No source gives these figures.
    query_time = 0.02
    write_time = 0.02

    def __init__(
        self, plant: Plant, terminals: Terminals, volts: float, amperes: float, watts: float
    ) -> None:
        super().__init__(plant)
        self.terminals = terminals
        self.stage = terminals.attach()
        self.stages[1] = self.stage
        self._amperes = amperes
        self._watts = watts
        self._latched = False
        self.flag("input", "[:SOURce]:INPut[:STATe]")
        self.keyword("sequence", "[:SOURce]:FUNCtion:MODE", "FIXed", "LIST")
        for mode, highest, default in (
            ("CURRent", amperes, 0),
            ("VOLTage", volts, volts),
            ("RESistance", 7500, 7500),
            ("POWer", watts, 0),
        ):
            header = f"[:SOURce]:{mode}[:LEVel][:IMMediate]"
            self.level(short_form(mode), header, (0, highest), default)
        self.store("range", "[:SOURce]:CURRent:RANGe", amperes / 10, self._range, "{:.6f}".format)
        self.on("MEASure:VOLTage[:DC]?", self._voltage)
        self.on("MEASure:CURRent[:DC]?", self._current)
        self.on("STATus:QUEStionable:CONDition?", lambda _: str(self.condition()))

    def condition(self) -> int:
        """The bits of the questionable condition register."""
        return ABOVE_VON if self.terminals.voltage > self.stored["von"] else 0

    def change(self, name: str, value: float) -> None:
        if name == "CURR" and value > self.stored["range"]:
            raise ScpiError(-222, "Data out of range")
        super().change(name, value)

    def apply_settings(self) -> None:
        stage = self.stage
        stored = self.stored
        mode = self.stored["mode"]
        stage.on = stored["input"]
        above_von = self.terminals.voltage > stored["von"]
        self._latched = stage.on and stored["latch"] and (self._latched or above_von)
        von = stored["von"] if mode == "CURR" and not self._latched else 0.0
        stage.floor = stored["VOLT"] if mode == "VOLT" else von
        stage.sink_current = stored["CURR"] if mode == "CURR" else self._amperes
        stage.sink_power = stored["POW"] if mode == "POW" else self._watts
        stage.sink_resistance = stored["RES"] if mode == "RES" else _LEAST_RESISTANCE

    def _range(self, call: Call) -> float:
        """The lower of its two current ranges that holds the value sent."""
        low = self._amperes / 10
        return low if call.number_within(0, self._amperes) <= low else self._amperes

    def _voltage(self, _: Call) -> str:
        return self.reading("voltage1", self.terminals.voltage, 3e-4, 6)

    def _current(self, _: Call) -> str:
        return self.reading("current1", -self.stage.current, 2e-4, 6)
