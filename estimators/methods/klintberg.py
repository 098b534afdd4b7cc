"""The EKF with separate estimators of R0, the fast pair and capacity: Klintberg 2018, 4 and 5."""

import math
from typing import ClassVar, NamedTuple

import numpy as np

from estimators import model, outputs
from estimators.compiled import Array, compiled, inlined
from estimators.filters import kalman
from estimators.filters.kalman import RC1, RC2, SOC
from estimators.interface import Health, Samples
from estimators.methods.ekf import Ekf
from estimators.model import CellMemory, Circuit
from estimators.outputs import Reports
from estimators.parts import dead_zone_rls, fast_pair, tracking, two_point_capacity
from estimators.parts.fast_pair import PairTracker
from estimators.parts.tracking import HELD_AFTER_SECONDS
from estimators.parts.two_point_capacity import SocPoints, StringCount, TwoPointSettings
from estimators.records import Records, StateRecord, column_of, new_records, numbers_of
from profiles.errors import InputError

_LONGEST_STEP_SECONDS = 10.0  # across more, a change of voltage says little of R0
_EXCITED_TIME_CONSTANTS = 3.0  # after a step of current, for which the fast pair is tracked
_POINT_SECONDS = 30.0  # between SOC points
_RESTING_C_RATE = 0.02
_OVERPOTENTIAL_ERROR = 0.1  # the share of it that the model may have wrong
_LEAST_SLOPE = 1e-3  # V for the whole range of SOC
_NEVER = 1e9  # seconds


class _DualRlsSettings(NamedTuple):
    """The tuning of `DualRls`, but for that of the capacity's filter."""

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


class SharedRls(StateRecord):
    """What the cells of a string share of the RLS for R0, and the string's clocks."""

    rls_p: float
    last_current: float
    current_step: float  # low-passed
    since_load: float  # s
    since_point: float  # s


class CellSteps(StateRecord):
    """What is kept of a cell for the RLS, and for its next SOC point."""

    added_ohms: float  # to the R0 that it started with
    last_voltage: float  # less that across the R0 that it started with
    voltage_step: float  # low-passed
    since_update: float  # s
    # Sums over the readings since the last SOC point.
    readings: float
    residual: float
    overpotential: float
    slope: float


class _DualRlsState(NamedTuple):
    """What the three estimators keep, beyond what the EKF does."""

    shared: Records[SharedRls]  # just one
    string: Records[StringCount]  # just one
    steps: Records[CellSteps]
    trackers: Records[PairTracker]
    points: SocPoints
    capacities: Array


class _SharedStep(NamedTuple):
    """What one sample's change of current means for every cell."""

    is_usable: bool  # there was no gap, and no long interval
    size: float
    kept: float  # the share of the low-passed steps that is left from the sample before
    low_passed: float
    gain: float  # 0 inside the dead zone


