"""Whether a cell looks as it was left: at rest, its voltage can only have relaxed."""

import math
from dataclasses import dataclass, field

from bench.sample import Sample
from profiles.cell import Cell

_SLACK = 0.04  # V a cell
_MEMORY = 900.0  # s for which a current still shows in the voltage
_SLOW_TO_FAST_RESISTANCE = 4.0
_TYPICAL_OHM_AH = 0.1
_KNEE = 0.45  # of the window: near its ends a cell recovers by this much after any current


@dataclass
class Imprint:
    """The last voltages, and the currents that the cell has yet to recover from."""

    voltages: list[float] = field(default_factory=list)
    charging: float = 0.0
    discharging: float = 0.0
    resistance: float = math.nan

    def update(self, current: float, seconds: float) -> None:
        fading = math.exp(-seconds / _MEMORY)
        self.charging = max(self.charging * fading, current)
        self.discharging = max(self.discharging * fading, -current)

    def why_not_as_left(self, sample: Sample, cell: Cell) -> str:
        limits, ohms = cell.limits, self.resistance / cell.series
        if math.isnan(ohms):
            ohms = _TYPICAL_OHM_AH / cell.pack_capacity
        knee, noticeable = (
            _KNEE * (limits.max_voltage - limits.min_voltage),
            cell.pack_capacity / 200,
        )
        now = sample.each_cell(cell.series)
        for number, (left, found) in enumerate(zip(self.voltages, now, strict=False), start=1):
            low = left - _SLOW_TO_FAST_RESISTANCE * ohms * self.charging
            high = left + _SLOW_TO_FAST_RESISTANCE * ohms * self.discharging
            if self.charging > noticeable:
                low = min(low, limits.max_voltage - knee / 2)
            if self.discharging > noticeable:
                high = max(high, limits.min_voltage + knee)
            if not low - _SLACK <= found <= high + _SLACK:
                who = f"cell {number}" if len(now) > 1 else "the cell"
                return f"{who} was left at {left:.3f} V, and is now at {found:.3f} V"
        return ""
