"""What a kind of step has to say of itself."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from bench.hardware.channel import Channel
from bench.safety.behaviour.watch import Demand
from bench.sample import Sample
from bench.state.counting import Throughput
from bench.state.step_progress import StepProgress
from bench.steps.regulator import Regulator
from drivers.roles import Setpoint
from profiles.bench.file import Wiring
from profiles.cell.file import Cell
from profiles.schedule.results import results_from
from profiles.schedule.steps import Step

TIME_ROUNDING = 1e-4  # s, by which sums of periods may fall short of a duration
ON_TIME = "time"  # the reason of a step that has lasted as long as it was to
TIME_CAP = "time cap"  # of one that never reached its `until`
SKIPPED = "skipped"


class Thermostat(Protocol):
    """The chamber as a step sees it, in a run or a dry run."""

    @property
    def target(self) -> float | None: ...

    @property
    def is_outvoted(self) -> bool:
        """Whether the chamber's other runs have yet to ask for this target."""

    def ask_for(self, target: float | None) -> None: ...

    def is_within(self, kelvin: float) -> bool:
        """Whether the air is that near the target. It always is, if there is none."""


@dataclass(frozen=True)
class Controls:
    """What a step acts through: the real ones in a run, and simulated ones in a dry run."""

    regulator: Regulator
    thermostat: Thermostat
    estimate: Callable[[str], float]  # the first estimator's value, by its label


class PeakDemand(NamedTuple):
    """The most that a step takes in one direction. Positive charges."""

    current: float
    power: float


class StepHandler:
    """The meaning of one kind of step. It does no input or output.

    Left as it is, a handler keeps the outputs off until the step's time is up, so a new kind
    drives the cell only if it says so.
    """

    drives = False  # whether it may switch an output on
    needs_its_temperature = True  # whether, after a gap, it waits for the chamber to recover
    skips_charging_when_barred = False  # if not, charging outside its temperatures trips

    def __init__(self, step: Step, cell: Cell) -> None:
        self.step = step
        self.cell = cell

    # What the checks before the start ask.

    @property
    def chamber_target(self) -> float | None:
        """The temperature that it sets the chamber to, if it does."""
        return None

    @property
    def prompt(self) -> str:
        """What it asks of the operator, if it waits for one."""
        return ""

    @property
    def changes_its_setpoint(self) -> bool:
        """Whether each sample is followed by a new setting, which takes time."""
        return False

    def peak_demands(self) -> list[PeakDemand]:
        """The largest current and power in each direction, anywhere in its voltage range."""
        return []

    def held_voltages(self) -> list[float]:
        """The pack voltages that it holds the cell at."""
        return []

    def wiring_problems(self, wiring: Wiring) -> Iterator[str]:
        """Why this kind of step cannot run on this cell and channel, each with its fix."""
        return iter(())

    def instrument_problems(self, channel: Channel) -> Iterator[str]:
        """The same, once the instruments have told their ratings."""
        return iter(())

    # What the run and the dry run ask, in this order.

    def begin(self, controls: Controls) -> None:
        """Acts as the step begins, or is taken up again."""

    def setpoint(
        self, controls: Controls, sample: Sample, start: float, stop: float
    ) -> Setpoint | None:
        """What to drive from `start` to `stop` seconds into the step. None is a rest."""
        return None

    def demand(self, setpoint: Setpoint) -> Demand:
        """What the checks of behaviour should take this setpoint to mean."""
        return Demand(setpoint.current)

    def count_time(
        self, controls: Controls, progress: StepProgress, sample: Sample, seconds: float
    ) -> None:
        """Adds the time up to a new sample to the step's own, as far as it counts."""
        progress.add_time(seconds)

    def is_settled(self, controls: Controls, sample: Sample) -> bool:
        """Whether the current means anything yet, so that an `until` on it may be judged."""
        return True

    def goal_reached(self, controls: Controls) -> str:
        """The reason to end, if the step has an end of its own kind and has reached it."""
        return ""

    def time_is_up(self, progress: StepProgress, running_for: float) -> str:
        """The reason to end, if its time has run out. Raises Trip if that must end the run."""
        if progress.elapsed < self.step.duration - TIME_ROUNDING:
            return ""
        return TIME_CAP if self.step.capped else ON_TIME

    def results_given(self, moved: Throughput) -> frozenset[str]:
        """The names of the results that it leaves for later steps."""
        return results_from(self.step)
