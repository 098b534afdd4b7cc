"""Whether the readings can be believed: meters against each other, and against the setpoint."""

from collections import deque
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from bench.safety.leads import Leads
from bench.safety.limits import Breach
from bench.sample import Sample
from drivers.roles import Setpoint

PERSISTENCE = 1.5  # s; meters are not read at quite the same moment
CLAMP_SECONDS = 30.0
FROZEN_SAMPLES = 16
_LEAST_PROBE_NOISE = 1e-3  # K; less is only a slope seen through the jitter of the sample times
_METER_LAG = 0.5
_CURRENT_SHARE = 0.03
_VOLTAGE_SHARE = 0.002
_TAPER_SHARE = 0.03


class Plausibility:
    def __init__(
        self, leads: dict[int, Leads], agreement: float, current_accuracy: float, capacity: float
    ) -> None:
        self.in_doubt = False  # something is amiss, though perhaps not yet for long enough
        self._leads, self._agreement, self._accuracy = leads, agreement, current_accuracy
        self._since: dict[str, float] = {}
        self._recent: deque[tuple[float, float]] = deque()  # when each current was last asked for
        self._frozen = _FrozenWatch()
        self._capacity, self._tapering = capacity, (0.0, 0.0)  # a current, and since when

    def breaches(self, sample: Sample, setpoint: Setpoint | None, may_clamp: bool) -> list[Breach]:
        """`may_clamp` is for steps that are meant to rest against their voltage bound."""
        doubts = [*self._voltage(sample), *self._current(sample, setpoint, may_clamp)]
        found = self._frozen.breaches(sample, setpoint)
        self.in_doubt = bool(doubts)
        if doubts or self._since:
            self._since = {each.limit: self._since.get(each.limit, sample.time) for each in doubts}
            for each in doubts:
                allowed = CLAMP_SECONDS if each.limit == "held_back" else PERSISTENCE
                if sample.time - self._since[each.limit] >= allowed:
                    found.append(each)
        return found

    def disagreement(self, sample: Sample) -> Breach | None:
        return next(self._voltage(sample), None)

    def _voltage(self, sample: Sample) -> Iterator[Breach]:
        if not sample.cell_voltages:
            return
        side = 1 if sample.current > 0 else -1
        leads, agreement = self._leads[side], self._agreement + _VOLTAGE_SHARE * abs(sample.voltage)
        low, high = leads.expected_drop(abs(sample.current), agreement)
        if not low <= side * (sample.source_voltage - sample.voltage) <= high:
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
        asked, recent = setpoint.current if setpoint else 0.0, self._recent
        if sample.current != self._tapering[0]:
            self._tapering = (sample.current, sample.time)
        recent.append((sample.time, asked))
        while sample.time - recent[0][0] > _METER_LAG:
            recent.popleft()
        tolerance = 2 * self._accuracy + _CURRENT_SHARE * abs(asked)
        if abs(sample.current - asked) <= tolerance:
            return
        currents = [current for _, current in recent]
        if min(currents) - tolerance <= sample.current <= max(currents) + tolerance:
            return
        message = f"{sample.current:.3f} A flows where {asked:.3f} A is set"
        side = 1 if asked > 0 else -1
        if setpoint and -tolerance <= side * sample.current < abs(asked):
            slack = self._agreement + _VOLTAGE_SHARE * setpoint.voltage
            if side * (sample.source_voltage - setpoint.voltage) >= -slack:
                if not may_clamp:
                    cause = "the source is at its voltage bound, so check the leads and meters"
                    yield Breach("held_back", f"{message}: {cause}")
                yield from self._taper(sample)
                return
        yield Breach("current_agreement", f"{message}: a broken lead, a blown fuse or a bad meter")

    def _taper(self, sample: Sample) -> Iterator[Breach]:
        """At a fixed voltage the current has to fall, however coarse the meter."""
        moved = abs(sample.current) * (sample.time - self._tapering[1]) / 3600
        if moved > _TAPER_SHARE * self._capacity and abs(sample.current) > self._accuracy:
            yield Breach(
                "frozen_reading", f"the current has not moved over {moved:.3g} Ah of a hold"
            )


class _FrozenWatch:
    """A reading is frozen if it stands still although it has shown noise of several digits."""

    def __init__(self) -> None:
        self._block: list[tuple[float, ...]] = []
        self._setpoint: Setpoint | None = None
        self._steady = True
        self._noisy = np.zeros(1, dtype=np.bool_)

    def breaches(self, sample: Sample, setpoint: Setpoint | None) -> list[Breach]:
        self._steady &= setpoint == self._setpoint
        self._setpoint = setpoint
        self._block.append((sample.source_voltage, *sample.cell_voltages, *sample.temperatures))
        if len(self._block) < FROZEN_SAMPLES:
            return []
        block, steady, self._block, self._steady = np.array(self._block), self._steady, [], True
        changes = block[1:] - block[:-1]
        # A source's meter may be noisy under one setting and still under another.
        self._noisy[0] &= steady
        frozen = (self._noisy & ~changes.any(axis=0)).nonzero()[0]
        bends, voltages = changes[1:] - changes[:-1], 1 + len(sample.cell_voltages)
        noisy = _is_noise(bends)
        noisy[:voltages] &= steady  # or the load would pass for noise
        noisy[voltages:] &= np.abs(bends[:, voltages:]).max(axis=0) >= _LEAST_PROBE_NOISE
        self._noisy = self._noisy | noisy
        names = list(sample.readings)[1:] if len(frozen) else []
        return [
            Breach("frozen_reading", f"{names[k]} has not moved in {FROZEN_SAMPLES} samples")
            for k in frozen
        ]


def _is_noise(bends: NDArray[np.float64]) -> NDArray[np.bool_]:
    """For each column of second differences: they zigzag, by many times the meter's last digit."""
    ordered, sizes = np.sort(bends, axis=0), np.sort(np.abs(bends), axis=0)
    gaps, median = (
        ordered[1:] - ordered[:-1],
        (sizes[len(sizes) // 2] + sizes[~(len(sizes) // 2)]) / 2,
    )
    digit = np.where(gaps > 1e-9, gaps, np.inf).min(axis=0)
    zigzags = (bends[1:] * bends[:-1] < 0).sum(axis=0)
    return np.asarray((median >= 8 * digit) & (zigzags >= 5))
