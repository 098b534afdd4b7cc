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

BLOCK = 128  # samples in a row of the table `overview`
_ESTIMATES_KEPT = 32  # of each estimator's columns; those of single cells come after them
_MOST_SAMPLES_READ = 40_000  # for one plot; a longer stretch is read from the blocks
_BLOCK_SO_FAR = "SELECT began, extremes FROM overview WHERE run_id = ? AND block = ?"


class Extremes(NamedTuple):
    """What a plot of a run draws: when each stretch begins, and by label its extremes."""

    time: NDArray[np.float64]
    low: dict[str, NDArray[Any]]
    high: dict[str, NDArray[Any]]


def blocks_for(
    connection: Connection,
    run_id: int,
    first: int,
    times: NDArray[np.float64],
    measured: NDArray[np.float64],
    estimated: Sequence[NDArray[np.float64]],
) -> list[tuple[Any, ...]]:
    """Gives the rows of the table `overview` for new samples.

    Args:
        connection: To the log, which may have the start of the first block already.
        run_id: The samples' run.
        first: The number of the first new sample.
        times: Each sample's test time.
        measured: Each sample's current, voltage, ambient, readings and named measurements.
        estimated: For each estimator, each sample's outputs.
    """
    table = np.hstack([measured, *(outputs[:, :_ESTIMATES_KEPT] for outputs in estimated)])
    numbers = first + np.arange(len(times))
    blocks, first_rows = np.unique(numbers // BLOCK, return_index=True)
    last_rows = np.append(first_rows[1:], len(times)) - 1
    low = np.fmin.reduceat(table, first_rows)
    high = np.fmax.reduceat(table, first_rows)
    began = times[first_rows]
    ended = times[last_rows]
    if first % BLOCK != 0:
        so_far = connection.exec_driver_sql(_BLOCK_SO_FAR, (run_id, first // BLOCK)).one()
        earlier_low, earlier_high = unpack_outputs([so_far.extremes]).reshape(2, -1)
        began[0] = so_far.began
        low[0] = np.fmin(low[0], earlier_low)
        high[0] = np.fmax(high[0], earlier_high)
    extremes = pack_outputs(np.hstack([low, high]))
    rows = zip(blocks.tolist(), began.tolist(), ended.tolist(), extremes, strict=True)
    return [(run_id, *row) for row in rows]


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
    within = (
        (overview.c.run_id == run.id) & (overview.c.ended >= start) & (overview.c.began <= stop)
    )
    query = select(func.min(overview.c.block), func.max(overview.c.block)).where(within)
    first_block, last_block = connection.execute(query).one()
    if first_block is None:
        return Extremes(np.empty(0), {}, {})
    if (last_block - first_block) * BLOCK > _MOST_SAMPLES_READ:
        time, extremes = _read_blocks(connection, run, first_block, last_block)
        low, high = np.hsplit(extremes, 2)
    else:
        time, values = _read_samples(connection, run, first_block, last_block)
        # With a sample beyond each end, so that the line reaches the edges of the plot.
        first_row = max(np.searchsorted(time, start) - 1, 0)
        end_row = np.searchsorted(time, stop, "right") + 1
        time = time[first_row:end_row]
        low = values[first_row:end_row]
        high = low
    if len(time) > points:
        even_times = np.linspace(time[0], time[-1], points, endpoint=False)
        first_rows = np.unique(np.searchsorted(time, even_times))
        time = time[first_rows]
        low = np.fmin.reduceat(low, first_rows)
        high = np.fmax.reduceat(high, first_rows)
    names = _labels_of(run)
    return Extremes(
        time=time,
        low=dict(zip(names, low.T, strict=True)),
        high=dict(zip(names, high.T, strict=True)),
    )


def _labels_of(run: Run) -> list[str]:
    """Gives the labels of a block's values, in the order in which they are packed."""
    names = [labels.CURRENT, labels.VOLTAGE, labels.AMBIENT]
    names += run.layout["readings"]
    names += run.measurements
    for index, estimator in enumerate(run.layout["estimators"]):
        for label in estimator["columns"][:_ESTIMATES_KEPT]:
            names.append(labels.of_estimator(label, estimator["name"], index))
    return names


def _read_blocks(
    connection: Connection, run: Run, first_block: int, last_block: int
) -> tuple[NDArray[np.float64], NDArray[Any]]:
    """Gives when each block begins, and a row of its lows followed by its highs."""
    query = select(overview.c.began, overview.c.extremes).where(
        overview.c.run_id == run.id, overview.c.block.between(first_block, last_block)
    )
    rows = connection.execute(query.order_by(overview.c.block)).all()
    began, extremes = zip(*rows, strict=True)
    return np.array(began), unpack_outputs(extremes)


def _read_samples(
    connection: Connection, run: Run, first_block: int, last_block: int
) -> tuple[NDArray[np.float64], NDArray[Any]]:
    """Gives the time of each sample in the blocks, and a row of its values."""
    first = first_block * BLOCK
    last = (last_block + 1) * BLOCK - 1
    names = ("time", "current", "voltage", "ambient", "readings", "measurements")
    query = select(*(samples.c[name] for name in names)).where(
        samples.c.run_id == run.id, samples.c.number.between(first, last)
    )
    rows = connection.execute(query.order_by(samples.c.number)).all()
    time, *plain, readings, measurements = zip(*rows, strict=True)
    parts: list[NDArray[Any]] = [np.array(plain, dtype=np.float64).T, unpack_readings(readings)]
    if run.measurements:
        parts.append(unpack_measurements(measurements))
    for index in range(len(run.layout["estimators"])):
        outputs = select(func.substr(estimates.c.outputs, 1, 4 * _ESTIMATES_KEPT)).where(
            estimates.c.run_id == run.id,
            estimates.c.estimator == index,
            estimates.c.number.between(first, first + len(time) - 1),
        )
        packed = connection.scalars(outputs.order_by(estimates.c.number)).all()
        parts.append(unpack_outputs(packed))
    return np.array(time), np.hstack(parts)
