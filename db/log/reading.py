"""Reading a run's samples and estimates, as tables with Battery Data Format labels."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray
from sqlalchemy import Connection, func, select

from db import labels
from db.cycles.numbering import Numbering
from db.files.recording import Recording, recording_from
from db.log.damage import damaged
from db.log.packing import unpack_measurements, unpack_outputs, unpack_readings
from db.log.reader import RunReader
from db.log.records import Run
from db.log.schema import estimates, samples
from profiles.errors import InputError

_VALUES_AT_ONCE = 1_000_000
_STORED_AS = {
    labels.TIME: "time",
    labels.UNIX_TIME: "unix_time",
    labels.CURRENT: "current",
    labels.VOLTAGE: "voltage",
    labels.STEP: "step",
    labels.CYCLE: "cycle",
    labels.NET_CHARGE: "net_charge",
    labels.NET_ENERGY: "net_energy",
    labels.AMBIENT: "ambient",
    labels.AFTER_GAP: "after_gap",
}
_WHOLE_NUMBERS: dict[str, type[pl.DataType]] = {
    labels.STEP: pl.Int64,
    labels.CYCLE: pl.Int64,
    labels.AFTER_GAP: pl.Int8,
}


def sample_frames(
    log: RunReader,
    run: Run,
    with_estimates: bool = True,
    progress: Callable[[float], None] = lambda _: None,
) -> Iterator[pl.DataFrame]:
    """Gives a run's samples in order, in tables of a bounded size.

    The columns are `labels.LEADING`, the readings, the named measurements, the estimates, and
    the loop's count. `progress` is told the share that is done.

    Raises:
        InputError: The run has no samples, or they are damaged.
    """
    estimators = run.layout["estimators"] if with_estimates else []
    width = len(labels.LEADING) + len(run.layout["readings"]) + len(run.measurements)
    width += sum(len(estimator["columns"]) for estimator in estimators)
    plain = [samples.c[_STORED_AS[label]] for label in labels.LEADING]
    of_run = samples.c.run_id == run.id
    query = select(samples.c.number, *plain, samples.c.readings, samples.c.measurements)
    query = query.where(of_run).order_by(samples.c.number).limit(_VALUES_AT_ONCE // width + 1)
    done = 0
    numbering = log.numbering(run.id)
    with log.engine.connect() as connection:
        last = connection.scalar(select(func.max(samples.c.number)).where(of_run))
        count = 0 if last is None else last + 1
        while rows := connection.execute(query.where(samples.c.number >= done)).all():
            try:
                series = _samples(run, rows, done)
                for index in range(len(estimators)):
                    series += _estimates(connection, run, index, done, len(rows))
                frame = _with_cycles(pl.DataFrame(series), run, numbering)
            except (ValueError, TypeError, pl.exceptions.PolarsError):
                finding = f"the samples of run {run.id} are not as they were written"
                raise damaged(finding, log.place) from None
            yield frame
            done += len(rows)
            progress(done / max(count, 1))
    if done < count:
        raise damaged(f"some samples of run {run.id} are missing", log.place)
    if done == 0:
        raise InputError(f"run {run.id} has no samples. 'cellbench runs' shows why it ended.")


def stored_recording(log: RunReader, run: Run) -> Recording:
    """Gives a whole run as a recording, without its estimates."""
    frame = pl.concat(sample_frames(log, run, with_estimates=False))
    columns = {name: frame[name].cast(pl.Float64).to_numpy() for name in frame.columns}
    # They are set aside, so that one in degC is not taken for a probe on the cell.
    measurements = {label: columns.pop(label) for label in run.measurements}
    return replace(recording_from(f"run {run.id}", columns), measurements=measurements)


def _with_cycles(frame: pl.DataFrame, run: Run, numbering: Numbering | None) -> pl.DataFrame:
    """Puts each sample's cycle in place of the stored loop count.

    The loop count goes last, so that the other columns keep their places.
    """
    if run.kind == "run":
        frame = frame.with_columns(frame[labels.CYCLE].alias(labels.LOOP))
    if numbering is None:
        return frame
    places = np.searchsorted(numbering.first_steps, frame[labels.STEP].to_numpy(), side="right")
    numbers = np.array(numbering.numbers, dtype=np.int64)[places]
    return frame.with_columns(pl.Series(labels.CYCLE, numbers))


def _samples(run: Run, rows: Sequence[Any], first: int) -> list[pl.Series]:
    """Gives the rows' columns. Raises ValueError unless they are all those from `first` on."""
    numbers, *plain, readings, measurements = zip(*rows, strict=True)
    if numbers != tuple(range(first, first + len(rows))):
        raise ValueError("a sample is missing")
    series = []
    for label, values in zip(labels.LEADING, plain, strict=True):
        floats = pl.Series(label, np.array(values, dtype=np.float64), nan_to_null=True)
        series.append(floats.cast(_WHOLE_NUMBERS.get(label, pl.Float64)))
    series += _columns(run.layout["readings"], unpack_readings(readings))
    if run.measurements:
        series += _columns(run.measurements, unpack_measurements(measurements))
    return series


def _columns(names: Sequence[str], table: NDArray[Any]) -> list[pl.Series]:
    """Gives each column of a table under its name, with null in place of NaN."""
    named = zip(names, table.T, strict=True)
    return [pl.Series(name, values, nan_to_null=True) for name, values in named]


def _estimates(
    connection: Connection, run: Run, index: int, first: int, count: int
) -> list[pl.Series]:
    """Gives one estimator's columns for `count` samples from `first` on."""
    query = select(estimates.c.outputs).where(
        estimates.c.run_id == run.id,
        estimates.c.estimator == index,
        estimates.c.number.between(first, first + count - 1),
    )
    packed = connection.scalars(query.order_by(estimates.c.number)).all()
    if len(packed) != count:
        raise ValueError("an estimate is missing")
    estimator = run.layout["estimators"][index]
    names = [labels.of_estimator(label, estimator["name"], index) for label in estimator["columns"]]
    return _columns(names, unpack_outputs(packed))
