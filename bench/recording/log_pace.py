"""How often a step is sampled, and which of its samples are logged."""

import math

from bench.job.definition import Job
from bench.sample import Sample
from profiles.schedule.steps import Step

LONGEST_PERIOD = 1.0  # limits are checked this often, however seldom a sample is logged


class LogPace:
    def __init__(self, job: Job, step: Step) -> None:
        record, asked = job.schedule.record, step.period or job.schedule.sample
        self.period = asked / math.ceil(asked / LONGEST_PERIOD)
        self.interval = step.period or max(record.every or 0.0, asked)
        self._volts = record.voltage or math.inf
        self._amperes = (
            record.current.amperes(job.cell.pack_capacity) if record.current else math.inf
        )
        self._due, self._last = 0.0, (math.nan, math.nan)

    def is_due(self, sample: Sample, running_for: float) -> bool:
        if self.interval <= self.period:  # however early or late, each sample is wanted
            return True
        moved = (
            abs(sample.voltage - self._last[0]) >= self._volts
            or abs(sample.current - self._last[1]) >= self._amperes
        )
        on_time = running_for >= self._due - self.period / 2
        if on_time:
            self._due = (
                math.floor((running_for + self.period / 2) / self.interval) + 1
            ) * self.interval
        if moved or on_time:
            self._last = (sample.voltage, sample.current)
        return moved or on_time
