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
_BLOCK = 0.01  # over which the current is averaged
_SHORTEST_STALL = 0.03  # over which a sound cell's current must be seen to fall
_LONGEST_STALL = 0.1  # at a high current a cold cell warms, which keeps the current up
_STALL_FOR_EACH_C = 0.25  # by which the stall grows from the shortest to the longest
# The most that a sound cell has yet to take, which says how fast its current must fall.
_MOST_TO_COME = 0.15
_MOST_TO_COME_FOR_EACH_C = 3.0

_WARMER_AIR = 2.0  # K, which lets a cell take more
_LEAST_RISE = 0.005  # V of the lowest cell, as before the voltage is reached or while balancing
_FLOAT_C_RATE = 0.01  # below it, a hold with no end on its current may float for ever
_NEAR_THE_TOP = 0.05  # V below max_voltage, within which no usual curve has a plateau
_OVERPOTENTIAL = 3.0  # the most that it can be, as a multiple of the fast resistance's
_MOST_OHM_AH = 0.5  # resistance times capacity of a sound cell at 25 degC, with its slow parts


class _HoldInterval(NamedTuple):
    """A hold over one block of charge."""

    current: float  # the mean
    voltage: float  # the mean of the lowest cell
    air: float  # degC at its end, or NaN


class HoldWatch:
    """Catches a soft short inside the cell, by a hold whose current has stopped falling.

    At a fixed voltage a sound cell takes ever less, while a short goes on taking the same. This
    compares the latest block of charge with an earlier one. Means over blocks are free of a meter's
    noise and of the steps of a setting. A cell on a plateau of its OCV is given longer.
    """

    def __init__(self, cell: Cell, current_accuracy: float, loosening: float) -> None:
        self._cell = cell
        self._accuracy = current_accuracy
        self._loosening = loosening
        self._curves = possible_curves(cell)
        self._flat_curves = flat_curves(cell)
        self._blocks: deque[_HoldInterval] = deque(maxlen=1000)
        self._charge = 0.0
        self._seconds = 0.0
        self._volt_seconds = 0.0

    def restart(self) -> None:
        """Forgets the hold so far."""
        self._blocks.clear()
        self._begin_block()

    def breach(
        self, sample: Sample, seconds: float, ends_on_current: bool, ohms: float
    ) -> Breach | None:
        """Takes the next sample of a hold, and gives a breach if its current has stalled.

        Args:
            sample: The latest readings.
            seconds: Since the sample before.
            ends_on_current: Whether the step waits for its current to fall.
            ohms: The fast resistance of one series cell.
        """
        self._charge += sample.current * seconds / 3600
        self._seconds += seconds
        self._volt_seconds += min(sample.each_cell(self._cell.series)) * seconds
        if self._charge < 0:  # a hold that discharges is not judged
            self.restart()
        if self._charge < _BLOCK * self._cell.pack_capacity:
            return None
        current = 3600 * self._charge / self._seconds
        voltage = self._volt_seconds / self._seconds
        self._blocks.append(_HoldInterval(current, voltage, sample.ambient))
        self._begin_block()
        return self._judge_latest_block(sample, ends_on_current, ohms)

    def _judge_latest_block(
        self, sample: Sample, ends_on_current: bool, ohms: float
    ) -> Breach | None:
        latest = self._blocks[-1]
        c_rate = latest.current / self._cell.pack_capacity
        may_float = c_rate < _FLOAT_C_RATE and not ends_on_current
        if latest.current <= self._accuracy or may_float:
            return None

        # Over how much charge the current must fall, and by what share.
        stall = min(_SHORTEST_STALL + _STALL_FOR_EACH_C * c_rate, _LONGEST_STALL)
        plateau = max(self._plateau(latest, ohms), self._plateau_far_below(latest, ohms, sample))
        most_to_come = _MOST_TO_COME + _MOST_TO_COME_FOR_EACH_C * c_rate + plateau
        least_fall = stall / most_to_come
        allowed_stall = self._loosening * (stall + plateau)

        blocks_back = allowed_stall / _BLOCK  # infinite if the check is off
        has_enough_blocks = len(self._blocks) > blocks_back + 0.5
        if not has_enough_blocks:
            return None
        earlier = self._blocks[-1 - round(blocks_back)]
        has_fallen = latest.current < (1 - least_fall) * earlier.current
        voltage_has_risen = latest.voltage - earlier.voltage > _LEAST_RISE
        air_has_warmed = latest.air - earlier.air > _WARMER_AIR
        if has_fallen or voltage_has_risen or air_has_warmed:
            return None
        self.restart()
        return Breach(
            "hold_current",
            f"the current of the hold has stopped falling, at {latest.current:.3g} A, while"
            f" {allowed_stall * self._cell.pack_capacity:.2g} Ah went in: the cell may be shorted"
            " inside, so treat it as a fire risk (hold_current)",
        )

    def _plateau(self, block: _HoldInterval, ohms: float) -> float:
        """Gives the share of its capacity that a cell can take at a voltage below the top."""
        if block.voltage >= self._cell.limits.max_voltage - _NEAR_THE_TOP:
            return 0.0
        shares = [_share_to_come(each, block, _OVERPOTENTIAL * ohms) for each in self._curves]
        return max(shares, default=1.0)

    def _plateau_far_below(self, block: _HoldInterval, ohms: float, sample: Sample) -> float:
        """Gives the share of its capacity that a cell with a flat OCV may have yet to take.

        A high current takes such a cell to the top long before it is full. That current then stays
        the same, or rises as the cell warms, until the plateau ends.
        """
        in_the_cold = growth_on_cooling(ROOM_TEMPERATURE, temperature_of(sample))
        most_ohms = in_the_cold * _MOST_OHM_AH / self._cell.pack_capacity
        most_ohms = max(most_ohms, _OVERPOTENTIAL * ohms)
        shares = [_share_to_come(each, block, most_ohms) for each in self._flat_curves]
        return max(shares, default=0.0)

    def _begin_block(self) -> None:
        self._charge = 0.0
        self._seconds = 0.0
        self._volt_seconds = 0.0


def _share_to_come(curve: Curve, block: _HoldInterval, ohms: float) -> float:
    """Gives the share of its capacity that a cell of this resistance has yet to take in a hold."""
    lowest_ocv = block.voltage - ohms * block.current - _LEAST_RISE
    return curve.soc_at(block.voltage) - curve.soc_at(lowest_ocv)
