"""Whether the current of a hold falls. One that does not is feeding a short."""

from collections import deque
from typing import NamedTuple

from bench.safety.behaviour.expectations import (
    ROOM_TEMPERATURE,
    Curve,
    flat_curves,
    growth_on_cooling,
    possible_curves,
)
from bench.safety.behaviour.overpotential import temperature_of
from bench.safety.limits import Breach
from bench.sample import Sample
from profiles.cell.file import Cell

# Shares of the capacity.
_BLOCK = 0.01
_SHORTEST_STALL = 0.03
_LONGEST_STALL = 0.1  # at a high current a cold cell warms, which keeps the current up
_STALL_FOR_EACH_C = 0.25
# The most that a sound cell has yet to take, which says how fast its current must fall.
_MOST_TO_COME = 0.15
_MOST_TO_COME_FOR_EACH_C = 3.0
_WARMER_AIR = 2.0  # K, which lets a cell take more
_LEAST_RISE = 0.005  # V of the lowest cell, as before the voltage is reached or while balancing
_FLOAT_C_RATE = 0.01
_NEAR_THE_TOP = 0.05  # V
_OVERPOTENTIAL = 3.0  # times the fast resistance's
_MOST_OHM_AH = 0.5  # of a sound cell at room temperature, with all its slow parts


class _Block(NamedTuple):
    current: float
    voltage: float
    air: float


class HoldWatch:
    """Compares means over blocks of charge, which a meter's noise and a setting's steps leave."""

    def __init__(self, cell: Cell, current_accuracy: float, loosening: float) -> None:
        self._cell = cell
        self._accuracy = current_accuracy
        self._loosening = loosening
        self._curves = possible_curves(cell)
        self._flat_curves = flat_curves(cell)
        self._blocks: deque[_Block] = deque(maxlen=1000)
        self._charge = 0.0
        self._seconds = 0.0
        self._volt_seconds = 0.0

    def restart(self) -> None:
        self._blocks.clear()
        self._begin_block()

    def breach(
        self, sample: Sample, seconds: float, ends_on_current: bool, ohms: float
    ) -> Breach | None:
        """For each sample of a hold. `ohms` is the fast resistance of one series cell."""
        self._charge += sample.current * seconds / 3600
        self._seconds += seconds
        self._volt_seconds += min(sample.each_cell(self._cell.series)) * seconds
        if self._charge < 0:
            self.restart()
        if self._charge < _BLOCK * self._cell.pack_capacity:
            return None
        current = 3600 * self._charge / self._seconds
        latest = _Block(current, self._volt_seconds / self._seconds, sample.ambient)
        self._blocks.append(latest)
        self._begin_block()
        c_rate = latest.current / self._cell.pack_capacity
        if latest.current <= self._accuracy or (c_rate < _FLOAT_C_RATE and not ends_on_current):
            return None
        stall = min(_SHORTEST_STALL + _STALL_FOR_EACH_C * c_rate, _LONGEST_STALL)
        plateau = max(self._plateau(latest, ohms), self._plateau_far_below(latest, ohms, sample))
        least_fall = stall / (_MOST_TO_COME + _MOST_TO_COME_FOR_EACH_C * c_rate + plateau)
        stall = self._loosening * (stall + plateau)
        if not len(self._blocks) > stall / _BLOCK + 0.5:
            return None
        earlier = self._blocks[-1 - round(stall / _BLOCK)]
        has_fallen = latest.current < (1 - least_fall) * earlier.current
        if has_fallen or latest.voltage - earlier.voltage > _LEAST_RISE:
            return None
        if latest.air - earlier.air > _WARMER_AIR:
            return None
        self.restart()
        return Breach(
            "hold_current",
            f"the current of the hold has stopped falling, at {latest.current:.3g} A, while"
            f" {stall * self._cell.pack_capacity:.2g} Ah went in: the cell may be shorted inside,"
            " so treat it as a fire risk (hold_current)",
        )

    def _plateau(self, block: _Block, ohms: float) -> float:
        """The share of its capacity that a cell can take at this voltage, if it is not full."""
        if block.voltage >= self._cell.limits.max_voltage - _NEAR_THE_TOP:
            return 0.0
        shares = [_room(each, block, _OVERPOTENTIAL * ohms) for each in self._curves]
        return max(shares, default=1.0)

    def _plateau_far_below(self, block: _Block, ohms: float, sample: Sample) -> float:
        """A high current takes a cell with a flat OCV to the top long before it is full.

        That current then stays the same, or rises as the cell warms, until the plateau ends.
        """
        in_the_cold = growth_on_cooling(ROOM_TEMPERATURE, temperature_of(sample))
        most_ohms = in_the_cold * _MOST_OHM_AH / self._cell.pack_capacity
        most_ohms = max(most_ohms, _OVERPOTENTIAL * ohms)
        return max((_room(each, block, most_ohms) for each in self._flat_curves), default=0.0)

    def _begin_block(self) -> None:
        self._charge = 0.0
        self._seconds = 0.0
        self._volt_seconds = 0.0


def _room(curve: Curve, block: _Block, ohms: float) -> float:
    """The share of its capacity that a cell of this resistance has yet to take at this voltage."""
    lowest_ocv = block.voltage - ohms * block.current - _LEAST_RISE
    return curve.soc_at(block.voltage) - curve.soc_at(lowest_ocv)
