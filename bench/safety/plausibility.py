"""Whether the readings can be believed: meters against each other, and against the setpoint."""

from collections import deque
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from bench.safety.leads import Leads
from bench.safety.limits import Breach
from bench.sample import Sample
from drivers.roles import Setpoint

PERSISTENCE = 1.5  # s that a disagreement must last; meters are not read at quite the same moment
CLAMP_SECONDS = 30.0  # for which the voltage bound may keep a constant step from its current
FROZEN_SAMPLES = 16  # in a row with no change
LEAST_PROBE_NOISE = 1e-3  # K; less is only a slope seen through the jitter of the sample times
_METER_LAG = 0.5  # s for which the current may still read as an earlier setpoint
_CURRENT_SHARE = 0.03  # of the setpoint, by which the current may miss it
_VOLTAGE_SHARE = 0.002  # of the voltage, for the meters' errors of gain
_TAPER_SHARE = 0.03  # of the capacity, over which the current of a hold must be seen to move
_NOISE_DIGITS = 8  # a meter with noise of so many of its last digit never stands still by chance
_NOISE_ZIGZAGS = 5  # changes of sign in a block, which a smooth curve does not have
_ROUNDING = 1e-9  # a smaller difference is floating point's, and no digit of a meter


class Plausibility:
    """Catches a bad meter, a loose or broken lead, and a blown fuse.

    The source's voltage must agree with the DAQ's, apart from the drop in the leads. The current
    must agree with its setpoint, unless the source is at its voltage bound. No reading may freeze.

    Args:
        leads: For charge (1) and discharge (-1). It teaches them their resistance.
        agreement: The volts to within which the source and the DAQ agree.
        current_accuracy: Of the source's meter, in A.
        capacity: Of the pack, in Ah.
    """

    def __init__(
        self, leads: dict[int, Leads], agreement: float, current_accuracy: float, capacity: float
    ) -> None:
        self.in_doubt = False  # something is amiss, though perhaps not yet for long enough
        self._leads = leads
        self._agreement = agreement
        self._accuracy = current_accuracy
        self._capacity = capacity
        self._amiss_since: dict[str, float] = {}  # by limit
        self._recently_asked: deque[tuple[float, float]] = deque()  # times and currents
        self._frozen = _FrozenWatch()
        self._last_current = 0.0
        self._current_moved_at = 0.0

    def breaches(self, sample: Sample, setpoint: Setpoint | None, may_clamp: bool) -> list[Breach]:
        """Takes the next sample, and gives what has been implausible for long enough to trip.

        Args:
            sample: The latest readings.
            setpoint: What the source is set to, or None if it is off.
            may_clamp: Whether the step is meant to rest against its voltage bound.
        """
        amiss = [*self._voltage(sample), *self._current(sample, setpoint, may_clamp)]
        found = self._frozen.breaches(sample, setpoint)
        self.in_doubt = bool(amiss)
        if amiss or self._amiss_since:
            found.extend(self._lasting(amiss, sample.time))
        return found

    def disagreement(self, sample: Sample) -> Breach | None:
        """Gives a breach at once if the source and the DAQ disagree, for a cell at rest."""
        return next(self._voltage(sample), None)

    def _lasting(self, amiss: list[Breach], now: float) -> list[Breach]:
        """Gives those that have lasted long enough. What is no longer amiss is forgotten."""
        amiss_since = {}
        lasting = []
        for breach in amiss:
            since = self._amiss_since.get(breach.limit, now)
            amiss_since[breach.limit] = since
            allowed = CLAMP_SECONDS if breach.limit == "held_back" else PERSISTENCE
            if now - since >= allowed:
                lasting.append(breach)
        self._amiss_since = amiss_since
        return lasting

    def _voltage(self, sample: Sample) -> Iterator[Breach]:
        """Compares the source with the DAQ. If they agree, the leads learn from the sample."""
        if not sample.cell_voltages:
            return
        side = 1 if sample.current > 0 else -1
        leads = self._leads[side]
        agreement = self._agreement + _VOLTAGE_SHARE * abs(sample.voltage)
        least, most = leads.expected_drop(abs(sample.current), agreement)
        drop = side * (sample.source_voltage - sample.voltage)
        if not least <= drop <= most:
            message = (
                f"the source reads {sample.source_voltage:.3f} V and the DAQ {sample.voltage:.3f} V"
                f" at {sample.current:.3f} A: a loose lead, a bad contact or a bad meter"
            )
            yield Breach("voltage_agreement", message)
        elif abs(sample.current) > self._accuracy:
            leads.learn(sample)

    def _current(
        self, sample: Sample, setpoint: Setpoint | None, may_clamp: bool
    ) -> Iterator[Breach]:
        """Compares the current with its setpoint, and notes both for the samples to come."""
        asked = setpoint.current if setpoint else 0.0
        if sample.current != self._last_current:
            self._last_current = sample.current
            self._current_moved_at = sample.time
        recent = self._recently_asked
        recent.append((sample.time, asked))
        while sample.time - recent[0][0] > _METER_LAG:
            recent.popleft()

        tolerance = 2 * self._accuracy + _CURRENT_SHARE * abs(asked)
        if abs(sample.current - asked) <= tolerance:
            return
        currents = [current for _, current in recent]
        if min(currents) - tolerance <= sample.current <= max(currents) + tolerance:
            return  # the meter lags behind a change of setpoint

        message = f"{sample.current:.3f} A flows where {asked:.3f} A is set"
        if setpoint and self._is_at_its_voltage_bound(sample, setpoint, tolerance):
            if not may_clamp:
                cause = "the source is at its voltage bound, so check the leads and meters"
                yield Breach("held_back", f"{message}: {cause}")
            yield from self._frozen_current(sample)
        else:
            cause = "a broken lead, a blown fuse or a bad meter"
            yield Breach("current_agreement", f"{message}: {cause}")

    def _is_at_its_voltage_bound(
        self, sample: Sample, setpoint: Setpoint, tolerance: float
    ) -> bool:
        """Whether the source gives less current than is set because it has reached its voltage."""
        side = 1 if setpoint.current > 0 else -1
        falls_short = -tolerance <= side * sample.current < abs(setpoint.current)
        slack = self._agreement + _VOLTAGE_SHARE * setpoint.voltage
        return falls_short and side * (sample.source_voltage - setpoint.voltage) >= -slack

    def _frozen_current(self, sample: Sample) -> Iterator[Breach]:
        """Finds a current that stands still at a fixed voltage, where any meter shows it fall."""
        moved = abs(sample.current) * (sample.time - self._current_moved_at) / 3600
        if moved > _TAPER_SHARE * self._capacity and abs(sample.current) > self._accuracy:
            message = f"the current has not moved over {moved:.3g} Ah of a hold"
            yield Breach("frozen_reading", message)


