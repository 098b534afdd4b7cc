"""State of power: the most current that a cell can take or give for the whole of a horizon."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from estimators import model, outputs
from estimators.compiled import Array, compiled, inlined
from estimators.model import Circuit
from profiles.cell import Cell
from profiles.errors import InputError

HORIZON_TUNING = {"horizon": 10.0, "min_soc": 0.0, "max_soc": 1.0}
SIGMAS = 3.0
_SHORT_OF_THE_LIMIT = 0.995
_ROUNDS = 4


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
    relaxed, ohms = unloaded, 0.0
    for pair in range(len(pair_voltages)):
        settled = -math.expm1(-limits.horizon / values[model.PAIRS + 2 * pair + 1])
        relaxed -= settled * pair_voltages[pair]
        ohms += settled * values[model.PAIRS + 2 * pair]
    surface = row[outputs.SOC] + memory[model.LEAD]
    relaxed -= model.value_at(circuit, model.OCV, surface, temperature)
    per_ampere = limits.horizon / 3600 / row[outputs.CAPACITY]
    reach = per_ampere
    if circuit.depletion_time:
        settled = -math.expm1(-limits.horizon / circuit.depletion_time)
        reach += per_ampere / limits.horizon * settled * model.depletion_depth(circuit, temperature)
        surface -= settled * memory[model.LEAD]

    def at_the_end(current: float, doubt: float) -> float:
        turned = -math.expm1(-circuit.hysteresis_rate * abs(current) * per_ampere)
        loop = (
            turned * (math.copysign(1.0, current) - memory[model.LOOP]) * values[model.HYSTERESIS]
        )
        ocv = model.value_at(circuit, model.OCV, surface + doubt + reach * current, temperature)
        return float(relaxed + ocv + loop + ohms * current + model.prompt_voltage(values, current))

    for side in (1.0, -1.0):
        limit = limits.max_voltage if side > 0 else limits.min_voltage
        doubt = side * SIGMAS * row[outputs.SOC_STD]
        safe, most = 0.0, most_by_current_and_soc(limits, row, side, temperature)
        past = side * (at_the_end(side * most, doubt) - limit)
        if past > 0:  # false position, which ends on the safe side of the limit
            short = side * (limit - at_the_end(0.0, doubt))
            for _ in range(_ROUNDS if short > 0 else 0):
                trial = safe + _SHORT_OF_THE_LIMIT * (most - safe) * short / (short + past)
                miss = side * (at_the_end(side * trial, doubt) - limit)
                if miss > 0:
                    most, past, short = trial, miss, short / 2
                else:
                    safe, short = trial, -miss
            most = safe
        row[outputs.CHARGE_LIMIT if side > 0 else outputs.DISCHARGE_LIMIT] = (
            _SHORT_OF_THE_LIMIT * most
        )
    amperes = max(row[outputs.DISCHARGE_LIMIT], 1e-9)
    row[outputs.UNLOADED_VOLTAGE] = unloaded
    row[outputs.HORIZON_RESISTANCE] = max(unloaded - at_the_end(-amperes, 0.0), 0.0) / amperes
