"""Shrivastava 2021: a dual EKF, its form with adaptive noise, and the unified frame on top."""

import math
from typing import ClassVar, NamedTuple

import numpy as np

from estimators import model, outputs, power
from estimators.compiled import Array, compiled, inlined
from estimators.interface import Samples
from estimators.method import Method
from estimators.model import Circuit
from estimators.outputs import Reports
from estimators.parts import awtls, dual_filter, ffrls, parameter_filter, sliding_window
from estimators.parts.dual_filter import STATES, Filters, Scratch, Settings
from estimators.parts.sliding_window import Window
from estimators.power import PowerLimits
from profiles.errors import InputError

_ENERGY, _ENERGY_STD, _RINT_VOLTAGE, _RINT_RESISTANCE = range(4)
_LONGEST_FORGETTING_SECONDS = 10.0  # one late sample must not wipe the Rint model out
_LEAST_RINT_FACTOR = 0.1
_FLATTEST_SLOPE = 1e-3


@compiled
def _filter(
    circuit: Circuit,
    settings: Settings,
    samples: Samples,
    filters: Filters,
    scratch: Scratch,
    fields: Array,
) -> None:
    for k in range(len(fields)):
        for cell in range(fields.shape[1]):
            dual_filter.step(circuit, settings, samples, k, filters, cell, scratch, fields[k, cell])


class Dekf(Method):
    """Section 4.2.3 with fixed noises: the thesis's benchmark."""

    TUNING: ClassVar[dict[str, float]] = {
        "first_soc_std": 0.2,
        "first_parameter_std": 0.2,  # as a share of each parameter
        "soc_noise": 1e-9,  # variance for each second
        "rc_noise": 1e-6,  # V^2 for each second; large, since two pairs stand in for more
        "parameter_noise": 1e-7,  # variance of the share, for each second
        "voltage_std": 0.01,
    }
    PAIRS = 2
    REPORTS = Reports.RESISTANCE | Reports.RC

    def allocate(self) -> dict[str, Array]:
        tuning, cells, count = self.tuning, self.cells, parameter_filter.COUNT
        for key in self.TUNING:
            if key.endswith("forgetting") and not 0 < tuning[key] <= 1:
                raise InputError(f"{key} must be above 0 and at most 1. Check the tuning.")
            if not 0 < tuning[key] < math.inf:
                raise InputError(f"{key} must be above zero. Check the tuning.")
        given = tuning | {"load_error": self.circuit.load_error}
        self._settings = Settings(*(({"forgetting": 1.0} | given)[k] for k in Settings._fields))
        self._scratch = dual_filter.new_scratch(self.circuit)
        first = np.diag([tuning["first_soc_std"] ** 2, tuning["rc_noise"], tuning["rc_noise"]])
        first_parameters = np.eye(count) * tuning["first_parameter_std"] ** 2
        return {
            "states": np.zeros((cells, STATES)),
            "covariances": np.tile(first, (cells, 1, 1)),
            "memories": np.zeros((cells, model.MEMORY)),
            "parameters": np.zeros((cells, count)),
            "parameter_covariances": np.tile(first_parameters, (cells, 1, 1)),
            "sensitivities": np.zeros((cells, STATES, count)),
            "process_noises": np.zeros((cells, STATES, STATES)),
            "parameter_noises": np.zeros((cells, count, count)),
            "reading_noises": np.zeros((cells, 2)),
            "excitations": np.zeros((cells, 2)),
            "last_currents": np.zeros(cells),
            "capacities": self.capacities.copy(),
            "factors": self.factors.copy(),
        }

    def begin(self, socs: Array, samples: Samples) -> None:
        self.state["states"][:, 0] = socs
        self.state["memories"][:, model.LOOP] = [model.likely_hysteresis(soc) for soc in socs]
        self.state["excitations"][:, 0] = samples.current[0] / self.capacities
        self.state["last_currents"][:] = samples.current[0]

    @property
    def filters(self) -> Filters:
        return Filters(*(self.state[name] for name in Filters._fields))

    def run(self, samples: Samples, fields: Array, own: Array) -> None:
        _filter(self.circuit, self._settings, samples, self.filters, self._scratch, fields)


class Dffaekf(Dekf):
    """Section 4.2: both filters' noises adapt, and those of `Dekf` are their floors."""

    TUNING: ClassVar[dict[str, float]] = Dekf.TUNING | {"forgetting": 0.98}


