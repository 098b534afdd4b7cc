"""Shrivastava's scenarios, on simulated NCA, NMC and LFP cells."""

import copy
from functools import cache

import numpy as np

from estimators.interface import Samples
from simulators.plant import cell_physics
from simulators.plant.cell_string import CellString
from tests.evidence.bench import Row, built_in, estimate, rms, simulated
from tests.support.measured_data import DATA

CELLS = {"NCA": "panasonic-18650pf", "NMC": "lg-hg2", "LFP": "a123-lfp"}
CYCLES = ("DST", "US06")
HORIZON = 10.0  # s for which a predicted current or power is held
AIR = 25.0  # degC
SIDES = {"Charge": 1.0, "Discharge": -1.0}
_PULSE_STEPS = 20
_STOPS = (0.015, 0.05, 0.25, 0.5, 0.75, 0.9, 0.95, 1.0)  # most near the ends, where voltage binds


def demand(cycle):
    """One repeat of the cycle in steps of a second, as a share of the peak discharge."""
    name = "dst_steps" if cycle == "DST" else "us06"
    table = np.loadtxt(DATA / f"drive-cycles/{name}.csv", delimiter=",", skiprows=1)
    if cycle == "DST":
        return np.repeat(table[:, 2] / 100, table[:, 1].astype(int))
    speed = table[:, 1] / 3.6
    # A 1500 kg car, with rolling and air resistance, that recovers half of its braking.
    watts = speed * (1500 * np.gradient(speed) + 150 + 0.4 * speed**2)
    return -np.where(watts > 0, watts, watts / 2) / watts.max()


def currents_of(cell, shares, depth):
    """The currents of a profile that peaks at 3C, repeated until `depth` of the charge is gone."""
    c_rates = np.tile(3 * shares, 200)
    return c_rates[: np.argmax(np.cumsum(c_rates) < -3600 * depth)] * cell.pack_capacity


@cache
def discharge(name, cycle):
    """The cell, the samples and the true SOC of a discharge from full to 10 %."""
    cell = built_in(name)
    samples, truth = simulated(cell, 1.0, currents_of(cell, demand(cycle), 0.9), 1.0)
    return cell, samples, truth[:, 0]


def true_soe(cell, socs):
    """The share of the open-circuit energy that is left at these SOCs."""
    table = cell.model.ocv
    volts = [np.interp(AIR, table.temperature, each) for each in np.transpose(table.values)]
    grid = np.linspace(0, 1, 2001)
    energy = np.cumsum(np.interp(grid, table.soc, volts))
    return np.interp(socs, grid, energy / energy[-1])


def copy_of(plant):
    """A simulated cell in the same state, which can be run without changing this one."""
    copied = copy.copy(plant)
    for name, value in vars(plant).items():
        if isinstance(value, np.ndarray):
            setattr(copied, name, value.copy())
    return copied


def keeps_within_limits(cell, plant, side, size, as_power):
    """Says whether the cell can hold a current or a power for the horizon. A copy of it is run."""
    plant = copy_of(plant)
    limits = cell.limits
    rated = cell.max_charge_current if side > 0 else cell.max_discharge_current
    current = side * size
    if as_power:
        current /= plant.voltage(0, 0.0)
    for step in range(_PULSE_STEPS + 1):
        if step:
            plant.advance(current, HORIZON / _PULSE_STEPS, AIR)
        if as_power:
            iterations = 3 if step else 8  # the first guess is the furthest off
            for _ in range(iterations):
                current = side * size / max(plant.voltage(0, current), 0.1)
        volts = plant.voltage(0, current)
        soc = plant.state.item(0, cell_physics.SOC)
        if side > 0:
            past = volts > limits.max_voltage or soc > 1
        else:
            past = volts < limits.min_voltage or soc < 0
        if past or abs(current) > rated:
            return False
    return True


def most_possible(cell, plant, side, as_power):
    """The current or power that just reaches the limit that binds, by bisection."""
    low = 0.0
    high = cell.max_charge_current if side > 0 else cell.max_discharge_current
    if as_power:
        high *= cell.limits.max_voltage
    for _ in range(12):
        middle = (low + high) / 2
        if keeps_within_limits(cell, plant, side, middle, as_power):
            low = middle
        else:
            high = middle
    return high


def record(cell, intervals, currents, soc, stops):
    """The samples, and a copy of the simulated cell at each of the samples `stops`."""
    plant = CellString(cell, soc, AIR)
    plants = {}
    readings = []
    for k, (seconds, current) in enumerate(zip(intervals, currents, strict=True)):
        plant.advance(current, seconds, AIR)
        readings.append((plant.voltage(0, current), plant.temperature(0)))
        if k in stops:
            plants[k] = copy_of(plant)
    volts, degrees = np.array(readings).T[:, :, None].copy()
    volts += np.random.default_rng(0).normal(0, 0.001, volts.shape)
    gaps = np.zeros(len(volts))
    return Samples(np.array(intervals), np.array(currents), gaps, volts, degrees), plants


