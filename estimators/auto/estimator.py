"""Runs the model open loop on every sample, and corrects the hypotheses every few seconds."""

import math
from typing import Any

import numpy as np

from estimators import model, pack
from estimators.auto import correction as gathered
from estimators.auto import hypotheses as bank
from estimators.compiled import Array, compiled, inlined
from estimators.interface import Estimator, Samples, Start
from estimators.model import Circuit
from profiles.cell import Cell

_WINDOW_SECONDS = 3.9
_FAST_SECONDS, _RECENT_SECONDS = 5.0, 150.0  # time constants that sort the RC pairs
_LOOK_BACK_AFTER = 400.0
_IDLE_C_RATE, _IDLE_SECONDS = 0.015, 120.0
_SETTLED_THROUGHPUT = 2.0
# A cell's notes: hypotheses alive; seconds, net and gross SOC since the start; and what is left of
# the first hysteresis.
_ALIVE, _AGE, _TRAVEL, _THROUGHPUT, _LOOP_LEFT, _IDLE_RATE, _IDLE_FOR, _BEGUN = range(8)


@inlined
def _run_open_loop(
    circuit: Circuit,
    values: Array,
    voltages: Array,
    notes: Array,
    parts: Array,
    flowed: float,
    current: float,
    seconds: float,
    capacity: float,
) -> None:
    """Moves the RC voltages on, and sorts what they and R0 add into `parts`."""
    parts[gathered.FAST] = model.prompt_voltage(values, current)
    parts[gathered.SLOW] = parts[gathered.RECENT] = parts[gathered.PAST] = 0.0
    parts[gathered.OHMS] = values[model.R0] * capacity
    for pair in range(len(voltages)):
        ohms, tau = values[model.PAIRS + 2 * pair], values[model.PAIRS + 2 * pair + 1]
        voltages[pair] = ohms * flowed + (voltages[pair] - ohms * flowed) * math.exp(-seconds / tau)
        parts[gathered.FAST if tau < _FAST_SECONDS else gathered.SLOW] += voltages[pair]
        parts[gathered.OHMS] += ohms * capacity
        if notes[_AGE] < 12 * tau:
            left = ohms * capacity * math.exp(-notes[_AGE] / tau)
            parts[gathered.RECENT if tau < _RECENT_SECONDS else gathered.PAST] += left
    parts[gathered.RESTLESS] = abs(parts[gathered.FAST]) + abs(parts[gathered.SLOW])


@inlined
def _has_idled(notes: Array, window: Array) -> bool:
    """True once in each stretch of a tiny, steady current."""
    c_rate, before = (
        window[gathered.MOVED] * 3600 / max(window[gathered.SECONDS], 1e-9),
        notes[_IDLE_FOR],
    )
    if abs(c_rate) > _IDLE_C_RATE or abs(c_rate - notes[_IDLE_RATE]) > 0.05 * _IDLE_C_RATE:
        notes[_IDLE_RATE], notes[_IDLE_FOR] = c_rate, 0.0
    else:
        notes[_IDLE_FOR] += window[gathered.SECONDS]
    return bool(before < _IDLE_SECONDS <= notes[_IDLE_FOR])


@compiled
def _close_window(
    circuit: Circuit, rows: Array, notes: Array, window: Array, moments: Array, temperature: float
) -> None:
    alive = int(notes[_ALIVE])
    if _has_idled(notes, window):
        gathered.zero_the_meter(rows, alive, notes[_IDLE_RATE])
    gathered.correct(
        circuit,
        rows,
        alive,
        window,
        temperature,
        not notes[_BEGUN],
        moments[0, bank.SOC] + window[gathered.MOVED],
    )
    if notes[_AGE] - window[gathered.SECONDS] < _LOOK_BACK_AFTER <= notes[_AGE]:
        gathered.assume_the_past_was_alike(rows, alive, notes[_TRAVEL] * 3600 / notes[_AGE])
    if notes[_THROUGHPUT] > _SETTLED_THROUGHPUT:  # how it started no longer matters
        rows[:alive, bank.START] = bank.RESTED
    notes[_ALIVE] = bank.thin(rows, alive)
    notes[_BEGUN] = max(notes[_BEGUN], window[gathered.HEARD] > 0)
    bank.blend(rows, int(notes[_ALIVE]), moments[0], moments[1])
    window[:] = 0.0


