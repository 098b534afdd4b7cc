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

    source: Callable[[], float]  # gives V, or degC for a thermocouple
    is_temperature: bool
    air: Callable[[], float] | None = None  # what a probe reads once it is detached
    is_detached: bool = False

    def value(self) -> float:
        return self.air() if self.is_detached and self.air else self.source()


@dataclass(frozen=True)
class Placement:
    """Where an instrument stands on the bench.

    Each module of `instruments` has a `build` that takes what it needs from this.
    """

    plant: Plant
    entry: InstrumentEntry
    outputs: dict[int, Terminals]  # by output
    signals: dict[int, InputSignal]  # by input
    air: Callable[[], Air]
    # Ratings that suit the cell, for a family that comes in many sizes.
    volts: float
    amperes: float

    @property
    def terminals(self) -> Terminals:
        return self.outputs[self.entry.output]
