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

ASSUMED_TEMPERATURE = 25.0  # degC, where none is measured


class Samples(NamedTuple):
    """The readings that an estimator is given: one or more samples, in order.

    A live test passes one at a time, and a recording thousands. The arrays are reused, so copy
    what you keep.

    Attributes:
        interval: The seconds since the sample before, for each sample.
        current: The amperes that have flowed for that interval. Positive charges.
        gap: 1 where nobody knows what flowed in the interval, and otherwise 0.
        voltage: Volts, as [sample, series cell]. NaN is a missing reading.
        temperature: The degC, as [sample, series cell].
    """

    interval: Array
    current: Array
    gap: Array
    voltage: Array
    temperature: Array


class Health(NamedTuple):
    """How worn each series cell is, which is carried from one of its runs to the next.

    Attributes:
        capacities: For each series cell, the Ah of one cell.
        resistance_factors: For each series cell, its resistances over the cell file's.
    """

    capacities: list[float]
    resistance_factors: list[float]


@dataclass(frozen=True)
class Start:
    """The first guesses and the tuning with which an estimator is built.

    Attributes:
        soc: The first guess, from 0 to 1. With None it should come from the first voltage.
        capacity: The Ah of one cell, in place of the cell file's, or None.
        health: What this physical cell's last run found, or None.
        tuning: This estimator's keys under `tuning` in the cell file and the schedule.
    """

    soc: float | None = None
    capacity: float | None = None
    health: Health | None = None
    tuning: Mapping[str, float] = field(default_factory=dict)


class Estimator(ABC):
    """The base of every estimator: it turns samples into the SOC and whatever else it estimates.

    Attributes:
        columns: The labels of its outputs, `SOC / 1` first.
    """

    columns: tuple[str, ...]

    @abstractmethod
    def __init__(self, cell: Cell, start: Start) -> None:
        """Builds the estimator, before any sample.

        Args:
            cell: The cell or pack, with the cell file's keys as attributes.
            start: The first guesses and the tuning.
        """

    @abstractmethod
    def update(self, samples: Samples) -> Array:
        """Takes in the next samples.

        Args:
            samples: Those that follow the samples of the last call.

        Returns:
            A row for each sample, with a value for each of `columns`.
        """

    @abstractmethod
    def save(self) -> dict[str, Any]:
        """Gives a copy of the state, as numbers, lists and arrays, for a run's checkpoint."""

    @abstractmethod
    def restore(self, saved: dict[str, Any]) -> None:
        """Takes up a saved state, when a run is resumed.

        Args:
            saved: What `save` gave, after a trip through JSON, so arrays have become lists.
        """

    def health(self) -> Health | None:
        """Gives what the cell's next run should start from, or None if it does not track that."""
        return None
