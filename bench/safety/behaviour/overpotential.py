"""How far current, now and lately, can have moved a cell's voltage from its OCV.

The overpotential is taken to be a fast resistance, which the run measures at each step of current,
and three slow parts that lag behind the current. Only bounds are claimed for each. A resistance in
ohm Ah is multiplied by the capacity, and is the volts that 1C drops.
"""

import math
from collections import deque
from typing import NamedTuple

from bench.safety.behaviour.expectations import (
    ROOM_TEMPERATURE,
    flat_curves,
    growth_on_cooling,
    model_resistance,
)
from bench.sample import Sample
from profiles.cell.file import Cell

# Time constants in s, each with the most that it adds, as a multiple of the fast resistance.
_SLOW_PARTS = ((20.0, 0.7), (150.0, 0.6), (1000.0, 0.8))
# The fast resistance over the measured one: near the current that showed it, and at any other.
_NEAR_RANGE = (0.8, 1.2)
_WIDE_RANGE = (0.3, 2.5)
# Resistance beyond these is in the contacts and the electrolyte, and has no slow part.
_TIMES_THE_MODEL = 1.5
_USUAL_OHM_AH = 0.1  # with no model

_LEAST_OHM_AH = 0.025  # that is allowed for, however little a step has shown
_DEPLETION_OHM_AH = 0.2  # a discharge can empty the particles' surface long before their core
_SMALLEST_STEP = 0.03  # in C; a smaller change of current shows no resistance
_STEADY_SHARE = 0.15  # of the current, by which it may wander and still count as steady
_MEMORY = 0.9  # the weight that earlier steps keep at each new one
_STEP_SECONDS = 0.6  # across which a step is measured, so that both meters have seen it
_LONGEST_FAST_STEP = 2.5  # s; across more, a step shows the slow parts too
# A cell may come to the bench still recovering from a load that nobody here saw.
_UNSEEN_DISCHARGE = 0.22  # V below its OCV
_UNSEEN_CHARGE = 0.08  # V above it
_UNSEEN_SECONDS = 30.0  # after which half of that may be left


class RecentLoad(NamedTuple):
    """What holds the voltage away from the OCV at one moment."""

    current: float
    slow_currents: tuple[float, ...]  # the current, lagged by each of the slow parts
    unseen: float  # the share that may be left of a load from before the run
    ohms: float  # the fast resistance of one series cell
    slow_ohms: float  # what its slow parts go by, while the current is steady
    steady_since: float  # when the current last changed
    temperature: float


def temperature_of(sample: Sample) -> float:
    """Gives the coldest of the cell's temperatures, or the room's if there is no reading."""
    coldest = min(sample.cell_temperatures, default=math.nan)
    return coldest if math.isfinite(coldest) else ROOM_TEMPERATURE


