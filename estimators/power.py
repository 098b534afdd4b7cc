"""State of power: the most current that a cell can take or give for the whole of a horizon."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from estimators import model, outputs
from estimators.compiled import Array, compiled, inlined
from estimators.model import CellMemory, Circuit
from profiles.cell.file import Cell
from profiles.errors import InputError

HORIZON_TUNING = {"horizon": 10.0, "min_soc": 0.0, "max_soc": 1.0}
SIGMAS = 3.0  # estimates are taken so many standard deviations worse
_SHORT_OF_THE_LIMIT = 0.995  # the share of a current that is tried, and that is reported
_ROUNDS = 4  # of the search for the current that reaches the voltage limit
_LEAST_WEIGHT = 0.1  # in that search, on the end of the bracket that stays


class PowerLimits(NamedTuple):
    """What a pulse must stay within. Voltages are a single cell's, and currents the pack's."""

    horizon: float
    min_soc: float
    max_soc: float
    min_voltage: float
    max_voltage: float
    charge_current: float
    discharge_current: float
    coldest_charge: float
    hottest_charge: float


class _HorizonPulse(NamedTuple):
    """What is known of a pulse that lasts for the horizon, whatever its current."""

    relaxed: float  # the voltage once the RC pairs have had the horizon to rest
    surface: float  # the SOC at which the tables are read now
    recovery: float  # how far that moves with no current
    reach: float  # and for each ampere
    per_ampere: float  # how far the SOC itself moves
    seconds: float
    temperature: float
    pairs: int


def power_limits(cell: Cell, tuning: Mapping[str, float]) -> PowerLimits:
    """Gathers the limits from the cell file, and from the keys of `HORIZON_TUNING`."""
    if not (tuning["horizon"] > 0 and tuning["min_soc"] < tuning["max_soc"]):
        raise InputError("horizon must be above zero, and min_soc below max_soc. Check the tuning.")
    limits = cell.limits
    return PowerLimits(
        horizon=tuning["horizon"],
        min_soc=tuning["min_soc"],
        max_soc=tuning["max_soc"],
        min_voltage=limits.min_voltage,
        max_voltage=limits.max_voltage,
        charge_current=cell.max_charge_current,
        discharge_current=cell.max_discharge_current,
        coldest_charge=limits.min_charge_temperature,
        hottest_charge=limits.max_charge_temperature,
    )


@compiled
def report_limits(
    circuit: Circuit,
    limits: PowerLimits,
    values: Array,
    pair_voltages: Array,
    memory: CellMemory,
    temperature: float,
    unloaded: float,
    row: Array,
) -> None:
    """Fills the fields of power in a cell's `row`, whose basic fields are filled.

    `unloaded` is the cell's voltage were the current cut just now.
    """
    work = np.empty((3, len(values)))
    settled = work[2]  # the share of the way that each RC pair goes within the horizon
    relaxed = unloaded
    pairs = len(pair_voltages)
    for pair in range(pairs):
        settled[pair] = -math.expm1(-limits.horizon / values[model.TAU1 + 2 * pair])
        relaxed -= settled[pair] * pair_voltages[pair]
    surface = row[outputs.SOC] + memory.lead
    per_ampere = limits.horizon / 3600 / row[outputs.CAPACITY]
    reach = per_ampere
    recovery = 0.0
    if circuit.depletion_time:
        caught = -math.expm1(-limits.horizon / circuit.depletion_time)
        reach += per_ampere / limits.horizon * caught * model.depletion_depth(circuit, temperature)
        recovery = -caught * memory.lead
    pulse = _HorizonPulse(
        relaxed, surface, recovery, reach, per_ampere, limits.horizon, temperature, pairs
    )

    for field, side in ((outputs.CHARGE_LIMIT, 1.0), (outputs.DISCHARGE_LIMIT, -1.0)):
        most = _most_current(circuit, limits, pulse, values, memory, work, row, side)
        row[field] = _SHORT_OF_THE_LIMIT * most
    amperes = max(row[outputs.DISCHARGE_LIMIT], 1e-9)
    lowest = _end_voltage(circuit, pulse, values, memory, work, -amperes, 0.0)
    row[outputs.UNLOADED_VOLTAGE] = unloaded
    row[outputs.HORIZON_RESISTANCE] = max(unloaded - lowest, 0.0) / amperes


@compiled
def _most_current(
    circuit: Circuit,
    limits: PowerLimits,
    pulse: _HorizonPulse,
    values: Array,
    memory: CellMemory,
    work: Array,
    row: Array,
    side: float,
) -> float:
    """The size of the current that keeps every limit. `side` is 1 to charge, -1 to discharge."""
    limit = limits.max_voltage if side > 0 else limits.min_voltage

    def overshoot(amperes: float, soc_error: float) -> float:
        """The volts by which a pulse ends past the limit."""
        voltage = _end_voltage(circuit, pulse, values, memory, work, side * amperes, soc_error)
        return side * (voltage - limit)

    soc_error = side * SIGMAS * row[outputs.SOC_STD]
    most = _most_by_current_and_soc(limits, row, side, pulse.temperature)
    past = overshoot(most, soc_error)
    with_no_error = overshoot(most, 0.0)
    if with_no_error > past:  # the OCV is flatter there, which is no margin
        soc_error = 0.0
        past = with_no_error
    if not past > 0:
        return most

    # False position (Anderson-Bjorck), which ends on the safe side of the limit.
    safe = 0.0
    short = -overshoot(safe, soc_error)
    if not short > 0:
        return safe
    for _ in range(_ROUNDS):
        trial = safe + _SHORT_OF_THE_LIMIT * (most - safe) * short / (short + past)
        miss = overshoot(trial, soc_error)
        if miss > 0:
            short *= max(1 - miss / past, _LEAST_WEIGHT)
            most = trial
            past = miss
        else:
            past *= max(1 + miss / short, _LEAST_WEIGHT)
            safe = trial
            short = -miss
    return safe


@inlined
def _most_by_current_and_soc(
    limits: PowerLimits, row: Array, side: float, temperature: float
) -> float:
    """The size of the current that keeps the limits on current, SOC and temperature."""
    soc = row[outputs.SOC] + side * SIGMAS * row[outputs.SOC_STD]
    if side > 0:
        if not limits.coldest_charge <= temperature <= limits.hottest_charge:
            return 0.0
        room = limits.max_soc - soc
        rated = limits.charge_current
    else:
        room = soc - limits.min_soc
        rated = limits.discharge_current
    return float(min(max(room, 0.0) * row[outputs.CAPACITY] * 3600 / limits.horizon, rated))


@compiled
def _end_voltage(
    circuit: Circuit,
    pulse: _HorizonPulse,
    values: Array,
    memory: CellMemory,
    work: Array,
    current: float,
    soc_error: float,
) -> float:
    """The voltage at the end of a pulse.

    The present voltage is known, so `soc_error` bears only on how far it moves.
    """
    start = work[0]  # the tables at the pulse's start
    end = work[1]  # and at its end
    settled = work[2]
    surface = pulse.surface + soc_error
    model.look_up(circuit, surface, pulse.temperature, start)
    model.look_up(circuit, surface + pulse.recovery + pulse.reach * current, pulse.temperature, end)
    turned = -math.expm1(-circuit.hysteresis_rate * abs(current) * pulse.per_ampere)
    hysteresis = memory.hysteresis + turned * (math.copysign(1.0, current) - memory.hysteresis)
    moved = end[model.OCV] + hysteresis * end[model.HYSTERESIS] - model.open_circuit(start, memory)
    loaded = _under_load(values, start, end, settled, pulse, current)
    return float(pulse.relaxed + moved + loaded)


@inlined
def _under_load(
    values: Array, start: Array, end: Array, settled: Array, pulse: _HorizonPulse, current: float
) -> float:
    """What a pulse adds by its end, with resistances that grow as the tables do from its start.

    One that falls is not counted on, since the limit could then be crossed early in the pulse.
    """
    voltage = model.instantaneous_voltage(values, current)
    growth = abs(model.instantaneous_voltage(end, current)) - abs(
        model.instantaneous_voltage(start, current)
    )
    growth = max(growth, 0.0)
    for pair in range(pulse.pairs):
        ohms = model.R1 + 2 * pair
        tau = values[model.TAU1 + 2 * pair]
        voltage += settled[pair] * values[ohms] * current
        followed = 1 - settled[pair] * tau / pulse.seconds  # of a steady growth
        growth += followed * max(end[ohms] - start[ohms], 0.0) * abs(current)
    return float(voltage + math.copysign(growth, current) * values[model.R0] / start[model.R0])
