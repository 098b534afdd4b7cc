"""Whether a cell looks as it was left: at rest, its voltage can only have relaxed."""

import math
from dataclasses import dataclass, field

from bench.safety.behaviour.expectations import possible_curves, slow_over_fast
from bench.sample import Sample
from profiles.cell.file import Cell

_SLACK = 0.04  # V a cell, for the meters and hysteresis
_MEMORY = 900.0  # s for which a current still shows in the voltage
# The recovery that comes at once, over the resistance times the current.
_LEAST_AT_ONCE = 0.6
_MOST_AT_ONCE = 1.2
_TYPICAL_OHM_AH = 0.1  # resistance times capacity, for a cell whose own was not measured
_NOTICEABLE_C_RATE = 0.005  # a smaller current leaves nothing to recover from
# How far in SOC the particles' surface may be ahead of their core.
_SURFACE_LEAD = 0.02
_SURFACE_LEAD_FOR_EACH_C = 0.04
_SURFACE_LEAD_GROWS_UP_TO = 2.0  # C
# With no OCV known, a cell recovers to this share of the window from either end.
_EMPTY_KNEE = 0.55
_FULL_KNEE = 0.25


@dataclass
class LastSeen:
    """How a run last saw its cell, so that a resume can tell if another has taken its place.

    It holds the last voltages, and the currents that the cell has yet to recover from. Checkpoints
    store the fields under these names.
    """

    voltages: list[float] = field(default_factory=list)  # of each series cell
    charging: float = 0.0  # A; the largest recent charging current, fading with time
    discharging: float = 0.0  # A; likewise, and also positive
    resistance: float = math.nan  # ohm, of the whole pack
    current: float = math.nan  # that flowed at those voltages; older checkpoints lack it
    cell_is_known: bool = False  # to be the one that its file describes

    def update(self, current: float, seconds: float) -> None:
        """Notes a current that has flowed for so many seconds, in which earlier ones have faded."""
        fading = math.exp(-seconds / _MEMORY)
        self.charging = max(self.charging * fading, current)
        self.discharging = max(self.discharging * fading, -current)

    def why_not_as_left(self, sample: Sample, cell: Cell, loosening: float = 1.0) -> str:
        """Says which cell cannot have relaxed to its present voltage. Empty if all can have.

        Args:
            sample: Readings at rest.
            cell: What the cell file says.
            loosening: How many times wider the range of possible voltages is made.
        """
        now = sample.each_cell(cell.series)
        for number, (left, found) in enumerate(zip(self.voltages, now, strict=False), start=1):
            low, high = self._rest_voltages(left, cell)
            widening = (loosening - 1) * (high - low) / 2
            low -= widening
            high += widening
            if not low <= found <= high:
                who = f"cell {number}" if len(now) > 1 else "the cell"
                return (
                    f"{who} was left at {left:.3f} V, and is now at {found:.3f} V, where"
                    f" {low:.2f} to {high:.2f} V is possible"
                )
        return ""

    def _rest_voltages(self, left: float, cell: Cell) -> tuple[float, float]:
        """Gives the lowest and the highest that a cell left at this voltage can come to rest at."""
        ohms = self.resistance / cell.series
        least_share = _LEAST_AT_ONCE
        if math.isnan(ohms):
            ohms = _TYPICAL_OHM_AH / cell.pack_capacity
            least_share = 0.0
        currents = [self.current]
        if math.isnan(self.current):
            currents = [self.charging, -self.discharging]

        # The voltage jumps as the current stops.
        jumps = []
        for share in (least_share, _MOST_AT_ONCE):
            for current in currents:
                jumps.append(-share * ohms * current)
        lowest_at_once = left + min(jumps)
        highest_at_once = left + max(jumps)

        # Then it relaxes: down after a charge, and up after a discharge.
        slow_ohms = slow_over_fast(cell) * ohms
        low = lowest_at_once - slow_ohms * self.charging
        high = highest_at_once + slow_ohms * self.discharging
        low = min(low, _past_the_knee(lowest_at_once, -self.charging, cell))
        high = max(high, _past_the_knee(highest_at_once, self.discharging, cell))
        return low - _SLACK, high + _SLACK


def _past_the_knee(voltage: float, discharge_current: float, cell: Cell) -> float:
    """Gives the furthest that a voltage can recover as the particles' surface evens out.

    Where the OCV is steep, that is far more than the cell's resistance says.

    Args:
        voltage: Just after the current has stopped.
        discharge_current: That it recovers from. It is negative for a charge.
        cell: What the cell file says.
    """
    c_rate = abs(discharge_current) / cell.pack_capacity
    if c_rate < _NOTICEABLE_C_RATE:
        return voltage
    lead = _SURFACE_LEAD + _SURFACE_LEAD_FOR_EACH_C * min(c_rate, _SURFACE_LEAD_GROWS_UP_TO)
    lead = math.copysign(lead, discharge_current)
    recovered = [curve.voltage_at(curve.soc_at(voltage) + lead) for curve in possible_curves(cell)]
    limits = cell.limits
    window = limits.max_voltage - limits.min_voltage
    if discharge_current > 0:
        return max(recovered, default=limits.min_voltage + _EMPTY_KNEE * window)
    return min(recovered, default=limits.max_voltage - _FULL_KNEE * window)
