"""One interface for each thing that an instrument can be on a bench."""

import asyncio
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

from drivers.links.link import Dialect, Link


@dataclass(frozen=True)
class About:
    """What `cellbench drivers` lists. Each is a short phrase."""

    models: str
    ratings: str
    protections: str  # that the driver arms
    unattended: str  # what it does if the computer loses power
    evidence: str  # for the protocol


@dataclass(frozen=True)
class Timing:
    """Typical seconds for one reading, and for one setting with its read-back."""

    read: float
    write: float


@dataclass(frozen=True)
class Ratings:
    voltage: float
    current: float
    power: float

    @property
    def current_accuracy(self) -> float:
        """A reading below this cannot be told from zero."""
        return 0.001 * self.current + 0.001


@dataclass(frozen=True)
class Protection:
    """Where an instrument's own protections should act, at its own terminals."""

    min_voltage: float
    max_voltage: float
    charge_current: float
    discharge_current: float


class Setpoint(NamedTuple):
    """Drive `current` (positive charges), but never push the voltage past `voltage`."""

    current: float
    voltage: float


class Reading(NamedTuple):
    current: float
    voltage: float


class Climate(NamedTuple):
    temperature: float
    running: bool
    alarms: int


class Instrument(ABC):
    role: ClassVar[str] = ""  # as a bench file calls it
    about: ClassVar[About]
    dialect: ClassVar[Dialect]
    link_type: ClassVar[type[Link]] = Link
    timing: ClassVar[Timing]

    def __init__(self, link: Link) -> None:
        self.link = link
        self.name = link.name

    @classmethod
    def from_entry(cls, link: Link, entry: Mapping[str, Any]) -> Self:
        """`entry` is the instrument's in the bench file, with defaults filled in."""
        return cls(link)

    async def connect(self) -> None:
        """Checks identity, and changes nothing on the instrument."""
        await self.link.connect()

    async def take_errors(self) -> list[str] | None:
        """Empties its error queue. None if it has none that can be relied on."""
        return None

    async def release(self) -> None:  # noqa: B027 - most instruments have nothing to hand back
        """Hands the front panel back."""


class Switchable(Instrument):
    @abstractmethod
    async def switch_off(self) -> None:
        """Switches off and reads that back. Works without `connect`, and may be repeated."""


class PowerInstrument(Switchable):
    ratings: Ratings  # known once connected
    # Loop times at which the current was last cut to zero, and last changed in any way.
    stopped_at = changed_at = 0.0
    watchdog = math.inf  # seconds of silence after which it switches itself off
    reads_voltage_when_off: ClassVar[bool] = True  # if not, the voltage it gives then is NaN
    outputs: ClassVar[float] = 1  # each can drive a channel of its own
    least_current = 0.0  # that it can be set to
    voltage_step = 0.001  # between two settings

    def __init__(self, link: Link, output: int = 1) -> None:
        super().__init__(link)
        self.output = output

    @classmethod
    def from_entry(cls, link: Link, entry: Mapping[str, Any]) -> Self:
        return cls(link, entry["output"])

    def note_change(self, stopped: bool) -> None:
        """To be called as a new current takes effect: charge is counted from then."""
        self.changed_at = asyncio.get_running_loop().time()
        self.stopped_at = self.changed_at if stopped else self.stopped_at

    @abstractmethod
    async def arm(self, protection: Protection) -> None:
        """Sets up the instrument and its protections, and reads them back. The output is off."""

    @abstractmethod
    async def verify(self, on: bool, every_setting: bool = False) -> None:
        """Raises unless the instrument is still armed, untripped, and switched as `on` says."""

    async def require_untripped(self) -> None:
        """Raises if one of its own protections has acted. Arming clears that."""

    @abstractmethod
    async def set_levels(self, setpoint: Setpoint) -> None: ...

    @abstractmethod
    async def switch_on(self) -> None: ...

    @abstractmethod
    async def measure(self) -> Reading: ...


class Load(PowerInstrument):
    """Discharges. Its voltage bound is a cut-off, and no way to hold a voltage."""

    role = "load"


class Supply(PowerInstrument):
    """Charges, and crosses over from constant current to constant voltage at its bound."""

    role = "supply"


class Bidirectional(PowerInstrument):
    """Charges and discharges, and crosses over to constant voltage both ways."""

    role = "source"


class Chamber(Switchable):
    role = "chamber"
    temperature_range: tuple[float, float]  # known once connected

    @abstractmethod
    async def run_at(self, target: float, low_alarm: float, high_alarm: float) -> None: ...

    @abstractmethod
    async def read(self) -> Climate: ...


class Daq(Instrument):
    role = "DAQ"
    scan_time = 0.0  # known once configured
    voltage_resolution = 0.003  # the least change that it shows, unless its driver knows better

    @abstractmethod
    async def configure(
        self,
        voltages: Sequence[int],
        temperatures: Sequence[int],
        *,
        max_voltage: float,
        thermocouple: str,
        time_allowed: float,
    ) -> None:
        """Sets up the scan, as precise as `time_allowed` lets it be."""

    @abstractmethod
    async def scan(self) -> dict[int, float]:
        """A value for each input; NaN for an overload or an open thermocouple."""
