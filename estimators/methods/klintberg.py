"""The EKF with separate estimators of R0, the fast pair and capacity: Klintberg 2018, 4 and 5."""

import math
from typing import ClassVar, NamedTuple

import numpy as np

from estimators import model, outputs
from estimators.compiled import Array, compiled, inlined
from estimators.filters import kalman
from estimators.interface import Health, Samples
from estimators.methods.ekf import Ekf
from estimators.model import Circuit
from estimators.outputs import Reports
from estimators.parts import dead_zone_rls, fast_pair, tracking
from estimators.parts import two_point_capacity as two_point
from profiles.errors import InputError

# Of the string: what the RLS shares, and the clocks.
_RLS_P, _LAST_CURRENT, _STEP, _SINCE_LOAD, _SINCE_POINT = range(5)
# Of each cell. The last four are sums over the readings since the last SOC point.
_ADDED_OHMS, _LAST_VOLTAGE, _JUMP, _SINCE_UPDATE = range(4)
_READINGS, _RESIDUAL, _OVERPOTENTIAL, _SLOPE = range(4, 8)
_LONGEST_STEP_SECONDS = 10.0  # across more, a change of voltage says little of R0
_EXCITED_TIME_CONSTANTS = 3.0
_POINT_SECONDS = 30.0
_RESTING_C_RATE = 0.02
_OVERPOTENTIAL_ERROR = 0.1  # the share of it that the model may have wrong
_LEAST_SLOPE = 1e-3
_NEVER = 1e9  # seconds


class _Settings(NamedTuple):
    soc_noise: float
    rc_noise: float
    voltage_std: float
    dead_zone: float
    forgetting: float
    step_seconds: float
    pair_voltage_std: float
    pair_std: float
    ocv_std: float
    current_std: float
    rest_seconds: float


@inlined
def _adapt(values: Array, series_ohms: float, tracker: Array) -> None:
    values[model.R0] = series_ohms
    values[model.PAIRS] *= math.exp(tracker[fast_pair.PARAMETERS, fast_pair.LOG_R])
    values[model.PAIRS + 1] *= math.exp(tracker[fast_pair.PARAMETERS, fast_pair.LOG_TAU])


