"""The unscented Kalman filter. The circuit's states move linearly, so only its output needs it."""

import math
from typing import ClassVar

import numpy as np

from estimators import model
from estimators.compiled import Array, compiled, inlined
from estimators.filters import kalman
from estimators.interface import Samples
from estimators.methods.ekf import Ekf
from estimators.model import Circuit

BETA = 2.0  # with alpha 1 and kappa 0, no weight is negative


@inlined
def _factorise(p: Array, root: Array) -> None:
    """Cholesky's factor, which lets a state be known exactly."""
    for j in range(len(p)):
        for i in range(len(p)):
            rest = p[i, j] if i >= j else 0.0
            for k in range(j if i >= j else 0):
                rest -= root[i, k] * root[j, k]
            if i == j:
                root[i, j] = math.sqrt(max(rest, 0.0))
            else:
                root[i, j] = rest / root[j, j] if i > j and root[j, j] > 0 else 0.0


@compiled
def _filter(
    circuit: Circuit,
    samples: Samples,
    states: Array,
    covariances: Array,
    memories: Array,
    capacities: Array,
    factors: Array,
    noises: tuple[float, float, float],
    fields: Array,
) -> None:
    (cells, size), (soc_noise, rc_noise, voltage_noise) = states.shape, noises
    values, decay, cross = np.empty(circuit.grid.shape[2]), np.empty(size), np.empty(size)
    root, seen, reach = np.zeros((size, size)), np.empty((size, 2)), math.sqrt(size)
    for k in range(len(samples.current)):
        dt, current = samples.interval[k], samples.current[k]
        flowed = 0.0 if samples.gap[k] else current
        for cell in range(cells):
            x, p, memory = states[cell], covariances[cell], memories[cell]
            moved = model.soc_change(circuit, flowed, dt, capacities[cell])
            x[0] += moved
            temperature = samples.temperature[k, cell]
            kalman.read_circuit(
                circuit, x[0], memory, moved, dt, temperature, factors[cell], values
            )
            kalman.relax(x, values, decay, flowed, dt)
            kalman.spread(p, decay, soc_noise, rc_noise, dt, samples.gap[k])
            read_at = x[0] + memory[model.LEAD]
            _factorise(p, root)
            for point in range(size):  # each sigma point's voltage, less that of the mean
                for side in range(2):
                    step = reach * (1 - 2 * side)
                    ocv = model.value_at(
                        circuit, model.OCV, read_at + step * root[0, point], temperature
                    )
                    seen[point, side] = (
                        ocv - values[model.OCV] + step * (root[:, point].sum() - root[0, point])
                    )
            shift = seen.sum() / seen.size
            predicted = kalman.terminal_voltage(x, values, memory, current) + shift
            innovation = samples.voltage[k, cell] - predicted
            if not math.isnan(innovation):
                cross[:] = 0.0
                for point in range(size):
                    for i in range(size):
                        cross[i] += root[i, point] * (seen[point, 0] - seen[point, 1]) / (2 * reach)
                variance = (seen**2).sum() / seen.size - shift**2 + BETA * shift**2 + voltage_noise
                kalman.apply_gain(x, p, cross, variance, innovation)
                x[0] = kalman.within_range(x[0])
            kalman.report(
                fields[k, cell], x[0], p[0, 0], predicted, capacities[cell], values, read_at
            )


class Ukf(Ekf):
    # Sigma points from a wider first doubt would land far outside the OCV table.
    TUNING: ClassVar[dict[str, float]] = Ekf.TUNING | {"first_soc_std": 0.1}

    def run(self, samples: Samples, fields: Array, own: Array) -> None:
        state = self.state
        arrays = (state["states"], state["covariances"], state["memories"])
        _filter(self.circuit, samples, *arrays, self.capacities, self.factors, self.noises, fields)