class _Frame(NamedTuple):
    limits: PowerLimits
    window: Window
    quadratic: tuple[float, float, float]
    voltage_std: float
    rint_forgetting: float
    power_margin: float


class _Fits(NamedTuple):
    rints: Array
    tallies: Array
    marks: Array
    totals: Array  # [cell, capacity or energy]


@inlined
def _track_totals(
    circuit: Circuit,
    frame: _Frame,
    samples: Samples,
    k: int,
    fits: _Fits,
    cell: int,
    values: Array,
    row: Array,
) -> None:
    """SOE (section 4.3), capacity and energy (section 5.2.3)."""
    soc, (a, b, c) = row[outputs.SOC], frame.quadratic
    row[outputs.SOE] = (a * soc + b) * soc + c
    tally, totals, dt = fits.tallies[cell], fits.totals[cell], samples.interval[k]
    heard = not math.isnan(samples.voltage[k, cell])
    voltage = samples.voltage[k, cell] if heard else row[outputs.PREDICTED_VOLTAGE]
    charge = model.soc_change(circuit, samples.current[k], dt, 1.0)
    sliding_window.count(tally, charge, voltage, dt, samples.gap[k])
    if heard and sliding_window.is_due(frame.window, tally, row[outputs.CAPACITY]):
        # Where the OCV is flat the filter only repeats the count, however sure it is.
        volts = max(values[model.ERROR], frame.voltage_std)
        unseen = volts / max(values[model.OCV_SLOPE], _FLATTEST_SLOPE)
        variance = row[outputs.SOC_STD] ** 2 + unseen**2
        sliding_window.slide(
            frame.window, tally, fits.marks[cell], totals, soc, row[outputs.SOE], variance
        )
    row[outputs.CAPACITY] = awtls.estimate(totals[0])
    row[outputs.CAPACITY_STD] = awtls.std(totals[0])
    row[outputs.CAPACITY_HELD] = tally[sliding_window.FRESH_FOR] == 0


@inlined
def _fit_rint(
    frame: _Frame, samples: Samples, k: int, voltage: float, rint: Array, values: Array, row: Array
) -> None:
    """Section 5.2.2. Leaves the Rint model's resistance in `values`, in place of R0.

    `voltage` and the fitted source are both taken from the filter's voltage with no load, so that
    a falling OCV is not mistaken for resistance.
    """
    factor = row[outputs.RESISTANCE] / row[outputs.NEW_RESISTANCE]
    drop = model.prompt_voltage(values, samples.current[k]) / factor
    if not row[outputs.RESISTANCE_HELD]:
        seconds = min(samples.interval[k], _LONGEST_FORGETTING_SECONDS)
        ffrls.update(rint, drop, voltage, frame.rint_forgetting**seconds)
    elif not math.isnan(voltage):
        ffrls.follow_source(rint, drop, voltage)
    change = max(rint[ffrls.FACTOR], _LEAST_RINT_FACTOR) / factor
    values[model.R0] *= change
    values[model.TRANSFER] *= change


@inlined
def _sum_energy(cells: Array, totals: Array, own: Array) -> None:
    """The string's capacity at each cell's mean voltage."""
    held = room = math.inf
    volts = doubt = 0.0
    for cell in range(len(cells)):
        soc, capacity = cells[cell, outputs.SOC], cells[cell, outputs.CAPACITY]
        held, room = min(held, soc * capacity), min(room, (1 - soc) * capacity)
        volts += awtls.estimate(totals[cell, 1]) / capacity
        doubt += awtls.std(totals[cell, 1]) / capacity
    own[_ENERGY], own[_ENERGY_STD] = (held + room) * volts, (held + room) * doubt


