"""A run's test time, and the time of day that goes with it."""

import math
import time


class RunClock:
    """Turns the event loop's time into test time and UTC.

    Test time is zero at the first sample. UTC is read only once, so no jump of the computer's
    clock moves it.
    """

    def __init__(self, last_time: float = 0.0, gap: float = 0.0, unix_zero: float = math.nan):
        """A resumed run gives the test time of its last sample, and the gap until its next."""
        self.time = last_time  # of the latest sample
        self.unix_zero = unix_zero  # UTC at test time zero
        self._first_time = last_time + gap
        self._loop_zero = math.nan  # the loop's time at test time zero

    @property
    def unix_time(self) -> float:
        """UTC at the latest sample, or now if there has been none."""
        if math.isnan(self.unix_zero):
            return time.time()
        return self.unix_zero + self.time

    def test_time_at(self, loop_time: float) -> float:
        if math.isnan(self._loop_zero):
            return round(self._first_time, 6)
        return round(loop_time - self._loop_zero, 6)

    def advance_to(self, loop_time: float) -> float:
        """Moves on to a new sample, and gives the seconds since the one before."""
        if math.isnan(self._loop_zero):
            self._loop_zero = loop_time - self._first_time
        if math.isnan(self.unix_zero):
            self.unix_zero = time.time()
        before = self.time
        self.time = round(loop_time - self._loop_zero, 6)
        return self.time - before

    def add_missed_time(self, seconds: float) -> None:
        """Counts time that the event loop's clock has missed, as when the computer slept."""
        self._loop_zero -= seconds
