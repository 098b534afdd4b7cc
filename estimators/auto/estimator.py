"""Runs the model open loop on every sample, and corrects the hypotheses every few seconds."""

import math
from typing import Any, NamedTuple

import numpy as np

from estimators import model, power
from estimators.auto import correction as gathered
from estimators.auto import health
from estimators.auto import hypotheses as bank
from estimators.compiled import Array, compiled, inlined
from estimators.filters import kalman
from estimators.interface import Samples
from estimators.method import Method
from estimators.model import Circuit
from estimators.outputs import Reports
from estimators.power import PowerLimits

_WINDOW_SECONDS = 3.9
_FAST_SECONDS, _RECENT_SECONDS = 5.0, 150.0  # time constants that sort the RC pairs
_LOOK_BACK_AFTER = 400.0
_IDLE_C_RATE, _IDLE_SECONDS = 0.015, 120.0
_SETTLED_THROUGHPUT = 2.0
# A cell's notes: hypotheses alive; seconds, net and gross SOC since the start; and what is left of
# the first hysteresis.
_ALIVE, _AGE, _TRAVEL, _THROUGHPUT, _LOOP_LEFT, _IDLE_RATE, _IDLE_FOR, _BEGUN = range(8)


class _State(NamedTuple):
    banks: Array
    notes: Array
    windows: Array
    moments: Array  # the mean and the variance of each state, over all hypotheses
    voltages: Array  # of the RC pairs
    memories: Array
    wear: Array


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
    limits: PowerLimits,
    samples: Samples,
    state: _State,
    capacities: Array,
    factors: Array,
    fields: Array,
) -> None:
    values, parts = np.empty(circuit.grid.shape[2]), np.zeros(gathered.WINDOW_WIDTH)
    for k in range(len(samples.current)):
        dt, current, gap = samples.interval[k], samples.current[k], samples.gap[k]
        flowed = 0.0 if gap else current
        for cell in range(len(capacities)):
            notes, window, memory = state.notes[cell], state.windows[cell], state.memories[cell]
            moments, wear, voltages = state.moments[cell], state.wear[cell], state.voltages[cell]
            mean, temperature, capacity = moments[0], samples.temperature[k, cell], capacities[cell]
            moved = model.soc_change(circuit, flowed, dt, capacity)
            _pass_time(circuit, notes, window, moved, dt, gap)
            soc = mean[bank.SOC] + (1 + mean[bank.GAIN]) * window[gathered.MOVED]
            kalman.read_circuit(circuit, soc, memory, moved, dt, temperature, factors[cell], values)
            _run_open_loop(circuit, values, voltages, notes, parts, flowed, current, dt, capacity)
            predicted = _gather(
                circuit,
                values,
                memory,
                notes,
                parts,
                window,
                mean,
                samples.voltage[k, cell],
                dt,
                temperature,
            )
            if window[gathered.SECONDS] >= _WINDOW_SECONDS or gap or not notes[_BEGUN]:
                health.track_resistance(wear, window, values)
                _close_window(circuit, state.banks[cell], notes, window, moments, temperature)
                health.track_capacity(wear, moments, values[model.OCV], notes[_IDLE_FOR])
            row, now = (
                fields[k, cell],
                mean[bank.SOC] + (1 + mean[bank.GAIN]) * window[gathered.MOVED],
            )
            kalman.report(
                row,
                now,
                moments[1, bank.SOC],
                predicted,
                capacity,
                values,
                soc + memory[model.LEAD],
            )
            health.report(wear, values, factors[cell], row)
            measured = samples.voltage[k, cell]
            unloaded = (predicted if math.isnan(measured) else measured) - model.prompt_voltage(
                values, current
            )
            power.foresee(circuit, limits, values, voltages, memory, temperature, unloaded, row)


@inlined
def _pass_time(
    circuit: Circuit, notes: Array, window: Array, moved: float, dt: float, gap: float
) -> None:
    notes[_AGE] += dt
    notes[_TRAVEL] += moved
    notes[_THROUGHPUT] += abs(moved)
    notes[_LOOP_LEFT] *= math.exp(-circuit.hysteresis_rate * abs(moved))
    window[gathered.SECONDS] += 0.0 if gap else dt
    window[gathered.MOVED] += moved
    window[gathered.THROUGHPUT] += abs(moved)
    window[gathered.GAPS] += gap


