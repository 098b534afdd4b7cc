"""One sample through a state filter and a parameter filter (Shrivastava 2021, section 4.2.3)."""

import math
from typing import NamedTuple

import numpy as np

from estimators import model, outputs
from estimators.compiled import Array, inlined
from estimators.filters import kalman
from estimators.filters.kalman import RC1, RC2, SOC
from estimators.interface import Samples
from estimators.model import CellMemory, Circuit
from estimators.parts import forgetting_noise, parameter_filter
from estimators.parts.parameter_filter import LOG_R0, PARAMETERS, Excitation
from estimators.records import Records, StateRecord

STATES = 3  # the SOC and two RC voltages
_WIDEST_SOC_STD = 0.5  # the adapted noise may take it no further
# Current and voltage are not read at one instant, so this share of a step may not show yet.
_SKEW = 0.3
# Unbounded, the parameters' noise feeds on the errors that it causes, and the two filters ring.
_MOST_NOISE_GROWTH = 100.0


class DualFilterSettings(NamedTuple):
    """The tuning of the two filters."""

    soc_noise: float
    rc_noise: float
    parameter_noise: float
    first_parameter_std: float
    voltage_std: float
    load_error: float
    forgetting: float  # at 1 the noises never adapt


class ReadingNoises(StateRecord):
    """The adapted variance of a reading, as each filter sees it."""

    of_states: float
    of_parameters: float


class DualFilters(NamedTuple):
    """The state of both filters. The first axis of each array is the cell."""

    states: Array
    covariances: Array
    memories: Records[CellMemory]
    parameters: Array
    parameter_covariances: Array
    sensitivities: Array
    process_noises: Array
    parameter_noises: Array
    reading_noises: Records[ReadingNoises]
    excitations: Records[Excitation]
    last_currents: Array
    capacities: Array
    factors: Array


class Scratch(NamedTuple):
    """Room for `step` to work in."""

    values: Array
    decay: Array
    slopes: Array
    gain: Array
    parameter_slopes: Array
    parameter_gain: Array


def new_scratch(circuit: Circuit) -> Scratch:
    return Scratch(
        values=np.ones(circuit.grid.shape[2]),
        decay=np.ones(STATES),
        slopes=np.ones(STATES),  # those by the RC voltages stay at 1
        gain=np.ones(STATES),
        parameter_slopes=np.ones(PARAMETERS),
        parameter_gain=np.ones(PARAMETERS),
    )


@inlined
def step(
    circuit: Circuit,
    settings: DualFilterSettings,
    samples: Samples,
    k: int,
    filters: DualFilters,
    cell: int,
    scratch: Scratch,
    row: Array,
) -> None:
    """Takes sample `k` through one cell's filters.

    It fills the cell's basic, resistance and RC fields, and leaves its circuit in `scratch.values`.
    """
    dt = samples.interval[k]
    current = samples.current[k]
    gap = samples.gap[k]
    flowed = 0.0 if gap else current
    temperature = samples.temperature[k, cell]
    x = filters.states[cell]
    p = filters.covariances[cell]
    memory = filters.memories[cell]
    capacity = filters.capacities[cell]
    factor = filters.factors[cell]
    values = scratch.values

    moved = model.soc_change(circuit, flowed, dt, capacity)
    x[SOC] += moved
    kalman.read_circuit(circuit, x[SOC], memory, moved, dt, temperature, factor, values)
    read_at = x[SOC] + memory.lead
    row[outputs.NEW_RESISTANCE] = values[model.R0] / factor
    parameter_filter.apply(filters.parameters[cell], values)
    kalman.relax(x, values, scratch.decay, flowed, dt)
    parameter_filter.carry_sensitivity(
        filters.sensitivities[cell], x, values, scratch.decay, flowed, dt
    )
    kalman.predict_covariance(p, scratch.decay, settings.soc_noise, settings.rc_noise, dt, gap)
    predicted = kalman.terminal_voltage(x, values, memory, current)

    parameter_filter.track_excitation(filters.excitations[cell], current / capacity, dt)
    is_excited = parameter_filter.is_excited(filters.excitations[cell])
    innovation = samples.voltage[k, cell] - predicted
    has_reading = not math.isnan(innovation)
    if has_reading:
        instantaneous = model.instantaneous_voltage(values, current)
        load = abs(instantaneous) + abs(x[RC1]) + abs(x[RC2])
        skew = _SKEW * values[model.R0] * (current - filters.last_currents[cell])
        floor = settings.voltage_std**2 + (settings.load_error * load) ** 2 + skew**2
        from_states = _correct_states(
            settings, filters, cell, scratch, instantaneous, innovation, floor
        )
        if is_excited:
            _correct_parameters(
                settings, filters, cell, scratch, dt, innovation, floor, from_states
            )
    filters.last_currents[cell] = current

    kalman.report(row, x[SOC], p[SOC, SOC], predicted, capacity, values, read_at)
    kalman.report_pairs(row, values)
    relative_std = math.sqrt(filters.parameter_covariances[cell, LOG_R0, LOG_R0])
    row[outputs.RESISTANCE_STD] = relative_std * values[model.R0]
    row[outputs.RESISTANCE_HELD] = not (has_reading and is_excited)