def shares_of_the_possible(methods, cell, currents):
    """Each method's predictions over the truth, as [stop, side, current or power]."""
    stops = [int(share * (len(currents) - 1)) for share in _STOPS]
    samples, plants = record(cell, [1.0] * len(currents), currents.tolist(), 1.0, stops)
    possible = np.empty((len(stops), len(SIDES), 2))
    for row, stop in enumerate(stops):
        for column, side in enumerate(SIDES.values()):
            possible[row, column, 0] = most_possible(cell, plants[stop], side, as_power=False)
            possible[row, column, 1] = most_possible(cell, plants[stop], side, as_power=True)
    shares = {}
    for method in methods:
        columns = estimate(method, cell, samples)
        predicted = np.empty_like(possible)
        for column, side in enumerate(SIDES):
            predicted[:, column, 0] = columns[f"{side} Current Limit / A"][stops]
            predicted[:, column, 1] = columns[f"{side} Power / W"][stops]
        shares[method] = predicted / possible
    return shares


def hppc_errors(cell):
    """Predicted over HPPC power, less one, at each tenth of SOC (equations 3.3 to 3.8).

    The current is held to the cell's rating, as it is in the prediction.
    """
    pulse = 1.5 * cell.pack_capacity
    limits = cell.limits
    block = [(10.0, -pulse / 3)] * 72 + [(60.0, 0.0)] * 60
    rested = len(block) - 1
    block += [(1.0, -pulse)] * 10 + [(1.0, 0.0)] * 40 + [(1.0, pulse)] * 10 + [(1.0, 0.0)] * 40
    samples, _ = record(cell, *zip(*block * 8, strict=True), 1.0, ())
    columns = estimate("unified", cell, samples)
    volts = samples.voltage[:, 0]
    errors = []
    for k in range(rested, len(volts), len(block)):
        for label, first, limit, rated in (
            ("Discharge", k, limits.min_voltage, -cell.max_discharge_current),
            ("Charge", k + 50, limits.max_voltage, cell.max_charge_current),
        ):
            ohms = abs(volts[first + 10] - volts[first]) / pulse
            current = min((limit - volts[k]) / ohms, rated, key=abs)
            watts = abs(current) * (volts[k] + current * ohms)
            errors.append(columns[f"{label} Power / W"][k] / watts - 1)
    return np.array(errors)


def by_chemistry(figures):
    return ", ".join(f"{kind} {100 * figure:.2f} %" for kind, figure in figures.items())


def worst(error, *arguments):
    """The larger error of the two cycles, for each chemistry."""
    return {
        kind: max(error(*discharge(name, cycle), *arguments) for cycle in CYCLES)
        for kind, name in CELLS.items()
    }


def soc_error(cell, samples, truth, method, first):
    return rms(estimate(method, cell, samples, soc=first)["SOC / 1"] - truth)


def soe_error(cell, samples, truth):
    return rms(estimate("unified", cell, samples, soc=1.0)["SOE / 1"] - true_soe(cell, truth))


def total_error(cell, samples, truth, label):
    """The larger error of capacity or energy, from starts 15 % high and 15 % low.

    The true energy is what the terminals gave, over the SOE that it took (equation 5.15).
    """
    given = -samples.voltage[:, 0] @ samples.current / 3600 / (1 - true_soe(cell, truth[-1]))
    true = cell.capacity if label == "Capacity / Ah" else given
    runs = (estimate("unified", cell, samples, capacity=k * cell.capacity) for k in (0.85, 1.15))
    return max(abs(columns[label][-1] / true - 1) for columns in runs)


def rows():
    def row(method, scenario, what, bound, figures):
        claim = f"{what} under {100 * bound:g} %"
        return Row(method, scenario, claim, by_chemistry(figures), max(figures.values()) < bound)

    for method, first, bound in (
        ("dekf", 1.0, 0.0129),
        ("dffaekf", 1.0, 0.0065),
        ("dffaekf", 0.8, 0.0095),
    ):
        scenario = f"Worse of DST and US06, full cell guessed at {100 * first:.0f} %"
        yield row(method, scenario, "SOC RMSE", bound, worst(soc_error, method, first))
    scenario = "Worse of DST and US06, one discharge from 15 % high or low"
    for label, bound in (("Capacity / Ah", 0.002), ("Available Energy / Wh", 0.008)):
        what = f"{label.split(' / ')[0].capitalize()} error"
        yield row("unified", scenario, what, bound, worst(total_error, label))
    errors = {kind: rms(hppc_errors(built_in(name))) for kind, name in CELLS.items()}
    claim = "SOP follows HPPC power (taken as 5 % RMS)"
    result = by_chemistry(errors)
    yield Row("unified", "HPPC, SOC 90 to 20 %", claim, result, max(errors.values()) < 0.05)
    methods = ("unified", "auto")
    cells = {kind: built_in(name) for kind, name in CELLS.items()}
    shares = {
        kind: shares_of_the_possible(methods, cell, currents_of(cell, demand("DST"), 0.88))
        for kind, cell in cells.items()
    }
    for method in methods:
        for where, stops in (("SOC 80 to 20 %", slice(2, 6)), ("SOC 99 to 13 %", slice(None))):
            found = {kind: each[method][stops] for kind, each in shares.items()}
            spans = (f"{k} {100 * v.min():.1f} to {100 * v.max():.1f} %" for k, v in found.items())
            yield Row(
                method,
                f"Predicted current and power held for 10 s during DST, {where}",
                "95 to 100 % of what reaches the binding limit (our own claim)",
                ", ".join(spans),
                all(v.min() >= 0.95 and v.max() <= 1 for v in found.values()),
            )
