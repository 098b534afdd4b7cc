"""Process noise from a moving window of innovations: Taborelli 2016, equations 25 and 29."""

from typing import NamedTuple

import numpy as np

from estimators.compiled import Array, inlined
from estimators.records import Records, StateRecord, new_records, numbers_of
from profiles.errors import InputError

_LONGEST = 10_000  # innovations


class RunningSum(StateRecord):
    """The sum over one cell's window."""

    total: float
    filled: float  # the slots that hold an innovation
    next_slot: float


class InnovationWindows(NamedTuple):
    """The last innovations of each cell."""

    sums: Records[RunningSum]
    squares: Array  # [cell, slot]


def allocate(cells: int, length: float) -> InnovationWindows:
    """Makes an empty window of `length` innovations for each cell."""
    if not (1 <= length <= _LONGEST and length.is_integer()):
        raise InputError(f"window must be a whole number from 1 to {_LONGEST}. Check the tuning.")
    return InnovationWindows(new_records(RunningSum, cells), np.zeros((cells, int(length))))


def save(windows: InnovationWindows) -> Array:
    """Gives a row for each cell: its sum's fields, and then its squares."""
    return np.hstack([numbers_of(windows.sums), windows.squares])


def restore(windows: InnovationWindows, saved: Array) -> None:
    """Takes up what `save` gave."""
    sums = numbers_of(windows.sums)
    cells, width = sums.shape
    rows = np.reshape(saved, (cells, width + windows.squares.shape[1]))
    sums[:] = rows[:, :width]
    windows.squares[:] = rows[:, width:]


@inlined
def add_innovation(running: RunningSum, squares: Array, innovation: float) -> float:
    """Takes one more innovation in, and gives the window's mean square: D of equation 25."""
    slot = int(running.next_slot)
    running.total += innovation**2 - squares[slot]
    squares[slot] = innovation**2
    running.next_slot = (slot + 1) % len(squares)
    running.filled = min(running.filled + 1, len(squares))
    if slot == 0:  # rounding would build up in a sum that only ever ran on
        running.total = squares.sum()
    return float(max(running.total, 0.0) / running.filled)


@inlined
def add_noise(p: Array, gain: Array, innovation_variance: float) -> None:
    """Adds L D L' to the covariance, where L is the gain."""
    for i in range(len(gain)):
        for j in range(len(gain)):
            p[i, j] += gain[i] * gain[j] * innovation_variance
