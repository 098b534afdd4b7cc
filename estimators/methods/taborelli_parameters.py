"""An EKF on the parameters of a circuit that runs open loop: Taborelli 2016, section 3.3.1.

`theta` is the paper's vector of parameters, and `p` its covariance.
"""

import math
from typing import ClassVar, NamedTuple

import numpy as np

from estimators import model, outputs
from estimators.compiled import Array, compiled, inlined
from estimators.filters import kalman
from estimators.interface import Samples
from estimators.method import Method
from estimators.model import CellMemory, Circuit
from estimators.outputs import Reports
from estimators.parts import tracking
from estimators.parts.tracking import COUNTED, HELD_AFTER_SECONDS, clamped
from estimators.records import Records, StateRecord, new_records, numbers_of

# The entries of `theta`.
GROWTH = 0  # R0 over its starting value
CAPACITY = 1  # over its starting value
FIRST_SOC = 2  # the SOC at no counted charge
PARAMETERS = 3

_RESTING_C_RATE = 0.02  # below this, R0 and the capacity are held
_FLAT_SLOPE = 0.1  # V for the whole range of SOC; on a flatter OCV the capacity is held
_SHORTEST_STEP = 0.01  # s; a shorter interval counts as this long


class _ParamEkfSettings(NamedTuple):
    """The tuning of `ParamEkf`."""

    soc_noise: float
    resistance_noise: float
    capacity_noise: float
    voltage_std: float
    error_seconds: float


class ParameterAges(StateRecord):
    """The seconds since each parameter was last corrected."""

    growth: float
    capacity: float


class _ParamEkfState(NamedTuple):
    """All that changes from sample to sample. The first axis of each is the cell."""

    states: Array  # the charge COUNTED, and then the RC voltages
    memories: Records[CellMemory]
    parameters: Array
    covariances: Array
    ages: Records[ParameterAges]


@compiled
def _filter(
    circuit: Circuit,
    samples: Samples,
    state: _ParamEkfState,
    capacities: Array,
    factors: Array,
    settings: _ParamEkfSettings,
    fields: Array,
) -> None:
    """Runs the circuit open loop over the samples, and corrects its parameters."""
    cells, size = state.states.shape
    values = np.empty(circuit.grid.shape[2])
    decay = np.empty(size)
    slopes = np.empty(PARAMETERS)
    gain = np.empty(PARAMETERS)
    for k in range(len(samples.current)):
        dt = samples.interval[k]
        current = samples.current[k]
        flowed = 0.0 if samples.gap[k] else current
        noise_seconds = min(dt, kalman.LONGEST_NOISE_SECONDS)
        # Readings within the time for which the model's error lasts count as one.
        readings = max(settings.error_seconds / max(dt, _SHORTEST_STEP), 1.0)
        for cell in range(cells):
            x = state.states[cell]
            memory = state.memories[cell]
            theta = state.parameters[cell]
            p = state.covariances[cell]
            ages = state.ages[cell]
            temperature = samples.temperature[k, cell]

            counted = model.soc_change(circuit, flowed, dt, capacities[cell])
            x[COUNTED] += counted
            soc = theta[FIRST_SOC] + x[COUNTED] / theta[CAPACITY]
            moved = counted / theta[CAPACITY]
            kalman.read_circuit(circuit, soc, memory, moved, dt, temperature, factors[cell], values)
            read_at = soc + memory.lead
            kalman.relax(x, values, decay, flowed, dt)
            drop = model.instantaneous_voltage(values, current)
            predicted = kalman.terminal_voltage(x, values, memory, current)
            predicted += (theta[GROWTH] - 1) * drop

            is_resting = abs(flowed) < _RESTING_C_RATE * capacities[cell]
            if not is_resting:
                p[GROWTH, GROWTH] += settings.resistance_noise * noise_seconds
            p[CAPACITY, CAPACITY] += settings.capacity_noise * abs(counted)
            p[FIRST_SOC, FIRST_SOC] += settings.soc_noise * noise_seconds
            if samples.gap[k]:
                p[FIRST_SOC, FIRST_SOC] += kalman.GAP_SOC_STD**2
            ages.growth += dt
            ages.capacity += dt

            innovation = samples.voltage[k, cell] - predicted
            if not math.isnan(innovation):
                slope = tracking.slope_of(circuit, model.OCV, read_at, temperature)
                charge = x[COUNTED] + memory.lead * theta[CAPACITY]
                total_derivatives(theta, charge, slope, drop, slopes)
                noise = readings * (settings.voltage_std**2 + values[model.ERROR] ** 2)
                is_flat = slope < _FLAT_SLOPE
                _correct(theta, p, ages, slopes, innovation, noise, is_resting, is_flat, gain)
                soc = kalman.within_range(theta[FIRST_SOC] + x[COUNTED] / theta[CAPACITY])
                theta[FIRST_SOC] = soc - x[COUNTED] / theta[CAPACITY]

            row = fields[k, cell]
            variance = _soc_variance(theta, p, x[COUNTED])
            capacity = theta[CAPACITY] * capacities[cell]
            kalman.report(row, soc, variance, predicted, capacity, values, read_at)
            row[outputs.CAPACITY_STD] = math.sqrt(p[CAPACITY, CAPACITY]) * capacities[cell]
            row[outputs.CAPACITY_HELD] = ages.capacity >= HELD_AFTER_SECONDS
            row[outputs.RESISTANCE] = theta[GROWTH] * values[model.R0]
            row[outputs.NEW_RESISTANCE] = values[model.R0] / factors[cell]
            row[outputs.RESISTANCE_STD] = math.sqrt(p[GROWTH, GROWTH]) * values[model.R0]
            row[outputs.RESISTANCE_HELD] = ages.growth >= HELD_AFTER_SECONDS


