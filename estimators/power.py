"""State of power: the most current that a cell can take or give for the whole of a horizon."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from estimators import model, outputs
from estimators.compiled import Array, compiled, inlined
from estimators.model import Circuit
from profiles.cell.file import Cell
from profiles.errors import InputError

HORIZON_TUNING = {"horizon": 10.0, "min_soc": 0.0, "max_soc": 1.0}
SIGMAS = 3.0
_SHORT_OF_THE_LIMIT = 0.995
_ROUNDS = 4
_LEAST_WEIGHT = 0.1


class PowerLimits(NamedTuple):
    horizon: float
    min_soc: float
    max_soc: float
    min_voltage: float
    max_voltage: float
    charge_current: float
    discharge_current: float
    coldest_charge: float
    hottest_charge: float


def power_limits(cell: Cell, tuning: Mapping[str, float]) -> PowerLimits:
    if not (tuning["horizon"] > 0 and tuning["min_soc"] < tuning["max_soc"]):
        raise InputError("horizon must be above zero, and min_soc below max_soc. Check the tuning.")
    limits = cell.limits
    return PowerLimits(
        tuning["horizon"],
        tuning["min_soc"],
        tuning["max_soc"],
        limits.min_voltage,
        limits.max_voltage,
        cell.max_charge_current,
        cell.max_discharge_current,
        limits.min_charge_temperature,
        limits.max_charge_temperature,
    )


@inlined
def most_by_current_and_soc(
    limits: PowerLimits, row: Array, side: float, temperature: float
) -> float:
    """The size of the current, for a cell whose basic fields are filled. `side` is 1 to charge."""
    soc = row[outputs.SOC] + side * SIGMAS * row[outputs.SOC_STD]
    room = limits.max_soc - soc if side > 0 else soc - limits.min_soc
    if side > 0 and not limits.coldest_charge <= temperature <= limits.hottest_charge:
        return 0.0
    rated = limits.charge_current if side > 0 else limits.discharge_current
    return float(min(max(room, 0.0) * row[outputs.CAPACITY] * 3600 / limits.horizon, rated))


class _Pulse(NamedTuple):
    relaxed: float  # the voltage once the RC pairs have had the horizon to rest
    surface: float  # the SOC at which the tables are read now
    recovery: float  # how far that moves with no current
    reach: float  # and for each ampere
    per_ampere: float  # how far the SOC itself moves
    seconds: float
    temperature: float
    pairs: int


@inlined
def _under_load(
    values: Array, start: Array, end: Array, settled: Array, pulse: _Pulse, current: float
) -> float:
    """What a pulse adds by its end, with resistances that grow as the tables do from its start.

    One that falls is not counted on, since the limit could then be crossed early in the pulse.
    """
    growth = abs(model.prompt_voltage(end, current)) - abs(model.prompt_voltage(start, current))
    voltage, growth = model.prompt_voltage(values, current), max(growth, 0.0)
    for pair in range(pulse.pairs):
        ohms = model.PAIRS + 2 * pair
        voltage += settled[pair] * values[ohms] * current
        followed = 1 - settled[pair] * values[ohms + 1] / pulse.seconds  # of a steady growth
        growth += followed * max(end[ohms] - start[ohms], 0.0) * abs(current)
    return float(voltage + math.copysign(growth, current) * values[model.R0] / start[model.R0])


@compiled
def _end_voltage(
    circuit: Circuit,
    pulse: _Pulse,
    values: Array,
    memory: Array,
    work: Array,
    current: float,
    doubt: float,
) -> float:
    """The present voltage is known, so `doubt` in the SOC bears only on how far it moves."""
    start, end, settled, surface = work[0], work[1], work[2], pulse.surface + doubt
    model.look_up(circuit, surface, pulse.temperature, start)
    model.look_up(circuit, surface + pulse.recovery + pulse.reach * current, pulse.temperature, end)
    turned = -math.expm1(-circuit.hysteresis_rate * abs(current) * pulse.per_ampere)
    loop = memory[model.LOOP] + turned * (math.copysign(1.0, current) - memory[model.LOOP])
    moved = end[model.OCV] + loop * end[model.HYSTERESIS] - model.open_circuit(start, memory)
    loaded = _under_load(values, start, end, settled, pulse, current)
    return float(pulse.relaxed + moved + loaded)


@compiled
def foresee(
    circuit: Circuit,
    limits: PowerLimits,
    values: Array,
    pair_voltages: Array,
    memory: Array,
    temperature: float,
    unloaded: float,
    row: Array,
) -> None:
    """Fills a cell's fields of power. `unloaded` is its voltage were the current cut just now."""
    work = np.empty((3, len(values)))
    relaxed, pairs, settled = unloaded, len(pair_voltages), work[2]
    for pair in range(pairs):
        settled[pair] = -math.expm1(-limits.horizon / values[model.PAIRS + 2 * pair + 1])
        relaxed -= settled[pair] * pair_voltages[pair]
    surface = row[outputs.SOC] + memory[model.LEAD]
    per_ampere = limits.horizon / 3600 / row[outputs.CAPACITY]
    reach, recovery = per_ampere, 0.0
    if circuit.depletion_time:
        caught = -math.expm1(-limits.horizon / circuit.depletion_time)
        reach += per_ampere / limits.horizon * caught * model.depletion_depth(circuit, temperature)
        recovery = -caught * memory[model.LEAD]

    pulse = _Pulse(
        relaxed, surface, recovery, reach, per_ampere, limits.horizon, temperature, pairs
    )

    def at_the_end(current: float, doubt: float) -> float:
        return _end_voltage(circuit, pulse, values, memory, work, current, doubt)

    for side in (1.0, -1.0):
        limit = limits.max_voltage if side > 0 else limits.min_voltage
        doubt = side * SIGMAS * row[outputs.SOC_STD]
        safe, most = 0.0, most_by_current_and_soc(limits, row, side, temperature)
        past = side * (at_the_end(side * most, doubt) - limit)
        plain = side * (at_the_end(side * most, 0.0) - limit)
        if plain > past:
            doubt, past = 0.0, plain  # the OCV is flatter there, which is no margin
        if past > 0:  # false position (Anderson-Bjorck), which ends on the safe side of the limit
            short = side * (limit - at_the_end(0.0, doubt))
            for _ in range(_ROUNDS if short > 0 else 0):
                trial = safe + _SHORT_OF_THE_LIMIT * (most - safe) * short / (short + past)
                miss = side * (at_the_end(side * trial, doubt) - limit)
                if miss > 0:
                    most, past, short = trial, miss, short * max(1 - miss / past, _LEAST_WEIGHT)
                else:
                    safe, short, past = trial, -miss, past * max(1 + miss / short, _LEAST_WEIGHT)
            most = safe
        row[outputs.CHARGE_LIMIT if side > 0 else outputs.DISCHARGE_LIMIT] = (
            _SHORT_OF_THE_LIMIT * most
        )
    amperes = max(row[outputs.DISCHARGE_LIMIT], 1e-9)
    row[outputs.UNLOADED_VOLTAGE] = unloaded
    row[outputs.HORIZON_RESISTANCE] = max(unloaded - at_the_end(-amperes, 0.0), 0.0) / amperes
