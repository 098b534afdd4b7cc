"""What lies between a true value and an instrument's meter, and how that can fail."""

import math
from dataclasses import dataclass

_FLOATING_TIME = 60.0  # s; the time constant with which a loose input leaks away


@dataclass(slots=True)
class Sensor:
    """The faults of one meter or input. Without any, it passes the true value on."""

    gain: float = 1.0
    offset: float = 0.0
    is_open: bool = False
    frozen: bool = False
    loose_since: float | None = None
    _last: float = math.nan
    _last_shown: float = math.nan

    def sees(self, truth: float, now: float) -> float:
        """The value that reaches the meter, before its noise.

        A loose lead leaves a high-impedance input near its last value, which leaks away.
        """
        if self.is_open:
            return math.nan
        if self.loose_since is not None:
            return self._last * math.exp((self.loose_since - now) / _FLOATING_TIME)
        self._last = truth * self.gain + self.offset
        return self._last

    def shows(self, reading: float) -> float:
        """The value that the meter reports, after its noise. A frozen one repeats its last."""
        if not self.frozen or math.isnan(self._last_shown):
            self._last_shown = reading
        return self._last_shown
