"""What lies between a true value and an instrument's meter, and how that can fail."""

import math
from dataclasses import dataclass

_FLOATING_TIME = 60.0


@dataclass(slots=True)
class Sensor:
    gain: float = 1.0
    offset: float = 0.0
    is_open: bool = False
    frozen: bool = False
    loose_since: float | None = None
    _last: float = math.nan
    _last_shown: float = math.nan

    def sees(self, truth: float, now: float) -> float:
        """A loose lead leaves a high-impedance input near its last value, which leaks away."""
        if self.is_open:
            return math.nan
        if self.loose_since is not None:
            return self._last * math.exp((self.loose_since - now) / _FLOATING_TIME)
        self._last = truth * self.gain + self.offset
        return self._last

    def shows(self, reading: float) -> float:
        """The last stage, after the noise."""
        if not self.frozen or math.isnan(self._last_shown):
            self._last_shown = reading
        return self._last_shown
