"""What every role of instrument on a channel has to declare."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from bench.sample import Sample
from drivers.roles import Instrument, Switchable
from profiles.cell.file import Cell


@dataclass(frozen=True)
class Needs:
    """What a run asks of its channel."""

    cell: Cell
    period: float  # the shortest time between its samples
    sets_chamber: bool = False


class Sampling(Enum):
    """How a role's readings get into a sample."""

    ON_REQUEST = auto()  # asked for with each sample, side by side with the others
    SHARED = auto()  # one reading serves several channels, so a sample waits for it to begin
    IN_BACKGROUND = auto()  # a task of its own keeps the latest, since it is too slow to wait for


class Alarm(NamedTuple):
    """What a person must be told, when a role could not be made safe."""

    kind: str
    message: str


class Role(ABC):
    """One kind of instrument's part in a run, such as the source, the DAQs or the chamber.

    A run takes each of its channel's roles through these calls:

        configure -> arm -> (read, check) for each sample -> `outputs` off -> make_safe

    After a lost link it goes through `configure` and `arm` again. Steps also set the source and
    the chamber, through those roles' own methods.
    """

    sampling = Sampling.ON_REQUEST

    @property
    @abstractmethod
    def instruments(self) -> Sequence[Instrument]: ...

    @property
    def outputs(self) -> Sequence[Switchable]:
        """What can drive the cell. All go off first, and the run insists until they have."""
        return ()

    @property
    def read_time(self) -> float:
        """The seconds that a sample has to wait for it."""
        return 0.0

    def guarded(self, needs: Needs) -> Sequence[Switchable]:
        """What the guard must switch off if the controller dies."""
        return self.outputs

    async def configure(self, needs: Needs) -> None:  # noqa: B027 - most roles need nothing
        """Sets up its meters. It switches nothing."""

    async def arm(self, needs: Needs) -> None:  # noqa: B027
        """Gets ready for current to flow: outputs off, protections set, tasks started."""

    async def begin_reading(self, sample: Sample) -> None:  # noqa: B027
        """Waits until a shared reading begins. `read` then puts that one into this sample."""

    @abstractmethod
    async def read(self, sample: Sample) -> None:
        """Puts its readings into the sample, corrected by the channel's calibration."""

    def check(self) -> None:  # noqa: B027
        """Raises whatever has gone wrong with it between samples."""

    async def make_safe(self) -> Alarm | None:
        """Stops all that it started, once `outputs` have been told to go off. Never raises."""
        return None
