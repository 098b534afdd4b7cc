"""The rows of the log. Fields are in the order of the tables' columns, less `run_id`."""

import os
import socket
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple


class Status(StrEnum):
    """Where a run stands."""

    QUEUED = "queued"
    RUNNING = "running"
    PAUSED = "paused"
    COMPLETED = "completed"
    STOPPED = "stopped"
    INTERRUPTED = "interrupted"
    TRIPPED = "tripped"
    FAILED = "failed"
    # Only the central database says these.
    STALE = "stale"
    INCOMPLETE = "incomplete"


LIVE = (Status.RUNNING, Status.PAUSED)
AT_TEMPERATURE = "chamber at temperature"  # why a step that sets the chamber ends
CYCLE_RULE = "cycle"  # a key of a run's layout
WAITS_FOR_A_CELL = "waiting for the cell to be changed"  # how such a queued run's reason begins


class Level(StrEnum):
    """How much an event matters."""

    INFO = "info"
    WARNING = "warning"
    ALARM = "alarm"


def this_computer() -> str:
    """Gives the name by which this PC is known centrally."""
    if name := os.environ.get("CELLBENCH_COMPUTER"):
        return name
    return socket.gethostname()


_SUMMARY_KEYS = (
    "id",
    "status",
    "reason",
    "name",
    "kind",
    "simulated",
    "cell",
    "bench",
    "channel",
    "verdict",
    "serial",
    "started_at",
    "ended_at",
    "version",
    "instruments",
    "computer",
)


@dataclass(frozen=True)
class Run:
    """One run: what was tested, where and how, and how it ended."""

    name: str
    kind: str  # `run`, `import` or `replay`
    simulated: bool
    cell: str
    bench: str
    channel: str
    started_at: float
    version: str
    options: dict[str, Any]
    instruments: dict[str, str]
    # `readings`: a label for each packed reading.
    # `measurements`: a label for each named measurement, if it has any.
    # `estimators`: each one's name and columns.
    # `cycle`: what the run takes for a cycle, if it says.
    layout: dict[str, Any]
    id: int = 0
    uuid: str = ""
    status: str = Status.RUNNING
    reason: str = ""
    ended_at: float | None = None
    verdict: str = ""  # of its checks: pass, fail, or empty if it had none
    serial: str = ""  # of the physical cell
    health: dict[str, list[float]] | None = None  # what its next run starts from
    computer: str = field(default_factory=this_computer)

    @property
    def measurements(self) -> list[str]:
        """The labels of the named measurements that each of its samples holds, in order."""
        return list(self.layout.get("measurements", ()))

    def summary(self) -> dict[str, Any]:
        """Gives what `runs --json` shows."""
        return {key: getattr(self, key) for key in _SUMMARY_KEYS}


class RunFile(NamedTuple):
    """The text of a file that a run used, such as its schedule."""

    role: str
    name: str
    text: str


class SampleRow(NamedTuple):
    """One sample of a run, in seconds, amperes, volts, Ah, Wh and degC."""

    number: int
    time: float
    unix_time: float | None
    step: int
    cycle: int  # the pass of the outermost loop, or a recording's own number
    after_gap: bool
    current: float
    voltage: float
    net_charge: float
    net_energy: float
    ambient: float
    readings: Sequence[float]  # cell voltages, then temperatures
    measurements: Sequence[float] = ()  # in the order of `Run.measurements`; NaN is no reading


class StepRow(NamedTuple):
    """One step that ran, with its totals and why it ended.

    As stored, `cycle` is that of its samples. Reading moves that to `loop`, and numbers the cycle.
    """

    step: int
    cycle: int
    text: str
    started: float
    duration: float
    charge_in: float
    charge_out: float
    energy_in: float
    energy_out: float
    end_voltage: float | None
    reason: str
    peak_temperature: float | None
    pulse_resistance: float | None
    pulse_power: float | None
    end_current: float | None = None
    label: str = ""
    is_rest: bool = False  # its outputs were off; a recording does not say
    loop: int | None = None


STORED_STEP_FIELDS = StepRow._fields[:-1]  # all but `loop`