class _FrozenWatch:
    """Catches a voltage or a temperature that a meter repeats without measuring it.

    A reading is frozen if it stands still for a whole block of samples, although an earlier block
    has shown noise of several digits. A block has a row for each sample, and its columns are the
    source's voltage, then the cells' voltages, then the temperatures.
    """

    def __init__(self) -> None:
        self._block: list[tuple[float, ...]] = []
        self._setpoint: Setpoint | None = None
        self._is_steady = True  # the setpoint has not changed in this block
        # By column. The first block widens it to as many columns as there are.
        self._has_shown_noise = np.zeros(1, dtype=np.bool_)

    def breaches(self, sample: Sample, setpoint: Setpoint | None) -> list[Breach]:
        """Takes the next sample, and at the end of a block gives the readings that are frozen."""
        if setpoint != self._setpoint:
            self._is_steady = False
        self._setpoint = setpoint
        self._block.append((sample.source_voltage, *sample.cell_voltages, *sample.temperatures))
        if len(self._block) < FROZEN_SAMPLES:
            return []
        block = np.array(self._block)
        was_steady = self._is_steady
        self._block = []
        self._is_steady = True

        changes = block[1:] - block[:-1]
        if not was_steady:
            # A source's meter may be noisy under one setting and still under another.
            self._has_shown_noise[0] = False
        stands_still = ~changes.any(axis=0)
        (frozen_columns,) = (self._has_shown_noise & stands_still).nonzero()
        self._note_noise(changes, 1 + len(sample.cell_voltages), was_steady)

        found = []
        for column in frozen_columns:
            name = list(sample.readings)[1 + column]  # those begin with the current
            message = f"{name} has not moved in {FROZEN_SAMPLES} samples"
            found.append(Breach("frozen_reading", message))
        return found

    def _note_noise(self, changes: NDArray[np.float64], voltages: int, was_steady: bool) -> None:
        """Remembers the columns that are noisy in a block. The first `voltages` are in volts."""
        bends = changes[1:] - changes[:-1]
        is_noisy = is_noise(bends)
        if not was_steady:
            is_noisy[:voltages] = False  # or the load would pass for noise
        largest_probe_bends = np.abs(bends[:, voltages:]).max(axis=0)
        is_noisy[voltages:] &= largest_probe_bends >= LEAST_PROBE_NOISE
        self._has_shown_noise = self._has_shown_noise | is_noisy


def is_noise(bends: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Says of each column of second differences whether it zigzags by many of a meter's digits."""
    # The median is taken by hand, which for so few rows is much quicker than numpy's.
    sizes = np.sort(np.abs(bends), axis=0)
    middle = len(sizes) // 2
    median = (sizes[middle] + sizes[-1 - middle]) / 2
    # The meter's last digit is the smallest difference between any two.
    ordered = np.sort(bends, axis=0)
    gaps = ordered[1:] - ordered[:-1]
    digit = np.where(gaps > _ROUNDING, gaps, np.inf).min(axis=0)
    changes_sign = bends[1:] * bends[:-1] < 0
    zigzags = changes_sign.sum(axis=0)
    return np.asarray((median >= _NOISE_DIGITS * digit) & (zigzags >= _NOISE_ZIGZAGS))
