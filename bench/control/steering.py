"""Whether a run may go on now: what people have asked for, and whether the log keeps up."""

import asyncio

from bench.control.journal import Journal
from bench.control.virtual_time import VirtualTimeLoop
from db.log.records import Level, Status

MOST_UNWRITTEN_SAMPLES = 100_000
MOST_UNWRITTEN_VALUES = 10_000_000


class Steering:
    def __init__(self, journal: Journal, values_in_a_sample: int) -> None:
        self.paused = self.skipping = False
        self.log_is_full = False
        self._journal = journal
        self._most = min(MOST_UNWRITTEN_SAMPLES, MOST_UNWRITTEN_VALUES // values_in_a_sample)
        self._log_problem = ""
        self._full_speed: tuple[float, bool] | None = None

    def why_wait(self) -> str:
        """Empty if the run may go on. The status in the log follows the answer."""
        self._follow_the_log()
        reason = "the log cannot be written" if self.log_is_full else "by request" * self.paused
        if reason != self._journal.reason:
            self._journal.set_status(Status.PAUSED if reason else Status.RUNNING, reason)
        if bool(reason) != bool(self._full_speed):
            self._pace(slow=bool(reason))
        return reason

    def take_skip(self) -> bool:
        skipping, self.skipping = self.skipping, False
        return skipping

    def _follow_the_log(self) -> None:
        journal, writer = self._journal, self._journal.writer
        if writer is None:
            return
        if (problem := writer.problem) != self._log_problem:
            self._log_problem = problem
            message = f"The log cannot be written ({problem}). Samples are held in memory."
            level = Level.ALARM if problem else Level.INFO
            journal.event(level, "log", message if problem else "The log is written again.")
        if self.log_is_full:
            self.log_is_full = writer.unwritten_samples > 0
        elif writer.unwritten_samples >= self._most:
            self.log_is_full = True
            message = f"{self._most:,} samples are waiting, so the run pauses until they are saved."
            journal.event(Level.ALARM, "log", message)

    def _pace(self, slow: bool) -> None:
        """A simulation waits in real time, or a short pause would last for simulated days."""
        loop = asyncio.get_running_loop()
        if not isinstance(loop, VirtualTimeLoop):
            return
        if slow and self._full_speed is None:
            self._full_speed = (loop.speed, self._journal.racing)
            loop.speed, self._journal.racing = min(loop.speed, 1.0), False
        elif not slow and self._full_speed:
            (loop.speed, self._journal.racing), self._full_speed = self._full_speed, None
