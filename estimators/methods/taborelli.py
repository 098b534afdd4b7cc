"""The adaptive EKF of Taborelli 2016, alone and with its least-squares capacity."""

import math
from typing import Any, ClassVar

import numpy as np

from estimators import model, outputs
from estimators.compiled import Array, compiled
from estimators.filters import kalman
from estimators.filters.kalman import SOC, Noises
from estimators.interface import Samples
from estimators.methods.ekf import Ekf
from estimators.model import CellMemory, Circuit
from estimators.outputs import Reports
from estimators.parts import least_squares_capacity, tracking, window_noise
from estimators.parts.least_squares_capacity import SlopeFit, SlopeFitSettings
from estimators.parts.window_noise import RunningSum
from estimators.records import Records, numbers_of
from profiles.errors import InputError

_CAPACITY_TUNING = {
    "window_high_soc": 0.8,
    "window_low_soc": 0.4,
    "first_capacity_std": 0.1,  # this and the next are shares of the capacity
    "max_capacity_std": 0.1,
}


@compiled
def _filter(
    circuit: Circuit,
    samples: Samples,
    states: Array,
    covariances: Array,
    memories: Records[CellMemory],
    sums: Records[RunningSum],
    squares: Array,
    fits: Records[SlopeFit],
    residuals: Array,
    factors: Array,
    noises: Noises,
    settings: SlopeFitSettings,
    fields: Array,
) -> None:
    """Runs the adaptive EKF over the samples, and fits the capacity if `fields` has room for it."""
    soc_noise, rc_noise, voltage_noise = noises
    cells, size = states.shape
    fits_capacity = fields.shape[2] > outputs.BASIC_FIELDS
    values = np.empty(circuit.grid.shape[2])
    slopes = np.ones(size)
    decay = np.empty(size)
    gain = np.empty(size)
    for k in range(len(samples.current)):
        dt = samples.interval[k]
        current = samples.current[k]
        gap = samples.gap[k]
        flowed = 0.0 if gap else current
        for cell in range(cells):
            x = states[cell]
            p = covariances[cell]
            memory = memories[cell]
            fit = fits[cell]
            temperature = samples.temperature[k, cell]
            row = fields[k, cell]

            read_before = x[SOC] + memory.lead
            moved = model.soc_change(circuit, flowed, dt, fit.capacity)
            x[SOC] += moved
            kalman.read_circuit(
                circuit, x[SOC], memory, moved, dt, temperature, factors[cell], values
            )
            read_at = x[SOC] + memory.lead
            kalman.relax(x, values, decay, flowed, dt)
            kalman.predict_covariance(p, decay, soc_noise, rc_noise, dt, gap)
            predicted = kalman.terminal_voltage(x, values, memory, current)

            innovation = samples.voltage[k, cell] - predicted
            soc_variance = p[SOC, SOC]
            unexplained = 0.0  # the change of voltage since the last reading, less the model's
            weight = 0.0
            if not math.isnan(innovation):
                slopes[SOC] = values[model.OCV_SLOPE]
                variance = kalman.correct(x, p, slopes, innovation, voltage_noise, gain)
                x[SOC] = kalman.within_range(x[SOC])
                soc_variance = p[SOC, SOC]
                mean_square = window_noise.add_innovation(sums[cell], squares[cell], innovation)
                window_noise.add_noise(p, gain, mean_square)
                unexplained = innovation - residuals[cell]
                weight = abs(moved)
                residuals[cell] = innovation * voltage_noise / variance

            if fits_capacity:
                r0_slope = tracking.slope_of(circuit, model.R0, read_at, temperature)
                slope = values[model.OCV_SLOPE] + factors[cell] * current * r0_slope
                fall = slope * (read_at - read_before)
                fit.age += dt
                if gap:
                    least_squares_capacity.abandon(fit)
                least_squares_capacity.collect(
                    fit, settings, x[SOC], unexplained + fall, fall * fit.capacity, weight
                )
                row[outputs.CAPACITY_STD] = fit.capacity_std
                row[outputs.CAPACITY_HELD] = fit.age >= tracking.HELD_AFTER_SECONDS
            kalman.report(row, x[SOC], soc_variance, predicted, fit.capacity, values, read_at)


class Aekf(Ekf):
    """The EKF with a process noise that follows the innovations (section 4.2)."""

    TUNING: ClassVar[dict[str, float]] = {
        "first_soc_std": 0.2,
        "soc_noise": 1e-11,  # floors under the adapted noise, which has rank one
        "rc_noise": 1e-10,
        "voltage_std": 0.0216,  # the paper's R
        "window": 50,  # readings
    }

    def allocate(self) -> dict[str, Array]:
        tuning = _CAPACITY_TUNING | self.tuning
        tracking.require_positive(tuning)
        if not tuning["window_low_soc"] < tuning["window_high_soc"] < 1:
            raise InputError(
                "window_high_soc must lie between window_low_soc and 1. Check the tuning."
            )
        self._settings = tracking.settings_from(SlopeFitSettings, tuning)
        self._windows = window_noise.allocate(self.cells, float(tuning["window"]))
        self._fits = least_squares_capacity.allocate(self.capacities, tuning["first_capacity_std"])
        self._residuals = np.zeros(self.cells)  # what each last correction left of its innovation
        return super().allocate() | {
            "fits": numbers_of(self._fits),
            "residuals": self._residuals,
        }

    def run(self, samples: Samples, fields: Array, own: Array) -> None:
        _filter(
            self.circuit,
            samples,
            *self.filters,
            *self._windows,
            self._fits,
            self._residuals,
            self.factors,
            self.noises,
            self._settings,
            fields,
        )

    def save(self) -> dict[str, Any]:
        return super().save() | {"windows": window_noise.save(self._windows)}

    def restore(self, saved: dict[str, Any]) -> None:
        super().restore(saved)
        window_noise.restore(self._windows, saved["windows"])


class AekfQ(Aekf):
    """`Aekf` with a capacity from each discharge through an SOC window (sections 5 and 5.1)."""

    TUNING: ClassVar[dict[str, float]] = Aekf.TUNING | _CAPACITY_TUNING
    REPORTS = Reports.CAPACITY
