"""What a simulated instrument is wired to."""

from collections.abc import Callable
from dataclasses import dataclass

from profiles.bench.file import InstrumentEntry
from simulators.plant.circuit import Terminals
from simulators.plant.climate import Air
from simulators.plant.world import Plant


@dataclass
class InputSignal:
    """What is wired to an input. NaN stands for an open circuit."""

    is_temperature: bool
    source: Callable[[], float]
    air: Callable[[], float] | None = None  # round a probe
    is_detached: bool = False

    def value(self) -> float:
        return self.air() if self.is_detached and self.air else self.source()


@dataclass(frozen=True)
class Placement:
    """Each module of `instruments` has a `build` that takes what it needs from this."""

    plant: Plant
    entry: InstrumentEntry
    outputs: dict[int, Terminals]
    signals: dict[int, InputSignal]  # by input
    air: Callable[[], Air]
    # Ratings that suit the cell, for a family that comes in many sizes.
    volts: float
    amperes: float

    @property
    def terminals(self) -> Terminals:
        return self.outputs[self.entry.output]
