"""The adaptive EKF of Taborelli 2016, alone and with its least-squares capacity."""

import math
from typing import ClassVar

import numpy as np

from estimators import model, outputs
from estimators.compiled import Array, compiled
from estimators.filters import kalman
from estimators.interface import Samples
from estimators.methods.ekf import Ekf
from estimators.model import Circuit
from estimators.outputs import Reports
from estimators.parts import least_squares_capacity as capacity_fit
from estimators.parts import window_noise
from estimators.parts.tracking import HELD_AFTER_SECONDS, require_positive, slope_of
from profiles.errors import InputError


@compiled
def _filter(
    circuit: Circuit,
    samples: Samples,
    state: tuple[Array, ...],
    covariances: Array,
    residuals: Array,
    factors: Array,
    noises: tuple[float, float, float],
    settings: capacity_fit.Settings,
    fields: Array,
) -> None:
    states, memories, windows, fits = state
    (cells, size), (soc_noise, rc_noise, voltage_noise) = states.shape, noises
    values, slopes = np.empty(circuit.grid.shape[2]), np.ones(size)
    decay, gain = np.empty(size), np.empty(size)
    for k in range(len(samples.current)):
        dt, current = samples.interval[k], samples.current[k]
        flowed = 0.0 if samples.gap[k] else current
        for cell in range(cells):
            x, p, memory, fit = states[cell], covariances[cell], memories[cell], fits[cell]
            capacity, temperature = fit[capacity_fit.CAPACITY], samples.temperature[k, cell]
            before, row = x[0] + memory[model.LEAD], fields[k, cell]
            moved = model.soc_change(circuit, flowed, dt, capacity)
            x[0] += moved
            kalman.read_circuit(
                circuit, x[0], memory, moved, dt, temperature, factors[cell], values
            )
            kalman.relax(x, values, decay, flowed, dt)
            kalman.spread(p, decay, soc_noise, rc_noise, dt, samples.gap[k])
            predicted = kalman.terminal_voltage(x, values, memory, current)
            read_at, innovation = x[0] + memory[model.LEAD], samples.voltage[k, cell] - predicted
            surprise = weight = 0.0
            soc_variance = p[0, 0]
            if not math.isnan(innovation):
                slopes[0] = values[model.OCV_SLOPE]
                variance = kalman.correct(x, p, slopes, innovation, voltage_noise, gain)
                x[0], soc_variance = kalman.within_range(x[0]), p[0, 0]
                window_noise.add_noise(p, gain, window_noise.mean_square(windows[cell], innovation))
                # The measured change of voltage since the last reading, less the model's.
                surprise, weight = innovation - residuals[cell], abs(moved)
                residuals[cell] = innovation * voltage_noise / variance
            if len(row) > outputs.BASIC_FIELDS:
                slope = factors[cell] * current * slope_of(circuit, model.R0, read_at, temperature)
                fall = (values[model.OCV_SLOPE] + slope) * (read_at - before)
                fit[capacity_fit.AGE] += dt
                if samples.gap[k]:
                    capacity_fit.abandon(fit)
                capacity_fit.collect(fit, settings, x[0], surprise + fall, fall * capacity, weight)
                row[outputs.CAPACITY_STD] = fit[capacity_fit.STD]
                row[outputs.CAPACITY_HELD] = fit[capacity_fit.AGE] >= HELD_AFTER_SECONDS
            capacity = fit[capacity_fit.CAPACITY]
            kalman.report(row, x[0], soc_variance, predicted, capacity, values, read_at)


_CAPACITY_TUNING = {
    "window_high_soc": 0.8,
    "window_low_soc": 0.4,
    "first_capacity_std": 0.1,  # this and the next are shares of the capacity
    "max_capacity_std": 0.1,
}


class Aekf(Ekf):
    """Section 4.2: the process noise follows the innovations."""

    TUNING: ClassVar[dict[str, float]] = {
        "first_soc_std": 0.2,
        "soc_noise": 1e-11,  # floors under the adapted noise, which has rank one
        "rc_noise": 1e-10,
        "voltage_std": 0.0216,  # the paper's R
        "window": 50,  # readings
    }

    def allocate(self) -> dict[str, Array]:
        tuning = _CAPACITY_TUNING | self.tuning
        require_positive(tuning)
        if not tuning["window_low_soc"] < tuning["window_high_soc"] < 1:
            raise InputError(
                "window_high_soc must lie between window_low_soc and 1. Check the tuning."
            )
        self._settings = capacity_fit.Settings(*(tuning[k] for k in capacity_fit.Settings._fields))
        return super().allocate() | {
            "windows": window_noise.allocate(self.cells, float(tuning["window"])),
            "fits": capacity_fit.allocate(self.capacities, tuning["first_capacity_std"]),
            "residuals": np.zeros(self.cells),
        }

    def run(self, samples: Samples, fields: Array, own: Array) -> None:
        state = self.state
        _filter(
            self.circuit,
            samples,
            (state["states"], state["memories"], state["windows"], state["fits"]),
            state["covariances"],
            state["residuals"],
            self.factors,
            self.noises,
            self._settings,
            fields,
        )


class AekfQ(Aekf):
    """Sections 5 and 5.1: each discharge through the SOC window gives the filter a capacity."""

    TUNING: ClassVar[dict[str, float]] = Aekf.TUNING | _CAPACITY_TUNING
    REPORTS = Reports.CAPACITY
