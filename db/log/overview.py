"""The extremes of each value over blocks of samples, so that long runs plot at once."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection, func, select

from db import labels
from db.log.packing import pack_outputs, unpack_measurements, unpack_outputs, unpack_readings
from db.log.records import Run
from db.log.schema import estimates, overview, samples

BLOCK = 128
_ESTIMATES_KEPT = 32  # of each estimator's columns; those of single cells come after them
_MOST_SAMPLES_READ = 40_000
_BLOCK_SO_FAR = "SELECT began, extremes FROM overview WHERE run_id = ? AND block = ?"


class Extremes(NamedTuple):
    """For each stretch of a run: when it begins, and each value's extremes in it."""

    time: NDArray[np.float64]
    low: dict[str, NDArray[Any]]
    high: dict[str, NDArray[Any]]


def blocks_for(
    connection: Connection,
    run_id: int,
    first: int,
    times: NDArray[np.float64],
    values: Sequence[NDArray[np.float64]],
) -> list[tuple[Any, ...]]:
    """The rows for new samples. `values` are the plain ones and readings, then each estimator's."""
    table = np.hstack([values[0], *(each[:, :_ESTIMATES_KEPT] for each in values[1:])])
    blocks, starts = np.unique((first + np.arange(len(times))) // BLOCK, return_index=True)
    low, high = np.fmin.reduceat(table, starts), np.fmax.reduceat(table, starts)
    began, ended = times[starts], times[np.append(starts[1:], len(times)) - 1]
    if first % BLOCK:
        began[0], field = connection.exec_driver_sql(_BLOCK_SO_FAR, (run_id, first // BLOCK)).one()
        earlier = unpack_outputs([field]).reshape(2, -1)
        low[0], high[0] = np.fmin(low[0], earlier[0]), np.fmax(high[0], earlier[1])
    columns = (
        blocks.tolist(),
        began.tolist(),
        ended.tolist(),
        pack_outputs(np.hstack([low, high])),
    )
    return [(run_id, *row) for row in zip(*columns, strict=True)]


def envelope(connection: Connection, run: Run, start: float, stop: float, points: int) -> Extremes:
    """Gives each column's extremes between two test times, so that a plot loses no spike.

    Every column comes under its label. For the named measurements, look up each label of
    `run.measurements` in `low` and `high`. A stretch with no reading is NaN. Over more than
    40,000 samples the values come from the table `overview`, which keeps about seven digits.

    Args:
        connection: To a log or the central database.
        run: The run to read.
        start: The first test time, in seconds.
        stop: The last test time, in seconds.
        points: About how many stretches to give at most.
    """
    names = [labels.CURRENT, labels.VOLTAGE, labels.AMBIENT, *run.layout["readings"]]
    names += run.measurements
    for index, each in enumerate(run.layout["estimators"]):
        names += [
            labels.of_estimator(label, each["name"], index)
            for label in each["columns"][:_ESTIMATES_KEPT]
        ]
    within = (
        (overview.c.run_id == run.id) & (overview.c.ended >= start) & (overview.c.began <= stop)
    )
    first, last = connection.execute(
        select(func.min(overview.c.block), func.max(overview.c.block)).where(within)
    ).one()
    if first is None:
        return Extremes(np.empty(0), {}, {})
    if (last - first) * BLOCK > _MOST_SAMPLES_READ:
        chosen = (overview.c.run_id == run.id) & overview.c.block.between(first, last)
        query = (
            select(overview.c.began, overview.c.extremes).where(chosen).order_by(overview.c.block)
        )
        began, fields = zip(*connection.execute(query).all(), strict=True)
        time, (low, high) = np.array(began), np.hsplit(unpack_outputs(fields), 2)
    else:
        time, low = _samples(connection, run, first * BLOCK, (last + 1) * BLOCK - 1)
        rows = slice(
            max(np.searchsorted(time, start) - 1, 0), np.searchsorted(time, stop, "right") + 1
        )
        time, low, high = time[rows], low[rows], low[rows]
    if len(time) > points:
        starts = np.unique(
            np.searchsorted(time, np.linspace(time[0], time[-1], points, endpoint=False))
        )
        time, low, high = (
            time[starts],
            np.fmin.reduceat(low, starts),
            np.fmax.reduceat(high, starts),
        )
    return Extremes(
        time, dict(zip(names, low.T, strict=True)), dict(zip(names, high.T, strict=True))
    )


def _samples(
    connection: Connection, run: Run, first: int, last: int
) -> tuple[NDArray[np.float64], NDArray[Any]]:
    names = ("time", "current", "voltage", "ambient", "readings", "measurements")
    query = select(*(samples.c[name] for name in names)).where(
        samples.c.run_id == run.id, samples.c.number.between(first, last)
    )
    time, *plain, packed, measurements = zip(
        *connection.execute(query.order_by(samples.c.number)).all(), strict=True
    )
    parts: list[NDArray[Any]] = [np.array(plain, dtype=np.float64).T, unpack_readings(packed)]
    if run.measurements:
        parts.append(unpack_measurements(measurements))
    for index in range(len(run.layout["estimators"])):
        outputs = select(func.substr(estimates.c.outputs, 1, 4 * _ESTIMATES_KEPT)).where(
            estimates.c.run_id == run.id,
            estimates.c.estimator == index,
            estimates.c.number.between(first, first + len(time) - 1),
        )
        parts.append(unpack_outputs(connection.scalars(outputs.order_by(estimates.c.number)).all()))
    return np.array(time), np.hstack(parts)
