"""One sample through a state filter and a parameter filter (Shrivastava 2021, section 4.2.3)."""

import math
from typing import NamedTuple

import numpy as np

from estimators import model, outputs
from estimators.compiled import Array, compiled, inlined
from estimators.filters import kalman
from estimators.interface import Samples
from estimators.model import Circuit
from estimators.parts import forgetting_noise, parameter_filter
from estimators.parts.parameter_filter import COUNT

STATES = 3
_WIDEST_SOC_STD = 0.5
# Current and voltage are not read at one instant, so this share of a step may not show yet.
_SKEW = 0.3
# Unbounded, the parameters' noise feeds on the errors that it causes, and the two filters ring.
_MOST_NOISE_GROWTH = 100.0


class Settings(NamedTuple):
    soc_noise: float
    rc_noise: float
    parameter_noise: float
    first_parameter_std: float
    voltage_std: float
    load_error: float
    forgetting: float  # at 1 the noises never adapt


class Filters(NamedTuple):
    """The first axis of each is the cell."""

    states: Array
    covariances: Array
    memories: Array
    parameters: Array
    parameter_covariances: Array
    sensitivities: Array
    process_noises: Array
    parameter_noises: Array
    reading_noises: Array  # of the state filter, and of the parameter filter
    excitations: Array
    last_currents: Array
    capacities: Array
    factors: Array


class Scratch(NamedTuple):
    values: Array
    decay: Array
    slopes: Array
    gain: Array
    parameter_slopes: Array
    parameter_gain: Array


def new_scratch(circuit: Circuit) -> Scratch:
    sizes = (circuit.grid.shape[2], STATES, STATES, STATES, COUNT, COUNT)
    return Scratch(*(np.ones(size) for size in sizes))


@compiled
def step(
    circuit: Circuit,
    settings: Settings,
    samples: Samples,
    k: int,
    filters: Filters,
    cell: int,
    scratch: Scratch,
    row: Array,
) -> None:
    """Fills the cell's basic, resistance and RC fields, and leaves its circuit in `scratch`."""
    dt, current, values = samples.interval[k], samples.current[k], scratch.values
    x, p, memory = filters.states[cell], filters.covariances[cell], filters.memories[cell]
    flowed, capacity = 0.0 if samples.gap[k] else current, filters.capacities[cell]
    moved, temperature = (
        model.soc_change(circuit, flowed, dt, capacity),
        samples.temperature[k, cell],
    )
    x[0] += moved
    kalman.read_circuit(
        circuit, x[0], memory, moved, dt, temperature, filters.factors[cell], values
    )
    row[outputs.NEW_RESISTANCE] = values[model.R0] / filters.factors[cell]
    parameter_filter.apply(filters.parameters[cell], values)
    kalman.relax(x, values, scratch.decay, flowed, dt)
    parameter_filter.carry_sensitivity(
        filters.sensitivities[cell], x, values, scratch.decay, flowed, dt
    )
    kalman.spread(p, scratch.decay, settings.soc_noise, settings.rc_noise, dt, samples.gap[k])
    predicted = kalman.terminal_voltage(x, values, memory, current)
    read_at, innovation = x[0] + memory[model.LEAD], samples.voltage[k, cell] - predicted
    excited = parameter_filter.is_excited(filters.excitations[cell], current / capacity, dt)
    heard = not math.isnan(innovation)
    if heard:
        prompt = model.prompt_voltage(values, current)
        load = abs(prompt) + abs(x[1]) + abs(x[2])
        skew = _SKEW * values[model.R0] * (current - filters.last_currents[cell])
        floor = settings.voltage_std**2 + (settings.load_error * load) ** 2 + skew**2
        doubt = _correct_states(settings, filters, cell, scratch, prompt, innovation, floor)
        if excited:
            _correct_parameters(settings, filters, cell, scratch, dt, innovation, floor, doubt)
    filters.last_currents[cell] = current
    kalman.report(row, x[0], p[0, 0], predicted, capacity, values, read_at)
    share = math.sqrt(filters.parameter_covariances[cell, 0, 0])
    row[outputs.RESISTANCE_STD] = share * values[model.R0]
    row[outputs.RESISTANCE_HELD] = not (heard and excited)
    for entry in range(COUNT - 1):
        row[outputs.R1 + entry] = values[model.PAIRS + entry]


@inlined
def _correct_states(
    settings: Settings,
    filters: Filters,
    cell: int,
    scratch: Scratch,
    prompt: float,
    innovation: float,
    floor: float,
) -> float:
    """Gives the share of the innovation's variance that comes from the states."""
    x, p, process = filters.states[cell], filters.covariances[cell], filters.process_noises[cell]
    sensitivity, adapted = filters.sensitivities[cell], filters.reading_noises[cell, 0]
    forgetting_noise.add_process_noise(p, process)
    forgetting_noise.limit_variance(p, 0, _WIDEST_SOC_STD**2)
    scratch.slopes[0], noise = scratch.values[model.OCV_SLOPE], max(adapted, floor)
    parameter_filter.voltage_slopes(sensitivity, scratch.slopes, prompt, scratch.parameter_slopes)
    variance = kalman.correct(x, p, scratch.slopes, innovation, noise, scratch.gain)
    x[0] = kalman.within_range(x[0])
    parameter_filter.correct_sensitivity(sensitivity, scratch.gain, scratch.parameter_slopes)
    forgetting_noise.adapt_process_noise(process, scratch.gain, innovation, settings.forgetting)
    filters.reading_noises[cell, 0] = forgetting_noise.adapted_reading_noise(
        adapted, innovation, variance, noise, settings.forgetting
    )
    return variance - noise


@inlined
def _correct_parameters(
    settings: Settings,
    filters: Filters,
    cell: int,
    scratch: Scratch,
    seconds: float,
    innovation: float,
    floor: float,
    state_doubt: float,
) -> None:
    """The states' doubt counts as noise here, or a wrong first SOC would end up in R0."""
    theta, p = filters.parameters[cell], filters.parameter_covariances[cell]
    process, adapted = filters.parameter_noises[cell], filters.reading_noises[cell, 1]
    least = settings.parameter_noise * seconds
    for i in range(COUNT):
        forgetting_noise.limit_variance(process, i, _MOST_NOISE_GROWTH * least)
    forgetting_noise.add_process_noise(p, process)
    for i in range(COUNT):
        p[i, i] += least
        forgetting_noise.limit_variance(p, i, settings.first_parameter_std**2)
    noise, gain = max(adapted, floor) + state_doubt, scratch.parameter_gain
    variance = kalman.correct(theta, p, scratch.parameter_slopes, innovation, noise, gain)
    for i in range(COUNT):
        theta[i] = min(max(theta[i], -parameter_filter.WIDEST), parameter_filter.WIDEST)
    forgetting_noise.adapt_process_noise(process, gain, innovation, settings.forgetting)
    filters.reading_noises[cell, 1] = forgetting_noise.adapted_reading_noise(
        adapted, innovation, variance, noise, settings.forgetting
    )
