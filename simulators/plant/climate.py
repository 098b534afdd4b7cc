"""The air round the cells: a room, or a chamber with a finite ramp."""

import math
from dataclasses import dataclass

# The time constants in s with which the air nears its target, and drifts to the room's.
_CONTROL_TIME = 30.0
_INSULATION_TIME = 3600.0


@dataclass
class Air:
    """The air in one chamber, or in the room. Temperatures are in degC."""

    temperature: float
    room: float
    ramp: float  # K/s
    target: float | None = None  # None while nothing regulates
    alarm: bool = False
    failed: bool = False  # it then drifts, or while it runs heads for `runs_away_to`
    runs_away_to: float = math.nan

    def advance(self, seconds: float) -> None:
        target = self.target
        if self.failed and target is not None:
            target = self.runs_away_to
        if target is None or math.isnan(target):
            drift = 1 - math.exp(-seconds / _INSULATION_TIME)
            self.temperature += (self.room - self.temperature) * drift
        else:
            rate = (target - self.temperature) / _CONTROL_TIME
            self.temperature += max(-self.ramp, min(self.ramp, rate)) * seconds