class Overpotential:
    """Bounds the overpotential of the average series cell, so that the checks can allow for it.

    It trips nothing itself. It goes by the resistance that the cell's own steps have shown, and
    until there has been one, by the cell file.
    """

    def __init__(self, cell: Cell, current_accuracy: float) -> None:
        self._cell = cell
        self._smallest_step = max(_SMALLEST_STEP * cell.pack_capacity, 2 * current_accuracy)
        self.has_a_plateau = bool(flat_curves(cell))
        self._usual_ohms: dict[int, float] = {}  # by temperature
        self._ohms = math.nan  # the mean that steps have shown
        self._weight = 0.0  # of that mean, in A squared
        self._is_fast = False  # the latest step was read soon enough to hold no slow part
        self._measured_temperature = ROOM_TEMPERATURE  # at the latest step
        self.restart()

    def restart(self) -> None:
        """Forgets the recent load after a gap, and keeps the measured resistance."""
        self._recent: deque[Sample] = deque()
        self._slow_currents = [0.0] * len(_SLOW_PARTS)
        self._seconds_seen = 0.0
        self._steady_current = math.inf
        self._steady_since = math.nan

    def update(self, sample: Sample) -> None:
        """Takes the next sample: it follows the current, and measures any step."""
        if self._recent:
            seconds = sample.time - self._recent[-1].time
            self._seconds_seen += seconds
            for k, (tau, _) in enumerate(_SLOW_PARTS):
                settled = -math.expm1(-seconds / tau)
                self._slow_currents[k] += settled * (sample.current - self._slow_currents[k])
        allowed = max(_STEADY_SHARE * abs(sample.current), self._smallest_step)
        if abs(sample.current - self._steady_current) > allowed:
            self._steady_current = sample.current
            self._steady_since = sample.time
        self._recent.append(sample)
        # Across two intervals or more, since a voltage may be read later than its current.
        while len(self._recent) > 3 and sample.time - self._recent[1].time >= _STEP_SECONDS:
            self._recent.popleft()
        if abs(sample.current - self._recent[0].current) >= self._smallest_step:
            self._measure(self._recent[0], sample)

    @property
    def is_changing(self) -> bool:
        """Whether the latest voltage and current may belong to different sides of a step."""
        return abs(self._recent[-1].current - self._recent[0].current) >= self._smallest_step

    @property
    def load(self) -> RecentLoad:
        """The load as of the latest sample."""
        latest = self._recent[-1]
        temperature = temperature_of(latest)
        usual = self._usual_at(round(temperature))
        ohms = usual
        if not math.isnan(self._ohms):
            ohms = self._ohms * growth_on_cooling(self._measured_temperature, temperature)
        ohms = max(ohms, _LEAST_OHM_AH / self._cell.pack_capacity)
        unseen = 1 / (1 + self._seconds_seen / _UNSEEN_SECONDS)
        slow_currents = tuple(self._slow_currents)
        slow_ohms = min(ohms, usual)
        return RecentLoad(
            latest.current, slow_currents, unseen, ohms, slow_ohms, self._steady_since, temperature
        )

    @property
    def least_ohms(self) -> float:
        """The measured fast resistance, less what warming since may have taken off; else 0."""
        if not self._is_fast:
            return 0.0
        temperature = temperature_of(self._recent[-1])
        return self._ohms / growth_on_cooling(temperature, self._measured_temperature)

    def size(self, now: RecentLoad) -> tuple[float, float]:
        """Gives the least and the most volts that the overpotential can be under a load."""
        at_rest = now._replace(current=0.0, slow_currents=(0.0,) * len(_SLOW_PARTS))
        least, most = self.change(at_rest, now, is_steady=False)
        depletion = _DEPLETION_OHM_AH / self._cell.pack_capacity
        least += min(*now.slow_currents, 0.0) * depletion
        if self.has_a_plateau:
            # A charge can likewise fill their surface while the core is still on the plateau.
            most += max(*now.slow_currents, 0.0) * depletion
        least -= now.unseen * _UNSEEN_DISCHARGE
        most += now.unseen * _UNSEEN_CHARGE
        return least, most

    def change(
        self, then: RecentLoad, now: RecentLoad, is_steady: bool, most_growth: float = math.inf
    ) -> tuple[float, float]:
        """Gives the least and the most volts by which the overpotential has changed.

        Args:
            then: The load at an earlier moment.
            now: The load at a later one.
            is_steady: Whether one current has flowed in between, which narrows the bounds.
            most_growth: The most volts that the slow parts can have added.
        """
        ohms = max(then.ohms, now.ohms)
        slow_ohms = max(then.slow_ohms, now.slow_ohms) if is_steady else ohms
        low, high = _NEAR_RANGE if is_steady else _WIDE_RANGE
        step = now.current - then.current
        least, most = sorted((step * low * self.least_ohms, step * high * ohms))

        # The slow parts, and a load from before the run, can each have done anything up to this.
        recovered = then.unseen - now.unseen
        fall = recovered * _UNSEEN_CHARGE
        growth = recovered * _UNSEEN_DISCHARGE
        for k, (_, share) in enumerate(_SLOW_PARTS):
            part = share * slow_ohms * (now.slow_currents[k] - then.slow_currents[k])
            fall -= min(part, 0.0)
            growth += max(part, 0.0)
        return least - fall, most + min(growth, most_growth)

    def _usual_at(self, temperature: int) -> float:
        """Gives the most resistance that is the cell's own, and so has slow parts."""
        if temperature not in self._usual_ohms:
            ohms = _TIMES_THE_MODEL * model_resistance(self._cell, ROOM_TEMPERATURE)
            if math.isnan(ohms):
                ohms = _USUAL_OHM_AH / self._cell.pack_capacity
            self._usual_ohms[temperature] = ohms * growth_on_cooling(ROOM_TEMPERATURE, temperature)
        return self._usual_ohms[temperature]

    def _measure(self, before: Sample, sample: Sample) -> None:
        """Adds the resistance that a step shows to the mean. A large step counts for more."""
        step = sample.current - before.current
        ohms = (sample.voltage - before.voltage) / self._cell.series / step
        if not ohms > 0:
            return
        earlier_weight = _MEMORY * self._weight
        earlier_sum = self._ohms * earlier_weight if earlier_weight else 0.0
        self._weight = earlier_weight + step**2
        self._ohms = (ohms * step**2 + earlier_sum) / self._weight
        self._is_fast = sample.time - before.time <= _LONGEST_FAST_STEP
        self._measured_temperature = temperature_of(sample)
