"""What crosses the web API, as the models that its OpenAPI schema is made from.

Times are in seconds, and amounts in A, V, Ah, Wh and degC. Null is a value that is not known. The
page's own types, in `types/api.d.ts`, are generated from these models.
"""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

from db.log.records import Level, Status

_ShortText = Annotated[str, Field(max_length=500)]
_Range = Annotated[list[float], Field(min_length=2, max_length=2)]  # the lowest and the highest


class Submission(BaseModel):
    """A test to check or queue. `schedule` and `cell` are built in, or in the server's folder."""

    model_config = ConfigDict(extra="forbid")

    schedule: _ShortText
    cell: _ShortText
    channel: _ShortText
    parameters: Annotated[dict[_ShortText, _ShortText], Field(max_length=100)] = {}
    serial: _ShortText = ""


class NoteBody(BaseModel):
    """A note to add to a run's events."""

    text: Annotated[str, Field(min_length=1, max_length=10_000)]


class ApiReply(BaseModel):
    """The base of every reply. A field with a default is a key that may be absent.

    A key that is not declared passes through, since a newer controller may have written the log.
    """

    model_config = ConfigDict(extra="allow", use_attribute_docstrings=True)


class ErrorReply(ApiReply):
    """Why a request was refused."""

    detail: str


class AboutReply(ApiReply):
    """What kind of log is served."""

    central: bool
    """True for the central database, which is read-only."""


class RunSummary(ApiReply):
    """A run, as `cellbench runs --json` lists it."""

    id: int
    status: Status
    reason: str
    """Why it has that status, as a sentence for people."""
    name: str
    kind: str
    simulated: bool
    cell: str
    bench: str
    channel: str
    verdict: str
    """Of its checks: `pass`, `fail`, or empty."""
    serial: str
    started_at: float
    ended_at: float | None
    version: str
    instruments: dict[str, str]
    computer: str
    local_id: int | None = None
    """Its number on its own PC. Only the central database gives this."""
    fork_of: int | None = None
    """The central run that it has parted from. Only the central database gives this."""


class LineInfo(ApiReply):
    """A line of a schedule file."""

    file: str
    line: int | None


class LoopInfo(LineInfo):
    """A loop that a run is in, and its present pass."""

    pass_number: int = Field(alias="pass")


class LiveInfo(ApiReply):
    """A run's latest sample, logged or not. A replay or an older run lacks some of the keys."""

    saved_at: float
    """Unix time."""
    time: float | None = None
    """Test time."""
    step: int | None = None
    steps: int | None = None
    """How many steps will run, if that is known."""
    cycle: int | None = None
    loop: int | None = None
    text: str = ""
    """The present step."""
    current: float | None = None
    voltage: float | None = None
    temperature: float | None = None
    rated_capacity: float | None = None
    net_charge: float | None = None
    cell_voltages: list[float | None] = []
    estimates: dict[str, float | None] = {}
    """The primary estimator's, by column label."""
    measurements: dict[str, float | None] = {}
    """The named measurements, by column label."""
    progress: float | None = None
    """From 0 to 1."""
    remaining: float | None = None
    places: list[LineInfo] = []
    """The line of the present step, and of each include that leads to it."""
    loops: list[LoopInfo] = []
    waits_for_chamber: bool = False
    prompt: str = ""


class EventInfo(ApiReply):
    """Something that happened in a run."""

    time: float | None
    unix_time: float
    level: Level
    kind: str
    message: str


class LatchInfo(ApiReply):
    """A run's hold on its channel, until it is resumed or stopped."""

    chamber: bool
    """Whether it holds the chamber too."""
    confirmed_off: bool
    """Whether its outputs were read back as off."""


class RunInfo(RunSummary):
    """A run, and what it is doing."""

    now: LiveInfo | None
    age: float | None
    """Of `now`."""
    stale: bool
    alarms: list[EventInfo]
    """The latest few."""
    latch: LatchInfo | None
    prompt: str
    """What the operator is asked to do, if it is paused at a prompt. Otherwise it is empty."""
    waits_for_cell: bool
    """Whether it is queued until somebody says that the cell is changed."""


class WaitingInfo(ApiReply):
    """A queued run that needs a person."""

    id: int
    reason: str
    for_a_cell: bool


class HolderInfo(ApiReply):
    """The cell that was last seen on a channel."""

    cell: str
    serial: str


class ChannelInfo(ApiReply):
    """A channel, with its live or latest run and its queue."""

    bench: str
    channel: str
    queued: list[int]
    waiting: WaitingInfo | None
    holder: HolderInfo | None
    computer: str = ""
    """Only the central database gives this."""
    run: RunInfo | None


class BenchInfo(ApiReply):
    """The bench that was last kept running on this log."""

    name: str | None
    channels: list[str]
    up: bool


class ChannelsReply(ApiReply):
    """Every channel, and the bench that runs are queued for."""

    bench: BenchInfo
    channels: list[ChannelInfo]
    time: float
    """The server's Unix time."""


class StepInfo(ApiReply):
    """A step that has begun."""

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
    """Why it ended. It is empty until then."""
    peak_temperature: float | None
    pulse_resistance: float | None
    pulse_power: float | None
    end_current: float | None
    label: str
    is_rest: bool
    loop: int | None


class CycleInfo(ApiReply):
    """A cycle. Its efficiencies and its retention are fractions."""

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
    reference_cycle: int | None
    first_step: int
    last_step: int


class FadeInfo(ApiReply):
    """Cycles whose capacities can be compared."""

    name: str
    label: str
    cycles: list[int]
    capacities: list[float]


class ScheduleInfo(ApiReply):
    """The schedule file that a run was started with."""

    file: str
    text: str


class DetailsReply(ApiReply):
    """What a run has done so far."""

    steps: list[StepInfo]
    cycles: list[CycleInfo]
    is_cycling: bool
    """Whether its cycles say more than its steps do."""
    fade: list[FadeInfo]
    events: list[EventInfo]
    estimators: list[str]
    measurements: list[str]
    """The column labels of its named measurements."""
    schedule: ScheduleInfo | None


class ColumnInfo(ApiReply):
    """A column's least and greatest value in each stretch of time."""

    min: list[float | None]
    max: list[float | None]


class SeriesReply(ApiReply):
    """A run's samples, reduced to stretches of test time."""

    time: list[float]
    """When each stretch begins."""
    columns: dict[str, ColumnInfo]
    """By column label."""


class LibraryReply(ApiReply):
    """The names that a submission can use."""

    schedules: list[str]
    cells: list[str]


class UnderstoodInfo(LineInfo):
    """A step as it was understood. Its figures are of the first time that the dry run took it."""

    text: str
    meaning: str | None
    times: int
    duration: float | None
    durations: _Range | None
    charge_in: float | None
    charge_out: float | None
    reason: str | None


class CheckReply(ApiReply):
    """What a dry run foresees."""

    name: str
    duration: float
    steps: int
    charge_in: float
    charge_out: float
    energy_in: float
    energy_out: float
    cell_voltage: _Range | None
    current: _Range | None
    temperature: _Range | None
    samples: int
    log_bytes: int
    problems: list[str]
    notes: list[str]
    warnings: list[str]
    capacity: float
    understood: list[UnderstoodInfo]
    lines: list[str]
    """What `cellbench check` prints."""
    flagged_lines: list[int]
    """The positions, in `lines`, of those that give a problem or a warning."""


class RunIdReply(ApiReply):
    """The run that a request was passed to."""

    id: int


class RunIdsReply(ApiReply):
    """The runs that a request was passed to."""

    ids: list[int]
