"""The state filter that the methods share. Its states are the SOC and then the RC voltages."""

import math

from estimators import model, outputs
from estimators.compiled import Array, inlined
from estimators.model import Circuit

GAP_SOC_STD = 0.05
LONGEST_NOISE_SECONDS = 3600.0  # a cell that rests for a week is not a week less known
_SOC_RANGE = (-0.1, 1.1)


@inlined
def read_circuit(
    circuit: Circuit,
    soc: float,
    memory: Array,
    moved: float,
    seconds: float,
    temperature: float,
    factor: float,
    values: Array,
) -> None:
    """Moves what runs open loop on, and looks up `values` with resistances times `factor`."""
    model.remember(circuit, memory, moved, seconds, temperature)
    model.look_up(circuit, soc + memory[model.LEAD], temperature, values)
    if factor != 1:
        model.scale_resistances(values, factor)


@inlined
def relax(x: Array, values: Array, decay: Array, current: float, seconds: float) -> None:
    """Moves the RC voltages on, and leaves the transition matrix's diagonal in `decay`."""
    decay[0] = 1.0
    for i in range(1, len(x)):
        decay[i] = math.exp(-seconds / values[model.PAIRS + 2 * i - 1])
        x[i] = decay[i] * x[i] + (1 - decay[i]) * values[model.PAIRS + 2 * i - 2] * current


@inlined
def spread(
    p: Array, decay: Array, soc_noise: float, rc_noise: float, seconds: float, gap: float
) -> None:
    """The transition is diagonal, so each covariance is just scaled. Noises are for a second."""
    for i in range(len(decay)):
        for j in range(len(decay)):
            p[i, j] *= decay[i] * decay[j]
        p[i, i] += (rc_noise if i else soc_noise) * min(seconds, LONGEST_NOISE_SECONDS)
    p[0, 0] += gap * GAP_SOC_STD**2


@inlined
def terminal_voltage(x: Array, values: Array, memory: Array, current: float) -> float:
    voltage = model.open_circuit(values, memory) + model.prompt_voltage(values, current)
    for i in range(1, len(x)):
        voltage += x[i]
    return voltage


@inlined
def correct(
    x: Array, p: Array, slopes: Array, innovation: float, noise: float, gain: Array
) -> float:
    """Any Kalman update with one output. Leaves the `gain`, and gives the innovation's variance."""
    variance = noise
    for i in range(len(x)):
        gain[i] = 0.0
        for j in range(len(x)):
            gain[i] += p[i, j] * slopes[j]
        variance += gain[i] * slopes[i]
    apply_gain(x, p, gain, variance, innovation)
    return variance


@inlined
def apply_gain(x: Array, p: Array, cross: Array, variance: float, innovation: float) -> None:
    """`cross`, the states' covariance with the output, becomes the gain. `p` stays symmetric."""
    for i in range(len(x)):
        cross[i] /= variance
        x[i] += cross[i] * innovation
        for j in range(i + 1):
            p[i, j] = p[j, i] = p[i, j] - cross[i] * cross[j] * variance


@inlined
def within_range(soc: float) -> float:
    return min(max(soc, _SOC_RANGE[0]), _SOC_RANGE[1])


@inlined
def report(
    row: Array,
    soc: float,
    variance: float,
    predicted: float,
    capacity: float,
    values: Array,
    read_at: float,
) -> None:
    """Fills a cell's basic fields. `read_at` is the SOC at which `values` were looked up."""
    row[outputs.SOC], row[outputs.SOC_STD] = soc, math.sqrt(variance)
    row[outputs.PREDICTED_VOLTAGE], row[outputs.CAPACITY] = predicted, capacity
    row[outputs.RESISTANCE], row[outputs.SOE] = values[model.R0], values[model.SOE] + soc - read_at
