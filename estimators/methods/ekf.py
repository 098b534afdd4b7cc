"""The extended Kalman filter on the equivalent circuit, and charge counting, its open loop."""

import math
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from estimators import model, outputs
from estimators.anchors import ANCHORED_STD, Anchors, anchored_soc, anchors_of
from estimators.compiled import Array, compiled
from estimators.filters import kalman, kalman_batch
from estimators.filters.kalman import SOC, Noises
from estimators.interface import Samples
from estimators.method import Method
from estimators.model import CellMemory, Circuit
from estimators.records import Records, new_records, numbers_of


class CircuitFilters(NamedTuple):
    """A Kalman filter on each cell's circuit. `kalman` names the states.

    Kernels take the fields one by one: a named tuple adds half a microsecond to each call.
    """

    states: Array  # [cell, state]
    covariances: Array  # [cell, state, state]
    memories: Records[CellMemory]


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
    """Runs the EKF over the samples, on all cells at once."""
    soc_noise, rc_noise, voltage_noise = noises
    cells = len(capacities)
    x = states.T.copy()
    p = covariances.transpose(1, 2, 0).copy()
    values = np.empty((cells, circuit.grid.shape[2]))
    decay = np.ones_like(x)
    slopes = np.ones_like(x)
    gain = np.empty_like(x)
    predicted = np.empty(cells)
    read_at = np.empty(cells)
    innovations = np.empty(cells)
    weights = np.empty(cells)
    variances = np.empty(cells)
    for k in range(len(samples.current)):
        dt = samples.interval[k]
        current = samples.current[k]
        flowed = 0.0 if samples.gap[k] else current
        for cell in range(cells):
            own = values[cell]
            memory = memories[cell]
            temperature = samples.temperature[k, cell]
            moved = model.soc_change(circuit, flowed, dt, capacities[cell])
            soc = x[SOC, cell] + moved
            x[SOC, cell] = soc
            kalman.read_circuit(circuit, soc, memory, moved, dt, temperature, factors[cell], own)
            read_at[cell] = soc + memory.lead
            slopes[SOC, cell] = own[model.OCV_SLOPE]
            predicted[cell] = model.open_circuit(own, memory) + model.instantaneous_voltage(
                own, current
            )
        kalman_batch.relax(x, values, decay, flowed, dt, predicted)
        kalman_batch.predict_covariance(p, decay, soc_noise, rc_noise, dt, samples.gap[k])
        for cell in range(cells):
            innovations[cell] = samples.voltage[k, cell] - predicted[cell]
            is_usable = voltage_noise < math.inf and not math.isnan(innovations[cell])
            weights[cell] = 1.0 if is_usable else 0.0
        kalman_batch.correct(x, p, slopes, innovations, voltage_noise, weights, variances, gain)
        for cell in range(cells):
            if weights[cell]:
                x[SOC, cell] = kalman.within_range(x[SOC, cell])
            kalman.report(
                fields[k, cell],
                x[SOC, cell],
                p[SOC, SOC, cell],
                predicted[cell],
                capacities[cell],
                values[cell],
                read_at[cell],
            )
    for cell in range(cells):
        for i in range(len(x)):
            states[cell, i] = x[i, cell]
            for j in range(len(x)):
                covariances[cell, i, j] = p[i, j, cell]


@compiled
def _anchor(anchors: Anchors, samples: Samples, filters: CircuitFilters, fields: Array) -> None:
    """Moves counted SOCs to 1 or 0 wherever one cell shows the pack to be full or empty."""
    cells = len(filters.states)
    soc_shifts = np.zeros(cells)
    variance_shifts = np.zeros(cells)
    for k in range(len(samples.current)):
        known = math.nan
        for cell in range(cells):
            if math.isnan(known):
                voltage = samples.voltage[k, cell]
                temperature = samples.temperature[k, cell]
                known = anchored_soc(anchors, samples.current[k], voltage, temperature)
        for cell in range(cells):
            row = fields[k, cell]
            variance = row[outputs.SOC_STD] ** 2
            if not math.isnan(known):
                soc_shifts[cell] = known - row[outputs.SOC]
                variance_shifts[cell] = ANCHORED_STD**2 - variance
            row[outputs.SOC] += soc_shifts[cell]
            row[outputs.SOC_STD] = math.sqrt(variance + variance_shifts[cell])
    for cell in range(cells):
        filters.states[cell, SOC] += soc_shifts[cell]
        filters.covariances[cell, SOC, SOC] += variance_shifts[cell]


class Ekf(Method):
    """The EKF on the SOC and the RC voltages, with as many RC pairs as the cell has.

    It follows section 4.1 of both Taborelli 2016 and Klintberg 2018.
    """

    TUNING: ClassVar[dict[str, float]] = {
        "first_soc_std": 0.2,
        "soc_noise": 1e-9,  # variance for each second
        "rc_noise": 1e-8,  # V^2 for each second
        "voltage_std": 0.01,
    }

    def allocate(self) -> dict[str, Array]:
        tuning = self.tuning
        size = 1 + self.pairs
        self.noises = (tuning["soc_noise"], tuning["rc_noise"], self._voltage_noise())
        self.filters = CircuitFilters(
            states=np.zeros((self.cells, size)),
            covariances=np.zeros((self.cells, size, size)),
            memories=new_records(CellMemory, self.cells),
        )
        self.filters.covariances[:, SOC, SOC] = tuning["first_soc_std"] ** 2
        return {
            "states": self.filters.states,
            "covariances": self.filters.covariances,
            "memories": numbers_of(self.filters.memories),
        }

    def begin(self, socs: Array, samples: Samples) -> None:
        self.filters.states[:, SOC] = socs
        model.guess_hysteresis(self.filters.memories, socs)

    def run(self, samples: Samples, fields: Array, own: Array) -> None:
        _filter(
            self.circuit, samples, *self.filters, self.capacities, self.factors, self.noises, fields
        )

    def _voltage_noise(self) -> float:
        return self.tuning["voltage_std"] ** 2


class Coulomb(Ekf):
    """Counts charge from the first guess, or for a cell with no model from full or empty."""

    @cached_property
    def _anchors(self) -> Anchors:
        return anchors_of(self.cell)

    def _voltage_noise(self) -> float:
        return math.inf  # so that no reading corrects the count

    def run(self, samples: Samples, fields: Array, own: Array) -> None:
        super().run(samples, fields, own)
        if self.cell.model is None:
            _anchor(self._anchors, samples, self.filters, fields)
            fields[:, :, [outputs.PREDICTED_VOLTAGE, outputs.RESISTANCE, outputs.SOE]] = math.nan
