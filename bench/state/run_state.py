"""Where a run stands, and the transitions that move it on."""

from collections.abc import Callable
from dataclasses import replace

from bench.sample import Sample
from bench.state.checkpoint import SavedState
from bench.state.clock import RunClock
from bench.state.counting import Throughput, flows_between
from bench.state.outcome import Outcome
from bench.state.step_progress import StepProgress
from db.log.records import LIVE, Status
from drivers.source import Change

_LONGEST_TAIL = 2.0  # s from the last sample to switching off, for which its current still holds


class RunState:
    """The one place that knows where a run stands: status, verdict, time, counts and step.

    Anyone may read it, and only its methods change it. It does no input or output.

        running <-> paused        by `pause` and `go_on`
        either   -> ended         by `end`, once and for good
    """

    def __init__(self) -> None:
        self.status_listeners: list[Callable[[Status, str], None]] = []
        self._status = Status.RUNNING
        self._reason = ""
        self._verdict = ""
        self._was_cut_off = False
        self._clock = RunClock()
        self._total = Throughput()
        self._sample: Sample | None = None
        self._step: StepProgress | None = None
        self._ended_step: StepProgress | None = None

    @property
    def status(self) -> Status:
        return self._status

    @property
    def reason(self) -> str:
        """Why it is paused, or why it ended."""
        return self._reason

    @property
    def has_verdict(self) -> bool:
        """Whether its checks have come to anything, even if that is withheld."""
        return bool(self._verdict)

    @property
    def verdict(self) -> str:
        """Of the schedule's checks: `pass`, `fail`, or empty."""
        ended_early = self._status not in (*LIVE, Status.COMPLETED)
        if ended_early and self._verdict == "pass":
            return ""  # the checks still to come could fail
        return self._verdict

    @property
    def clock(self) -> RunClock:
        return self._clock

    @property
    def time(self) -> float:
        """The test time of the latest sample."""
        return self._clock.time

    @property
    def total(self) -> Throughput:
        return self._total

    @property
    def sample(self) -> Sample | None:
        """The latest that was counted."""
        return self._sample

    @property
    def step(self) -> StepProgress | None:
        """The step that is being run, or else the one that has just ended."""
        return self._step

    def pause(self, reason: str) -> None:
        self._change_status(Status.PAUSED, reason)

    def go_on(self) -> None:
        self._change_status(Status.RUNNING, "")

    def end(self, outcome: Outcome) -> None:
        self._change_status(outcome.status, outcome.reason)

    def judge(self, passed: bool) -> None:
        """Takes the result of a check. One failure fails the run."""
        if not passed:
            self._verdict = "fail"
        elif not self._verdict and not self._was_cut_off:
            self._verdict = "pass"

    def cut_off(self) -> None:
        """Notes a step that never reached its end. What is measured after it proves nothing."""
        self._was_cut_off = True
        if self._verdict == "pass":
            self._verdict = ""

    def begin_step(self, number: int, loop: int, text: str, label: str = "") -> StepProgress:
        self._step = StepProgress(number, loop, text, label)
        if self._sample:
            self._step.begin_after(self._sample)
        return self._step

    def end_step(self) -> None:
        """Closes the step's count, but for what flows until the next step's setpoint acts."""
        if self._step and self._step.started is not None:
            self._ended_step = self._step

    def count(self, sample: Sample, change: Change | None) -> float:
        """Counts what has flowed up to a new sample, and gives the seconds since the last.

        `change` says when the setpoint changed in between, if it did.
        """
        interval = self._clock.advance_to(sample.time)
        step = self._step
        if step:
            if self._sample:
                self._count_flows(step, self._sample, sample, change)
            if step.started is None:
                step.start_at(self._clock.time)
            step.note(sample)
        self._sample = sample
        return interval

    def count_tail(self, switched_off: float) -> None:
        """Counts the last current on until the output went off, if that was soon after."""
        sample = self._sample
        step = self._step
        if sample is None or step is None:
            return
        seconds = switched_off - sample.time
        if 0 < seconds <= _LONGEST_TAIL:
            self._total.add(sample.current, sample.voltage, seconds)
            step.throughput.add(sample.current, sample.voltage, seconds)
            step.add_time(seconds)

    def save(self) -> SavedState:
        return SavedState(
            time=self._clock.time,
            unix_zero=self._clock.unix_zero,
            verdict=self._verdict,
            was_cut_off=self._was_cut_off,
            total=replace(self._total),
            step=self._step.copy() if self._step else None,
        )

    def restore(self, saved: SavedState, gap: float) -> None:
        """Takes up a checkpoint. The next sample comes `gap` seconds after its last."""
        self._clock = RunClock(saved.time, gap, saved.unix_zero)
        self._verdict = saved.verdict
        self._was_cut_off = saved.was_cut_off
        self._total = replace(saved.total)
        self._step = saved.step.copy() if saved.step else None

    def _count_flows(
        self, step: StepProgress, before: Sample, sample: Sample, change: Change | None
    ) -> None:
        early, late = flows_between(before, sample, change)
        self._total.add(*early)
        self._total.add(*late)
        step.throughput.add(*late)
        if step.started is None and self._ended_step:
            # The last step's current flowed on until this step's setpoint took effect.
            self._ended_step.throughput.add(*early)
        else:
            step.throughput.add(*early)

    def _change_status(self, status: Status, reason: str) -> None:
        if self._status not in LIVE:
            raise RuntimeError(f"a run that is {self._status} cannot become {status}")
        self._status = status
        self._reason = reason
        for listener in self.status_listeners:
            listener(status, reason)
