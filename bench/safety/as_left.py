"""Whether a cell looks as it was left: at rest, its voltage can only have relaxed."""

import math
from dataclasses import dataclass, field

from bench.safety.behaviour.expectations import possible_curves, slow_over_fast
from bench.sample import Sample
from profiles.cell.file import Cell

_SLACK = 0.04  # V a cell
_MEMORY = 900.0  # s for which a current still shows in the voltage
_AT_ONCE = (0.6, 1.2)  # the recovery that comes at once, over the resistance times the current
_TYPICAL_OHM_AH = 0.1
_NOTICEABLE_C_RATE = 0.005
# How far in SOC the particles' surface may be ahead of their core.
_SURFACE_LEAD = 0.02
_SURFACE_LEAD_FOR_EACH_C = 0.04
# With no OCV known, a cell recovers to this share of the window from either end.
_EMPTY_KNEE = 0.55
_FULL_KNEE = 0.25


@dataclass
class LastSeen:
    """The last voltages, and the currents that the cell has yet to recover from."""

    voltages: list[float] = field(default_factory=list)
    charging: float = 0.0
    discharging: float = 0.0
    resistance: float = math.nan
    current: float = math.nan  # that flowed at those voltages; older checkpoints lack it
    cell_is_known: bool = False  # to be the one that its file describes

    def update(self, current: float, seconds: float) -> None:
        fading = math.exp(-seconds / _MEMORY)
        self.charging = max(self.charging * fading, current)
        self.discharging = max(self.discharging * fading, -current)

    def why_not_as_left(self, sample: Sample, cell: Cell, loosening: float = 1.0) -> str:
        now = sample.each_cell(cell.series)
        for number, (left, found) in enumerate(zip(self.voltages, now, strict=False), start=1):
            low, high = self._rest_voltages(left, cell)
            more = (loosening - 1) * (high - low) / 2
            if not low - more <= found <= high + more:
                who = f"cell {number}" if len(now) > 1 else "the cell"
                return (
                    f"{who} was left at {left:.3f} V, and is now at {found:.3f} V, where"
                    f" {low - more:.2f} to {high + more:.2f} V is possible"
                )
        return ""

    def _rest_voltages(self, left: float, cell: Cell) -> tuple[float, float]:
        """The lowest and the highest that a cell left at this voltage can come to rest at."""
        ohms = self.resistance / cell.series
        shares = _AT_ONCE
        if math.isnan(ohms):
            ohms = _TYPICAL_OHM_AH / cell.pack_capacity
            shares = (0.0, _AT_ONCE[1])
        currents = [self.current]
        if math.isnan(self.current):
            currents = [self.charging, -self.discharging]
        at_once = [-share * ohms * current for share in shares for current in currents]
        slow_ohms = slow_over_fast(cell) * ohms
        low = left + min(at_once) - slow_ohms * self.charging
        high = left + max(at_once) + slow_ohms * self.discharging
        low = min(low, _past_the_knee(left + min(at_once), -self.charging, cell))
        high = max(high, _past_the_knee(left + max(at_once), self.discharging, cell))
        return low - _SLACK, high + _SLACK


def _past_the_knee(voltage: float, pull: float, cell: Cell) -> float:
    """Where the OCV is steep, a cell recovers far more than its resistance says.

    `pull` is the current that it recovers from, and is positive if the voltage is to rise.
    """
    c_rate = abs(pull) / cell.pack_capacity
    if c_rate < _NOTICEABLE_C_RATE:
        return voltage
    lead = math.copysign(_SURFACE_LEAD + _SURFACE_LEAD_FOR_EACH_C * min(c_rate, 2.0), pull)
    recovered = [each.voltage_at(each.soc_at(voltage) + lead) for each in possible_curves(cell)]
    limits = cell.limits
    window = limits.max_voltage - limits.min_voltage
    if pull > 0:
        return max(recovered, default=limits.min_voltage + _EMPTY_KNEE * window)
    return min(recovered, default=limits.max_voltage - _FULL_KNEE * window)
