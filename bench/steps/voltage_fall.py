"""How far the voltage has fallen from its peak, by which a nickel cell shows that it is full."""

import math
from dataclasses import dataclass
from itertools import pairwise
from statistics import fmean

_WINDOW = 30  # readings, a second apart
_TRIMMED = 5  # from each end of their range, so that a spike makes no peak
_NOISE_MARGIN = 2.0  # times the usual change from one reading to the next


@dataclass(frozen=True)
class VoltageFall:
    """The smoothed voltage and its peak. Each sample gives a new one, so one can be taken back.

    Samples are put on whole seconds, so that a dry run's long strides give what a run gives.
    """

    time: float = math.nan  # of the last of the readings
    readings: tuple[float, ...] = ()
    smoothed: float = math.nan
    peak: float = -math.inf

    def after(self, time: float, voltage: float) -> "VoltageFall":
        if math.isnan(voltage):
            return self
        if not self.readings:
            return VoltageFall(time, (voltage,))
        seconds = math.floor(time - self.time + 0.25)  # a sample may come a little early
        last = self.readings[-1]
        fall = self
        for second in range(1, seconds + 1):
            fall = fall.a_second_later(last + (voltage - last) * second / seconds)
        return fall

    @property
    def volts(self) -> float:
        """The fall from the peak; zero while it cannot be told from the meter's noise."""
        if len(self.readings) < _WINDOW:
            return 0.0
        noise = fmean(abs(late - early) for early, late in pairwise(self.readings))
        fall = self.peak - self.smoothed
        return fall if fall > _NOISE_MARGIN * noise else 0.0

    def a_second_later(self, voltage: float) -> "VoltageFall":
        readings = (*self.readings, voltage)[-_WINDOW:]
        if len(readings) < _WINDOW:
            return VoltageFall(self.time + 1, readings)
        smoothed = fmean(sorted(readings)[_TRIMMED:-_TRIMMED])
        return VoltageFall(self.time + 1, readings, smoothed, max(self.peak, smoothed))
