"""The kinds of step that keep the outputs off."""

import math
from collections.abc import Iterator

from bench.hardware.channel import Channel
from bench.hardware.shared_chamber import ARRIVED, IN_BAND
from bench.safety.limits import Trip
from bench.sample import Sample
from bench.state.step_progress import StepProgress
from bench.steps.handlers.base import Controls, StepHandler
from db.log.records import AT_TEMPERATURE
from profiles.bench.file import Wiring
from profiles.schedule.steps import CHAMBER_BACKSTOP

NO_PROBE = "no probe reads the cell's temperature. Add one to the bench."


class RestHandler(StepHandler):
    """`Rest for 1 h`."""


class PromptHandler(StepHandler):
    """`Prompt Tighten the clamp`: rests until a person resumes the run."""

    @property
    def prompt(self) -> str:
        return self.step.text.split(" ", 1)[1]


class ChamberHandler(StepHandler):
    """`Set chamber to 25 degC`: rests until the air is there."""

    needs_its_temperature = False

    @property
    def chamber_target(self) -> float:
        if self.step.level is None:
            raise ValueError(f"'{self.step.text}' has no temperature")
        return self.step.level.value

    def wiring_problems(self, wiring: Wiring) -> Iterator[str]:
        limits = self.cell.limits
        if not wiring.chamber:
            yield "this channel has no chamber. Remove the step, or add one to the bench."
        if not limits.min_temperature <= self.chamber_target <= limits.max_temperature:
            window = f"{limits.min_temperature:g} to {limits.max_temperature:g} degC"
            yield f"the cell's limits are {window}. Choose a temperature within them."

    def instrument_problems(self, channel: Channel) -> Iterator[str]:
        if channel.chamber is None:
            return
        low, high = channel.chamber.temperature_range
        cannot = f"'{channel.chamber.name}' cannot reach it."
        if self.chamber_target > high:
            yield f"{cannot} Its highest temperature is {high:g} degC."
        elif self.chamber_target < low:
            yield f"{cannot} Its lowest temperature is {low:g} degC."

    def begin(self, controls: Controls) -> None:
        controls.thermostat.ask_for(self.chamber_target)

    def count_time(
        self, controls: Controls, progress: StepProgress, sample: Sample, seconds: float
    ) -> None:
        if not controls.thermostat.is_outvoted:
            progress.add_time(seconds)

    def goal_reached(self, controls: Controls) -> str:
        return AT_TEMPERATURE if controls.thermostat.is_within(ARRIVED) else ""

    def time_is_up(self, progress: StepProgress, running_for: float) -> str:
        if super().time_is_up(progress, running_for):
            hours = self.step.duration / 3600
            raise Trip("chamber", f"the chamber is not at temperature after {hours:.3g} h")
        return ""


class SoakHandler(StepHandler):
    """`Soak for 1 h`: rests, and counts only the time at temperature.

    With a band, it is the cell that must stay at temperature, and for all that time at a stretch.
    """

    def wiring_problems(self, wiring: Wiring) -> Iterator[str]:
        if self.step.band is not None and not wiring.temperatures:
            yield NO_PROBE

    def count_time(
        self, controls: Controls, progress: StepProgress, sample: Sample, seconds: float
    ) -> None:
        band = self.step.band
        if band is None:
            if controls.thermostat.is_within(IN_BAND):
                progress.add_time(seconds)
            return
        target = _soak_target(controls.thermostat.target, sample)
        if all(abs(each - target) <= band for each in sample.temperatures):
            progress.add_time(seconds)
        else:
            progress.restart_time()

    def time_is_up(self, progress: StepProgress, running_for: float) -> str:
        band = self.step.band
        if band is not None and running_for > self.step.duration + CHAMBER_BACKSTOP:
            raise Trip("soak", f"the cell has not stayed within {band:g} K of its target")
        return super().time_is_up(progress, running_for)


def _soak_target(chamber_target: float | None, sample: Sample) -> float:
    """The chamber's target, or else the air's temperature, or else the mean of the probes."""
    if chamber_target is not None:
        return chamber_target
    if not math.isnan(sample.ambient):
        return sample.ambient
    return sum(sample.temperatures) / len(sample.temperatures)
