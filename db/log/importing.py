"""Storing a recording as a run."""

import hashlib
import logging
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from db import labels
from db.files.recording import Array, Recording, fill_missing
from db.log.records import Batch, Event, Level, Run, SampleRow, Status, StepRow
from db.log.store import Log

_logger = logging.getLogger(__name__)
_ROWS_AT_ONCE = 20_000  # so that a live run never waits long to write
# Rows further apart than this, whose currents differ by less than this share, are averaged.
_SPARSE_INTERVAL = 5.0  # s
_SMOOTH_RATIO = 0.3

_RowNumbers = NDArray[np.int64]


def store_recording(
    log: Log, recording: Recording, version: str, progress: Callable[[float], None]
) -> tuple[Run, bool]:
    """Stores a recording, and gives its run and whether that is new.

    The same samples are never stored twice, and an import that fails leaves nothing.
    """
    options = {"digest": _digest(recording)}
    for run in log.runs():
        if run.kind != "import":
            continue
        if run.status == Status.INTERRUPTED:
            _logger.info("Removing run %d, an import whose program was killed", run.id)
            log.remove(run.id)
        elif run.options == options:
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
        _store_rows(log, run, recording, progress)
        _complete(log, run, recording)
    except BaseException:
        log.remove(run.id)
        raise
    return log.run(run.id), True


def _digest(recording: Recording) -> str:
    """Gives the fingerprint by which the same samples are known again."""
    digest = hashlib.sha256()
    for column in (recording.time, recording.current, recording.voltage):
        digest.update(np.ascontiguousarray(column).data)
    return digest.hexdigest()


def _readings(recording: Recording) -> dict[str, Array]:
    """Gives, by label, the columns that are packed into each sample's `readings`."""
    readings = {}
    for number, voltages in enumerate(recording.cell_voltages.T, start=1):
        readings[labels.cell_voltage(number)] = voltages
    readings |= recording.temperatures
    if recording.true_soc is not None:
        readings[labels.TRUE_SOC] = recording.true_soc
    return readings


def _store_rows(log: Log, run: Run, data: Recording, progress: Callable[[float], None]) -> None:
    """Writes the samples and the steps, a batch at a time."""
    own_counter = None if data.net_charge is None else fill_missing(data.net_charge)
    charge_so_far = 0.0
    energy_so_far = 0.0
    step = None
    for first in range(0, len(data), _ROWS_AT_ONCE):
        rows = np.arange(first, min(first + _ROWS_AT_ONCE, len(data)))
        charge, energy = _flows(data, rows)
        net_charge = charge_so_far + charge.cumsum()
        net_energy = energy_so_far + energy.cumsum()
        charge_so_far = net_charge[-1]
        energy_so_far = net_energy[-1]
        if own_counter is not None:
            net_charge = own_counter[rows]
        batch = Batch(samples=_samples(data, rows, net_charge, net_energy))
        step_changes = np.flatnonzero(np.diff(data.step[rows])) + 1
        for rows_of_step in np.split(rows, step_changes):
            in_batch = rows_of_step - first
            step = _step(data, rows_of_step, charge[in_batch], energy[in_batch], step)
            batch.steps.append(step)
        log.write(run.id, batch)
        progress(rows[-1] / len(data))


def _complete(log: Log, run: Run, data: Recording) -> None:
    """Marks the run as completed, with events that tell how the recording was read."""
    now = time.time()
    events = [Event(None, now, Level.INFO, "recording", text) for text in data.account]
    events += [Event(None, now, Level.WARNING, "recording", text) for text in data.notes]
    ending = {"status": Status.COMPLETED, "ended_at": now}
    log.write(run.id, Batch(events=events, run_changes=ending))


def _samples(
    data: Recording, rows: _RowNumbers, net_charge: Array, net_energy: Array
) -> list[SampleRow]:
    missing = np.full(len(rows), np.nan)
    columns: dict[str, NDArray[Any]] = {
        "number": rows,
        "time": data.time[rows],
        "unix_time": missing if data.unix_time is None else data.unix_time[rows],
        "step": data.step[rows],
        "cycle": data.cycle[rows],
        "after_gap": data.after_gap[rows],
        "current": data.current[rows],
        "voltage": data.voltage[rows],
        "net_charge": net_charge,
        "net_energy": net_energy,
        "ambient": missing if data.ambient is None else data.ambient[rows],
        "readings": _side_by_side(_readings(data), rows),
        "measurements": _side_by_side(data.measurements, rows),
    }
    in_order = [columns[name].tolist() for name in SampleRow._fields]
    return list(map(SampleRow._make, zip(*in_order, strict=True)))


def _side_by_side(columns: dict[str, Array], rows: _RowNumbers) -> Array:
    """Gives these rows of the columns as one table, which may have no columns."""
    return np.array([values[rows] for values in columns.values()]).reshape(-1, len(rows)).T


def _flows(data: Recording, rows: _RowNumbers) -> tuple[Array, Array]:
    """Gives each row's Ah and Wh since the row before, by the rule that a replay follows."""
    earlier = np.maximum(rows - 1, 0)
    seconds = np.where(data.after_gap[rows], 0.0, data.time[rows] - data.time[earlier])
    current = data.current[rows]
    current_before = data.current[earlier]
    larger = np.maximum(np.abs(current), np.abs(current_before))
    is_smooth = np.abs(current - current_before) < _SMOOTH_RATIO * larger
    is_averaged = is_smooth & (seconds > _SPARSE_INTERVAL)

    def integral(now: Array, before: Array) -> Array:
        rate = np.where(is_averaged, (now + before) / 2, now)
        return np.asarray(np.nan_to_num(rate * seconds / 3600))

    power = current * data.voltage[rows]
    power_before = current_before * data.voltage[earlier]
    return integral(current, current_before), integral(power, power_before)


def _step(
    data: Recording, rows: _RowNumbers, charge: Array, energy: Array, before: StepRow | None
) -> StepRow:
    """Gives the step up to the last of `rows`. `before` may hold its earlier rows."""
    number = int(data.step[rows[0]])
    last_row = rows[-1]
    started = float(data.time[max(rows[0] - 1, 0)])
    charge_in = float(np.maximum(charge, 0).sum())
    charge_out = float(np.maximum(-charge, 0).sum())
    energy_in = float(np.maximum(energy, 0).sum())
    energy_out = float(np.maximum(-energy, 0).sum())
    peaks = [np.fmax.reduce(values[rows]) for values in data.temperatures.values()]
    if before is not None and before.step == number:
        started = before.started
        charge_in += before.charge_in
        charge_out += before.charge_out
        energy_in += before.energy_in
        energy_out += before.energy_out
        peaks.append(before.peak_temperature)
    return StepRow(
        step=number,
        cycle=int(data.cycle[last_row]),
        text=f"recorded step {number}",
        started=started,
        duration=float(data.time[last_row]) - started,
        charge_in=charge_in,
        charge_out=charge_out,
        energy_in=energy_in,
        energy_out=energy_out,
        end_voltage=float(data.voltage[last_row]),
        reason="recorded",
        peak_temperature=float(np.fmax.reduce([np.nan, *peaks])),
        pulse_resistance=None,
        pulse_power=None,
        end_current=float(data.current[last_row]),
    )
