"""What every estimator takes and gives."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from profiles.cell.file import Cell

# Not taken from `compiled`, so that the process of a user's estimator need not load numba.
Array = NDArray[np.float64]

ASSUMED_TEMPERATURE = 25.0  # where none is measured


class Samples(NamedTuple):
    """One or more samples in order: a live test passes one at a time, a recording thousands.

    A sample's current has flowed since the sample before it, unless `gap` is 1: then nobody knows
    what flowed. A voltage of NaN is a missing reading.
    """

    interval: Array  # [sample], seconds since the sample before
    current: Array  # [sample]
    gap: Array  # [sample]
    voltage: Array  # [sample, cell]
    temperature: Array  # [sample, cell]


class Health(NamedTuple):
    """For each series cell: the Ah of one cell, and its resistances over the cell file's."""

    capacities: list[float]
    resistance_factors: list[float]


@dataclass(frozen=True)
class Start:
    """First guesses. With no `soc` it comes from the first voltage; `capacity` is one cell's."""

    soc: float | None = None
    capacity: float | None = None
    health: Health | None = None  # from this physical cell's last run
    tuning: Mapping[str, float] = field(default_factory=dict)


class Estimator(ABC):
    columns: tuple[str, ...]  # labels of the outputs, `SOC / 1` first

    @abstractmethod
    def __init__(self, cell: Cell, start: Start) -> None: ...

    @abstractmethod
    def update(self, samples: Samples) -> Array:
        """One row of `columns` for each sample."""

    @abstractmethod
    def save(self) -> dict[str, Any]:
        """A copy of the state, as numbers, lists and arrays."""

    @abstractmethod
    def restore(self, saved: dict[str, Any]) -> None:
        """Takes up what `save` gave, after a trip through JSON."""

    def health(self) -> Health | None:
        """What the cell's next run should start from, if this estimator tracks it."""
        return None
