"""The resistance of the leads, learnt from the gap between the source's meter and the DAQ."""

from dataclasses import dataclass

from bench.sample import Sample

_SAMPLES_TO_LEARN = 10  # that are averaged
_LARGER_CURRENT = 1.2  # times the last; such a current shows the resistance better
_WARMING = 0.25  # copper and contacts change by this share as they warm


@dataclass(slots=True)
class Leads:
    """The resistance of the leads for one direction of current, as far as it is known.

    Learning stops early, so that a meter that drifts later shows.
    """

    highest: float  # ohm; the most that the bench file allows
    resistance: float = 0.0  # ohm
    learnt_at: float = 0.0  # A; the size of the current, or 0 until there has been one
    samples: int = 0  # in the mean so far

    def learn(self, sample: Sample) -> None:
        """Averages the first samples of each current that is clearly larger than any before."""
        amperes = abs(sample.current)
        if amperes > _LARGER_CURRENT * self.learnt_at:
            self.learnt_at = amperes
            self.samples = 0
        if self.samples < _SAMPLES_TO_LEARN and amperes > self.learnt_at / 2:
            self.samples += 1
            measured = (sample.source_voltage - sample.voltage) / sample.current
            possible = min(max(measured, 0), self.highest)
            self.resistance += (possible - self.resistance) / self.samples

    def expected_drop(self, amperes: float, agreement: float) -> tuple[float, float]:
        """Gives the least and the most volts that the leads can seem to drop.

        Args:
            amperes: The size of the current.
            agreement: The volts to within which the two meters agree.
        """
        least = -agreement
        most = amperes * self.highest + agreement
        if not self.learnt_at:
            return least, most
        drop = amperes * self.resistance
        # The meters' disagreement was learnt as resistance, so it grows with a larger current.
        tolerance = agreement * max(1.0, amperes / self.learnt_at) + _WARMING * drop
        return max(least, drop - tolerance), min(most, drop + tolerance)
