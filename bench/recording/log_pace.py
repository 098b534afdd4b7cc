"""How often a step is sampled, and which of its samples are logged."""

import math

from bench.job.definition import Job
from bench.sample import Sample
from profiles.schedule.steps import Step

LONGEST_PERIOD = 1.0  # limits are checked this often, however seldom a sample is logged


class LogPace:
    """Picks the samples of a step that are logged: by time, and by a change of reading."""

    def __init__(self, job: Job, step: Step) -> None:
        record = job.schedule.record
        asked = step.period or job.schedule.sample
        self.period = asked / math.ceil(asked / LONGEST_PERIOD)  # between samples
        self.interval = step.period or max(record.every or 0.0, asked)  # between rows
        self._volts = record.voltage or math.inf
        self._amperes = math.inf
        if record.current:
            self._amperes = record.current.amperes(job.cell.pack_capacity)
        self._due = 0.0
        self._last_voltage = math.nan
        self._last_current = math.nan

    def picks(self, sample: Sample, running_for: float) -> bool:
        """Takes the step's next sample, and says whether to log it."""
        if self.interval <= self.period:  # however early or late, each sample is wanted
            return True
        has_moved = (
            abs(sample.voltage - self._last_voltage) >= self._volts
            or abs(sample.current - self._last_current) >= self._amperes
        )
        is_due = running_for >= self._due - self.period / 2
        if is_due:
            intervals = math.floor((running_for + self.period / 2) / self.interval)
            self._due = (intervals + 1) * self.interval
        if has_moved or is_due:
            self._last_voltage = sample.voltage
            self._last_current = sample.current
        return has_moved or is_due


def shortest_period(job: Job) -> float:
    """The seconds between samples in the schedule's fastest step."""
    periods = [LogPace(job, step).period for step in job.survey.steps]
    return min(periods, default=LONGEST_PERIOD)
