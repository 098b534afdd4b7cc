"""Tracks capacity and resistance, and holds each while the data cannot support a new value."""

import math

from estimators import model, outputs
from estimators.auto.hypotheses import GAIN, Blend
from estimators.auto.window import SampleWindow
from estimators.compiled import Array, inlined
from estimators.records import StateRecord

_FIRST_RESISTANCE_STD = 0.2  # relative
_RESISTANCE_DRIFT = 0.002  # relative, for each step of load
_LEAST_RESISTANCE = 0.1  # times the first
_SMALLEST_STEP = 0.005  # V; also the noise of a step
_STEP_ERROR = 0.1  # the further noise of a step, as a share of it
_LARGEST_RESPONSE = 5.0  # times the step; more is not the work of a resistance
_QUIET_SECONDS = 600.0  # with no step, after which resistance is reported as held
_LEAST_OCV_SPAN = 0.1  # V that the run must cover before capacity is reported
_LONGEST_IDLE = 3600.0  # s, after which capacity is held
_FAST_PAIR_SECONDS = 20.0  # RC pairs are reported as R1 below this time constant, else as R2


class Wear(StateRecord):
    """A cell's resistance and capacity, as factors on those that the run started with."""

    resistance: float
    resistance_variance: float
    quiet_for: float  # s since the last step of load
    last_load: float  # V: the model's overpotential in the window before
    last_residual: float  # V: what the model left unexplained there
    capacity: float
    capacity_std: float
    capacity_held: float
    lowest_ocv: float  # in this run
    highest_ocv: float


def start(wear: Wear, capacity_std: float) -> None:
    """Starts both factors at 1, and held."""
    wear.resistance = 1.0
    wear.resistance_variance = _FIRST_RESISTANCE_STD**2
    wear.quiet_for = _QUIET_SECONDS
    wear.last_load = math.nan
    wear.last_residual = 0.0
    wear.capacity = 1.0
    wear.capacity_std = capacity_std
    wear.capacity_held = 1.0
    wear.lowest_ocv = 100.0  # the first OCV replaces both
    wear.highest_ocv = -100.0


@inlined
def track_resistance(wear: Wear, window: SampleWindow, values: Array) -> None:
    """Corrects the resistance by how the residual steps with the load, from window to window."""
    seconds = window.read_seconds
    load = (window.fast + window.slow) / seconds
    # The OCV is that at the window's end, and the voltages are means over it.
    mean_ocv = values[model.OCV] + values[model.OCV_SLOPE] * (
        window.counted / seconds - window.moved
    )
    residual = window.open_circuit / seconds - mean_ocv
    residual -= values[model.HYSTERESIS] * window.hysteresis / seconds
    step = load - wear.last_load
    response = residual - wear.last_residual
    wear.last_load = load
    wear.last_residual = residual
    wear.quiet_for += window.seconds

    # Both are false of NaN, which a window with no reading gives.
    is_a_step = abs(step) > _SMALLEST_STEP
    is_plausible = abs(response) < _LARGEST_RESPONSE * abs(step)
    if window.gaps or not (is_a_step and is_plausible):
        return
    variance = wear.resistance_variance + _RESISTANCE_DRIFT**2
    noise = (_STEP_ERROR * step) ** 2 + _SMALLEST_STEP**2
    gain = variance * step / (variance * step**2 + noise)
    innovation = response - (wear.resistance - 1) * step
    wear.resistance = max(wear.resistance + gain * innovation, _LEAST_RESISTANCE)
    wear.resistance_variance = variance * (1 - gain * step)
    wear.quiet_for = 0.0


@inlined
def track_capacity(wear: Wear, blend: Blend, ocv: float, idle_for: float) -> None:
    """Takes the capacity from the hypotheses' GAIN, unless it has to be held."""
    wear.lowest_ocv = min(wear.lowest_ocv, ocv)
    wear.highest_ocv = max(wear.highest_ocv, ocv)
    is_flat = wear.highest_ocv - wear.lowest_ocv < _LEAST_OCV_SPAN
    wear.capacity_held = is_flat or idle_for > _LONGEST_IDLE
    if not wear.capacity_held:
        wear.capacity = 1 / (1 + blend.means[GAIN])
        wear.capacity_std = math.sqrt(blend.variances[GAIN]) * wear.capacity**2


@inlined
def report(wear: Wear, values: Array, factor: float, row: Array) -> None:
    """Applies the wear to `values` and to a cell's basic fields, and fills those of health and RC.

    `factor` is the one on the resistances with which the run started.
    """
    row[outputs.CAPACITY_STD] = row[outputs.CAPACITY] * wear.capacity_std
    row[outputs.CAPACITY_HELD] = wear.capacity_held
    row[outputs.CAPACITY] *= wear.capacity

    row[outputs.NEW_RESISTANCE] = values[model.R0] / factor
    row[outputs.RESISTANCE_STD] = values[model.R0] * math.sqrt(wear.resistance_variance)
    row[outputs.RESISTANCE_HELD] = wear.quiet_for >= _QUIET_SECONDS
    model.scale_resistances(values, wear.resistance)
    row[outputs.RESISTANCE] = values[model.R0]

    # Each time constant is a mean, weighted by resistance.
    for field in (outputs.R1, outputs.TAU1, outputs.R2, outputs.TAU2):
        row[field] = 0.0
    for pair in range((len(values) - model.PAIRS) // 2):
        ohms = values[model.R1 + 2 * pair]
        tau = values[model.TAU1 + 2 * pair]
        if tau < _FAST_PAIR_SECONDS:
            row[outputs.R1] += ohms
            row[outputs.TAU1] += ohms * tau
        else:
            row[outputs.R2] += ohms
            row[outputs.TAU2] += ohms * tau
    row[outputs.TAU1] /= row[outputs.R1]
    row[outputs.TAU2] /= row[outputs.R2]
