"""What a Watlow controller does to its chamber, whichever protocol sets it."""

from simulators.placement import Placement

LOWEST, HIGHEST = -70.0, 180.0
EVENT_OUTPUTS = range(1, 9)


class ControlLoop:
    """It regulates all the time, unless its builder has wired an event output to start it.

    It starts in Fahrenheit. A power cycle is taken to keep the target and clear the events.
    """

    def __init__(self, place: Placement) -> None:
        self.air, self._plant = place.air(), place.plant
        self.fahrenheit = True
        self.target = self.air.room
        self.events: set[int] = set()
        self._run_output = place.entry.run_output
        place.plant.watchers.append(self.regulate)

    @property
    def actual(self) -> float:
        return self._plant.sensed(self.air.temperature, 0.02)

    def shown(self, celsius: float) -> float:
        return celsius * 9 / 5 + 32 if self.fahrenheit else celsius

    def set_target(self, shown: float) -> bool:
        """Says whether it is in range, and so was taken."""
        celsius = (shown - 32) * 5 / 9 if self.fahrenheit else shown
        if in_range := LOWEST - 1e-6 <= celsius <= HIGHEST + 1e-6:
            self.target = celsius
        return in_range

    def switch(self, event: int, on: bool) -> None:
        self.events = self.events | {event} if on else self.events - {event}

    def regulate(self) -> None:
        enabled = self._run_output in (None, *self.events) and not self.air.alarm
        self.air.target = self.target if enabled else None
