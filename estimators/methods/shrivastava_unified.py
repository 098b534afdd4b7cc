"""SOE, power, capacity and energy on top of the dual EKF: Shrivastava 2021, chapter 5."""

import math
from typing import ClassVar, NamedTuple

import numpy as np

from estimators import model, outputs, power
from estimators.compiled import Array, compiled, inlined
from estimators.filters.kalman import RC1, RC2, SOC
from estimators.interface import Samples
from estimators.methods.shrivastava import Dffaekf
from estimators.model import CellMemory, Circuit
from estimators.outputs import Reports
from estimators.parts import awtls, dual_filter, ffrls, parameter_filter, sliding_window
from estimators.parts.awtls import TotalFit
from estimators.parts.dual_filter import DualFilters, DualFilterSettings, Scratch
from estimators.parts.ffrls import RintFit
from estimators.parts.sliding_window import SlidingSettings, WindowCount, WindowMark
from estimators.power import PowerLimits
from estimators.records import Records, new_record_rows, new_records, numbers_of

# The method's own columns, and the position of each.
_OWN = (
    "Available Energy / Wh",
    "Available Energy Std / Wh",
    "Rint Voltage / V",
    "Rint Resistance / ohm",
)
_ENERGY = _OWN.index("Available Energy / Wh")
_ENERGY_STD = _OWN.index("Available Energy Std / Wh")
_RINT_VOLTAGE = _OWN.index("Rint Voltage / V")
_RINT_RESISTANCE = _OWN.index("Rint Resistance / ohm")

_LONGEST_FORGETTING_SECONDS = 10.0  # one late sample must not wipe the Rint model out
_LEAST_RINT_FACTOR = 0.1  # on the cell file's R0
_FLATTEST_SLOPE = 1e-3  # V for the whole range of SOC


class _UnifiedSettings(NamedTuple):
    """The tuning of what `Unified` adds to the dual filter."""

    limits: PowerLimits
    window: SlidingSettings
    quadratic: tuple[float, float, float]  # of SOE in SOC, highest power first
    voltage_std: float
    rint_forgetting: float
    power_margin: float


class _UnifiedState(NamedTuple):
    """What `Unified` keeps beyond the dual filter. The first axis of each is the cell."""

    rints: Records[RintFit]
    counts: Records[WindowCount]
    marks: Records[Records[WindowMark]]
    totals: Records[Records[TotalFit]]  # `sliding_window` names a cell's two


@compiled
def _filter(
    circuit: Circuit,
    filter_settings: DualFilterSettings,
    settings: _UnifiedSettings,
    samples: Samples,
    filters: DualFilters,
    state: _UnifiedState,
    scratch: Scratch,
    fields: Array,
    own: Array,
) -> None:
    """Runs the dual filter over the samples, and the other estimates from it."""
    values = scratch.values
    for k in range(len(fields)):
        own[k, _RINT_VOLTAGE] = 0.0
        own[k, _RINT_RESISTANCE] = 0.0
        for cell in range(fields.shape[1]):
            row = fields[k, cell]
            x = filters.states[cell]
            memory = filters.memories[cell]
            rint = state.rints[cell]
            temperature = samples.temperature[k, cell]

            dual_filter.step(circuit, filter_settings, samples, k, filters, cell, scratch, row)
            _track_totals(circuit, settings, samples, k, state, cell, values, row)
            filters.capacities[cell] = row[outputs.CAPACITY]

            unloaded = _unloaded_voltage(circuit, x, memory, temperature)
            _fit_rint(settings, samples, k, samples.voltage[k, cell] - unloaded, rint, values, row)
            source = unloaded + rint.source
            own[k, _RINT_VOLTAGE] += source
            own[k, _RINT_RESISTANCE] += values[model.R0]

            parameter_filter.raise_pairs(values, filters.parameter_covariances[cell], power.SIGMAS)
            power.report_limits(
                circuit, settings.limits, values, x[RC1:], memory, temperature, source, row
            )
            row[outputs.CHARGE_LIMIT] /= 1 + settings.power_margin
            row[outputs.DISCHARGE_LIMIT] /= 1 + settings.power_margin
        _sum_energy(fields[k], state.totals, own[k])


@inlined
def _track_totals(
    circuit: Circuit,
    settings: _UnifiedSettings,
    samples: Samples,
    k: int,
    state: _UnifiedState,
    cell: int,
    values: Array,
    row: Array,
) -> None:
    """Fills a cell's SOE (section 4.3), and fits its capacity and energy (section 5.2.3)."""
    soc = row[outputs.SOC]
    square, linear, constant = settings.quadratic
    soe = (square * soc + linear) * soc + constant
    row[outputs.SOE] = soe

    counted = state.counts[cell]
    totals = state.totals[cell]
    dt = samples.interval[k]
    has_reading = not math.isnan(samples.voltage[k, cell])
    voltage = samples.voltage[k, cell] if has_reading else row[outputs.PREDICTED_VOLTAGE]
    charge = model.soc_change(circuit, samples.current[k], dt, 1.0)
    sliding_window.count(counted, charge, voltage, dt, samples.gap[k])
    if has_reading and sliding_window.is_due(settings.window, counted, row[outputs.CAPACITY]):
        # Where the OCV is flat the filter only repeats the count, however sure it is.
        volts = max(values[model.ERROR], settings.voltage_std)
        unseen = volts / max(values[model.OCV_SLOPE], _FLATTEST_SLOPE)
        variance = row[outputs.SOC_STD] ** 2 + unseen**2
        marks = state.marks[cell]
        sliding_window.slide(settings.window, counted, marks, totals, soc, soe, variance)
    row[outputs.CAPACITY] = awtls.estimate(totals[sliding_window.CAPACITY])
    row[outputs.CAPACITY_STD] = awtls.std(totals[sliding_window.CAPACITY])
    row[outputs.CAPACITY_HELD] = counted.fresh_for == 0


