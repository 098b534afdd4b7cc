"""The extended Kalman filter on the equivalent circuit, and charge counting, its open loop."""

import math
from functools import cached_property
from typing import ClassVar

import numpy as np

from estimators import model, outputs
from estimators.anchors import ANCHORED_STD, Anchors, anchored_soc, anchors_of
from estimators.compiled import Array, compiled
from estimators.filters import kalman, kalman_batch
from estimators.interface import Samples
from estimators.method import Method
from estimators.model import Circuit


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
    cells, (soc_noise, rc_noise, voltage_noise) = len(states), noises
    x, p = states.T.copy(), covariances.transpose(1, 2, 0).copy()
    values, corrected = np.empty((cells, circuit.grid.shape[2])), np.empty(cells, np.bool_)
    decay, gain, slopes = np.ones_like(x), np.empty_like(x), np.ones_like(x)
    predicted, read_at = np.empty(cells), np.empty(cells)
    innovations, variances = np.empty(cells), np.empty(cells)
    for k in range(len(samples.current)):
        dt, current = samples.interval[k], samples.current[k]
        flowed = 0.0 if samples.gap[k] else current
        for cell in range(cells):
            moved = model.soc_change(circuit, flowed, dt, capacities[cell])
            soc = x[0, cell] = x[0, cell] + moved
            own, memory, temperature = values[cell], memories[cell], samples.temperature[k, cell]
            kalman.read_circuit(circuit, soc, memory, moved, dt, temperature, factors[cell], own)
            read_at[cell], slopes[0, cell] = soc + memory[model.LEAD], own[model.OCV_SLOPE]
            predicted[cell] = model.open_circuit(own, memory) + model.prompt_voltage(own, current)
        kalman_batch.relax(x, values, decay, flowed, dt, predicted)
        kalman_batch.spread(p, decay, soc_noise, rc_noise, dt, samples.gap[k])
        for cell in range(cells):
            innovations[cell] = samples.voltage[k, cell] - predicted[cell]
            corrected[cell] = voltage_noise < math.inf and not math.isnan(innovations[cell])
        kalman_batch.correct(x, p, slopes, innovations, voltage_noise, corrected, variances, gain)
        for cell in range(cells):
            if corrected[cell]:
                x[0, cell] = kalman.within_range(x[0, cell])
            kalman.report(
                fields[k, cell],
                x[0, cell],
                p[0, 0, cell],
                predicted[cell],
                capacities[cell],
                values[cell],
                read_at[cell],
            )
    states[:], covariances[:] = x.T, p.transpose(2, 0, 1)


@compiled
def _anchor(
    anchors: Anchors, samples: Samples, states: Array, covariances: Array, fields: Array
) -> None:
    """Moves counted SOCs to 1 or 0 wherever one cell shows the pack to be full or empty."""
    cells = len(states)
    soc_shifts = np.zeros(cells)
    variance_shifts = np.zeros(cells)
    for k in range(len(samples.current)):
        known = math.nan
        for cell in range(cells):
            if math.isnan(known):
                voltage = samples.voltage[k, cell]
                known = anchored_soc(
                    anchors, samples.current[k], voltage, samples.temperature[k, cell]
                )
        for cell in range(cells):
            row = fields[k, cell]
            variance = row[outputs.SOC_STD] ** 2
            if not math.isnan(known):
                soc_shifts[cell] = known - row[outputs.SOC]
                variance_shifts[cell] = ANCHORED_STD**2 - variance
            row[outputs.SOC] += soc_shifts[cell]
            row[outputs.SOC_STD] = math.sqrt(variance + variance_shifts[cell])
    for cell in range(cells):
        states[cell, 0] += soc_shifts[cell]
        covariances[cell, 0, 0] += variance_shifts[cell]


class Ekf(Method):
    """Taborelli 4.1 and Klintberg 4.1, with as many RC pairs as the cell has."""

    TUNING: ClassVar[dict[str, float]] = {
        "first_soc_std": 0.2,
        "soc_noise": 1e-9,  # variance for each second
        "rc_noise": 1e-8,  # V^2 for each second
        "voltage_std": 0.01,
    }

    def allocate(self) -> dict[str, Array]:
        size = 1 + self.pairs
        covariances = np.zeros((self.cells, size, size))
        covariances[:, 0, 0] = self.tuning["first_soc_std"] ** 2
        return {
            "states": np.zeros((self.cells, size)),
            "covariances": covariances,
            "memories": np.zeros((self.cells, model.MEMORY)),
        }

    def begin(self, socs: Array, samples: Samples) -> None:
        self.state["states"][:, 0] = socs
        self.state["memories"][:, model.LOOP] = [model.likely_hysteresis(soc) for soc in socs]

    @property
    def noises(self) -> tuple[float, float, float]:
        return self.tuning["soc_noise"], self.tuning["rc_noise"], self.tuning["voltage_std"] ** 2

    def run(self, samples: Samples, fields: Array, own: Array) -> None:
        state = self.state
        arrays = (state["states"], state["covariances"], state["memories"])
        _filter(self.circuit, samples, *arrays, self.capacities, self.factors, self.noises, fields)


class Coulomb(Ekf):
    """Counts charge from the first guess, or for a cell with no model from full or empty."""

    @cached_property
    def _anchors(self) -> Anchors:
        return anchors_of(self.cell)

    @property
    def noises(self) -> tuple[float, float, float]:
        return self.tuning["soc_noise"], self.tuning["rc_noise"], math.inf

    def run(self, samples: Samples, fields: Array, own: Array) -> None:
        super().run(samples, fields, own)
        if self.cell.model is None:
            _anchor(self._anchors, samples, self.state["states"], self.state["covariances"], fields)
            fields[:, :, [outputs.PREDICTED_VOLTAGE, outputs.RESISTANCE, outputs.SOE]] = math.nan