@compiled
def _unify(
    circuit: Circuit,
    settings: Settings,
    frame: _Frame,
    samples: Samples,
    filters: Filters,
    fits: _Fits,
    scratch: Scratch,
    fields: Array,
    own: Array,
) -> None:
    values = scratch.values
    for k in range(len(fields)):
        own[k, _RINT_VOLTAGE] = own[k, _RINT_RESISTANCE] = 0.0
        for cell in range(fields.shape[1]):
            row, rint, x = fields[k, cell], fits.rints[cell], filters.states[cell]
            memory, temperature = filters.memories[cell], samples.temperature[k, cell]
            dual_filter.step(circuit, settings, samples, k, filters, cell, scratch, row)
            _track_totals(circuit, frame, samples, k, fits, cell, values, row)
            filters.capacities[cell] = row[outputs.CAPACITY]
            unloaded = _unloaded(circuit, x, memory, temperature)
            _fit_rint(frame, samples, k, samples.voltage[k, cell] - unloaded, rint, values, row)
            source = unloaded + rint[ffrls.SOURCE]
            own[k, _RINT_VOLTAGE] += source
            own[k, _RINT_RESISTANCE] += values[model.R0]
            parameter_filter.raise_pairs(values, filters.parameter_covariances[cell], power.SIGMAS)
            power.foresee(circuit, frame.limits, values, x[1:], memory, temperature, source, row)
            row[outputs.CHARGE_LIMIT] /= 1 + frame.power_margin
            row[outputs.DISCHARGE_LIMIT] /= 1 + frame.power_margin
        _sum_energy(fields[k], fits.totals, own[k])


@inlined
def _unloaded(circuit: Circuit, x: Array, memory: Array, temperature: float) -> float:
    surface = x[0] + memory[model.LEAD]
    loop = memory[model.LOOP] * model.value_at(circuit, model.HYSTERESIS, surface, temperature)
    return float(model.value_at(circuit, model.OCV, surface, temperature) + loop + x[1] + x[2])


def energy_quadratic(circuit: Circuit) -> tuple[float, float, float]:
    """The least-squares quadratic of SOE in SOC at 25 degC, highest power first."""
    socs, room = np.linspace(0, 1, 101), model.REFERENCE_TEMPERATURE
    table = circuit.grid[np.abs(circuit.temperatures - room).argmin(), :, model.SOE]
    a, b, c = np.polyfit(socs, np.interp(socs, circuit.socs, table), 2).tolist()
    return a, b, c


class Unified(Dffaekf):
    """Chapter 5: SOE, power, capacity and energy from the SOC of `Dffaekf`."""

    TUNING: ClassVar[dict[str, float]] = Dffaekf.TUNING | {
        "soc_noise": 1e-8,  # so that the SOC can leave the count, and show a wrong capacity
        "rc_noise": 1e-7,  # and so that the RC voltages do not hide it
        "first_capacity_std": 0.2,  # as a share of it
        "window": 0.2,  # in SOC
        "capacity_forgetting": 0.98,  # for each tenth of a window
        "rint_forgetting": 0.99,  # for each second
        "power_margin": 0.02,  # taken off the current limits, as a share
    }
    REPORTS = Dffaekf.REPORTS | Reports.CAPACITY | Reports.POWER
    OWN = (
        "Available Energy / Wh",
        "Available Energy Std / Wh",
        "Rint Voltage / V",
        "Rint Resistance / ohm",
    )

    def allocate(self) -> dict[str, Array]:
        tuning, cells, state = self.tuning, self.cells, super().allocate()
        limits, doubt = self.limits, tuning["voltage_std"]
        self._frame = _Frame(
            limits._replace(
                min_voltage=limits.min_voltage + doubt, max_voltage=limits.max_voltage - doubt
            ),
            Window(tuning["window"], tuning["capacity_forgetting"]),
            energy_quadratic(self.circuit),
            tuning["voltage_std"],
            tuning["rint_forgetting"],
            tuning["power_margin"],
        )
        rints, totals = np.zeros((cells, ffrls.WIDTH)), np.zeros((cells, 2, awtls.WIDTH))
        ffrls.start(rints, self.factors)
        for (charge, energy), capacity in zip(totals, self.capacities, strict=True):
            awtls.start(charge, capacity, tuning["first_capacity_std"])
            awtls.start(energy, capacity * self._mean_voltage, tuning["first_capacity_std"])
        return state | {
            "rints": rints,
            "tallies": np.zeros((cells, sliding_window.TALLY_WIDTH)),
            "marks": np.zeros((cells, sliding_window.MARKS, sliding_window.MARK_WIDTH)),
            "totals": totals,
        }

    def run(self, samples: Samples, fields: Array, own: Array) -> None:
        fits = _Fits(*(self.state[name] for name in _Fits._fields))
        fixed = (self.circuit, self._settings, self._frame)
        _unify(*fixed, samples, self.filters, fits, self._scratch, fields, own)
