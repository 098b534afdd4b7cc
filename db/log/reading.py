"""A run's samples and estimates, as tables with Battery Data Format labels."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
from sqlalchemy import Connection, func, select

from db import labels
from db.cycles.numbering import Numbering
from db.files.recording import Recording, recording_from
from db.log.damage import damaged
from db.log.packing import unpack_measurements, unpack_outputs, unpack_readings
from db.log.reader import Reader
from db.log.records import Run
from db.log.schema import estimates, samples
from profiles.errors import InputError

_VALUES_AT_ONCE = 1_000_000
_PLAIN_COLUMNS: dict[str, tuple[str, type[pl.DataType]]] = {
    labels.TIME: ("time", pl.Float64),
    labels.UNIX_TIME: ("unix_time", pl.Float64),
    labels.CURRENT: ("current", pl.Float64),
    labels.VOLTAGE: ("voltage", pl.Float64),
    labels.STEP: ("step", pl.Int64),
    labels.CYCLE: ("cycle", pl.Int64),
    labels.NET_CHARGE: ("net_charge", pl.Float64),
    labels.NET_ENERGY: ("net_energy", pl.Float64),
    labels.AMBIENT: ("ambient", pl.Float64),
    labels.AFTER_GAP: ("after_gap", pl.Int8),
}


def sample_frames(
    log: Reader,
    run: Run,
    with_estimates: bool = True,
    progress: Callable[[float], None] = lambda _: None,
) -> Iterator[pl.DataFrame]:
    """The run in order, in pieces of a bounded size. Raises InputError if it has no samples."""
    estimators = run.layout["estimators"] if with_estimates else []
    width = 10 + len(run.layout["readings"]) + sum(len(each["columns"]) for each in estimators)
    width += len(run.measurements)
    columns = [samples.c[name] for name, _ in _PLAIN_COLUMNS.values()]
    query = select(samples.c.number, *columns, samples.c.readings, samples.c.measurements)
    query = query.where(samples.c.run_id == run.id)
    query = query.order_by(samples.c.number).limit(_VALUES_AT_ONCE // width + 1)
    first = 0
    numbering = log.numbering(run.id)
    with log.engine.connect() as connection:
        last = connection.scalar(
            select(func.max(samples.c.number)).where(samples.c.run_id == run.id)
        )
        while rows := connection.execute(query.where(samples.c.number >= first)).all():
            try:
                series = _samples(run, rows, first)
                for index in range(len(estimators)):
                    series += _estimates(connection, run, index, first, len(rows))
                frame = _with_cycles(pl.DataFrame(series), run, numbering)
            except (ValueError, TypeError, pl.exceptions.PolarsError):
                finding = f"the samples of run {run.id} are not as they were written"
                raise damaged(finding, log.place) from None
            yield frame
            first += len(rows)
            progress(first / ((last or 0) + 1))
    if last is not None and first <= last:
        raise damaged(f"some samples of run {run.id} are missing", log.place)
    if not first:
        raise InputError(f"run {run.id} has no samples. 'cellbench runs' shows why it ended.")


def stored_recording(log: Reader, run: Run) -> Recording:
    frame = pl.concat(sample_frames(log, run, with_estimates=False))
    columns = {name: frame[name].cast(pl.Float64).to_numpy() for name in frame.columns}
    # They are set aside, so that one in degC is not taken for a probe on the cell.
    measurements = {label: columns.pop(label) for label in run.measurements}
    return replace(recording_from(f"run {run.id}", columns), measurements=measurements)


def _with_cycles(frame: pl.DataFrame, run: Run, numbering: Numbering | None) -> pl.DataFrame:
    """The loop's count comes last, so that the other columns keep their places."""
    if run.kind == "run":
        frame = frame.with_columns(frame[labels.CYCLE].alias(labels.LOOP))
    if numbering is None:
        return frame
    places = np.searchsorted(numbering.first_steps, frame[labels.STEP].to_numpy(), side="right")
    numbers = np.array(numbering.numbers, dtype=np.int64)[places]
    return frame.with_columns(pl.Series(labels.CYCLE, numbers))


def _samples(run: Run, rows: Sequence[Any], first: int) -> list[pl.Series]:
    """Raises ValueError unless the rows are those from `first` on, with none left out."""
    numbers, *plain, packed, measurements = zip(*rows, strict=True)
    if numbers != tuple(range(first, first + len(rows))):
        raise ValueError("a sample is missing")
    series = [
        pl.Series(label, np.array(values, dtype=np.float64), nan_to_null=True).cast(kind)
        for (label, (_, kind)), values in zip(_PLAIN_COLUMNS.items(), plain, strict=True)
    ]
    readings = list(zip(run.layout["readings"], unpack_readings(packed).T, strict=True))
    if run.measurements:
        readings += zip(run.measurements, unpack_measurements(measurements).T, strict=True)
    return series + [pl.Series(label, values, nan_to_null=True) for label, values in readings]


def _estimates(
    connection: Connection, run: Run, index: int, first: int, count: int
) -> list[pl.Series]:
    query = select(estimates.c.outputs).where(
        estimates.c.run_id == run.id,
        estimates.c.estimator == index,
        estimates.c.number.between(first, first + count - 1),
    )
    packed = connection.scalars(query.order_by(estimates.c.number)).all()
    if len(packed) != count:
        raise ValueError("an estimate is missing")
    outputs = unpack_outputs(packed)
    estimator = run.layout["estimators"][index]
    return [
        pl.Series(labels.of_estimator(label, estimator["name"], index), values, nan_to_null=True)
        for label, values in zip(estimator["columns"], outputs.T, strict=True)
    ]
