"""Takes a checked sample into a run: it is counted, estimated on, and offered to the log."""

from collections.abc import Callable

from bench.estimation.host import Estimation
from bench.recording.events import RunEvents
from bench.recording.recorder import RunRecorder
from bench.sample import Sample
from bench.state.run_state import RunState
from drivers.source import Change
from profiles.cell.file import Cell


class SampleIntake:
    """The part of a sample's way that runs and replays share: count, estimate, record.

    It holds the four things that this takes, and keeps them in step.
    """

    def __init__(
        self, estimation: Estimation, cell: Cell, true_soc: Callable[[], float] | None = None
    ) -> None:
        self.cell = cell
        self.estimation = estimation
        self.state = RunState()
        self.events = RunEvents(self.state)
        self.recorder = RunRecorder(self.state, self.events, estimation, cell, true_soc)
        self.listeners: list[Callable[[Sample], None]] = []

    def take(self, sample: Sample, change: Change | None) -> float:
        """Gives the seconds since the sample before. `change` is that of the setpoint, if any."""
        step = self.state.step
        is_first_of_its_step = step is not None and step.started is None
        interval = self.state.count(sample, change)
        if step and is_first_of_its_step:
            self.recorder.record_step_start(step)
        estimates = self.estimation.update(sample, interval)
        self.recorder.note_sample(estimates)
        for listener in self.listeners:
            listener(sample)
        if self.estimation.problems:
            self.recorder.record_estimator_problems()
        return interval

    async def await_estimates(self) -> None:
        """Gives a user's estimator a moment to fill in the latest sample's columns."""
        await self.estimation.await_answers()
        self.recorder.record_estimator_problems()

    async def finish_estimates(self) -> None:
        """Asks users' estimators for the cell's health, and ends their processes."""
        await self.estimation.finish()
        self.recorder.record_estimator_problems()

    def end_step(self, reason: str) -> None:
        self.state.end_step()
        self.recorder.record_step_end(reason)
