"""An EKF on the parameters of a circuit that runs open loop: Taborelli 2016, section 3.3.1."""

import math
from typing import ClassVar, NamedTuple

import numpy as np

from estimators import model, outputs
from estimators.compiled import Array, compiled, inlined
from estimators.filters import kalman
from estimators.interface import Samples
from estimators.method import Method
from estimators.model import Circuit
from estimators.outputs import Reports
from estimators.parts import tracking
from estimators.parts.tracking import clamped

# The parameters: R0 and capacity over their starting values, and the SOC at no counted charge.
GROWTH, CAPACITY, FIRST_SOC = range(3)
_RESTING_C_RATE = 0.02
_FLAT_SLOPE = 0.1  # volts for the whole range of SOC
_SHORTEST_STEP = 0.01


class _Settings(NamedTuple):
    soc_noise: float
    resistance_noise: float
    capacity_noise: float
    voltage_std: float
    error_seconds: float


@inlined
def total_derivatives(theta: Array, charge: float, slope: float, drop: float, out: Array) -> None:
    """Equations 14 to 16. The recursion for the SOC sums to `charge`, in starting capacities."""
    out[GROWTH], out[FIRST_SOC] = drop, slope
    out[CAPACITY] = -slope * charge / theta[CAPACITY] ** 2


@inlined
def _correct_or_hold(
    theta: Array, p: Array, slopes: Array, error: float, noise: float, holds: int, gain: Array
) -> None:
    """Schmidt's update. It holds nothing, the capacity, or with `holds` at 2 the growth too."""
    growth, capacity = theta[GROWTH], theta[CAPACITY]
    of_growth, between, of_capacity = p[GROWTH, GROWTH], p[GROWTH, CAPACITY], p[CAPACITY, CAPACITY]
    kalman.correct(theta, p, slopes, error, noise, gain)
    if holds >= 1:
        theta[CAPACITY], p[CAPACITY, CAPACITY] = capacity, of_capacity
    if holds == 2:
        theta[GROWTH], p[GROWTH, GROWTH] = growth, of_growth
        p[GROWTH, CAPACITY] = p[CAPACITY, GROWTH] = between
    theta[GROWTH] = clamped(theta[GROWTH], tracking.RESISTANCE_RANGE)
    theta[CAPACITY] = clamped(theta[CAPACITY], tracking.CAPACITY_RANGE)


