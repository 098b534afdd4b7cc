"""A home-made board with a 16-bit converter. It restarts in 1 s, and prints 5 lines a second."""

from simulators.placement import Placement
from simulators.protocols.talker import Talker


class LineBoard(Talker):
    terminator = "\r\n"
    banner = "Cell logger 1.0 ready\r\n# volts and degC"
    start_time = 1.0
    pause = 0.18

    def __init__(self, place: Placement) -> None:
        super().__init__(place.plant)
        self.signals, self.baud = place.signals, place.entry.baud

    def power_on(self) -> None:
        """It has no settings."""

    def execute(self, line: str) -> str:
        return ",".join(map(self._field, range(1, max(self.signals, default=1) + 1)))

    def _field(self, number: int) -> str:
        if not (signal := self.signals.get(number)):
            return "nan"
        deviation, decimals = (0.03, 2) if signal.is_temperature else (2e-4, 4)
        sensor = self.sensors[str(number)]
        seen = sensor.sees(signal.value(), self.plant.time)
        value = sensor.shows(self.plant.sensed(seen, deviation))
        return f"{value:.{self.plant.digits(decimals)}f}"


def build(place: Placement) -> LineBoard:
    return LineBoard(place)
