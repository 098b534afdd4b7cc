"""The extended Kalman filter on the equivalent circuit, and charge counting, its open loop."""

import math
from typing import Any

import numpy as np

from estimators import model, pack
from estimators.compiled import Array, compiled, inlined
from estimators.interface import Estimator, Samples, Start
from estimators.model import Circuit
from profiles.cell import Cell

FIRST_SOC_STD = 0.2
SOC_NOISE = 1e-9  # variance for each second
RC_NOISE = 1e-8  # V^2 for each second
VOLTAGE_STD = 0.01
GAP_SOC_STD = 0.05
_SOC_RANGE = (-0.1, 1.1)


@inlined
def _predict(x: Array, p: Array, values: Array, decay: Array, current: float, dt: float) -> None:
    """The transition matrix is diagonal, so each covariance is just scaled."""
    for i in range(1, len(x)):
        decay[i] = math.exp(-dt / values[model.PAIRS + 2 * i - 1])
        x[i] = decay[i] * x[i] + (1 - decay[i]) * values[model.PAIRS + 2 * i - 2] * current
    for i in range(len(x)):
        for j in range(len(x)):
            p[i, j] *= decay[i] * decay[j]
        p[i, i] += (RC_NOISE if i else SOC_NOISE) * min(dt, 3600.0)


@inlined
def _correct(x: Array, p: Array, cross: Array, slope: float, innovation: float) -> None:
    """The output row is the OCV's slope and then ones."""
    variance = VOLTAGE_STD**2
    for i in range(len(x)):
        cross[i] = p[i, 0] * slope
        for j in range(1, len(x)):
            cross[i] += p[i, j]
        variance += cross[i] * (1.0 if i else slope)
    for i in range(len(x)):
        x[i] += cross[i] / variance * innovation
        for j in range(len(x)):
            p[i, j] -= cross[i] * cross[j] / variance
    x[0] = min(max(x[0], _SOC_RANGE[0]), _SOC_RANGE[1])


@compiled
def _filter(
    circuit: Circuit,
    samples: Samples,
    states: Array,
    covariances: Array,
    memories: Array,
    capacity: float,
    closed_loop: bool,
    outputs: Array,
) -> None:
    cells, size = states.shape
    values, decay, cross = np.empty(circuit.grid.shape[2]), np.ones(size), np.empty(size)
    for k in range(len(samples.current)):
        dt, current = samples.interval[k], samples.current[k]
        flowed = 0.0 if samples.gap[k] else current
        moved = model.soc_change(circuit, flowed, dt, capacity)
        for cell in range(cells):
            x, p = states[cell], covariances[cell]
            x[0] += moved
            memory = memories[cell]
            model.remember(circuit, memory, moved, dt, samples.temperature[k, cell])
            model.look_up(circuit, x[0] + memory[model.LEAD], samples.temperature[k, cell], values)
            _predict(x, p, values, decay, flowed, dt)
            p[0, 0] += samples.gap[k] * GAP_SOC_STD**2
            predicted = model.open_circuit(values, memory)
            predicted += model.prompt_voltage(values, current) + x[1:].sum()
            innovation, prior_soc = samples.voltage[k, cell] - predicted, x[0]
            if closed_loop and not math.isnan(innovation):
                _correct(x, p, cross, values[model.OCV_SLOPE], innovation)
            row = outputs[k, cell + (cells > 1)]
            row[pack.SOC], row[pack.SOC_STD] = x[0], math.sqrt(p[0, 0])
            row[pack.PREDICTED_VOLTAGE], row[pack.CAPACITY] = predicted, capacity
            row[pack.RESISTANCE] = values[model.R0]
            row[pack.SOE] = values[model.SOE] + x[0] - prior_soc - memory[model.LEAD]
        pack.summarise(outputs[k])


class Ekf(Estimator):
    """SOC and RC voltages as states (Taborelli 4.1, Klintberg 4.1); hysteresis runs open loop."""

    closed_loop = True

    def __init__(self, cell: Cell, start: Start) -> None:
        self.columns = pack.columns_for(cell.series)
        self._circuit = model.circuit_of(cell)
        self._has_model = cell.model is not None
        self._capacity = (start.capacity or cell.capacity) * cell.parallel
        size = 1 + (len(cell.model.rc) if cell.model else 0)
        self._states = np.zeros((cell.series, size))
        self._states[:, 0] = math.nan if start.soc is None else start.soc
        self._covariances = np.zeros((cell.series, size, size))
        self._covariances[:, 0, 0] = FIRST_SOC_STD**2
        self._memories = np.zeros((cell.series, model.MEMORY))
        self._memories[:, model.LOOP] = model.likely_hysteresis(self._states[0, 0])
        self._started = start.soc is not None

    def update(self, samples: Samples) -> Array:
        count = len(samples.current)
        if count and not self._started:
            self._guess_from_first_voltage(samples)
        outputs = np.empty((count, len(self.columns) // len(pack.LABELS), len(pack.LABELS)))
        arrays = (self._states, self._covariances, self._memories)
        _filter(self._circuit, samples, *arrays, self._capacity, self.closed_loop, outputs)
        if not self._has_model:
            outputs[:, :, [pack.PREDICTED_VOLTAGE, pack.RESISTANCE, pack.SOE]] = math.nan
        return outputs.reshape(count, len(self.columns))

    def save(self) -> dict[str, Any]:
        return {
            "started": self._started,
            "states": self._states.copy(),
            "covariances": self._covariances.copy(),
            "memories": self._memories.copy(),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self._started = saved["started"]
        self._states[:] = saved["states"]
        self._covariances[:] = saved["covariances"]
        self._memories[:] = saved["memories"]

    def _guess_from_first_voltage(self, samples: Samples) -> None:
        for cell, voltage in enumerate(samples.voltage[0]):
            soc = model.soc_at_voltage(
                self._circuit, voltage, samples.current[0], samples.temperature[0, cell]
            )
            self._states[cell, 0] = 0.5 if math.isnan(soc) else soc
            self._memories[cell, model.LOOP] = model.likely_hysteresis(soc)
        self._started = True


class Coulomb(Ekf):
    """Counts charge from the first guess, and never corrects it."""

    closed_loop = False