@inlined
def total_derivatives(theta: Array, charge: float, slope: float, drop: float, out: Array) -> None:
    """Fills `out` with the voltage's derivatives by the parameters (equations 14 to 16).

    The recursion for the SOC sums to `charge`, in starting capacities.
    """
    out[GROWTH] = drop
    out[CAPACITY] = -slope * charge / theta[CAPACITY] ** 2
    out[FIRST_SOC] = slope


@inlined
def _correct(
    theta: Array,
    p: Array,
    ages: ParameterAges,
    slopes: Array,
    innovation: float,
    noise: float,
    is_resting: bool,
    is_flat: bool,
    gain: Array,
) -> None:
    """Makes Schmidt's update, which holds the capacity on a flat OCV, and at rest R0 as well."""
    growth = theta[GROWTH]
    capacity = theta[CAPACITY]
    growth_variance = p[GROWTH, GROWTH]
    capacity_variance = p[CAPACITY, CAPACITY]
    covariance = p[GROWTH, CAPACITY]
    kalman.correct(theta, p, slopes, innovation, noise, gain)
    if is_resting or is_flat:
        theta[CAPACITY] = capacity
        p[CAPACITY, CAPACITY] = capacity_variance
    else:
        ages.capacity = 0.0
    if is_resting:
        theta[GROWTH] = growth
        p[GROWTH, GROWTH] = growth_variance
        p[GROWTH, CAPACITY] = covariance
        p[CAPACITY, GROWTH] = covariance
    else:
        ages.growth = 0.0
    theta[GROWTH] = clamped(theta[GROWTH], tracking.RESISTANCE_RANGE)
    theta[CAPACITY] = clamped(theta[CAPACITY], tracking.CAPACITY_RANGE)


@inlined
def _soc_variance(theta: Array, p: Array, counted: float) -> float:
    by_capacity = -counted / theta[CAPACITY] ** 2
    added = by_capacity * (2 * p[FIRST_SOC, CAPACITY] + by_capacity * p[CAPACITY, CAPACITY])
    return float(p[FIRST_SOC, FIRST_SOC] + added)


class ParamEkf(Method):
    """Counts charge, and corrects R0, the capacity and the first SOC by an EKF."""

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
        tuning = self.tuning
        tracking.require_positive(tuning)
        self._settings = tracking.settings_from(_ParamEkfSettings, tuning)
        stds = np.empty(PARAMETERS)
        stds[GROWTH] = tuning["first_resistance_std"]
        stds[CAPACITY] = tuning["first_capacity_std"]
        stds[FIRST_SOC] = tuning["first_soc_std"]
        state = _ParamEkfState(
            states=np.zeros((self.cells, 1 + self.pairs)),
            memories=new_records(CellMemory, self.cells),
            parameters=np.ones((self.cells, PARAMETERS)),
            covariances=np.tile(np.diag(np.square(stds)), (self.cells, 1, 1)),
            ages=new_records(ParameterAges, self.cells),
        )
        for ages in state.ages:
            ages.growth = HELD_AFTER_SECONDS
            ages.capacity = HELD_AFTER_SECONDS
        self._state = state
        return {
            "states": state.states,
            "memories": numbers_of(state.memories),
            "parameters": state.parameters,
            "covariances": state.covariances,
            "ages": numbers_of(state.ages),
        }

    def begin(self, socs: Array, samples: Samples) -> None:
        self._state.parameters[:, FIRST_SOC] = socs
        model.guess_hysteresis(self._state.memories, socs)

    def run(self, samples: Samples, fields: Array, own: Array) -> None:
        _filter(
            self.circuit,
            samples,
            self._state,
            self.capacities,
            self.factors,
            self._settings,
            fields,
        )
