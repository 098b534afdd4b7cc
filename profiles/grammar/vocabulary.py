"""The words of a step, by the part that they play in step.lark and by what they mean.

Case does not matter, and a hyphen or an underscore between letters counts as a space.
"""

from itertools import product

from profiles.parsing.quantities import Kind

CURRENTS = (Kind.CURRENT, Kind.C_RATE)
DRIVES = (*CURRENTS, Kind.POWER, Kind.RESISTANCE)


def _each(*choices: str) -> str:
    """Gives every phrase that takes one from each list of choices. Commas part a list."""
    lists = [choice.split(", ") for choice in choices]
    return ", ".join(" ".join(words) for words in product(*lists))


_FALLS = (
    "falls, fall, fell, fallen, drops, drop, dropped, decreases, decreased, decays, decayed,"
    " declines, declined, tapers, tapered, sinks, cools, cooled, reduces, reduced"
)
_RISES = "rises, rise, rose, risen, increases, increased, climbs, climbed, recovers, warms, heats"
_DELTA_V = "dv, δv, ∆v, δ v, delta v, deltav, du, δu"
_CHARGING = "charge, charging"
_DISCHARGING = "discharge, discharging"
_STOP = "stop, stopping, end, ending, terminate, terminating, terminated"
_CUT_OFF = "cutoff, cut off, termination"

# Left out before phrases are looked up.
SMALL_WORDS = frozenset(
    ("the", "a", "an", "of", "is", "are", "was", "were", "be", "been", "has", "have", "its", "this")
)