class CycleRow(NamedTuple):
    """One cycle of a run, with its capacities and efficiencies.

    What cannot be told is None, such as the discharge of a cycle that has only charged.
    """

    cycle: int
    started: float
    duration: float
    charge_in: float | None
    charge_out: float | None
    energy_in: float | None
    energy_out: float | None
    coulombic_efficiency: float | None
    energy_efficiency: float | None
    peak_temperature: float | None
    label: str
    retention: float | None
    reference_cycle: int | None  # the one that `retention` compares it with
    first_step: int
    last_step: int


class Event(NamedTuple):
    """Something that happened in a run. `time` is the test time, where there is one."""

    time: float | None
    unix_time: float
    level: str
    kind: str
    message: str


class Latest(NamedTuple):
    """The newest that is known of a run."""

    shown: dict[str, Any] | None
    age: float | None  # of `shown`, in seconds
    alarms: list[Event]


class Request(NamedTuple):
    """Something that is asked of a run's controller, such as a pause."""

    id: int
    run_id: int
    action: str
    text: str
    origin: str  # such as `the command line`


class World(StrEnum):
    """Whether a bench is real or simulated.

    A rehearsal may bear the name of the real bench, and must not be taken for it.
    """

    REAL = "real"
    SERVED = "served"  # by `cellbench sim`
    IN_PROCESS = "in process"


class Holder(NamedTuple):
    """The cell last seen on a channel, or said by a person to be there."""

    bench: str
    world: str
    channel: str
    run_id: int
    cell: str
    serial: str
    since: float


class LatchKind(StrEnum):
    """Why a run holds its channel, which decides what is kept off it."""

    # These two hold the channel's queue, until another run has the channel.
    LIVE = "live"  # set ahead, since a controller that is killed can write nothing
    ENDED_EARLY = "ended early"
    # These keep every other run off the channel, and the last two out of its chamber as well.
    TRIP = "trip"
    HEAT = "heat"
    CHAMBER = "chamber"  # the chamber's own failure or alarm


class Latch(NamedTuple):
    """A run's hold on its channel, and perhaps its chamber, until it is resumed or stopped."""

    run_id: int
    bench: str
    world: str
    channel: str
    chamber: str  # that the channel is in
    kind: str
    reason: str
    is_off: bool  # its outputs were read back as off
    instruments: dict[str, str]  # their identities
    since: float

    def is_in_force(self, status: str) -> bool:
        """Says whether the latch holds anything up, given its run's status.

        One that was only set ahead does not, while its run goes on or once it has ended well.
        """
        needs_nobody = status in (*LIVE, Status.COMPLETED, Status.STOPPED)
        return self.kind != LatchKind.LIVE or not needs_nobody

    @property
    def is_a_trip(self) -> bool:
        return self.kind not in (LatchKind.LIVE, LatchKind.ENDED_EARLY)

    @property
    def holds_the_chamber(self) -> bool:
        return self.kind in (LatchKind.HEAT, LatchKind.CHAMBER)


@dataclass
class Batch:
    """What is written in one transaction."""

    samples: list[SampleRow] = field(default_factory=list)
    estimates: list[Sequence[Any]] = field(default_factory=list)  # by sample, then by estimator
    steps: list[StepRow] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    run_changes: dict[str, Any] = field(default_factory=dict)
    files: list[RunFile] = field(default_factory=list)
    taken_requests: list[int] = field(default_factory=list)
    shown: dict[str, Any] | None = None  # the present state, for those who follow the run
    checkpoint: dict[str, Any] | None = None  # all that `resume` needs, as of the last sample
    snapshot: Any = None  # the estimators' states, which are too large to save as often
    latches: dict[int, Latch | None] = field(default_factory=dict)  # by run; None lifts it
    holder: Holder | None = None

    def extend(self, later: "Batch") -> None:
        """Adds a later batch. Its rows follow these, and its states replace these."""
        self.samples += later.samples
        self.estimates += later.estimates
        self.steps += later.steps
        self.events += later.events
        self.run_changes |= later.run_changes
        self.files += later.files
        self.taken_requests += later.taken_requests
        self.latches |= later.latches
        if later.shown:
            self.shown = later.shown
        if later.checkpoint:
            self.checkpoint = later.checkpoint
        if later.snapshot:
            self.snapshot = later.snapshot
        if later.holder:
            self.holder = later.holder