@inlined
def _gather(
    circuit: Circuit,
    values: Array,
    memory: Array,
    notes: Array,
    parts: Array,
    window: Array,
    mean: Array,
    voltage: float,
    dt: float,
    temperature: float,
) -> float:
    """Adds a sample to the window, and gives the voltage that was expected of it."""
    parts[gathered.LEFT] = voltage - parts[gathered.FAST] - parts[gathered.SLOW]
    parts[gathered.AHEAD], parts[gathered.LEAD] = window[gathered.MOVED], memory[model.LEAD]
    parts[gathered.LOOP], parts[gathered.FIRST_LOOP] = memory[model.LOOP], notes[_LOOP_LEFT]
    parts[gathered.PAST_LEAD] = 0.0
    if notes[_AGE] < 12 * circuit.depletion_time:
        left = math.exp(-notes[_AGE] / circuit.depletion_time)
        parts[gathered.PAST_LEAD] = left * model.depletion_depth(circuit, temperature) / 3600
    if not math.isnan(voltage):
        if dt > _WINDOW_SECONDS:  # after a long interval the reading speaks for the present alone
            window[gathered.HEARD :] = 0.0
        weight = max(dt, 1e-3)
        window[gathered.HEARD] += weight
        for entry in range(gathered.LEFT, gathered.WINDOW_WIDTH):
            window[entry] += weight * parts[entry]
    return _predicted(values, memory, parts, mean)


@inlined
def _predicted(values: Array, memory: Array, parts: Array, mean: Array) -> float:
    voltage = model.open_circuit(values, memory)
    voltage += values[model.HYSTERESIS] * parts[gathered.FIRST_LOOP] * mean[bank.FIRST_LOOP]
    voltage += parts[gathered.FAST] * (1 + mean[bank.FAST])
    voltage += parts[gathered.SLOW] * (1 + mean[bank.SLOW])
    voltage += parts[gathered.RECENT] * mean[bank.RECENT_LOAD]
    voltage += parts[gathered.PAST] * mean[bank.PAST_LOAD]
    return float(voltage + gathered.bias_std(values[model.ERROR]) * mean[bank.BIAS])


class Auto(Method):
    REPORTS = Reports.CAPACITY | Reports.RESISTANCE | Reports.RC | Reports.POWER

    def allocate(self) -> dict[str, Array]:
        cells = self.cells
        self._banks = np.zeros((cells, bank.MOST, bank.WIDTH))  # saved apart: few rows stay alive
        state = {
            "notes": np.zeros((cells, _BEGUN + 1)),
            "windows": np.zeros((cells, gathered.WINDOW_WIDTH)),
            "moments": np.zeros((cells, 2, bank.STATES)),
            "voltages": np.zeros((cells, self.pairs)),
            "memories": np.zeros((cells, model.MEMORY)),
            "wear": np.zeros((cells, health.WIDTH)),
        }
        self._arrays = _State(self._banks, **state)
        return state

    def begin(self, socs: Array, samples: Samples) -> None:
        capacity = (
            "guess" if self.start.capacity else "last run" if self.start.health else "cell file"
        )
        rows = bank.first_hypotheses(
            self.start.soc,
            samples.current[0] / self.cell.pack_capacity,
            capacity,
            *gathered.resistance_doubts(self.circuit),
        )
        self._banks[:, : len(rows)] = rows
        self.state["notes"][:, [_ALIVE, _LOOP_LEFT]] = len(rows), 1.0
        self.state["moments"][:, 0, bank.SOC] = socs
        for cell, voltage in enumerate(samples.voltage[0]):  # the tables are first read here
            reading = (voltage, samples.current[0], samples.temperature[0, cell])
            if not math.isnan(soc := model.soc_at_voltage(self.circuit, *reading)):
                self.state["moments"][cell, 0, bank.SOC] = soc
        self.state["wear"][:] = health.first_wear(bank.CAPACITY_STD[capacity])

    def run(self, samples: Samples, fields: Array, own: Array) -> None:
        _filter(
            self.circuit, self.limits, samples, self._arrays, self.capacities, self.factors, fields
        )

    def save(self) -> dict[str, Any]:
        alive = int(self.state["notes"][:, _ALIVE].max())
        return super().save() | {"banks": self._banks[:, :alive].copy()}

    def restore(self, saved: dict[str, Any]) -> None:
        super().restore(saved)
        if alive := len(saved["banks"][0]):
            self._banks[:, :alive] = saved["banks"]
