"""What one step did in a dry run."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from bench.sample import Sample
from bench.state.counting import Throughput
from bench.state.step_progress import StepProgress


class Span(NamedTuple):
    """The lowest and the highest of some values. It is empty until it includes one."""

    low: float = math.inf
    high: float = -math.inf

    def including(self, low: float, high: float) -> "Span":
        return Span(min(self.low, low), max(self.high, high))


class Spans(NamedTuple):
    """How far the cell was taken."""

    cell_voltage: Span = Span()
    current: Span = Span()
    temperature: Span = Span()

    def with_sample(self, sample: Sample) -> "Spans":
        warmest = sample.temperatures[0]
        return Spans(
            self.cell_voltage.including(min(sample.cell_voltages), max(sample.cell_voltages)),
            self.current.including(sample.current, sample.current),
            self.temperature.including(warmest, warmest),
        )

    def with_spans(self, other: "Spans") -> "Spans":
        return Spans(*(ours.including(*theirs) for ours, theirs in zip(self, other, strict=True)))


@dataclass
class StepForecast:
    """What one step did in a dry run, or has done so far."""

    progress: StepProgress
    last: Sample
    seconds: float = 0.0  # all of its time, whether or not that counted towards its duration
    reason: str = ""
    trip: str = ""
    rows: float = 2.0  # that it adds to the log
    spans: Spans = field(default_factory=Spans)
    followed_for: float | None = None  # seconds, if the rest of the step is extrapolated

    @property
    def is_over(self) -> bool:
        return bool(self.reason or self.trip)

    def add_stride(
        self, progress: StepProgress, sample: Sample, seconds: float, rows: float
    ) -> None:
        self.progress = progress
        self.last = sample
        self.seconds += seconds
        self.rows += rows
        self.spans = self.spans.with_sample(sample)

    def repeat(self, times: float, seconds: float, rows: float, moved: Throughput) -> None:
        """Adds so many more of a stretch that took `seconds`, logged `rows` and moved that."""
        self.seconds += times * seconds
        self.rows += times * rows
        self.progress.add_time(times * seconds)
        self.progress.throughput.include(moved, times)

    def extrapolate_to(self, duration: float, reason: str) -> None:
        """Takes the step to last its whole time, as if nothing ended it sooner."""
        more = max(duration / self.seconds, 1.0) - 1
        self.followed_for = self.seconds
        self.reason = reason
        self.seconds += more * self.seconds
        self.rows += more * self.rows
        self.progress.add_time(more * self.progress.elapsed)
        self.progress.throughput.include(replace(self.progress.throughput), more)
