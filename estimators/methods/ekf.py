"""The extended Kalman filter on the equivalent circuit, and charge counting, its open loop."""

import math
from typing import ClassVar

import numpy as np

from estimators import kalman, model, outputs
from estimators.compiled import Array, compiled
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
    (cells, size), (soc_noise, rc_noise, voltage_noise) = states.shape, noises
    values, decay, gain, slopes = (
        np.empty(circuit.grid.shape[2]),
        np.empty(size),
        np.empty(size),
        np.ones(size),
    )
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
            predicted, read_at = (
                kalman.terminal_voltage(x, values, memory, current),
                x[0] + memory[model.LEAD],
            )
            innovation = samples.voltage[k, cell] - predicted
            if voltage_noise < math.inf and not math.isnan(innovation):
                slopes[0] = values[model.OCV_SLOPE]
                kalman.correct(x, p, slopes, innovation, voltage_noise, gain)
                x[0] = kalman.within_range(x[0])
            kalman.report(
                fields[k, cell], x[0], p[0, 0], predicted, capacities[cell], values, read_at
            )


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
    """Counts charge from the first guess, and never corrects it."""

    @property
    def noises(self) -> tuple[float, float, float]:
        return self.tuning["soc_noise"], self.tuning["rc_noise"], math.inf

    def run(self, samples: Samples, fields: Array, own: Array) -> None:
        super().run(samples, fields, own)
        if self.cell.model is None:
            fields[:, :, [outputs.PREDICTED_VOLTAGE, outputs.RESISTANCE, outputs.SOE]] = math.nan
