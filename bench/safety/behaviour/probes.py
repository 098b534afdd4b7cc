"""Whether each temperature probe follows the heat in its cell, and the air round it."""

import math
from collections.abc import Iterator

from bench.safety.limits import Breach
from bench.sample import Sample
from profiles.cell.file import Cell

_SIZE_OF_AN_18650 = 2.5  # Ah
# An 18650 that is cooled well, and one that follows its air slowly.
_HEAT_CAPACITY = 50.0  # J/K
_THERMAL_RESISTANCE = 4.0  # K/W
_SLOWEST_SECONDS = 1800.0  # its time constant

_REVERSIBLE_VOLTS = 0.03  # the reaction may take in this much heat for each ampere
_CLEAR_WARMING = 3.0  # K by the current, which a probe on the cell cannot miss
_CLEAR_CHANGE_OF_AIR = 4.0  # K, likewise
_NO_WARMING = 0.3  # K; with less, the next load is judged afresh
_LEAST_SHARE = 0.15  # of the expected change, that a probe must show
_SECONDS_BETWEEN_LOOKS = 5.0  # heat is slow, so most samples need only be added up


class _ProbeSpans:
    """How far each probe has moved since some moment."""

    def __init__(self, temperatures: tuple[float, ...] = ()) -> None:
        self._lowest = list(temperatures)
        self._highest = list(temperatures)

    def widen(self, temperatures: tuple[float, ...]) -> None:
        """Takes in a reading of each probe."""
        self._lowest = list(map(min, self._lowest, temperatures))
        self._highest = list(map(max, self._highest, temperatures))

    def of(self, probe: int) -> float:
        """Gives the kelvin from one probe's lowest reading to its highest."""
        return self._highest[probe] - self._lowest[probe]


class ProbeWatch:
    """Catches a probe that has come off, or is on another cell, and warns once of each.

    It works out the least that the cell must have warmed by its current, and the least that it must
    have followed a change in its air. Once either is clear, a probe that stays still is not on it.
    """

    def __init__(self, cell: Cell, loosening: float) -> None:
        self._cell = cell
        self._loosening = loosening
        # Mass goes with the size, and the surface that cools it with the size to the power of 2/3.
        size = cell.capacity / _SIZE_OF_AN_18650
        self._heat_capacity = _HEAT_CAPACITY * size
        self._kelvin_a_watt = _THERMAL_RESISTANCE / size ** (2 / 3)
        if cell.model and cell.model.thermal:
            self._heat_capacity = cell.model.thermal.heat_capacity
            self._kelvin_a_watt = cell.model.thermal.resistance
        self._slowest = max(
            _SLOWEST_SECONDS * size ** (1 / 3), self._heat_capacity * self._kelvin_a_watt
        )
        self._warned: set[int] = set()
        self.restart()

    def restart(self) -> None:
        """Starts afresh after a gap. A probe that was warned of is not warned of again."""
        self._first: Sample | None = None
        self._looked_at = 0.0
        self._joules = 0.0  # of heat in one cell since the last look
        self._warming = 0.0  # the kelvin that the heat should have added
        self._slow_air = math.nan  # where the slowest cell would be
        self._since_the_start = _ProbeSpans()
        self._since_the_heat = _ProbeSpans()

    def warnings(self, sample: Sample, seconds: float, ohms: float) -> list[Breach]:
        """Takes the next sample, and gives a warning for each probe that is newly found still.

        Args:
            sample: The latest readings.
            seconds: Since the sample before.
            ohms: The least resistance of one series cell of the pack.
        """
        if self._first is None:
            self._begin(sample)
            return []
        amperes = abs(sample.current)
        heating_volts = max(ohms * amperes - _REVERSIBLE_VOLTS, 0.0)
        watts = heating_volts * amperes / self._cell.parallel
        self._joules += watts * seconds
        since_last_look = sample.time - self._looked_at
        if since_last_look < _SECONDS_BETWEEN_LOOKS or not math.isfinite(sum(sample.temperatures)):
            return []
        self._follow(sample, since_last_look)
        return list(self._still_probes(sample, self._first))

    def _begin(self, sample: Sample) -> None:
        if math.isfinite(sum(sample.temperatures)):
            self._first = sample
            self._looked_at = sample.time
            self._slow_air = sample.ambient
            self._since_the_start = _ProbeSpans(sample.temperatures)
            self._since_the_heat = _ProbeSpans(sample.temperatures)

    def _follow(self, sample: Sample, seconds: float) -> None:
        """Brings up to date what the cell should have done, and what each probe has done."""
        final_warming = self._joules / seconds * self._kelvin_a_watt
        heat_settled = -math.expm1(-seconds / self._heat_capacity / self._kelvin_a_watt)
        self._warming += heat_settled * (final_warming - self._warming)
        air_settled = -math.expm1(-seconds / self._slowest)
        self._slow_air += air_settled * (sample.ambient - self._slow_air)
        self._since_the_start.widen(sample.temperatures)
        self._since_the_heat.widen(sample.temperatures)
        # A loose probe follows a chamber too, so what it did before the heat proves nothing.
        # With the air unread it has to count, since a cell that is still warm may warm no more.
        if self._warming < _NO_WARMING and math.isfinite(sample.ambient):
            self._since_the_heat = _ProbeSpans(sample.temperatures)
        self._joules = 0.0
        self._looked_at = sample.time

    def _still_probes(self, sample: Sample, first: Sample) -> Iterator[Breach]:
        """Finds the probes that have missed a clear change, and marks them as warned of."""
        air_change = abs(self._slow_air - first.ambient)
        for k, temperature in enumerate(sample.temperatures):
            if k in self._warned:
                continue
            span = self._since_the_start.of(k)
            under_heat = self._since_the_heat.of(k)
            over_the_air = temperature - sample.ambient
            is_far_from_the_air = abs(over_the_air) > _CLEAR_CHANGE_OF_AIR
            cause = ""
            if self._is_missed(self._warming, _CLEAR_WARMING, under_heat, over_the_air):
                cause = f"the current should have warmed the cell by {self._warming:.0f} K or more"
            elif is_far_from_the_air and self._is_missed(air_change, _CLEAR_CHANGE_OF_AIR, span):
                cause = f"the air has gone from {first.ambient:.0f} to {sample.ambient:.0f} degC"
            if cause:
                self._warned.add(k)
                yield Breach(
                    "probe_response",
                    f"Temperature {k + 1} stays at {temperature:.1f} degC, although {cause}. The"
                    " probe may have come off, or be on another cell, and then no temperature"
                    " limit protects this one (probe_response).",
                )

    def _is_missed(self, expected: float, clear: float, *signs: float) -> bool:
        """Whether a change that should be clear by now shows in none of its `signs`."""
        is_clear = expected >= clear * self._loosening
        if not is_clear:
            return False
        least = _LEAST_SHARE * expected / self._loosening
        return not any(sign >= least for sign in signs)
