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
    """Describes a driver in the list that `cellbench drivers` prints. Each field is a short phrase.

    Args:
        models: The models that it drives.
        ratings: Their voltage, current and power, or where these come from.
        protections: The instrument's own protections that the driver arms.
        unattended: What the instrument does if the computer loses power.
        evidence: What the driver's protocol rests on.
    """

    models: str
    ratings: str
    protections: str
    unattended: str
    evidence: str


@dataclass(frozen=True)
class Timing:
    """How long an instrument typically takes.

    Args:
        read: Seconds for one reading.
        write: Seconds for one setting with its read-back.
    """

    read: float
    write: float


@dataclass(frozen=True)
class Ratings:
    """The most that a load, supply or source can handle.

    Args:
        voltage: In V.
        current: In A.
        power: In W.
    """

    voltage: float
    current: float
    power: float

    @property
    def current_accuracy(self) -> float:
        """The current in A below which a reading cannot be told from zero."""
        return 0.001 * self.current + 0.001


@dataclass(frozen=True)
class Protection:
    """Where an instrument's own protections should act, at its own terminals.

    Args:
        min_voltage: The lowest voltage, in V.
        max_voltage: The highest voltage, in V.
        charge_current: The highest current into the cell, in A.
        discharge_current: The highest current out of the cell, in A and positive.
    """

    min_voltage: float
    max_voltage: float
    charge_current: float
    discharge_current: float


class Setpoint(NamedTuple):
    """What a load, supply or source is to drive.

    Attributes:
        current: In A. A positive current charges the cell.
        voltage: The bound in V that the current must never push the voltage past.
    """

    current: float
    voltage: float


class Reading(NamedTuple):
    """What a load, supply or source measures at its own terminals.

    Attributes:
        current: In A. A positive current charges the cell.
        voltage: In V, or NaN if the instrument cannot read it just now.
    """

    current: float
    voltage: float


class Climate(NamedTuple):
    """What a chamber reports.

    Attributes:
        temperature: Of its air, in degC, or NaN if its sensor has failed.
        running: Whether it is regulating.
        alarms: How many of its alarms are raised.
    """

    temperature: float
    running: bool
    alarms: int


class Instrument(ABC):
    """What every driver has. Derive from `Load`, `Supply`, `Bidirectional`, `Chamber` or `Daq`.

    Args:
        link: The connection to the instrument, which is not yet open.

    Attributes:
        role: What the instrument is on a bench, as a bench file calls it.
        about: Its entry in `cellbench drivers`. A driver must give it.
        dialect: How to talk to it. A driver must give it.
        timing: How long it takes. A driver must give it.
        link_type: The class of its link.
        link: The connection, through which the driver sends every command.
        name: Its name in the bench file, which errors start with.
    """

    role: ClassVar[str] = ""
    about: ClassVar[About]
    dialect: ClassVar[Dialect]
    link_type: ClassVar[type[Link]] = Link
    timing: ClassVar[Timing]

    def __init__(self, link: Link) -> None:
        self.link = link
        self.name = link.name

    @classmethod
    def from_entry(cls, link: Link, entry: Mapping[str, Any]) -> Self:
        """Builds the driver. Override it to take options from the bench file.

        Args:
            link: The connection to the instrument.
            entry: The instrument's entry in the bench file, with defaults filled in.
        """
        return cls(link)

    async def connect(self) -> None:
        """Opens the link and checks the identity. It changes nothing on the instrument.

        Raises:
            LinkLost: Nothing answers.
            WrongInstrument: Something else answers.
        """
        await self.link.connect()

    async def take_errors(self) -> list[str] | None:
        """Empties the instrument's error queue.

        Returns:
            Its entries, or None if it has no queue that can be relied on.
        """
        return None

    async def release(self) -> None:  # noqa: B027 - most instruments have nothing to hand back
        """Hands the front panel back."""


class Switchable(Instrument):
    """An instrument that is switched off to make the bench safe."""

    @abstractmethod
    async def switch_off(self) -> None:
        """Switches off and reads that back. It must work without `connect`, and may be repeated.

        Raises:
            InstrumentError: The instrument cannot be confirmed off.
        """