@inlined
def _unloaded_voltage(circuit: Circuit, x: Array, memory: CellMemory, temperature: float) -> float:
    """The filter's voltage, were the current cut just now."""
    surface = x[SOC] + memory.lead
    ocv = model.value_at(circuit, model.OCV, surface, temperature)
    hysteresis = memory.hysteresis * model.value_at(circuit, model.HYSTERESIS, surface, temperature)
    return float(ocv + hysteresis + x[RC1] + x[RC2])


@inlined
def _fit_rint(
    settings: _UnifiedSettings,
    samples: Samples,
    k: int,
    voltage: float,
    rint: RintFit,
    values: Array,
    row: Array,
) -> None:
    """Fits the Rint model (section 5.2.2), and puts its resistance in `values` in place of R0.

    `voltage` and the fitted source are both taken from the filter's voltage with no load, so that
    a falling OCV is not mistaken for resistance.
    """
    factor = row[outputs.RESISTANCE] / row[outputs.NEW_RESISTANCE]
    drop = model.instantaneous_voltage(values, samples.current[k]) / factor
    if not row[outputs.RESISTANCE_HELD]:
        seconds = min(samples.interval[k], _LONGEST_FORGETTING_SECONDS)
        ffrls.update(rint, drop, voltage, settings.rint_forgetting**seconds)
    elif not math.isnan(voltage):
        ffrls.follow_source(rint, drop, voltage)
    change = max(rint.factor, _LEAST_RINT_FACTOR) / factor
    values[model.R0] *= change
    values[model.TRANSFER] *= change


@inlined
def _sum_energy(cells: Array, totals: Records[Records[TotalFit]], own: Array) -> None:
    """Fills in the string's energy, which is its capacity at each cell's mean voltage."""
    held = math.inf
    room = math.inf
    volts = 0.0
    volts_std = 0.0
    for cell in range(len(cells)):
        soc = cells[cell, outputs.SOC]
        capacity = cells[cell, outputs.CAPACITY]
        held = min(held, soc * capacity)
        room = min(room, (1 - soc) * capacity)
        energy = totals[cell][sliding_window.ENERGY]
        volts += awtls.estimate(energy) / capacity
        volts_std += awtls.std(energy) / capacity
    own[_ENERGY] = (held + room) * volts
    own[_ENERGY_STD] = (held + room) * volts_std


def energy_quadratic(circuit: Circuit) -> tuple[float, float, float]:
    """Gives the least-squares quadratic of SOE in SOC at 25 degC, highest power first."""
    socs = np.linspace(0, 1, 101)
    table = circuit.grid[model.reference_row(circuit), :, model.SOE]
    square, linear, constant = np.polyfit(socs, np.interp(socs, circuit.socs, table), 2).tolist()
    return square, linear, constant


class Unified(Dffaekf):
    """Estimates SOE, power, capacity and energy from the SOC of `Dffaekf`."""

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
    OWN = _OWN

    def allocate(self) -> dict[str, Array]:
        of_the_filters = super().allocate()
        tuning = self.tuning
        margin = tuning["voltage_std"]
        self._unified_settings = _UnifiedSettings(
            limits=self.limits._replace(
                min_voltage=self.limits.min_voltage + margin,
                max_voltage=self.limits.max_voltage - margin,
            ),
            window=SlidingSettings(tuning["window"], tuning["capacity_forgetting"]),
            quadratic=energy_quadratic(self.circuit),
            voltage_std=tuning["voltage_std"],
            rint_forgetting=tuning["rint_forgetting"],
            power_margin=tuning["power_margin"],
        )
        state = _UnifiedState(
            rints=ffrls.allocate(self.factors),
            counts=new_records(WindowCount, self.cells),
            marks=new_record_rows(WindowMark, self.cells, sliding_window.MARKS),
            totals=new_record_rows(TotalFit, self.cells, sliding_window.FITS),
        )
        first_std = tuning["first_capacity_std"]
        for fits, capacity in zip(state.totals, self.capacities, strict=True):
            awtls.start(fits[sliding_window.CAPACITY], capacity, first_std)
            awtls.start(fits[sliding_window.ENERGY], capacity * self._mean_voltage, first_std)
        self._state = state
        return of_the_filters | {
            "rints": numbers_of(state.rints),
            "tallies": numbers_of(state.counts),
            "marks": numbers_of(state.marks),
            "totals": numbers_of(state.totals),
        }

    def run(self, samples: Samples, fields: Array, own: Array) -> None:
        _filter(
            self.circuit,
            self.settings,
            self._unified_settings,
            samples,
            self.filters,
            self._state,
            self.scratch,
            fields,
            own,
        )
