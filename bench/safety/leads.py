"""The resistance of the leads, learnt from the gap between the source's meter and the DAQ."""

from dataclasses import dataclass

from bench.sample import Sample

_SAMPLES_TO_LEARN = 10
_LARGER_CURRENT = 1.2
_WARMING = 0.25  # copper and contacts change by this share as they warm


@dataclass(slots=True)
class Leads:
    """One direction's leads. Learning stops early, so that a meter that drifts later shows."""

    highest: float
    resistance: float = 0.0
    learnt_at: float = 0.0  # the current
    samples: int = 0

    def learn(self, sample: Sample) -> None:
        if abs(sample.current) > _LARGER_CURRENT * self.learnt_at:
            self.learnt_at, self.samples = abs(sample.current), 0
        if self.samples < _SAMPLES_TO_LEARN and abs(sample.current) > self.learnt_at / 2:
            self.samples += 1
            measured = (sample.source_voltage - sample.voltage) / sample.current
            possible = min(max(measured, 0), self.highest)
            self.resistance += (possible - self.resistance) / self.samples

    def expected_drop(self, amperes: float, agreement: float) -> tuple[float, float]:
        """The least and the most, for meters that agree to within `agreement`."""
        least, most = -agreement, amperes * self.highest + agreement
        if not self.learnt_at:
            return least, most
        drop = amperes * self.resistance
        doubt = agreement * max(1.0, amperes / self.learnt_at) + _WARMING * drop
        return max(least, drop - doubt), min(most, drop + doubt)
