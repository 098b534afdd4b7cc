"""Reads chosen samples of a run through indexes, so that a long run costs no more."""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection, func, select

from db.log.overview import BLOCK
from db.log.packing import unpack_readings
from db.log.records import Run
from db.log.schema import estimates, overview, samples

T = TypeVar("T")
Values = NDArray[np.float64]
_NUMBERS_PER_QUERY = 5000


class Picked(NamedTuple):
    """The main columns of some samples."""

    time: Values
    current: Values
    voltage: Values
    net_charge: Values


def spread(items: Sequence[T], most: int) -> list[T]:
    """Chooses at most so many items, evenly spaced, with the first and the last among them."""
    positions = np.linspace(0, len(items) - 1, min(most, len(items)))
    return [items[round(position)] for position in positions.tolist()]


class Picker:
    """Reads a run's samples by their numbers, which must be given in rising order.

    `count` is the number of samples that the run had when this was made.
    """

    def __init__(self, connection: Connection, run: Run) -> None:
        self._connection = connection
        self._run = run
        self._ours = samples.c.run_id == run.id
        last = connection.scalar(select(func.max(samples.c.number)).where(self._ours))
        self.count: int = 0 if last is None else last + 1

    def number_at(self, time: float) -> int:
        """Gives the number of the first sample at or after a test time, or else `count`."""
        blocks = select(overview.c.block).where(
            overview.c.run_id == self._run.id, overview.c.ended >= time
        )
        block = self._connection.scalar(blocks.order_by(overview.c.ended).limit(1))
        if block is None:
            return self.count
        later = select(samples.c.number).where(
            self._ours, samples.c.number >= block * BLOCK, samples.c.time >= time
        )
        number = self._connection.scalar(later.order_by(samples.c.number).limit(1))
        return self.count if number is None else min(int(number), self.count)

    def samples(self, numbers: Sequence[int]) -> Picked:
        """Reads the main columns."""
        columns = [samples.c[name] for name in Picked._fields]
        query = select(*columns).where(self._ours).order_by(samples.c.number)
        rows: list[tuple[float, ...]] = []
        for batch in _batches(numbers):
            rows += map(tuple, self._connection.execute(query.where(samples.c.number.in_(batch))))
        table = np.array(rows, dtype=np.float64).reshape(-1, len(columns))
        return Picked(*table.T)

    def readings(self, numbers: Sequence[int], names: Sequence[str]) -> Values:
        """Reads packed readings, with a row for each sample and a column for each name."""
        columns = [self._run.layout["readings"].index(name) for name in names]
        query = select(samples.c.readings).where(self._ours).order_by(samples.c.number)
        parts = []
        for batch in _batches(numbers):
            fields = self._connection.scalars(query.where(samples.c.number.in_(batch))).all()
            parts.append(unpack_readings(fields)[:, columns])
        return np.vstack(parts).astype(np.float64)

    def soc(self, numbers: Sequence[int], estimator: int) -> Values:
        """Reads an estimator's SOC, which is NaN where it gave none."""
        query = select(estimates.c.number, estimates.c.soc).where(
            estimates.c.run_id == self._run.id, estimates.c.estimator == estimator
        )
        found = {}
        for batch in _batches(numbers):
            for number, soc in self._connection.execute(query.where(estimates.c.number.in_(batch))):
                found[number] = soc
        return np.array([found.get(number) for number in numbers], dtype=np.float64)


def _batches(numbers: Sequence[int]) -> list[Sequence[int]]:
    starts = range(0, len(numbers), _NUMBERS_PER_QUERY)
    return [numbers[start : start + _NUMBERS_PER_QUERY] for start in starts]
