"""Whether a run may go on now: what people have asked for, and whether the log keeps up."""

from bench.recording.recorder import RunRecorder
from bench.system.virtual_time import pace
from db.log.records import Level, Status

MOST_UNWRITTEN_SAMPLES = 100_000
MOST_UNWRITTEN_VALUES = 10_000_000


class Steering:
    def __init__(self, recorder: RunRecorder, values_in_a_sample: int) -> None:
        self.paused = self.skipping = False
        self.log_is_full = False
        self._recorder = recorder
        self._most = min(MOST_UNWRITTEN_SAMPLES, MOST_UNWRITTEN_VALUES // values_in_a_sample)
        self._log_problem = ""
        self.prompt = ""

    def why_wait(self) -> str:
        """Empty if the run may go on. The status in the log follows the answer."""
        self._follow_the_log()
        asked = f"waiting for the operator: {self.prompt}" if self.prompt else "by request"
        reason = "the log cannot be written" if self.log_is_full else asked * self.paused
        if reason != self._recorder.reason:
            self._recorder.set_status(Status.PAUSED if reason else Status.RUNNING, reason)
            pace(self, waiting=bool(reason))
        return reason

    def ask(self, prompt: str) -> None:
        self.paused, self.prompt = True, prompt
        self._recorder.event(Level.WARNING, "prompt", f"{prompt}. 'cellbench resume' goes on.")

    def take_skip(self) -> bool:
        skipping, self.skipping = self.skipping, False
        return skipping

    def _follow_the_log(self) -> None:
        recorder, writer = self._recorder, self._recorder.writer
        if writer is None:
            return
        if (problem := writer.problem) != self._log_problem:
            self._log_problem = problem
            message = f"The log cannot be written ({problem}). Samples are held in memory."
            level = Level.ALARM if problem else Level.INFO
            recorder.event(level, "log", message if problem else "The log is written again.")
        if self.log_is_full:
            self.log_is_full = writer.unwritten_samples > 0
        elif writer.unwritten_samples >= self._most:
            self.log_is_full = True
            message = f"{self._most:,} samples are waiting, so the run pauses until they are saved."
            recorder.event(Level.ALARM, "log", message)
