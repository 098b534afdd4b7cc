"""What a Watlow controller does to its chamber, whichever protocol sets it."""

from simulators.placement import Placement

# The range of its target, in degC.
LOWEST = -70.0
HIGHEST = 180.0
EVENT_OUTPUTS = range(1, 9)


class ControlLoop:
    """Regulates a chamber's air: always, unless an event output is wired to start it.

    It starts in Fahrenheit. A power cycle is taken to keep the target and clear the events.
    """

    def __init__(self, place: Placement) -> None:
        self.air = place.air()
        self._plant = place.plant
        self.fahrenheit = True
        self.target = self.air.room
        self.events: set[int] = set()
        self._run_output = place.entry.run_output
        place.plant.watchers.append(self.regulate)

    @property
    def actual(self) -> float:
        return self._plant.add_noise(self.air.temperature, 0.02)

    def shown(self, celsius: float) -> float:
        """A temperature in the controller's present unit."""
        return celsius * 9 / 5 + 32 if self.fahrenheit else celsius

    def set_target(self, shown: float) -> bool:
        """Takes a target in the controller's present unit if it is in range, and says whether."""
        celsius = (shown - 32) * 5 / 9 if self.fahrenheit else shown
        in_range = LOWEST - 1e-6 <= celsius <= HIGHEST + 1e-6
        if in_range:
            self.target = celsius
        return in_range

    def switch(self, event: int, on: bool) -> None:
        if on:
            self.events.add(event)
        else:
            self.events.discard(event)

    def regulate(self) -> None:
        is_started = self._run_output is None or self._run_output in self.events
        self.air.target = self.target if is_started and not self.air.alarm else None
