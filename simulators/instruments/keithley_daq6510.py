"""The Keithley DAQ6510 with two 7700 cards.

It answers while it scans, at 23 ms an input, and its buffer keeps old readings until cleared.
"""

from collections import deque

from simulators.instruments.families.multiplexer import InputSetup, Multiplexer
from simulators.placement import InputSignal, Placement
from simulators.plant.world import Plant
from simulators.protocols.scpi import Call, ScpiError

_FRONT = 0  # the terminals that it reads with no relay closed
_BUFFER_SIZE = 100_000


class SimulatedKeithleyDaq6510(Multiplexer):
    """Simulates the DAQ6510, which scans into its buffer in the background."""

    identity = "KEITHLEY INSTRUMENTS,MODEL DAQ6510,04591126,1.7.12b"
    no_error = '0,"No error;0;0 0"'
    slots = 2

    def __init__(self, plant: Plant, signals: dict[int, InputSignal]) -> None:
        super().__init__(plant, signals)
        volts = "[:SENSe]:VOLTage[:DC]"
        temperature = "[:SENSe]:TEMPerature"
        self.on("[:SENSe]:FUNCtion[:ON]", self._set_function)
        self.on(f"{volts}:RANGe[:UPPer]", self._set_range)
        self.on(f"{volts}:NPLCycles", self._set_line_cycles)
        self.on(f"{temperature}:UNIT", self._set_unit)
        self.on(f"{temperature}:ODETector", self._set_open_detection)
        for header in ("TRANsducer", "TCouple:TYPE", "TCouple:RJUNction:RSELect"):
            self.on(f"{temperature}:{header}", self._accept_for_inputs)
        self.on(f"{volts}:RANGe:AUTO", self._accept_for_inputs)
        self.on("ROUTe:SCAN[:CREate]", self._set_scan)
        self.on("ROUTe:SCAN:COUNt:SCAN", lambda _: None)
        self.on("ROUTe[:CHANnel]:CLOSe", self._close)
        self.on("ROUTe[:CHANnel]:OPEN", self._open)
        self.on("READ?", lambda _: f"{self._measure(self._closed):.6E}")
        self.on("INITiate[:IMMediate]", self._initiate)
        self.on("ABORt", lambda _: self._due.clear())
        self.on("TRACe:CLEar", lambda _: self._buffer.clear())
        self.on("TRACe:ACTual?", lambda _: str(len(self._buffer)))
        self.on("TRACe:DATA?", self._data)
        plant.watchers.append(self._take_due_readings)

    def power_on(self) -> None:
        super().power_on()
        self._setups[_FRONT] = InputSetup()
        self._closed = _FRONT
        self._due: deque[tuple[float, int]] = deque()  # the plant time and input of each reading
        self._buffer: deque[dict[str, str]] = deque(maxlen=_BUFFER_SIZE)

    def _inputs(self, call: Call) -> list[int]:
        """The inputs that a setting is for: those listed, or else the one that is connected."""
        return super()._inputs(call) if call.argument().startswith("(") else [self._closed]

    def _set_function(self, call: Call) -> None:
        function = Call((call.argument(0).strip("'\"").removesuffix(":DC"),))
        is_temperature = function.choice("VOLTage", "TEMPerature") == "TEMPERATURE"
        for number in self._inputs(call):
            self._setups[number].is_temperature = is_temperature

    def _set_range(self, call: Call) -> None:
        for number in self._inputs(call):
            self._setups[number].voltage_range = call.number_within(0, 1000, 0)

    def _set_unit(self, call: Call) -> None:
        for number in self._inputs(call):
            unit = call.choice("CELSius", "FAHRenheit", index=0)
            self._setups[number].fahrenheit = unit == "FAHRENHEIT"

    def _close(self, call: Call) -> None:
        inputs = self._inputs(call)
        if len(inputs) != 1:
            raise ScpiError(-221, "Settings conflict")
        self._closed = inputs[0]

    def _open(self, call: Call) -> None:
        if self._closed in self._inputs(call):
            self._closed = _FRONT

    def _initiate(self, _: Call) -> None:
        if self._due:
            raise ScpiError(-213, "Init ignored")
        time = self.plant.time
        numbers = self._scan_list if self._scan_list else [self._closed]
        for number in numbers:
            if self.plant.latency:
                time += self._setups[number].seconds
            self._due.append((time, number))

    def _take_due_readings(self) -> None:
        while self._due and self._due[0][0] <= self.plant.time + 1e-6:
            _, number = self._due.popleft()
            reading = f"{self._measure(number):.6E}"
            channel = "Front" if number == _FRONT else str(number)
            self._buffer.append({"READING": reading, "CHANNEL": channel})

    def _data(self, call: Call) -> str:
        first = int(call.number_within(1, len(self._buffer), index=0))
        last = int(call.number_within(1, len(self._buffer), index=1))
        after_buffer_name = range(3, len(call.arguments))
        elements = [call.choice("READing", "CHANnel", index=index) for index in after_buffer_name]
        if not elements:
            elements = ["READING"]
        fields = []
        for row in list(self._buffer)[first - 1 : last]:
            fields += [row[element] for element in elements]
        return ",".join(fields)


def build(place: Placement) -> SimulatedKeithleyDaq6510:
    return SimulatedKeithleyDaq6510(place.plant, place.signals)