@compiled
def _filter(
    circuit: Circuit,
    samples: Samples,
    banks: Array,
    all_notes: Array,
    windows: Array,
    all_moments: Array,
    rc_voltages: Array,
    memories: Array,
    capacity: float,
    outputs: Array,
) -> None:
    cells = len(banks)
    values, parts = np.empty(circuit.grid.shape[2]), np.zeros(gathered.WINDOW_WIDTH)
    for k in range(len(samples.current)):
        dt, current = samples.interval[k], samples.current[k]
        flowed = 0.0 if samples.gap[k] else current
        moved = model.soc_change(circuit, flowed, dt, capacity)
        for cell in range(cells):
            notes, window, memory = all_notes[cell], windows[cell], memories[cell]
            mean, temperature = all_moments[cell, 0], samples.temperature[k, cell]
            notes[_AGE] += dt
            notes[_TRAVEL] += moved
            notes[_THROUGHPUT] += abs(moved)
            notes[_LOOP_LEFT] *= math.exp(-circuit.hysteresis_rate * abs(moved))
            window[gathered.SECONDS] += 0.0 if samples.gap[k] else dt
            window[gathered.MOVED] += moved
            window[gathered.THROUGHPUT] += abs(moved)
            window[gathered.GAPS] += samples.gap[k]
            model.remember(circuit, memory, moved, dt, temperature)
            soc = mean[bank.SOC] + (1 + mean[bank.GAIN]) * window[gathered.MOVED]
            model.look_up(circuit, soc + memory[model.LEAD], temperature, values)
            _run_open_loop(
                circuit, values, rc_voltages[cell], notes, parts, flowed, current, dt, capacity
            )
            parts[gathered.LEFT] = (
                samples.voltage[k, cell] - parts[gathered.FAST] - parts[gathered.SLOW]
            )
            parts[gathered.AHEAD], parts[gathered.LEAD] = window[gathered.MOVED], memory[model.LEAD]
            parts[gathered.LOOP], parts[gathered.FIRST_LOOP] = memory[model.LOOP], notes[_LOOP_LEFT]
            parts[gathered.PAST_LEAD] = 0.0
            if notes[_AGE] < 12 * circuit.depletion_time:
                left = math.exp(-notes[_AGE] / circuit.depletion_time)
                parts[gathered.PAST_LEAD] = (
                    left * model.depletion_depth(circuit, temperature) / 3600
                )
            row = outputs[k, cell + (cells > 1)]
            row[pack.PREDICTED_VOLTAGE] = _predicted(values, memory, parts, mean)
            if not math.isnan(parts[gathered.LEFT]):
                # After a long interval the reading speaks for the present alone.
                alone = dt > _WINDOW_SECONDS or not notes[_BEGUN]
                if alone:
                    window[gathered.HEARD :] = 0.0
                weight = max(dt, 1e-3)
                window[gathered.HEARD] += weight
                for entry in range(gathered.LEFT, gathered.WINDOW_WIDTH):
                    window[entry] += weight * parts[entry]
            if window[gathered.SECONDS] >= _WINDOW_SECONDS or samples.gap[k] or not notes[_BEGUN]:
                _close_window(circuit, banks[cell], notes, window, all_moments[cell], temperature)
            now = mean[bank.SOC] + (1 + mean[bank.GAIN]) * window[gathered.MOVED]
            row[pack.SOC], row[pack.SOC_STD] = now, math.sqrt(all_moments[cell, 1, bank.SOC])
            row[pack.CAPACITY] = capacity / (1 + mean[bank.GAIN])
            row[pack.RESISTANCE] = values[model.R0] * (1 + mean[bank.FAST])
            row[pack.SOE] = values[model.SOE] + now - soc - memory[model.LEAD]
        pack.summarise(outputs[k])


@inlined
def _predicted(values: Array, memory: Array, parts: Array, mean: Array) -> float:
    voltage = model.open_circuit(values, memory)
    voltage += values[model.HYSTERESIS] * parts[gathered.FIRST_LOOP] * mean[bank.FIRST_LOOP]
    voltage += parts[gathered.FAST] * (1 + mean[bank.FAST])
    voltage += parts[gathered.SLOW] * (1 + mean[bank.SLOW])
    voltage += parts[gathered.RECENT] * mean[bank.RECENT_LOAD]
    voltage += parts[gathered.PAST] * mean[bank.PAST_LOAD]
    return float(voltage + gathered.bias_std(values[model.ERROR]) * mean[bank.BIAS])


class Auto(Estimator):
    def __init__(self, cell: Cell, start: Start) -> None:
        self.columns = pack.columns_for(cell.series)
        self._circuit, self._start, cells = model.circuit_of(cell), start, cell.series
        self._capacity = (start.capacity or cell.capacity) * cell.parallel
        self._banks = np.zeros((cells, bank.MOST, bank.WIDTH))
        self._arrays = {
            "notes": np.zeros((cells, _BEGUN + 1)),
            "windows": np.zeros((cells, gathered.WINDOW_WIDTH)),
            "moments": np.zeros((cells, 2, bank.STATES)),
            "voltages": np.zeros((cells, len(cell.model.rc) if cell.model else 0)),
            "memories": np.zeros((cells, model.MEMORY)),
        }

    def update(self, samples: Samples) -> Array:
        count = len(samples.current)
        if count and not self._arrays["notes"][0, _ALIVE]:
            self._begin(samples)
        outputs = np.empty((count, len(self.columns) // len(pack.LABELS), len(pack.LABELS)))
        notes, windows, moments, voltages, memories = self._arrays.values()
        state = (self._banks, notes, windows, moments, voltages, memories)
        _filter(self._circuit, samples, *state, self._capacity, outputs)
        return outputs.reshape(count, len(self.columns))

    def save(self) -> dict[str, Any]:
        alive = int(self._arrays["notes"][:, _ALIVE].max())
        return {k: v.copy() for k, v in (self._arrays | {"banks": self._banks[:, :alive]}).items()}

    def restore(self, saved: dict[str, Any]) -> None:
        for name, array in self._arrays.items():
            array[:] = saved[name]
        if alive := len(saved["banks"][0]):
            self._banks[:, :alive] = saved["banks"]

    def _begin(self, samples: Samples) -> None:
        current, told = samples.current[0], self._start.soc
        rows = bank.first_hypotheses(
            told,
            current / self._capacity,
            self._start.capacity is not None,
            *gathered.resistance_doubts(self._circuit),
        )
        self._banks[:, : len(rows)] = rows
        self._arrays["notes"][:, [_ALIVE, _LOOP_LEFT]] = len(rows), 1.0
        for cell, voltage in enumerate(samples.voltage[0]):
            soc = model.soc_at_voltage(
                self._circuit, voltage, current, samples.temperature[0, cell]
            )
            self._arrays["moments"][cell, 0, bank.SOC] = np.nan_to_num(soc, nan=0.5)