# The phrases that play each part, by the part and by what they mean.
PHRASES: dict[tuple[str, str], str] = {
    ("VERB", "charge"): "charge, charging, charged, recharge, chg, cha, chrg",
    ("VERB", "discharge"): "discharge, discharging, discharged, dchg, dch, dischg, dsg, dchrg",
    ("VERB", "hold"): "hold, holding, held, maintain, maintained, keep at, kept at",
    ("VERB", "rest"): (
        "rest, resting, rested, rest period, wait, pause, pau, relax, relaxation, idle, stand,"
        " ocv, ocp, open circuit, open circuit voltage, open circuit potential"
    ),
    ("VERB", "soak"): "soak, soaking",
    ("VERB", "set"): "set",
    ("MODE", "CC"): "cc, constant current, galvanostatic, galvanostatically, trickle",
    ("MODE", "CV"): (
        "cv, constant voltage, constant potential, potentiostatic, potentiostatically, float,"
        " voltage hold, " + _each("hold, hold at, held at, maintain", "voltage, that voltage")
    ),
    ("MODE", "CC-CV"): (
        "cccv, iu, "
        + _each("cc, constant current", "cv, / cv, + cv, constant voltage, / constant voltage")
    ),
    ("MODE", "CP"): "cp, constant power",
    ("MODE", "CR"): "cr, constant resistance",
    ("MODE", "pulse"): "pulse",
    ("OR", "or"): "or, or after, or when, or once, or if, unless",
    ("AND", "and"): "and, &",
    ("THEN", "then"): "then, and then, followed by",
    ("AT", ""): "at, @, through, across, into",
    ("TO", ""): "to, up to, ->, →",
    ("TO", "<"): "down to",
    ("FOR", ""): "for, during, by, for a period of",
    ("UNTIL", ""): "until, till, til, up until",
    ("FROM", ""): "from",
    ("CUTOFF", ""): ", ".join(
        (
            _CUT_OFF,
            _STOP,
            _each(f"{_STOP}, {_CUT_OFF}", "when, if, on, once"),
            _each(f"{_CHARGING}, {_DISCHARGING}, upper, lower", _CUT_OFF),
            "taper, tapering, taper until, tapering until",
            "final, end of charge, end of discharge, end condition",
        )
    ),
    ("LIMIT", ""): (
        "limit, limited, max, maximum, upper limit, lower limit, timeout, time out, "
        + _each(f"{_STOP}, {_CUT_OFF}", "after")
    ),
    ("LIMIT", "<"): "at most, no more than, not more than, no longer than",
    ("COMPARE", "<"): ", ".join(
        (
            "<, <=, =<, ≤, ≦, ⩽, below, under, at or below",
            _each("less, lower, smaller", "than, than or equal to"),
            _each(_FALLS, "to, down to, below, under, to below, to or below, to less than"),
        )
    ),
    ("COMPARE", ">"): ", ".join(
        (
            ">, >=, =>, ≥, ≧, ⩾, above, over, at or above, at least, exceeds, exceed, exceeding",
            _each("greater, more, higher, larger", "than, than or equal to"),
            _each(_RISES, "to, up to, above, over, to above, to or above, to more than"),
        )
    ),
    ("COMPARE", "falls by"): f"{_FALLS}, {_each(_FALLS, 'by')}",
    ("TRAILER", "<"): "or less, or lower",
    ("TRAILER", ">"): "or more, or higher, exceeded",
    ("TRAILER", "from peak"): _each("from, below", "peak, maximum"),
    ("SUBJECT", "voltage"): (
        "voltage, v, u, potential, terminal voltage, ewe, ecell, vcell, ucell, vbat,"
        " vmin, vmax, umin, umax, v min, v max, u min, u max, lower voltage, upper voltage,"
        " min voltage, minimum voltage, voltage change, voltage drift, "
        + _each(f"{_CHARGING}, {_DISCHARGING}", "voltage")
    ),
    ("SUBJECT", "per cell"): "per cell, / cell, any cell, one cell",
    ("SUBJECT", "current"): (
        "current, i, imin, i min, | i |, | current |, abs i, absolute current, rate"
    ),
    ("SUBJECT", "C-rate"): "c rate",
    ("SUBJECT", "charge current"): _each(_CHARGING, "current, rate"),
    ("SUBJECT", "discharge current"): _each(_DISCHARGING, "current, rate"),
    ("SUBJECT", "power"): "power, p",
    ("SUBJECT", "resistance"): "resistance, resistor, r",
    ("SUBJECT", "load"): "load",
    ("SUBJECT", "time"): (
        "time, duration, step time, step has lasted, "
        + _each(f"{_CHARGING}, {_DISCHARGING}", "time")
    ),
    ("SUBJECT", "temperature"): "temperature, temp, surface temperature",
    ("SUBJECT", "T"): "t",
    ("SUBJECT", "E"): "e",
    ("SUBJECT", "chamber"): _each("chamber, ambient, oven", "temperature, temp")
    + ", chamber, climate chamber, thermal chamber, temperature chamber",
    ("SUBJECT", "capacity"): "capacity, q, charge passed, charge moved, charge throughput",
    ("SUBJECT", "energy"): "energy",
    ("SUBJECT", "moved"): "moved, step has moved",
    ("SUBJECT", "charged"): "added, " + _each("charge, charged, charging", "capacity, energy"),
    ("SUBJECT", "discharged"): (
        "removed, delivered, extracted, withdrawn, "
        + _each("discharge, discharged, discharging", "capacity, energy")
    ),
    ("SUBJECT", "SOC"): "soc, state of charge",
    ("SUBJECT", "SOE"): "soe, state of energy",
    ("SUBJECT", "SOH"): "soh, state of health",
    ("SUBJECT", "DOD"): "dod, depth of discharge",
    ("SUBJECT", "dV/dt"): "dv / dt, | dv / dt |, du / dt, de / dt, relaxed to",
    ("SUBJECT", "dV"): _DELTA_V,
    ("SUBJECT", "-dV"): "ndv, " + _each("-, minus, negative", _DELTA_V),
    ("RELAXED", ""): "relaxed",
    ("PULSES_EVERY", ""): "pulses every, pulse every",
    ("WITHIN", ""): "within, within ±, within + / -",
    ("PERIOD", ""): (
        "period, sample period, sampling period, "
        + _each("sample, sampling, sampled, log, logging, logged, record, recording", "every")
    ),
    ("GIVE_UP", ""): "give up after",
    ("REMARK", "in all"): "in all, in total, total, altogether",
    ("REMARK", "first"): _each("whichever", "first, comes first, occurs first, sooner, earlier"),
    ("REMARK", "within SOP"): "within sop",
    ("PEAK", ""): "peak",
    ("SCALED_BY", ""): "scaled by",
    ("TIMES", ""): "times",
    # These say nothing that the rest of the sentence does not.
    ("FILLER", ""): (
        "cell, cells, battery, pack, it, with, using, in, mode, step, phase, stage, method, let,"
        " allow to, allow the cell to, leave, leave to, leave the cell to, apply, constant, fast,"
        " slow, standard, reach, reaches, reached, reaching, hits, detected,"
        " equals, equal to, gets to, goes, passed, elapsed, =, ==, :"
    ),
    ("BREAK", ""): ";, ., (, ), [, ], /",  # and the comma
}

