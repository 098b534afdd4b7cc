"""Storing a recording as a run."""

import hashlib
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from db import labels
from db.files.recording import Array, Recording, held
from db.log.records import Batch, Event, Level, Run, SampleRow, Status, StepRow
from db.log.store import Log

_ROWS_AT_ONCE = 20_000  # so that a live run never waits long to write
_SPARSE_INTERVAL, _SMOOTH_RATIO = 5.0, 0.3


def store_recording(
    log: Log, recording: Recording, version: str, progress: Callable[[float], None]
) -> tuple[Run, bool]:
    """The run, and whether it is new. The same samples are never stored twice."""
    digest = hashlib.sha256()
    for column in (recording.time, recording.current, recording.voltage):
        digest.update(np.ascontiguousarray(column).data)
    options = {"digest": digest.hexdigest()}
    for run in log.runs():
        if run.kind == "import" and run.status == Status.INTERRUPTED:
            log.remove(run.id)  # its program was killed
        elif run.kind == "import" and run.options == options:
            return run, False
    readings = _readings(recording)
    layout: dict[str, Any] = {"readings": list(readings), "estimators": []}
    if recording.measurements:
        layout["measurements"] = list(recording.measurements)
    run = Run(
        name=recording.name,
        kind="import",
        simulated=recording.true_soc is not None,
        cell="",
        bench="",
        channel="",
        started_at=time.time(),
        version=version,
        options=options,
        instruments={},
        layout=layout,
    )
    run = log.add_run(run, [])
    try:
        _store(log, run, recording, list(readings.values()), progress)
    except BaseException:
        log.remove(run.id)
        raise
    return log.run(run.id), True


def _readings(recording: Recording) -> dict[str, Array]:
    cells = {labels.cell_voltage(k + 1): each for k, each in enumerate(recording.cell_voltages.T)}
    truth = {} if recording.true_soc is None else {labels.TRUE_SOC: recording.true_soc}
    return cells | recording.temperatures | truth


def _store(
    log: Log, run: Run, data: Recording, readings: list[Array], progress: Callable[[float], None]
) -> None:
    counter = None if data.net_charge is None else held(data.net_charge)
    totals, step = np.zeros((2, 1)), None
    for first in range(0, len(data), _ROWS_AT_ONCE):
        rows = np.arange(first, min(first + _ROWS_AT_ONCE, len(data)))
        flows, missing = _flows(data, rows), np.full(len(rows), np.nan)
        totals = totals[:, -1:] + flows.cumsum(axis=1)
        columns = (
            rows,
            data.time[rows],
            missing if data.unix_time is None else data.unix_time[rows],
            *(each[rows] for each in (data.step, data.cycle, data.after_gap)),
            data.current[rows],
            data.voltage[rows],
            totals[0] if counter is None else counter[rows],
            totals[1],
            missing if data.ambient is None else data.ambient[rows],
            np.array([each[rows] for each in readings]).reshape(-1, len(rows)).T,
            np.array([each[rows] for each in data.measurements.values()]).reshape(-1, len(rows)).T,
        )
        samples = map(SampleRow._make, zip(*(each.tolist() for each in columns), strict=True))
        batch = Batch(samples=list(samples))
        for part in np.split(rows, np.flatnonzero(np.diff(data.step[rows])) + 1):
            batch.steps.append(step := _step(data, part, flows[:, part - first], step))
        log.write(run.id, batch)
        progress(rows[-1] / len(data))
    told = [(Level.INFO, text) for text in data.account]
    told += [(Level.WARNING, text) for text in data.notes]
    events = [Event(None, time.time(), level, "recording", text) for level, text in told]
    ending = {"status": Status.COMPLETED, "ended_at": time.time()}
    log.write(run.id, Batch(events=events, run_changes=ending))


def _flows(data: Recording, rows: np.typing.NDArray[np.int64]) -> Array:
    """Ah and Wh since the row before, by the rule that a replay follows."""
    earlier = np.maximum(rows - 1, 0)
    seconds = (data.time[rows] - data.time[earlier]) * ~data.after_gap[rows]
    now, before = data.current[rows], data.current[earlier]
    smooth = np.abs(now - before) < _SMOOTH_RATIO * np.maximum(np.abs(now), np.abs(before))
    late, early = (
        np.array([data.current[k], data.current[k] * data.voltage[k]]) for k in (rows, earlier)
    )
    rates = np.where(smooth & (seconds > _SPARSE_INTERVAL), (late + early) / 2, late)
    return np.asarray(np.nan_to_num(rates * seconds / 3600))


def _step(
    data: Recording, rows: np.typing.NDArray[np.int64], flows: Array, last: StepRow | None
) -> StepRow:
    """The step up to the last of `rows`. `last` may hold its earlier rows."""
    number, started = int(data.step[rows[0]]), float(data.time[max(rows[0] - 1, 0)])
    moved = np.array([np.maximum(sign * each, 0).sum() for each in flows for sign in (1, -1)])
    peaks = [np.fmax.reduce(each[rows]) for each in data.temperatures.values()]
    if last and last.step == number:
        started = last.started
        moved += (last.charge_in, last.charge_out, last.energy_in, last.energy_out)
        peaks.append(last.peak_temperature)
    return StepRow._make(
        (
            *(number, int(data.cycle[rows[-1]]), f"recorded step {number}"),
            *(started, float(data.time[rows[-1]]) - started, *moved.tolist()),
            *(float(data.voltage[rows[-1]]), "recorded"),
            *(float(np.fmax.reduce([np.nan, *peaks])), None, None),
            *(float(data.current[rows[-1]]), "", False, None),
        )
    )
