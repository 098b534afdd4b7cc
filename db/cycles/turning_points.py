"""Where a charge or a discharge ended, and whether two of them left the cell in the same state."""

import math
import re
from dataclasses import dataclass

from db.log.records import Status, StepRow

# The reasons of a step that has not reached its end.
_CUT_SHORT = ("", "skipped", "time cap", *Status)
# An end by time or by counted charge. A reason quotes the end as it was typed.
_BY_COUNT = re.compile(
    r"""^time$
    | \d\ ?(?:s|secs?|seconds?|mins?|minutes?|h|hrs?|hours?|days?)\b | \d:\d\d
    | \d\ ?[mkuμ]?[AW]\.?h\b
    | % | SO[CE] | DOD | (?:state|depth)\ of""",
    re.IGNORECASE | re.VERBOSE,
)
_TAPERED = 0.7  # of the step's mean current
# Relative differences that still count as the same.
_SAME_VOLTAGE = 0.005
_SAME_VOLTAGE_OF_ONE_STEP = 0.02  # on a steep curve, the last sample overshoots by chance
_SAME_CURRENT = 0.15


@dataclass(frozen=True)
class TurningPoint:
    """Where a half ended: the last step that took it further.

    `chamber` is the step that last set the chamber.
    """

    step: StepRow
    chamber: str

    @property
    def is_reached(self) -> bool:
        """Whether the step came to its own end. It has not while it runs, or if cut short."""
        return self.step.reason not in _CUT_SHORT

    @property
    def is_counted(self) -> bool:
        """Whether a clock or a count ended it, so that it says nothing of the cell's capacity."""
        is_a_hold = self.last_current < _TAPERED * self._mean_current
        return bool(_BY_COUNT.search(self.step.reason)) and not is_a_hold

    def is_like(self, other: "TurningPoint") -> bool:
        """Says whether both are at the same voltage, load and temperature."""
        if not (self.is_reached and other.is_reached and self.chamber == other.chamber):
            return False
        mine = self.step
        theirs = other.step
        if mine.end_voltage is None or theirs.end_voltage is None:
            return False
        if mine.text == theirs.text and mine.reason == theirs.reason:
            tolerance = _SAME_VOLTAGE_OF_ONE_STEP
        elif math.isclose(self.last_current, other.last_current, rel_tol=_SAME_CURRENT):
            tolerance = _SAME_VOLTAGE
        else:
            return False
        return math.isclose(mine.end_voltage, theirs.end_voltage, rel_tol=tolerance)

    @property
    def _mean_current(self) -> float:
        step = self.step
        return 3600 * abs(step.charge_in - step.charge_out) / max(step.duration, 1e-9)

    @property
    def last_current(self) -> float:
        """The size of the step's last current, or of its mean in the log's first format."""
        current = self.step.end_current
        return self._mean_current if current is None else abs(current)
