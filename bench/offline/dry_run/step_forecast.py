"""What one step did in a dry run."""

import math
from dataclasses import dataclass, field

from bench.sample import Sample
from bench.state.counting import StepProgress


@dataclass
class StepForecast:
    progress: StepProgress
    last: Sample
    seconds: float = 0.0
    reason: str = ""
    trip: str = ""
    rows: float = 2.0
    lowest: list[float] = field(default_factory=lambda: [math.inf] * 3)  # volts, amperes, degC
    highest: list[float] = field(default_factory=lambda: [-math.inf] * 3)
    followed_for: float | None = None  # seconds, if the rest of the step is extrapolated
