"""Takes a run from step to step, and passes each one's results on to the schedule."""

from bench import preflight
from bench.control.stepper import Stepper
from bench.hardware.channel import Channel
from bench.hardware.shared_chamber import Thermostat
from bench.job.definition import Job
from bench.recording.log_pace import LogPace
from bench.recording.recorder import RunRecorder
from bench.recording.step_rows import results_of
from bench.safety.limits import Trip
from bench.state.counting import StepProgress
from bench.steps import likely_mistakes
from bench.steps.cursor import Cursor
from bench.steps.ends import ESTIMATES
from db.log.records import Level
from profiles.errors import InputError, Place, quoted
from profiles.schedule.steps import Action, Step

_RESTING = (Action.REST, Action.SOAK, Action.SET_CHAMBER, Action.PROMPT)
_GUESSED_STD = 0.1  # of an SOC that has had no anchor


class Sequencer:
    def __init__(
        self,
        job: Job,
        rig: Channel,
        cursor: Cursor,
        recorder: RunRecorder,
        thermostat: Thermostat,
        stepper: Stepper,
    ) -> None:
        self._job = job
        self._rig = rig
        self._cursor = cursor
        self._recorder = recorder
        self._thermostat = thermostat
        self._stepper = stepper
        self._warned: set[tuple[Place, str]] = set()

    async def run_steps(self) -> None:
        """From wherever the cursor is, to the schedule's end."""
        cursor = self._cursor
        try:
            while True:
                while cursor.verdicts:
                    self._recorder.judge(*cursor.verdicts.pop(0))
                while cursor.warnings:
                    self._recorder.event(Level.WARNING, "one pass", cursor.warnings.pop(0))
                self._recorder.commit()
                if cursor.step is None:
                    return
                cursor.advance(await self._run(cursor.step))
        except InputError as error:
            raise Trip("schedule", str(error).removesuffix(".")) from None

    async def _run(self, step: Step) -> dict[str, float]:
        recorder = self._recorder
        preflight.check_step(step, self._job, self._rig)
        progress = self._begin(step)
        if step.action is Action.SET_CHAMBER and step.level:
            self._thermostat.target = step.level.value
        if self._ends_on_a_guess(step):
            self._warn_once(step, "no anchor", likely_mistakes.without_an_anchor(self._job.cell))
        reason = await self._stepper.run(step, progress)
        recorder.end_step(reason)
        if likely_mistakes.ends_at_once(
            step, reason, progress.elapsed, LogPace(self._job, step).period
        ):
            ending = f"step {progress.number} ended on its first samples ({reason})"
            self._warn_once(step, "at once", ending)
        last = self._stepper.last_sample
        results = results_of(step, progress, last, self._job.cell, recorder.time)
        for signal, label in ESTIMATES.items():
            results[signal.value.lower()] = recorder.estimation.value(label)
        return results

    def _begin(self, step: Step) -> StepProgress:
        """Or carries on with it, after a gap."""
        cursor = self._cursor
        progress = self._recorder.step
        if progress is None or progress.number != cursor.number:
            progress = self._recorder.begin_step(
                cursor.number, cursor.loop, step.text, cursor.label
            )
            if self._recorder.sample is None:  # so that a first step can be a pulse too
                progress.begin_after(self._stepper.last_sample)
        progress.is_rest = step.action in _RESTING
        return progress

    def _ends_on_a_guess(self, step: Step) -> bool:
        cell = self._job.cell
        if (
            not likely_mistakes.needs_an_anchor(step, cell)
            or self._job.options.initial_soc is not None
        ):
            return False
        if self._recorder.estimation.soc_std < _GUESSED_STD:
            return False
        return not likely_mistakes.is_at_an_anchor(self._stepper.last_sample, cell)

    def _warn_once(self, step: Step, kind: str, problem: str) -> None:
        if (step.place, kind) not in self._warned:
            self._warned.add((step.place, kind))
            message = f"{step.place}: in {quoted(step.text)}: {problem}."
            self._recorder.event(Level.WARNING, kind, message)