class PowerInstrument(Switchable):
    """What `Load`, `Supply` and `Bidirectional` share: one output that drives current.

    Args:
        link: The connection to the instrument.
        output: Which of the instrument's outputs this is, from 1. It is kept as `output`.

    Attributes:
        ratings: The most that it can handle. A driver must give it by the end of `connect`.
        outputs: How many outputs the instrument has. Each can drive a channel of its own.
        watchdog: Seconds of silence after which it switches itself off, or infinity.
        reads_voltage_when_off: If False, the voltage that it gives while off is NaN.
        least_current: The lowest current in A that it can be set to.
        voltage_step: The step in V between two voltage settings.
        changed_at: The event loop's time at the last `note_change`.
        stopped_at: The same, for the last change that cut the current to zero.
    """

    ratings: Ratings
    outputs: ClassVar[float] = 1
    watchdog = math.inf
    reads_voltage_when_off: ClassVar[bool] = True
    least_current = 0.0
    voltage_step = 0.001
    changed_at = 0.0
    stopped_at = 0.0

    def __init__(self, link: Link, output: int = 1) -> None:
        super().__init__(link)
        self.output = output

    @classmethod
    def from_entry(cls, link: Link, entry: Mapping[str, Any]) -> Self:
        """Builds the driver for the output that the entry names.

        Args:
            link: The connection to the instrument.
            entry: The instrument's entry in the bench file, with defaults filled in.
        """
        return cls(link, entry["output"])

    def note_change(self, stopped: bool) -> None:
        """Marks the moment from which charge is counted. Call it as a new current takes effect.

        Args:
            stopped: Whether the change cut the current to zero.
        """
        self.changed_at = asyncio.get_running_loop().time()
        if stopped:
            self.stopped_at = self.changed_at

    @abstractmethod
    async def arm(self, protection: Protection) -> None:
        """Sets up the instrument and its protections, and reads them back. The output is off.

        Args:
            protection: Where the instrument's own protections should act.
        """

    @abstractmethod
    async def verify(self, on: bool, every_setting: bool = False) -> None:
        """Checks that the instrument is still armed, untripped, and switched as it should be.

        Args:
            on: Whether its output should be on.
            every_setting: Whether to read back all its settings, which may take longer.

        Raises:
            LinkLost: It has lost its settings.
            Refused: It has tripped, or something has changed unasked.
        """

    async def require_untripped(self) -> None:
        """Checks that none of its own protections has acted. Arming clears one that has.

        Raises:
            Refused: A protection has acted.
        """

    @abstractmethod
    async def set_levels(self, setpoint: Setpoint) -> None:
        """Sets the current and its voltage bound, and reads them back. It does not switch on.

        Args:
            setpoint: What to drive. A load's current is negative.
        """

    @abstractmethod
    async def switch_on(self) -> None:
        """Switches the output on, and reads that back."""

    @abstractmethod
    async def measure(self) -> Reading:
        """Reads the current and the voltage. This is called for every sample."""


class Load(PowerInstrument):
    """An instrument that discharges. Its voltage bound is a cut-off, and cannot hold a voltage."""

    role = "load"


class Supply(PowerInstrument):
    """An instrument that charges, and crosses over to constant voltage at its bound."""

    role = "supply"


class Bidirectional(PowerInstrument):
    """An instrument that charges and discharges, and crosses over to constant voltage both ways."""

    role = "source"


class Chamber(Switchable):
    """An instrument that holds the air round the cells at a temperature.

    Attributes:
        temperature_range: The lowest and highest target in degC. A driver must give it by the
            end of `connect`.
    """

    role = "chamber"
    temperature_range: tuple[float, float]

    @abstractmethod
    async def run_at(self, target: float, low_alarm: float, high_alarm: float) -> None:
        """Sets a target, reads it back, and starts the chamber.

        Args:
            target: In degC.
            low_alarm: The temperature in degC below which it should raise an alarm.
            high_alarm: The temperature in degC above which it should raise an alarm.
        """

    @abstractmethod
    async def read(self) -> Climate:
        """Reads the temperature, whether it is running, and its alarms."""


class Daq(Instrument):
    """An instrument that reads voltages and thermocouples on numbered inputs.

    Attributes:
        scan_time: The seconds that a scan takes. A driver gives it by the end of `configure`.
        voltage_resolution: The least change in V that it shows.
    """

    role = "DAQ"
    scan_time = 0.0
    voltage_resolution = 0.003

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
        """Sets up the scan, as precise as the time allows.

        Args:
            voltages: The inputs to read as voltages, of cells and of sensors.
            temperatures: The inputs to read as thermocouples.
            max_voltage: The highest voltage in V, of either sign, that any input has to read.
            thermocouple: The type of the thermocouples, such as `K`.
            time_allowed: The seconds that a scan should take at most.
        """

    @abstractmethod
    async def scan(self) -> dict[int, float]:
        """Reads every configured input once.

        Returns:
            The value in V or degC by input number, with NaN for an overload or an open
            thermocouple.
        """
