"""How far one step has got."""

import math
from dataclasses import dataclass, field, replace

from bench.sample import Sample
from bench.state.counting import Throughput


@dataclass
class StepProgress:
    """The step that is being run, with its time and what it has moved so far.

    Others read its fields, and change them only through its methods.
    """

    number: int
    loop: int  # the pass of the outermost loop, or a recording's own cycle
    text: str
    label: str = ""
    is_rest: bool = False
    started: float | None = None  # the test time of its first sample
    elapsed: float = 0.0  # the seconds that count towards its duration
    throughput: Throughput = field(default_factory=Throughput)
    peak_temperature: float = -math.inf
    voltage_before: float = math.nan
    current_before: float = math.nan
    is_waiting: bool = False  # in a pause, or for the checks after a gap
    driven_to: tuple[float, float] | None = None  # the last current and voltage outside a wait

    def begin_after(self, sample: Sample) -> None:
        """Notes the sample before the step, from which a pulse's resistance is measured."""
        self.voltage_before = sample.voltage
        self.current_before = sample.current

    def start_at(self, test_time: float) -> None:
        self.started = test_time

    def mark_as_rest(self) -> None:
        self.is_rest = True

    def move_to_loop(self, loop: int) -> None:
        """Follows a recording whose cycle changes within a step."""
        self.loop = loop

    def wait(self) -> None:
        """Marks the samples that follow as none of the step's own."""
        self.is_waiting = True

    def go_on(self) -> None:
        self.is_waiting = False

    def add_time(self, seconds: float) -> None:
        self.elapsed += seconds

    def restart_time(self) -> None:
        self.elapsed = 0.0

    def note(self, sample: Sample) -> None:
        """Keeps the peak temperature, and where the step has driven the cell to."""
        self.peak_temperature = max((self.peak_temperature, *sample.cell_temperatures))
        if not self.is_waiting:
            self.driven_to = (sample.current, sample.voltage)

    def end_of(self, last: Sample) -> Sample:
        """The last sample, with the step's own current and voltage if it ended in a wait."""
        if self.driven_to is None:
            return last
        current, voltage = self.driven_to
        return replace(last, current=current, voltage=voltage)

    def copy(self) -> "StepProgress":
        return replace(self, throughput=replace(self.throughput))
