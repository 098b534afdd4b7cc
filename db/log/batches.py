"""Puts a batch into the tables. Plain SQL and tuples go in several times faster than dicts."""

import json
from collections.abc import Sequence
from functools import cache
from typing import Any

from sqlalchemy import Connection, Table
from sqlalchemy.dialects import sqlite

from db.log import schema
from db.log.cycle_rows import CycleWriter
from db.log.records import STORED_STEP_FIELDS, Batch, SampleRow


def write_batch(connection: Connection, run_id: int, batch: Batch, cycles: CycleWriter) -> None:
    """Writes all of a batch, within the caller's transaction."""
    if batch.samples:
        _write_samples(connection, run_id, batch)
    steps = [(run_id, *row[: len(STORED_STEP_FIELDS)]) for row in batch.steps]
    insert(connection, schema.steps, steps, "OR REPLACE")
    insert(connection, schema.events, [(None, run_id, *row) for row in batch.events])
    if batch.run_changes:
        this_run = schema.runs.update().where(schema.runs.c.id == run_id)
        connection.execute(this_run.values(batch.run_changes))
    if batch.taken_requests:
        taken = schema.requests.c.id.in_(batch.taken_requests)
        connection.execute(schema.requests.update().where(taken).values(taken=True))
    cycles.follow(connection, batch)
    if batch.shown:
        shown = json.dumps(batch.shown | {"cycle": cycles.number})
        state = json.dumps(batch.checkpoint, default=lambda array: array.tolist())
        insert(connection, schema.checkpoints, [(run_id, shown, state)], "OR REPLACE")
    if batch.snapshot is not None:
        from db.log.packing import pack_state

        insert(connection, schema.snapshots, [(run_id, *pack_state(batch.snapshot))], "OR REPLACE")
    insert(connection, schema.run_files, [(run_id, *file) for file in batch.files])
    if batch.holder:
        insert(connection, schema.holders, [batch.holder], "OR REPLACE")
    for latched_run, latch in batch.latches.items():
        connection.execute(schema.latches.delete().where(schema.latches.c.run_id == latched_run))
        if latch:
            connection.execute(schema.latches.insert().values(latch._asdict()))


def insert(
    connection: Connection, table: Table, rows: list[tuple[Any, ...]], on_conflict: str = ""
) -> None:
    """Inserts rows that have a value for every column, in the table's order."""
    if rows:
        connection.exec_driver_sql(_statement(table, on_conflict), rows)


@cache
def _statement(table: Table, on_conflict: str) -> str:
    return str(table.insert().prefix_with(on_conflict).compile(dialect=sqlite.dialect()))


def _write_samples(connection: Connection, run_id: int, batch: Batch) -> None:
    """Writes the samples, their estimates, and the overview of both."""
    # numpy is slow to import, and a command that only makes a request does not need it.
    import numpy as np

    from db.log.overview import blocks_for
    from db.log.packing import pack_measurements, pack_outputs, pack_readings

    count = len(batch.samples)
    run_ids = [run_id] * count
    *plain_columns, reading_rows, measurement_rows = zip(*batch.samples, strict=True)
    column = dict(zip(SampleRow._fields, plain_columns, strict=False))
    readings = np.array(reading_rows, dtype=np.float64)
    measurements = np.array(measurement_rows, dtype=np.float64)
    packed_measurements: Sequence[bytes | None] = [None] * count
    if measurements.size:
        packed_measurements = pack_measurements(measurements)
    rows = zip(run_ids, *plain_columns, pack_readings(readings), packed_measurements, strict=True)
    insert(connection, schema.samples, list(rows))

    numbers = column["number"]
    estimates = [np.array(outputs) for outputs in zip(*batch.estimates, strict=True)]
    for index, outputs in enumerate(estimates):
        soc = outputs[:, 0].tolist()
        rows = zip(run_ids, [index] * count, numbers, soc, pack_outputs(outputs), strict=True)
        insert(connection, schema.estimates, list(rows))

    plain = np.array([column["current"], column["voltage"], column["ambient"]]).T
    measured = np.hstack([plain, readings, measurements])
    times = np.array(column["time"])
    blocks = blocks_for(connection, run_id, numbers[0], times, measured, estimates)
    insert(connection, schema.overview, blocks, "OR REPLACE")