@compiled
def _filter(
    circuit: Circuit,
    samples: Samples,
    states: Array,
    covariances: Array,
    memories: Records[CellMemory],
    state: _DualRlsState,
    factors: Array,
    rated: float,
    settings: _DualRlsSettings,
    capacity_settings: TwoPointSettings,
    fields: Array,
) -> None:
    """Runs the EKF and its three estimators over the samples. `rated` is the pack's capacity."""
    cells, size = states.shape
    shared = state.shared[0]
    string = state.string[0]
    noise = settings.voltage_std**2
    values = np.empty(circuit.grid.shape[2])
    slopes = np.ones(size)
    decay = np.empty(size)
    gain = np.empty(size)
    socs = np.empty(cells)
    for k in range(len(samples.current)):
        dt = samples.interval[k]
        current = samples.current[k]
        gap = samples.gap[k]
        flowed = 0.0 if gap else current
        step = _take_current(shared, settings, current, dt, gap, rated)
        for cell in range(cells):
            x = states[cell]
            p = covariances[cell]
            memory = memories[cell]
            steps = state.steps[cell]
            tracker = state.trackers[cell]
            capacity = state.capacities[cell]
            voltage = samples.voltage[k, cell]
            temperature = samples.temperature[k, cell]

            read_before = x[SOC] + memory.lead
            pairs_before = x[RC1] + x[RC2]
            moved = model.soc_change(circuit, flowed, dt, capacity)
            x[SOC] += moved
            kalman.read_circuit(
                circuit, x[SOC], memory, moved, dt, temperature, factors[cell], values
            )
            read_at = x[SOC] + memory.lead
            first_ohms = values[model.R0]
            unexplained = voltage - model.instantaneous_voltage(values, current)
            _adapt(values, steps, tracker)
            kalman.relax(x, values, decay, flowed, dt)
            kalman.predict_covariance(p, decay, settings.soc_noise, settings.rc_noise, dt, gap)
            fast_pair.advance(tracker, values[model.R1], values[model.TAU1], flowed, dt)
            predicted = kalman.terminal_voltage(x, values, memory, current)
            slopes[SOC] = values[model.OCV_SLOPE]
            drift = x[RC1] + x[RC2] - pairs_before + slopes[SOC] * (read_at - read_before)
            _track_r0(steps, step, unexplained, drift, dt)

            if not math.isnan(voltage):
                innovation = voltage - predicted
                variance = kalman.correct(x, p, slopes, innovation, noise, gain)
                x[SOC] = kalman.within_range(x[SOC])
                residual = innovation * noise / variance
                is_excited = steps.since_update < _EXCITED_TIME_CONSTANTS * values[model.TAU1]
                pair_noise = settings.pair_voltage_std**2
                desired = settings.pair_std**2
                fast_pair.observe(tracker, x[RC1] + residual, is_excited, pair_noise, desired)
                steps.readings += 1
                steps.residual += residual
                steps.overpotential += abs(predicted - model.open_circuit(values, memory))
                steps.slope += slopes[SOC]

            row = fields[k, cell]
            kalman.report(row, x[SOC], p[SOC, SOC], predicted, capacity, values, read_at)
            kalman.report_pairs(row, values)
            row[outputs.CAPACITY_STD] = math.sqrt(string.variance) * capacity
            row[outputs.CAPACITY_HELD] = string.age + dt >= HELD_AFTER_SECONDS
            row[outputs.NEW_RESISTANCE] = first_ohms / factors[cell]
            row[outputs.RESISTANCE_STD] = math.sqrt(shared.rls_p * noise)
            row[outputs.RESISTANCE_HELD] = steps.since_update >= HELD_AFTER_SECONDS

        string.age += dt
        string.charge += model.soc_change(circuit, flowed, dt, 1.0)
        string.charge_variance += (settings.current_std * rated * dt / 3600) ** 2
        if gap or abs(current) > _RESTING_C_RATE * rated:
            shared.since_load = 0.0
        else:
            shared.since_load += dt
        shared.since_point += dt
        if gap:  # charge cannot be counted across it
            two_point_capacity.abandon(string)
            shared.since_point = -_POINT_SECONDS
        elif shared.since_point >= _POINT_SECONDS:
            shared.since_point = 0.0
            variance = _read_socs(states, state.steps, settings.ocv_std, socs)
            is_rested = shared.since_load >= settings.rest_seconds
            if not math.isnan(variance):
                two_point_capacity.offer(
                    string,
                    capacity_settings,
                    socs,
                    variance,
                    is_rested,
                    state.points,
                    state.capacities,
                )
        if shared.since_point <= 0:
            _forget_readings(state.steps)


@inlined
def _take_current(
    shared: SharedRls,
    settings: _DualRlsSettings,
    current: float,
    seconds: float,
    gap: float,
    rated: float,
) -> _SharedStep:
    """Moves the shared part of the RLS on by one sample."""
    is_usable = not (gap > 0 or seconds > _LONGEST_STEP_SECONDS)
    size = current - shared.last_current
    if not is_usable or math.isnan(size):  # the first sample has none before it
        size = 0.0
    # A logger's voltage can trail its current by a sample, so both steps are low-passed.
    kept = math.exp(-seconds / settings.step_seconds)
    shared.current_step = kept * shared.current_step + size
    gain, shared.rls_p = dead_zone_rls.shared_gain(
        shared.rls_p, shared.current_step, settings.dead_zone * rated, settings.forgetting
    )
    shared.last_current = current
    return _SharedStep(is_usable, size, kept, shared.current_step, gain)


@inlined
def _adapt(values: Array, steps: CellSteps, tracker: PairTracker) -> None:
    """Puts the estimates of R0 and of the fast pair into `values`."""
    first = values[model.R0]
    values[model.R0] = tracking.clamped(first + steps.added_ohms, tracking.RESISTANCE_RANGE, first)
    values[model.R1] *= math.exp(tracker.parameters[fast_pair.LOG_R])
    values[model.TAU1] *= math.exp(tracker.parameters[fast_pair.LOG_TAU])


