"""Whether a run may go on now: what people have asked for, and whether the log keeps up."""

from bench.control.context import RunContext
from bench.system.virtual_time import pace
from db.log.records import Level

MOST_UNWRITTEN_SAMPLES = 100_000
MOST_UNWRITTEN_VALUES = 10_000_000
_PLAIN_VALUES = 10  # in each sample, besides its readings and estimates


class Steering:
    """Collects the reasons for a run to wait or skip, and pauses its state by them."""

    def __init__(self, context: RunContext) -> None:
        values = _PLAIN_VALUES + len(context.job.wiring.daq_inputs) + context.estimation.width
        self._most_unwritten = min(MOST_UNWRITTEN_SAMPLES, MOST_UNWRITTEN_VALUES // values)
        self._state = context.state
        self._events = context.events
        self._recorder = context.recorder
        self._is_paused = False
        self._skips = False
        self._prompt = ""
        self._log_is_full = False
        self._log_problem = ""

    @property
    def must_wait(self) -> bool:
        """Whether a person has paused the run, or the log was full at the last `update`."""
        return self._is_paused or self._log_is_full

    @property
    def skips(self) -> bool:
        """Whether somebody has asked to skip the step."""
        return self._skips

    @property
    def log_is_full(self) -> bool:
        """Whether no more samples may be held for a log that cannot be written."""
        return self._log_is_full

    @property
    def prompt(self) -> str:
        """What the operator is asked, while the run waits for that."""
        return self._prompt if self._is_paused else ""

    def pause(self) -> None:
        self._is_paused = True

    def resume(self) -> None:
        self._is_paused = False

    def skip(self) -> None:
        self._skips = True

    def take_skip(self) -> bool:
        """Uses up a request to skip, and says whether there was one."""
        skips = self._skips
        self._skips = False
        return skips

    def ask(self, prompt: str) -> None:
        """Pauses for the operator."""
        self._is_paused = True
        self._prompt = prompt
        self._events.post(Level.WARNING, "prompt", f"{prompt}. 'cellbench resume' goes on.")

    def withdraw_prompt(self) -> None:
        if self._prompt:
            self._prompt = ""
            self._is_paused = False

    def update(self) -> None:
        """Looks at the log's writer, and brings the run's status into line with `must_wait`."""
        self._follow_the_log()
        reason = self._reason_to_wait()
        if reason == self._state.reason:
            return
        if reason:
            self._state.pause(reason)
        else:
            self._state.go_on()
        pace(self, waiting=bool(reason))

    def _reason_to_wait(self) -> str:
        if self._log_is_full:
            return "the log cannot be written"
        if not self._is_paused:
            return ""
        if self._prompt:
            return f"waiting for the operator: {self._prompt}"
        return "by request"

    def _follow_the_log(self) -> None:
        writer = self._recorder.writer
        if writer is None:
            return
        problem = writer.problem
        if problem != self._log_problem:
            self._log_problem = problem
            self._report_the_log(problem)
        if self._log_is_full:
            self._log_is_full = writer.unwritten_samples > 0
        elif writer.unwritten_samples >= self._most_unwritten:
            self._log_is_full = True
            waiting = f"{self._most_unwritten:,} samples are waiting"
            message = f"{waiting}, so the run pauses until they are saved."
            self._events.post(Level.ALARM, "log", message)

    def _report_the_log(self, problem: str) -> None:
        if problem:
            message = f"The log cannot be written ({problem}). Samples are held in memory."
            self._events.post(Level.ALARM, "log", message)
        else:
            self._events.post(Level.INFO, "log", "The log is written again.")
