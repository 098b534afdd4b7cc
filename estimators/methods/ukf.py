"""The unscented Kalman filter. The circuit's states move linearly, so only its output needs it."""

import math
from typing import ClassVar

import numpy as np

from estimators import model
from estimators.compiled import Array, compiled, inlined
from estimators.filters import kalman
from estimators.filters.kalman import SOC, Noises
from estimators.interface import Samples
from estimators.methods.ekf import Ekf
from estimators.model import CellMemory, Circuit
from estimators.records import Records

BETA = 2.0  # of the scaled sigma points; with alpha 1 and kappa 0, no weight is negative


@inlined
def _factorise(p: Array, root: Array) -> None:
    """Fills the lower triangle of `root` with Cholesky's factor. A state may be known exactly."""
    for j in range(len(p)):
        for i in range(j, len(p)):
            rest = p[i, j]
            for k in range(j):
                rest -= root[i, k] * root[j, k]
            if i == j:
                root[i, j] = math.sqrt(max(rest, 0.0))
            elif root[j, j] > 0:
                root[i, j] = rest / root[j, j]
            else:
                root[i, j] = 0.0


@compiled
def _filter(
    circuit: Circuit,
    samples: Samples,
    states: Array,
    covariances: Array,
    memories: Records[CellMemory],
    capacities: Array,
    factors: Array,
    noises: Noises,
    fields: Array,
) -> None:
    """Runs the UKF over the samples."""
    soc_noise, rc_noise, voltage_noise = noises
    cells, size = states.shape
    reach = math.sqrt(size)  # standard deviations from the mean to a sigma point
    values = np.empty(circuit.grid.shape[2])
    decay = np.empty(size)
    cross = np.empty(size)
    root = np.zeros((size, size))
    offsets = np.empty((size, 2))  # each sigma point's voltage, less that of the mean
    for k in range(len(samples.current)):
        dt = samples.interval[k]
        current = samples.current[k]
        flowed = 0.0 if samples.gap[k] else current
        for cell in range(cells):
            x = states[cell]
            p = covariances[cell]
            memory = memories[cell]
            temperature = samples.temperature[k, cell]
            moved = model.soc_change(circuit, flowed, dt, capacities[cell])
            x[SOC] += moved
            kalman.read_circuit(
                circuit, x[SOC], memory, moved, dt, temperature, factors[cell], values
            )
            kalman.relax(x, values, decay, flowed, dt)
            kalman.predict_covariance(p, decay, soc_noise, rc_noise, dt, samples.gap[k])
            read_at = x[SOC] + memory.lead

            _factorise(p, root)
            for point in range(size):
                across_pairs = root[:, point].sum() - root[SOC, point]
                for side in range(2):
                    step = reach if side == 0 else -reach
                    soc = read_at + step * root[SOC, point]
                    ocv = model.value_at(circuit, model.OCV, soc, temperature)
                    offsets[point, side] = ocv - values[model.OCV] + step * across_pairs
            shift = offsets.sum() / offsets.size
            predicted = kalman.terminal_voltage(x, values, memory, current) + shift

            innovation = samples.voltage[k, cell] - predicted
            if not math.isnan(innovation):
                cross[:] = 0.0
                for point in range(size):
                    difference = offsets[point, 0] - offsets[point, 1]
                    for i in range(size):
                        cross[i] += root[i, point] * difference / (2 * reach)
                mean_square = (offsets**2).sum() / offsets.size
                variance = mean_square - shift**2 + BETA * shift**2 + voltage_noise
                kalman.apply_gain(x, p, cross, variance, innovation)
                x[SOC] = kalman.within_range(x[SOC])
            kalman.report(
                fields[k, cell], x[SOC], p[SOC, SOC], predicted, capacities[cell], values, read_at
            )


class Ukf(Ekf):
    """The UKF on the same states as `Ekf`, with sigma points in place of the OCV's slope."""

    # With a wider first standard deviation, sigma points would land far outside the OCV table.
    TUNING: ClassVar[dict[str, float]] = Ekf.TUNING | {"first_soc_std": 0.1}

    def run(self, samples: Samples, fields: Array, own: Array) -> None:
        _filter(
            self.circuit, samples, *self.filters, self.capacities, self.factors, self.noises, fields
        )
