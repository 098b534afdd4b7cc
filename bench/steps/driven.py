"""A step while it is being driven: the decisions that a run and a dry run share."""

from collections.abc import Callable, Sequence

from bench.safety.limits import LimitWatch, Trip
from bench.sample import Sample
from bench.state.step_progress import StepProgress
from bench.steps.ends import EndWatch, estimates_needed
from bench.steps.handlers.base import Controls, StepHandler
from drivers.roles import Setpoint
from profiles.measurements import Measurement

Warn = Callable[[str, str], None]  # takes a kind and a message


class DrivenStep:
    """Says what a step drives next and whether it is over, from its start or a pause onwards.

    It does no input or output: a run sends its setpoints to instruments, and a dry run to a model.
    """

    def __init__(
        self,
        handler: StepHandler,
        controls: Controls,
        limits: LimitWatch,
        measurements: Sequence[Measurement],
        warn: Warn = lambda kind, message: None,
    ) -> None:
        self.handler = handler
        self.ends = EndWatch(handler.step, handler.cell, controls.estimate, measurements)
        # Whether it needs an estimate or a named measurement, either of which can fail by itself.
        self.depends_on_more = bool(self.ends.watched or estimates_needed(handler.step))
        self._controls = controls
        self._limits = limits
        self._warn = warn
        controls.regulator.begin_step()

    def setpoint(self, sample: Sample, start: float, stop: float) -> Setpoint | None:
        """What to drive from `start` to `stop`. Raises Trip if the cell may not be charged."""
        setpoint = self.handler.setpoint(self._controls, sample, start, stop)
        if self._controls.regulator.is_limited:
            self._warn("limited", "The step is held back to keep the cell within its limits.")
        if setpoint is None or setpoint.current <= 0:
            return setpoint
        breach = self._limits.why_not_charge(sample)
        if breach is None:
            return setpoint
        if not self.handler.skips_charging_when_barred:
            raise Trip(*breach)
        self._warn(breach.limit, f"The profile's charging is left out: {breach.message}.")
        return None

    def observe(self, sample: Sample, progress: StepProgress, seconds: float) -> None:
        """Takes a sample that came `seconds` after the one before."""
        self.handler.count_time(self._controls, progress, sample, seconds)
        if self.handler.step.ends:
            self.ends.remember(sample)

    def until_met(self, sample: Sample, progress: StepProgress, has_risen: bool = True) -> str:
        """The reason to end, if an `until` is met. A real output takes a moment to rise."""
        if not self.handler.step.ends:
            return ""
        current_counts = has_risen and self.handler.is_settled(self._controls, sample)
        return self.ends.reason(sample, progress, current_counts)

    def goal_reached(self) -> str:
        return self.handler.goal_reached(self._controls)
