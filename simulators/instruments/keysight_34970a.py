"""The Keysight 34970A scanner with three 34901A cards."""

from simulators.instruments.families.multiplexer import InputSetup, Multiplexer
from simulators.placement import InputSignal, Placement
from simulators.plant.world import Plant
from simulators.protocols.scpi import Call, ScpiError


class SimulatedKeysight34970A(Multiplexer):
    """Simulates the 34970A, which answers nothing else while it scans."""

    identity = "HEWLETT-PACKARD,34970A,0,13-2-2"
    no_error = '+0,"No error"'
    terminator = "\r\n"
    slots = 3

    def __init__(self, plant: Plant, signals: dict[int, InputSignal]) -> None:
        super().__init__(plant, signals)
        thermocouple = "[:SENSe]:TEMPerature:TRANsducer:TCouple"
        self.on("SYSTem:CTYPe?", lambda _: "HEWLETT-PACKARD,34901A,0,1.0")
        self.on("CONFigure:VOLTage[:DC]", self._configure_voltage)
        self.on("CONFigure:TEMPerature", self._configure_temperature)
        self.on("[:SENSe]:VOLTage[:DC]:NPLCycles", self._set_line_cycles)
        self.on("UNIT:TEMPerature", self._set_unit)
        self.on(f"{thermocouple}:CHECk", self._set_open_detection)
        for header in (f"{thermocouple}:RJUNction:TYPE", "INPut:IMPedance:AUTO"):
            self.on(header, self._accept_for_inputs)
        for header in ("TRIGger:SOURce", "TRIGger:COUNt", "ABORt"):
            self.on(header, lambda _: None)
        self.on("ROUTe:SCAN", self._set_scan, self._get_scan)
        self.on("FORMat:READing:CHANnel", self._set_labelled, lambda _: str(int(self._labelled)))
        self.on("READ?", lambda _: self._scan())
        self.on("INITiate", self._initiate)
        self.on("FETCh?", self._fetch)

    def power_on(self) -> None:
        super().power_on()
        self._labelled = False
        self._memory = ""

    def delay(self, line: str) -> float:
        if not line.upper().lstrip(":").startswith(("READ?", "INIT")):
            return self.query_time
        return sum(self._setups[number].seconds for number in self._scan_list)

    def _configure(self, call: Call, is_temperature: bool, voltage_range: float) -> None:
        """Sets inputs up. As on the real one, this replaces the scan list and resets the format."""
        self._scan_list = self._inputs(call)
        self._labelled = False
        for number in self._scan_list:
            self._setups[number] = InputSetup(is_temperature, voltage_range)

    def _configure_voltage(self, call: Call) -> None:
        automatic = len(call.arguments) < 2 or call.argument(0) in ("AUTO", "DEF")
        voltage_range = 300.0 if automatic else call.number_within(0, 300, 0)
        self._configure(call, is_temperature=False, voltage_range=voltage_range)

    def _configure_temperature(self, call: Call) -> None:
        call.choice("TCouple", index=0)
        call.choice(*"BEJKNRST", index=1)
        self._configure(call, is_temperature=True, voltage_range=0.1)

    def _set_unit(self, call: Call) -> None:
        for number in self._inputs(call):
            self._setups[number].fahrenheit = call.choice("C", "F", index=0) == "F"

    def _get_scan(self, _: Call) -> str:
        listed = f"(@{','.join(map(str, self._scan_list))})"
        length = str(len(listed))
        return f"#{len(length)}{length}{listed}"  # a definite-length block

    def _set_labelled(self, call: Call) -> None:
        self._labelled = call.switch()

    def _initiate(self, _: Call) -> None:
        self._memory = self._scan()

    def _fetch(self, _: Call) -> str:
        if not self._memory:
            raise ScpiError(-230, "Data stale")
        return self._memory

    def _scan(self) -> str:
        if not self._scan_list:
            raise ScpiError(-221, "Settings conflict")
        if self._labelled:
            return ",".join([f"{self._measure(each):+.8E},{each}" for each in self._scan_list])
        return ",".join([f"{self._measure(each):+.8E}" for each in self._scan_list])


def build(place: Placement) -> SimulatedKeysight34970A:
    return SimulatedKeysight34970A(place.plant, place.signals)
