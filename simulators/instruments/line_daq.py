"""A home-made board with a 16-bit converter. It restarts in 1 s, and prints 5 lines a second."""

from simulators.placement import Placement
from simulators.protocols.talker import Talker


class SimulatedLineDaq(Talker):
    """Simulates a board that prints a field for each input, up to the last that is wired."""

    terminator = "\r\n"
    banner = "Cell logger 1.0 ready\r\n# volts and degC"
    start_time = 1.0
    pause = 0.18

    def __init__(self, place: Placement) -> None:
        super().__init__(place.plant)
        self.signals = place.signals
        self.baud = place.entry.baud

    def power_on(self) -> None:
        """It has no settings."""

    def execute(self, line: str) -> str:
        last_input = max(self.signals, default=1)
        return ",".join(self._field(number) for number in range(1, last_input + 1))

    def _field(self, number: int) -> str:
        signal = self.signals.get(number)
        if not signal:
            return "nan"
        std = 0.03 if signal.is_temperature else 2e-4
        decimals = 2 if signal.is_temperature else 4
        value = self.metered(str(number), signal.value(), std)
        return f"{value:.{self.plant.digits(decimals)}f}"


def build(place: Placement) -> SimulatedLineDaq:
    return SimulatedLineDaq(place)
