"""The air round the cells: a room, or a chamber with a finite ramp."""

import math
from dataclasses import dataclass

_CONTROL_TIME = 30.0
_INSULATION_TIME = 3600.0


@dataclass
class Air:
    temperature: float
    room: float
    ramp: float  # K/s
    target: float | None = None  # None while nothing regulates

    def advance(self, seconds: float) -> None:
        if self.target is None:
            drift = 1 - math.exp(-seconds / _INSULATION_TIME)
            self.temperature += (self.room - self.temperature) * drift
        else:
            rate = (self.target - self.temperature) / _CONTROL_TIME
            self.temperature += max(-self.ramp, min(self.ramp, rate)) * seconds
