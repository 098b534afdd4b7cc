"""The steps of a Kalman filter on one cell's circuit, which the methods share.

`x` is the state vector and `p` its covariance, as in every paper that the methods follow.

These steps take one cell, so a method can put its own between them, skip a cell, or use `correct`
on any other vector. `kalman_batch` repeats three of them for all cells at once, which is faster for
a long string but allows none of that. A test holds the two to the same results.
"""

import math

from estimators import model, outputs
from estimators.compiled import Array, inlined
from estimators.model import CellMemory, Circuit

# The entries of `x`, in every method that filters the circuit.
SOC = 0
RC1 = 1  # the voltage of the first RC pair; any pair's is at RC1 + pair
RC2 = 2

GAP_SOC_STD = 0.05  # what a gap in the record adds to the SOC's standard deviation
LONGEST_NOISE_SECONDS = 3600.0  # a cell that rests for a week is not a week less known
_LOWEST_SOC = -0.1
_HIGHEST_SOC = 1.1

# Variances: of the SOC and of each RC voltage for each second, and of a reading.
Noises = tuple[float, float, float]


@inlined
def read_circuit(
    circuit: Circuit,
    soc: float,
    memory: CellMemory,
    moved: float,
    seconds: float,
    temperature: float,
    factor: float,
    values: Array,
) -> None:
    """Moves `memory` on, and looks up `values` with the resistances times `factor`."""
    model.remember(circuit, memory, moved, seconds, temperature)
    model.look_up(circuit, soc + memory.lead, temperature, values)
    if factor != 1:
        model.scale_resistances(values, factor)


@inlined
def relax(x: Array, values: Array, decay: Array, current: float, seconds: float) -> None:
    """Moves the RC voltages on, and leaves the transition matrix's diagonal in `decay`."""
    decay[SOC] = 1.0
    for i in range(RC1, len(x)):
        pair = i - RC1
        decay[i] = math.exp(-seconds / values[model.TAU1 + 2 * pair])
        x[i] = decay[i] * x[i] + (1 - decay[i]) * values[model.R1 + 2 * pair] * current


@inlined
def predict_covariance(
    p: Array, decay: Array, soc_noise: float, rc_noise: float, seconds: float, gap: float
) -> None:
    """Moves `p` on, with noises that are variances for each second.

    The transition is diagonal, so each covariance is just scaled.
    """
    for i in range(len(decay)):
        for j in range(len(decay)):
            p[i, j] *= decay[i] * decay[j]
        noise = soc_noise if i == SOC else rc_noise
        p[i, i] += noise * min(seconds, LONGEST_NOISE_SECONDS)
    if gap:
        p[SOC, SOC] += GAP_SOC_STD**2


@inlined
def terminal_voltage(x: Array, values: Array, memory: CellMemory, current: float) -> float:
    voltage = model.open_circuit(values, memory) + model.instantaneous_voltage(values, current)
    for i in range(RC1, len(x)):
        voltage += x[i]
    return voltage


@inlined
def correct(
    x: Array, p: Array, slopes: Array, innovation: float, noise: float, gain: Array
) -> float:
    """Makes any Kalman update that has one output, and gives the innovation's variance.

    `slopes` are the output's derivatives by the states. The gain is left in `gain`.
    """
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
    """Updates `x` and `p` from `cross`, the states' covariance with the output.

    `cross` becomes the gain, and `p` stays exactly symmetric.
    """
    for i in range(len(x)):
        cross[i] /= variance
        x[i] += cross[i] * innovation
        for j in range(i + 1):
            p[i, j] -= cross[i] * cross[j] * variance
            p[j, i] = p[i, j]


@inlined
def within_range(soc: float) -> float:
    """Keeps an SOC from running far past empty or full."""
    return min(max(soc, _LOWEST_SOC), _HIGHEST_SOC)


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
    row[outputs.SOC] = soc
    row[outputs.SOC_STD] = math.sqrt(variance)
    row[outputs.PREDICTED_VOLTAGE] = predicted
    row[outputs.CAPACITY] = capacity
    row[outputs.RESISTANCE] = values[model.R0]
    row[outputs.SOE] = values[model.SOE] + soc - read_at


@inlined
def report_pairs(row: Array, values: Array) -> None:
    """Fills a cell's RC fields, for a circuit with two pairs."""
    row[outputs.R1] = values[model.R1]
    row[outputs.TAU1] = values[model.TAU1]
    row[outputs.R2] = values[model.R2]
    row[outputs.TAU2] = values[model.TAU2]