@inlined
def _correct_states(
    settings: DualFilterSettings,
    filters: DualFilters,
    cell: int,
    scratch: Scratch,
    instantaneous: float,
    innovation: float,
    floor: float,
) -> float:
    """Corrects the states, and gives the part of the innovation's variance that is theirs.

    `floor` is the least variance of a reading.
    """
    x = filters.states[cell]
    p = filters.covariances[cell]
    process = filters.process_noises[cell]
    sensitivity = filters.sensitivities[cell]
    noises = filters.reading_noises[cell]
    forgetting_noise.add_process_noise(p, process)
    forgetting_noise.limit_variance(p, SOC, _WIDEST_SOC_STD**2)
    scratch.slopes[SOC] = scratch.values[model.OCV_SLOPE]
    parameter_filter.voltage_slopes(
        sensitivity, scratch.slopes, instantaneous, scratch.parameter_slopes
    )
    noise = max(noises.of_states, floor)
    variance = kalman.correct(x, p, scratch.slopes, innovation, noise, scratch.gain)
    x[SOC] = kalman.within_range(x[SOC])
    parameter_filter.correct_sensitivity(sensitivity, scratch.gain, scratch.parameter_slopes)
    forgetting_noise.adapt_process_noise(process, scratch.gain, innovation, settings.forgetting)
    noises.of_states = forgetting_noise.adapted_reading_noise(
        noises.of_states, innovation, variance, noise, settings.forgetting
    )
    return variance - noise


@inlined
def _correct_parameters(
    settings: DualFilterSettings,
    filters: DualFilters,
    cell: int,
    scratch: Scratch,
    seconds: float,
    innovation: float,
    floor: float,
    from_states: float,
) -> None:
    """Corrects the parameters, which are the thesis's theta.

    The variance `from_states` counts as noise here, or a wrong first SOC would end up in R0.
    """
    theta = filters.parameters[cell]
    p = filters.parameter_covariances[cell]
    process = filters.parameter_noises[cell]
    noises = filters.reading_noises[cell]
    gain = scratch.parameter_gain
    least = settings.parameter_noise * seconds
    for i in range(PARAMETERS):
        forgetting_noise.limit_variance(process, i, _MOST_NOISE_GROWTH * least)
    forgetting_noise.add_process_noise(p, process)
    for i in range(PARAMETERS):
        p[i, i] += least
        forgetting_noise.limit_variance(p, i, settings.first_parameter_std**2)
    noise = max(noises.of_parameters, floor) + from_states
    variance = kalman.correct(theta, p, scratch.parameter_slopes, innovation, noise, gain)
    for i in range(PARAMETERS):
        theta[i] = min(max(theta[i], -parameter_filter.WIDEST), parameter_filter.WIDEST)
    forgetting_noise.adapt_process_noise(process, gain, innovation, settings.forgetting)
    noises.of_parameters = forgetting_noise.adapted_reading_noise(
        noises.of_parameters, innovation, variance, noise, settings.forgetting
    )
