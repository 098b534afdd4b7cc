"""Puts a batch into the tables. Plain SQL and tuples go in several times faster than dicts."""

import json
from collections.abc import Sequence
from functools import cache
from typing import Any

from sqlalchemy import Connection, Table
from sqlalchemy.dialects import sqlite

from db.log import schema
from db.log.cycle_rows import CycleWriter
from db.log.records import STORED_STEP_FIELDS, Batch


def write_batch(connection: Connection, run_id: int, batch: Batch, cycles: CycleWriter) -> None:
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
        state = json.dumps(batch.checkpoint, default=lambda array: array.tolist())
        row = (run_id, json.dumps(batch.shown | {"cycle": cycles.number}), state)
        insert(connection, schema.checkpoints, [row], "OR REPLACE")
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
    if rows:
        connection.exec_driver_sql(_statement(table, on_conflict), rows)


@cache
def _statement(table: Table, on_conflict: str) -> str:
    return str(table.insert().prefix_with(on_conflict).compile(dialect=sqlite.dialect()))


def _write_samples(connection: Connection, run_id: int, batch: Batch) -> None:
    import numpy as np

    from db.log.overview import blocks_for
    from db.log.packing import pack_measurements, pack_outputs, pack_readings

    *columns, readings, measurements = zip(*batch.samples, strict=True)
    numbers, times, *_, current, voltage, _, _, ambient = columns
    measured, runs = np.array(readings, dtype=np.float64), [run_id] * len(numbers)
    named = np.array(measurements, dtype=np.float64)
    packed: Sequence[bytes | None] = [None] * len(numbers)
    if named.size:
        packed = pack_measurements(named)
    rows = zip(runs, *columns, pack_readings(measured), packed, strict=True)
    insert(connection, schema.samples, list(rows))
    values = [np.hstack([np.array([current, voltage, ambient]).T, measured, named])]
    for index, of_estimator in enumerate(zip(*batch.estimates, strict=True)):
        outputs = np.array(of_estimator)
        fields = (numbers, outputs[:, 0].tolist(), pack_outputs(outputs))
        insert(
            connection, schema.estimates, list(zip(runs, [index] * len(runs), *fields, strict=True))
        )
        values.append(outputs)
    blocks = blocks_for(connection, run_id, numbers[0], np.array(times), values)
    insert(connection, schema.overview, blocks, "OR REPLACE")