@compiled
def _filter(
    circuit: Circuit,
    samples: Samples,
    state: tuple[Array, ...],
    cubes: tuple[Array, ...],
    lists: tuple[Array, ...],
    rated: float,
    settings: _Settings,
    capacity_settings: two_point.Settings,
    fields: Array,
) -> None:
    (states, memories, notes, points), (covariances, trackers) = state, cubes
    shared, string, capacities, factors = lists
    values, slopes, socs = np.empty(circuit.grid.shape[2]), np.ones(3), np.empty(len(states))
    decay, gain, noise = np.empty(3), np.empty(3), settings.voltage_std**2
    for k in range(len(samples.current)):
        dt, current, gap = samples.interval[k], samples.current[k], samples.gap[k]
        flowed = 0.0 if gap else current
        step = 0.0 if gap or dt > _LONGEST_STEP_SECONDS else current - shared[_LAST_CURRENT]
        step = 0.0 if math.isnan(step) else step  # the first sample has none before it
        # A logger's voltage can trail its current by a sample, so both steps are low-passed.
        kept = math.exp(-dt / settings.step_seconds)
        shared[_STEP] = kept * shared[_STEP] + step
        step_gain, shared[_RLS_P] = dead_zone_rls.shared_gain(
            shared[_RLS_P], shared[_STEP], settings.dead_zone * rated, settings.forgetting
        )
        shared[_LAST_CURRENT] = current
        for cell in range(len(states)):
            x, p, memory, note = states[cell], covariances[cell], memories[cell], notes[cell]
            tracker, row, voltage = trackers[cell], fields[k, cell], samples.voltage[k, cell]
            before, pairs_before = x[0] + memory[model.LEAD], x[1] + x[2]
            moved = model.soc_change(circuit, flowed, dt, capacities[cell])
            x[0] += moved
            temperature = samples.temperature[k, cell]
            kalman.read_circuit(
                circuit, x[0], memory, moved, dt, temperature, factors[cell], values
            )
            read_at, first_ohms = x[0] + memory[model.LEAD], values[model.R0]
            # What is added to R0 is what the steps in this voltage show.
            unexplained = voltage - model.prompt_voltage(values, current)
            series_ohms = tracking.clamped(
                first_ohms + note[_ADDED_OHMS], tracking.RESISTANCE_RANGE, first_ohms
            )
            _adapt(values, series_ohms, tracker)
            kalman.relax(x, values, decay, flowed, dt)
            kalman.spread(p, decay, settings.soc_noise, settings.rc_noise, dt, gap)
            ohms, tau = values[model.PAIRS], values[model.PAIRS + 1]
            fast_pair.advance(tracker, ohms, tau, flowed, dt)
            predicted = kalman.terminal_voltage(x, values, memory, current)
            slopes[0] = values[model.OCV_SLOPE]
            drift = x[1] + x[2] - pairs_before + slopes[0] * (read_at - before)
            jump, note[_LAST_VOLTAGE] = unexplained - note[_LAST_VOLTAGE] - drift, unexplained
            note[_SINCE_UPDATE] += dt
            seen = not (math.isnan(jump) or gap or dt > _LONGEST_STEP_SECONDS)
            note[_JUMP] = kept * note[_JUMP] + (jump if seen else note[_ADDED_OHMS] * step)
            if step_gain and seen:
                note[_ADDED_OHMS] = dead_zone_rls.updated(
                    note[_ADDED_OHMS], step_gain, note[_JUMP], shared[_STEP]
                )
                note[_SINCE_UPDATE] = 0.0
            if not math.isnan(voltage):
                innovation = voltage - predicted
                residual = innovation * noise
                residual /= kalman.correct(x, p, slopes, innovation, noise, gain)
                x[0] = kalman.within_range(x[0])
                excited = note[_SINCE_UPDATE] < _EXCITED_TIME_CONSTANTS * tau
                pair_noise, desired = settings.pair_voltage_std**2, settings.pair_std**2
                fast_pair.observe(tracker, x[1] + residual, excited, pair_noise, desired)
                note[_READINGS] += 1
                note[_RESIDUAL] += residual
                note[_OVERPOTENTIAL] += abs(predicted - model.open_circuit(values, memory))
                note[_SLOPE] += slopes[0]
            kalman.report(row, x[0], p[0, 0], predicted, capacities[cell], values, read_at)
            row[outputs.CAPACITY_STD] = math.sqrt(string[two_point.VARIANCE]) * capacities[cell]
            row[outputs.CAPACITY_HELD] = string[two_point.AGE] + dt >= tracking.HELD_AFTER_SECONDS
            row[outputs.NEW_RESISTANCE] = first_ohms / factors[cell]
            row[outputs.RESISTANCE_STD] = math.sqrt(shared[_RLS_P] * noise)
            row[outputs.RESISTANCE_HELD] = note[_SINCE_UPDATE] >= tracking.HELD_AFTER_SECONDS
            for i in range(4):
                row[outputs.R1 + i] = values[model.PAIRS + i]
        string[two_point.AGE] += dt
        string[two_point.CHARGE] += model.soc_change(circuit, flowed, dt, 1.0)
        string[two_point.CHARGE_VARIANCE] += (settings.current_std * rated * dt / 3600) ** 2
        loaded = gap or abs(current) > _RESTING_C_RATE * rated
        shared[_SINCE_LOAD] = 0.0 if loaded else shared[_SINCE_LOAD] + dt
        shared[_SINCE_POINT] += dt
        if gap:  # charge cannot be counted across it
            two_point.abandon(string)
            shared[_SINCE_POINT] = -_POINT_SECONDS
        elif shared[_SINCE_POINT] >= _POINT_SECONDS:
            shared[_SINCE_POINT] = 0.0
            variance = _read_socs(states, notes, settings.ocv_std, socs)
            rested = shared[_SINCE_LOAD] >= settings.rest_seconds
            if not math.isnan(variance):
                two_point.offer(
                    string, capacity_settings, socs, variance, rested, points, capacities
                )
        if shared[_SINCE_POINT] <= 0:
            notes[:, _READINGS:] = 0.0