@compiled
def _filter(
    circuit: Circuit,
    samples: Samples,
    state: tuple[Array, ...],
    covariances: Array,
    capacities: Array,
    factors: Array,
    settings: _Settings,
    fields: Array,
) -> None:
    states, memories, parameters, ages = state
    values, decay = np.empty(circuit.grid.shape[2]), np.empty(states.shape[1])
    slopes, gain = np.empty(3), np.empty(3)
    for k in range(len(samples.current)):
        dt, current = samples.interval[k], samples.current[k]
        flowed = 0.0 if samples.gap[k] else current
        seconds = min(dt, kalman.LONGEST_NOISE_SECONDS)
        # Readings within the time for which the model's error lasts count as one.
        readings = max(settings.error_seconds / max(dt, _SHORTEST_STEP), 1.0)
        for cell in range(len(states)):
            x, memory, theta, p = states[cell], memories[cell], parameters[cell], covariances[cell]
            counted = model.soc_change(circuit, flowed, dt, capacities[cell])
            x[0] += counted
            soc, moved = theta[FIRST_SOC] + x[0] / theta[CAPACITY], counted / theta[CAPACITY]
            temperature = samples.temperature[k, cell]
            kalman.read_circuit(circuit, soc, memory, moved, dt, temperature, factors[cell], values)
            kalman.relax(x, values, decay, flowed, dt)
            resting = abs(flowed) < _RESTING_C_RATE * capacities[cell]
            p[GROWTH, GROWTH] += 0.0 if resting else settings.resistance_noise * seconds
            p[CAPACITY, CAPACITY] += settings.capacity_noise * abs(counted)
            p[FIRST_SOC, FIRST_SOC] += settings.soc_noise * seconds
            p[FIRST_SOC, FIRST_SOC] += samples.gap[k] * kalman.GAP_SOC_STD**2
            drop, read_at = model.prompt_voltage(values, current), soc + memory[model.LEAD]
            predicted = kalman.terminal_voltage(x, values, memory, current)
            predicted += (theta[GROWTH] - 1) * drop
            error = samples.voltage[k, cell] - predicted
            ages[cell, GROWTH] += dt
            ages[cell, CAPACITY] += dt
            if not math.isnan(error):
                slope = tracking.slope_of(circuit, model.OCV, read_at, temperature)
                charge = x[0] + memory[model.LEAD] * theta[CAPACITY]
                total_derivatives(theta, charge, slope, drop, slopes)
                holds = 2 if resting else int(slope < _FLAT_SLOPE)
                noise = readings * (settings.voltage_std**2 + values[model.ERROR] ** 2)
                _correct_or_hold(theta, p, slopes, error, noise, holds, gain)
                ages[cell, : 2 - holds] = 0.0
                soc = kalman.within_range(theta[FIRST_SOC] + x[0] / theta[CAPACITY])
                theta[FIRST_SOC] = soc - x[0] / theta[CAPACITY]
            lever, row = -x[0] / theta[CAPACITY] ** 2, fields[k, cell]
            variance = p[FIRST_SOC, FIRST_SOC] + lever * (
                2 * p[FIRST_SOC, CAPACITY] + lever * p[CAPACITY, CAPACITY]
            )
            capacity = theta[CAPACITY] * capacities[cell]
            kalman.report(row, soc, variance, predicted, capacity, values, read_at)
            row[outputs.CAPACITY_STD] = math.sqrt(p[CAPACITY, CAPACITY]) * capacities[cell]
            row[outputs.CAPACITY_HELD] = ages[cell, CAPACITY] >= tracking.HELD_AFTER_SECONDS
            row[outputs.RESISTANCE] = theta[GROWTH] * values[model.R0]
            row[outputs.NEW_RESISTANCE] = values[model.R0] / factors[cell]
            row[outputs.RESISTANCE_STD] = math.sqrt(p[GROWTH, GROWTH]) * values[model.R0]
            row[outputs.RESISTANCE_HELD] = ages[cell, GROWTH] >= tracking.HELD_AFTER_SECONDS


class ParamEkf(Method):
    """The first of a cell's `states` is the charge counted, and the rest are the RC voltages."""

    TUNING: ClassVar[dict[str, float]] = {
        "first_soc_std": 0.2,
        "first_resistance_std": 0.2,  # R0 and capacity are shares of their starting values
        "first_capacity_std": 0.1,
        "soc_noise": 1e-10,  # variance for each second
        "resistance_noise": 1e-6,  # for each second under load
        "capacity_noise": 1e-5,  # for each capacity that flows
        "voltage_std": 0.01,
        "error_seconds": 10.0,
    }
    REPORTS = Reports.CAPACITY | Reports.RESISTANCE

    def allocate(self) -> dict[str, Array]:
        tracking.require_positive(self.tuning)
        self._settings = _Settings(*(self.tuning[key] for key in _Settings._fields))
        stds = [self.tuning[f"first_{name}_std"] for name in ("resistance", "capacity", "soc")]
        return {
            "states": np.zeros((self.cells, 1 + self.pairs)),
            "memories": np.zeros((self.cells, model.MEMORY)),
            "parameters": np.ones((self.cells, 3)),
            "covariances": np.tile(np.diag(np.square(stds)), (self.cells, 1, 1)),
            "ages": np.full((self.cells, 2), tracking.HELD_AFTER_SECONDS),
        }

    def begin(self, socs: Array, samples: Samples) -> None:
        self.state["parameters"][:, FIRST_SOC] = socs
        self.state["memories"][:, model.LOOP] = [model.likely_hysteresis(soc) for soc in socs]

    def run(self, samples: Samples, fields: Array, own: Array) -> None:
        state = self.state
        arrays = (state["states"], state["memories"], state["parameters"], state["ages"])
        starts = (self.capacities, self.factors)
        _filter(
            self.circuit, samples, arrays, state["covariances"], *starts, self._settings, fields
        )
