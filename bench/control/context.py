"""What the parts of one run share."""

from bench.hardware.channel import Channel
from bench.hardware.roles.base import Needs
from bench.job.definition import Job
from bench.preflight import needs_of
from bench.recording.intake import SampleIntake
from bench.steps.cursor import Cursor


class RunContext:
    """The things that last as long as a run, and that most of its parts use.

    `job` says what is to be done, `channel` on what, and `cursor` how far the schedule has got.
    `state` is where the run stands, and `events` and `recorder` take what is to be kept of it.
    """

    def __init__(self, job: Job, channel: Channel, intake: SampleIntake) -> None:
        self.job = job
        self.channel = channel
        self.station = channel.station
        self.needs: Needs = needs_of(job)
        self.cursor = Cursor(job.schedule.root, job.values)
        self.intake = intake
        self.state = intake.state
        self.events = intake.events
        self.recorder = intake.recorder
        self.estimation = intake.estimation