@inlined
def _track_r0(
    steps: CellSteps, step: _SharedStep, unexplained: float, drift: float, seconds: float
) -> None:
    """Finds what to add to R0 from the steps in the voltage that the first R0 leaves unexplained.

    `drift` is the model's change of the OCV and the RC voltages.
    """
    jump = unexplained - steps.last_voltage - drift
    steps.last_voltage = unexplained
    steps.since_update += seconds
    is_seen = step.is_usable and not math.isnan(jump)
    if not is_seen:
        jump = steps.added_ohms * step.size  # as expected, so that it teaches nothing
    steps.voltage_step = step.kept * steps.voltage_step + jump
    if step.gain and is_seen:
        steps.added_ohms = dead_zone_rls.updated(
            steps.added_ohms, step.gain, steps.voltage_step, step.low_passed
        )
        steps.since_update = 0.0


@inlined
def _read_socs(states: Array, all_steps: Records[CellSteps], ocv_std: float, socs: Array) -> float:
    """Fills `socs` from the OCV that each cell's recent readings imply. Gives the mean variance."""
    total = 0.0
    cells_read = 0
    for cell in range(len(socs)):
        steps = all_steps[cell]
        socs[cell] = math.nan
        if steps.readings:
            slope = max(steps.slope / steps.readings, _LEAST_SLOPE)
            socs[cell] = states[cell, SOC] + steps.residual / steps.readings / slope
            under_load = _OVERPOTENTIAL_ERROR * steps.overpotential / steps.readings
            total += (ocv_std**2 + under_load**2) / slope**2
            cells_read += 1
    return total / cells_read if cells_read else math.nan


@inlined
def _forget_readings(all_steps: Records[CellSteps]) -> None:
    for cell in range(len(all_steps)):
        steps = all_steps[cell]
        steps.readings = 0.0
        steps.residual = 0.0
        steps.overpotential = 0.0
        steps.slope = 0.0


class DualRls(Ekf):
    """The EKF on two RC pairs, fed with estimates of R0, the fast pair and the capacity.

    The gains for R0 and for capacity are worked out once for the whole string.
    """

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
        self._settings = tracking.settings_from(_DualRlsSettings, tuning)
        self._capacity_settings = tracking.settings_from(TwoPointSettings, tuning)
        points = np.zeros((len(SocPoints._fields), self.cells))
        state = _DualRlsState(
            shared=new_records(SharedRls, 1),
            string=new_records(StringCount, 1),
            steps=new_records(CellSteps, self.cells),
            trackers=fast_pair.allocate(self.cells, tuning["first_pair_std"]),
            points=SocPoints(*points),
            capacities=self.capacities.copy(),
        )
        shared = state.shared[0]
        ohms_std = np.median(self.circuit.grid[:, :, model.R0]) * tuning["first_resistance_std"]
        shared.rls_p = float((ohms_std / tuning["voltage_std"]) ** 2)
        shared.last_current = math.nan
        shared.since_point = -_POINT_SECONDS  # the filter settles before the first point
        string = state.string[0]
        string.variance = tuning["first_capacity_std"] ** 2
        string.age = HELD_AFTER_SECONDS
        for steps in state.steps:
            steps.last_voltage = math.nan
            steps.since_update = _NEVER
        self._state = state
        return super().allocate() | {
            "notes": numbers_of(state.steps),
            "trackers": numbers_of(state.trackers).reshape(self.cells, -1, fast_pair.PARAMETERS),
            "shared": numbers_of(state.shared)[0],
            "string": numbers_of(state.string)[0],
            "points": points,
            "capacities": state.capacities,
        }

    def health(self) -> Health | None:
        """Gives the factor of R0 and R1 together, since a very fast pair trades ohms with R0."""
        health = super().health()
        last = self._last_fields
        if health is None or last is None:
            return None
        growth = np.exp(column_of(self._state.trackers, "parameters")[:, fast_pair.LOG_R])
        new = last[:, outputs.NEW_RESISTANCE] + last[:, outputs.R1] / growth / self.factors
        factors = (last[:, outputs.RESISTANCE] + last[:, outputs.R1]) / new
        return health._replace(resistance_factors=factors.tolist())

    def run(self, samples: Samples, fields: Array, own: Array) -> None:
        _filter(
            self.circuit,
            samples,
            *self.filters,
            self._state,
            self.factors,
            self._rated,
            self._settings,
            self._capacity_settings,
            fields,
        )