@inlined
def _read_socs(states: Array, notes: Array, ocv_std: float, socs: Array) -> float:
    """Each cell's SOC at the OCV that its recent readings imply. Gives their mean variance."""
    total = read = 0.0
    for cell in range(len(socs)):
        count, socs[cell] = notes[cell, _READINGS], math.nan
        if count:
            slope = max(notes[cell, _SLOPE] / count, _LEAST_SLOPE)
            socs[cell] = states[cell, 0] + notes[cell, _RESIDUAL] / count / slope
            under_load = _OVERPOTENTIAL_ERROR * notes[cell, _OVERPOTENTIAL] / count
            total += (ocv_std**2 + under_load**2) / slope**2
            read += 1
    return total / read if read else math.nan


class DualRls(Ekf):
    """The gains for R0 and for capacity are worked out once for the whole string."""

    TUNING: ClassVar[dict[str, float]] = Ekf.TUNING | {
        "dead_zone": 0.2,  # a step of current, in C
        "forgetting": 0.995,
        "step_seconds": 1.0,
        "first_resistance_std": 0.5,  # the stds of R0, the pair and capacity are shares
        "first_pair_std": 0.2,
        "pair_std": 0.02,
        "pair_voltage_std": 0.003,
        "first_capacity_std": 0.1,
        "max_capacity_std": 0.15,
        "capacity_noise": 1e-5,  # relative variance for each pair of points
        "ocv_std": 0.005,
        "current_std": 0.002,  # in C
        "rest_seconds": 900.0,
        "rested_swing": 0.2,
        "loaded_swing": 0.5,
    }
    PAIRS = 2
    REPORTS = Reports.CAPACITY | Reports.RESISTANCE | Reports.RC

    def allocate(self) -> dict[str, Array]:
        tuning = self.tuning
        tracking.require_positive(tuning)
        if tuning["forgetting"] > 1:
            raise InputError("forgetting must be at most 1. Check the tuning.")
        self._settings = _Settings(*(tuning[key] for key in _Settings._fields))
        self._points = two_point.Settings(*(tuning[key] for key in two_point.Settings._fields))
        ohms = np.median(self.circuit.grid[:, :, model.R0]) * tuning["first_resistance_std"]
        shared, string = np.zeros(_SINCE_POINT + 1), np.zeros(two_point.SIZE)
        shared[_RLS_P], shared[_LAST_CURRENT] = (ohms / tuning["voltage_std"]) ** 2, math.nan
        shared[_SINCE_POINT] = -_POINT_SECONDS  # the filter settles before the first point
        string[two_point.VARIANCE] = tuning["first_capacity_std"] ** 2
        string[two_point.AGE] = tracking.HELD_AFTER_SECONDS
        notes = np.zeros((self.cells, _SLOPE + 1))
        notes[:, _LAST_VOLTAGE], notes[:, _SINCE_UPDATE] = math.nan, _NEVER
        trackers = np.zeros((self.cells, fast_pair.ROWS, 3))
        trackers[:, fast_pair.COVARIANCE :] = tuning["first_pair_std"] ** 2 * np.eye(3)
        return super().allocate() | {
            "notes": notes,
            "trackers": trackers,
            "shared": shared,
            "string": string,
            "points": np.zeros((two_point.POINT_ROWS, self.cells)),
            "capacities": self.capacities.copy(),
        }

    def health(self) -> Health | None:
        """The factor is that of R0 and R1 together: a very fast pair trades ohms with R0."""
        health, last = super().health(), self._last
        if health is None or last is None:
            return None
        growth = np.exp(self.state["trackers"][:, fast_pair.PARAMETERS, fast_pair.LOG_R])
        new = last[:, outputs.NEW_RESISTANCE] + last[:, outputs.R1] / growth / self.factors
        factors = (last[:, outputs.RESISTANCE] + last[:, outputs.R1]) / new
        return health._replace(resistance_factors=factors.tolist())

    def run(self, samples: Samples, fields: Array, own: Array) -> None:
        s = self.state
        _filter(
            self.circuit,
            samples,
            (s["states"], s["memories"], s["notes"], s["points"]),
            (s["covariances"], s["trackers"]),
            (s["shared"], s["string"], s["capacities"], self.factors),
            self.cell.pack_capacity,
            self._settings,
            self._points,
            fields,
        )
