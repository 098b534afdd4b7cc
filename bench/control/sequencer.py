"""Takes a run from step to step, and passes each one's results on to the schedule."""

import logging

from bench import preflight
from bench.control.context import RunContext
from bench.control.safety_monitor import SafetyMonitor
from bench.control.stepper import Stepper
from bench.recording.log_pace import LogPace
from bench.safety.limits import Trip
from bench.state.step_progress import StepProgress
from bench.steps import likely_mistakes
from bench.steps.cursor import Verdict
from bench.steps.ends import ESTIMATES
from bench.steps.handlers import handler_for
from bench.steps.handlers.base import StepHandler
from bench.steps.results import results_of
from db.log.records import Level
from profiles.errors import InputError, Place, quoted
from profiles.schedule.steps import Step

BAD_SCHEDULE = "schedule"  # the limit of a trip on a step or an expression that fails
_GUESSED_STD = 0.1  # of an SOC that has had no anchor

_logger = logging.getLogger(__name__)


class Sequencer:
    """Follows the schedule: has the `Stepper` run each step, and takes the checks' verdicts."""

    def __init__(self, context: RunContext, monitor: SafetyMonitor, stepper: Stepper) -> None:
        self._context = context
        self._job = context.job
        self._cursor = context.cursor
        self._state = context.state
        self._monitor = monitor
        self._stepper = stepper
        self._warned: set[tuple[Place, str]] = set()

    async def run_steps(self) -> None:
        """Runs from wherever the cursor is to the schedule's end."""
        cursor = self._cursor
        try:
            while True:
                for verdict in cursor.take_verdicts():
                    self._judge(verdict)
                for warning in cursor.take_warnings():
                    self._context.events.post(Level.WARNING, "one pass", warning)
                self._context.recorder.commit()
                if cursor.step is None:
                    return
                cursor.advance(await self._run(cursor.step))
        except InputError as error:
            raise Trip(BAD_SCHEDULE, str(error).removesuffix(".")) from None

    async def _run(self, step: Step) -> dict[str, float]:
        """Runs one step, and gives its results."""
        _logger.debug("step %d on %s: %s", self._cursor.number, self._job.channel, step.text)
        preflight.check_step(step, self._job, self._context.channel)
        handler = handler_for(step, self._job.cell)
        progress = self._begin(handler)
        if self._ends_on_a_guess(step):
            self._warn_once(step, "no anchor", likely_mistakes.without_an_anchor(self._job.cell))
        reason = await self._stepper.run(handler, progress)
        self._context.intake.end_step(reason)
        period = LogPace(self._job, step).period
        if likely_mistakes.ends_at_once(step, reason, progress.elapsed, period):
            ending = f"step {progress.number} ended on its first samples ({reason})"
            self._warn_once(step, "at once", ending)
        results = results_of(handler, progress, self._monitor.sample, self._state.time)
        for signal, label in ESTIMATES.items():
            results[signal.value.lower()] = self._context.estimation.value(label)
        return results

    def _begin(self, handler: StepHandler) -> StepProgress:
        """Begins the step, or takes it up again after a gap."""
        cursor = self._cursor
        progress = self._state.step
        if progress is None or progress.number != cursor.number:
            text = handler.step.text
            progress = self._state.begin_step(cursor.number, cursor.loop, text, cursor.label)
            if self._state.sample is None:  # so that a first step can be a pulse too
                progress.begin_after(self._monitor.sample)
        if not handler.drives:
            progress.mark_as_rest()
        self._stepper.begin(handler)
        return progress

    def _judge(self, verdict: Verdict) -> None:
        self._state.judge(verdict.passed)
        self._context.recorder.record_verdict()
        if verdict.passed:
            self._context.events.post(Level.INFO, "check", f"Passed: {verdict.text}.")
        else:
            self._context.events.post(Level.WARNING, "check", f"FAILED: {verdict.text}.")

    def _ends_on_a_guess(self, step: Step) -> bool:
        cell = self._job.cell
        if not likely_mistakes.needs_an_anchor(step, cell):
            return False
        if self._job.options.initial_soc is not None:
            return False
        if self._context.estimation.soc_std < _GUESSED_STD:
            return False
        return not likely_mistakes.is_at_an_anchor(self._monitor.sample, cell)

    def _warn_once(self, step: Step, kind: str, problem: str) -> None:
        if (step.place, kind) not in self._warned:
            self._warned.add((step.place, kind))
            message = f"{step.place}: in {quoted(step.text)}: {problem}."
            self._context.events.post(Level.WARNING, kind, message)