# What may be measured in what. The first kind is that of a number without a unit, if it may be one.
KINDS: dict[str, tuple[Kind, ...]] = {
    "voltage": (Kind.VOLTAGE, Kind.VOLTAGE_RATE),
    "per cell": (Kind.VOLTAGE,),
    "current": CURRENTS,
    "C-rate": (Kind.C_RATE,),
    "charge current": CURRENTS,
    "discharge current": CURRENTS,
    "power": (Kind.POWER,),
    "resistance": (Kind.RESISTANCE,),
    "load": DRIVES,
    "time": (Kind.TIME,),
    "temperature": (Kind.TEMPERATURE,),
    "T": (Kind.TIME, Kind.TEMPERATURE),
    "E": (Kind.VOLTAGE, Kind.ENERGY),
    "chamber": (Kind.TEMPERATURE,),
    "capacity": (Kind.CHARGE,),
    "energy": (Kind.ENERGY,),
    "moved": (Kind.CHARGE, Kind.ENERGY),
    "charged": (Kind.CHARGE, Kind.ENERGY),
    "discharged": (Kind.CHARGE, Kind.ENERGY),
    "SOC": (Kind.FRACTION,),
    "SOE": (Kind.FRACTION,),
    "SOH": (Kind.FRACTION,),
    "DOD": (Kind.FRACTION,),
    "dV/dt": (Kind.VOLTAGE_RATE,),
    "dV": (Kind.VOLTAGE_STEP,),
    "-dV": (Kind.VOLTAGE_STEP,),
    # C is a rate unless it is said to be a temperature.
    "": (
        Kind.TIME,
        *DRIVES,
        Kind.VOLTAGE,
        Kind.CHARGE,
        Kind.ENERGY,
        Kind.TEMPERATURE,
        Kind.VOLTAGE_RATE,
        Kind.FRACTION,
    ),
}
# The subjects whose value may be a bare number.
WITHOUT_A_UNIT = ("SOC", "SOE", "SOH", "DOD", "C-rate")

# Counts of hours and minutes that are often spelt out.
COUNTS = {"half an": 0.5, "an": 1, "one": 1, "two": 2, "three": 3, "four": 4, "five": 5, "six": 6}
COUNTS |= {"eight": 8, "ten": 10, "twelve": 12, "fifteen": 15, "twenty": 20, "thirty": 30}

# Words that people write and that have no single meaning here, with what to write.
ADVICE = {
    "full fully empty": "Give the voltage, as in 'Charge at C/2 to 4.2 V until C/20'.",
    "overnight": "Give the time, as in 'for 16 h'.",
    "stable steady stabilises stabilizes equilibrium equilibrate": (
        "Write 'until relaxed', or a rate as in 'until dV/dt < 1 mV/min'."
    ),
    "while when if once after": "Say what ends the step, as in 'until 3 V' or 'for 1 h'.",
    "g cm kg": "Give the whole cell's current, as in 2 mA or C/10.",
    "f k ° degrees deg room rt": "Give a temperature as in 25 degC.",
    "c": "Write a C-rate as in 0.5C, C/2 or 1/3C.",
    "dt δt": "No end follows a change of temperature. Give a level, as in 'until 45 degC'.",
    "rises rise increases": "Give the level that it rises to, as in 'rises to 45 degC'.",
    "repeat cycle cycles loop": "Put the steps in a 'repeat' block.",
    "pulses every": "Write pulses as in 'Discharge at 2C in 10 s pulses every 1 min for 1 h'.",
    "-": "Put a minus sign right before its number, and give one value, not a range.",
}
