"""The limits on a channel's named measurements, such as pressure or swelling."""

import math
from collections.abc import Sequence

from bench.safety.limits import Breach
from bench.sample import Sample
from profiles.measurements import Measurement

_NOTICEABLE_SHARE = 0.02


class MeasurementLimits:
    """Holds each named measurement to its `min` and `max`, with no delay.

    One that has a limit and gives no reading is a breach, since the limit is then unwatched.
    """

    def __init__(self, measurements: Sequence[Measurement]) -> None:
        self._limited = [(each.label, each) for each in measurements if has_a_limit(each)]

    def breaches(self, sample: Sample) -> list[Breach]:
        found = []
        for label, measurement in self._limited:
            breach = _breach(measurement, sample.measurements[label])
            if breach:
                found.append(breach)
        return found


def has_a_limit(measurement: Measurement) -> bool:
    return measurement.min is not None or measurement.max is not None


def no_reading(measurement: Measurement) -> Breach:
    message = f"the input '{measurement.name}' has no reading: an overload or an open lead"
    return Breach("bad_reading", message)


def _breach(measurement: Measurement, value: float) -> Breach | None:
    if not math.isfinite(value):
        return no_reading(measurement)
    if measurement.min is not None and value < measurement.min:
        return _past(measurement, value, "min", measurement.min)
    if measurement.max is not None and value > measurement.max:
        return _past(measurement, value, "max", measurement.max)
    return None


def _past(measurement: Measurement, value: float, limit: str, level: float) -> Breach:
    unit = measurement.unit
    message = f"the input '{measurement.name}' is at {value:.7g} {unit}, past its {limit}"
    return Breach(f"input_{limit}", f"{message} of {level:.7g} {unit}")


class WorseningWatch:
    """Catches a latched cell's measurement that passes a limit, or goes ever further past it.

    One that the run tripped on is past its limit already, and is reported only if it gets worse.
    """

    def __init__(self, measurements: Sequence[Measurement]) -> None:
        self._limited = [each for each in measurements if has_a_limit(each)]
        self._reported: dict[Measurement, float] = {}  # how far past; 0 or less is within

    def finding(self, sample: Sample) -> str:
        """Takes the next sample. Says what is past its limit if that is news, or else nothing."""
        for measurement in self._limited:
            value = sample.measurements[measurement.label]
            if not math.isfinite(value):
                continue
            excess = _excess(measurement, value)
            before = self._reported.setdefault(measurement, excess)
            if excess > max(before, 0.0) + _noticeable(measurement):
                self._reported[measurement] = excess
                breach = _breach(measurement, value)
                return breach.message if breach else ""
        return ""


def _excess(measurement: Measurement, value: float) -> float:
    """How far a value is past the nearer limit. It is negative within both."""
    below = -math.inf if measurement.min is None else measurement.min - value
    above = -math.inf if measurement.max is None else value - measurement.max
    return max(below, above)


def _noticeable(measurement: Measurement) -> float:
    """A change that is more than noise: a share of the larger limit."""
    sizes = [abs(limit) for limit in (measurement.min, measurement.max) if limit is not None]
    return _NOTICEABLE_SHARE * max(sizes)
