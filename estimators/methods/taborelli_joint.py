"""SOC, capacity and R0 from one least-squares fit, with no filter: Taborelli 2016, section 5.2."""

import math
from typing import Annotated, ClassVar, NamedTuple

import numpy as np

from estimators import model, outputs
from estimators.compiled import Array, compiled, inlined
from estimators.filters import kalman
from estimators.interface import Samples
from estimators.method import Method
from estimators.model import CellMemory, Circuit
from estimators.outputs import Reports
from estimators.parts import tracking, window_fit
from estimators.parts.tracking import COUNTED, HELD_AFTER_SECONDS
from estimators.parts.window_fit import FIRST_SOC, GROWTH, INVERSE_CAPACITY, UNKNOWNS, ReadingBlock
from estimators.records import Records, StateRecord, new_record_rows, new_records, numbers_of

_BLOCKS = 40  # in a window
_LONGEST_WAIT = 64  # readings between two fits of the SOC
_SUPPORTED = 0.5  # an unknown moves once the window has cut its prior variance to this share


class _JointSettings(NamedTuple):
    """The tuning of `JointLs`."""

    first_soc_std: float
    first_capacity_std: float
    first_resistance_std: float
    voltage_std: float
    window_charge: float


class JointFit(StateRecord):
    """One cell's fit. Each field has an entry for each of `window_fit`'s unknowns."""

    unknowns: Annotated[Array, (UNKNOWNS,)]
    prior: Annotated[Array, (UNKNOWNS,)]
    variances: Annotated[Array, (UNKNOWNS,)]
    ages: Annotated[Array, (UNKNOWNS,)]  # s since each was last moved
    trial: Annotated[Array, (UNKNOWNS,)]  # the latest solution, whether or not it was taken


class BlockProgress(StateRecord):
    """How far a cell has come through its window."""

    slot: float  # of the open block
    throughput: float  # in that block, in starting capacities
    waiting: float  # readings since the last fit
    soc_variance: float


class _JointState(NamedTuple):
    """All that changes from sample to sample. The first axis of each is the cell."""

    states: Array  # the charge COUNTED, and then the RC voltages
    memories: Records[CellMemory]
    progresses: Records[BlockProgress]
    windows: Records[Records[ReadingBlock]]
    fits: Records[JointFit]


@compiled
def _estimate(
    circuit: Circuit,
    samples: Samples,
    state: _JointState,
    capacities: Array,
    factors: Array,
    settings: _JointSettings,
    fields: Array,
) -> None:
    """Runs the circuit open loop over the samples, and refits whenever that is due."""
    cells, size = state.states.shape
    values = np.empty(circuit.grid.shape[2])
    decay = np.empty(size)
    for k in range(len(samples.current)):
        dt = samples.interval[k]
        current = samples.current[k]
        flowed = 0.0 if samples.gap[k] else current
        for cell in range(cells):
            x = state.states[cell]
            memory = state.memories[cell]
            progress = state.progresses[cell]
            blocks = state.windows[cell]
            fit = state.fits[cell]
            unknowns = fit.unknowns
            voltage = samples.voltage[k, cell]
            temperature = samples.temperature[k, cell]
            if samples.gap[k]:  # charge cannot be counted across it
                _restart_count(x, blocks, fit)
                _empty_the_window(blocks, progress)

            counted = model.soc_change(circuit, flowed, dt, capacities[cell])
            x[COUNTED] += counted
            progress.throughput += abs(counted)
            fit.ages[INVERSE_CAPACITY] += dt
            fit.ages[GROWTH] += dt
            soc = _soc(unknowns, x[COUNTED])
            moved = counted * unknowns[INVERSE_CAPACITY]
            kalman.read_circuit(circuit, soc, memory, moved, dt, temperature, factors[cell], values)
            read_at = soc + memory.lead
            kalman.relax(x, values, decay, flowed, dt)
            drop = model.instantaneous_voltage(values, current)
            known = tracking.across_pairs(x) + memory.hysteresis * values[model.HYSTERESIS]
            predicted = values[model.OCV] + known + unknowns[GROWTH] * drop

            if not math.isnan(voltage):
                charge = x[COUNTED] + memory.lead / unknowns[INVERSE_CAPACITY]
                block = blocks[int(progress.slot)]
                window_fit.add_reading(block, charge, drop, voltage - known, temperature)
                _after_reading(circuit, x, blocks, fit, progress, settings)

            row = fields[k, cell]
            soc = kalman.within_range(_soc(unknowns, x[COUNTED]))
            capacity = capacities[cell] / unknowns[INVERSE_CAPACITY]
            kalman.report(row, soc, progress.soc_variance, predicted, capacity, values, read_at)
            _report_health(fit, values[model.R0], factors[cell], row)


@inlined
def _soc(unknowns: Array, charge: float) -> float:
    return float(unknowns[FIRST_SOC] + unknowns[INVERSE_CAPACITY] * charge)


@inlined
def _after_reading(
    circuit: Circuit,
    x: Array,
    blocks: Records[ReadingBlock],
    fit: JointFit,
    progress: BlockProgress,
    settings: _JointSettings,
) -> None:
    """Refits if that is due, and opens the next block if this one is full."""
    is_full = progress.throughput * _BLOCKS >= settings.window_charge
    # Until the first block is full, the fit is cheap and the SOC is least known.
    is_first_block = not blocks[1].readings
    progress.waiting += 1
    if is_full or progress.waiting >= _LONGEST_WAIT or is_first_block:
        progress.soc_variance = _refit(circuit, blocks, fit, settings, is_full, x[COUNTED])
        progress.waiting = 0.0
    if is_full:
        slot = (int(progress.slot) + 1) % _BLOCKS
        progress.slot = slot
        progress.throughput = 0.0
        window_fit.clear(blocks[slot])
        if slot == 0:
            _restart_count(x, blocks, fit)


@compiled
def _refit(
    circuit: Circuit,
    blocks: Records[ReadingBlock],
    fit: JointFit,
    settings: _JointSettings,
    with_health: bool,
    charge: float,
) -> float:
    """Fits the SOC, and `with_health` what else the window supports. Gives the SOC's variance."""
    stds = (settings.first_soc_std, settings.first_capacity_std, settings.first_resistance_std)
    p = np.empty((UNKNOWNS, UNKNOWNS))
    for i in range(UNKNOWNS):
        fit.trial[i] = fit.unknowns[i]
    window_fit.solve(circuit, blocks, fit.prior, stds, settings.voltage_std**2, fit.trial, p)
    for i in (INVERSE_CAPACITY, GROWTH):
        if with_health and p[i, i] < _SUPPORTED * stds[i] ** 2:
            fit.unknowns[i] = fit.trial[i]
            fit.variances[i] = p[i, i]
            fit.ages[i] = 0.0
    # The present SOC is the fit's, even where the capacity is held.
    fit.unknowns[FIRST_SOC] = _soc(fit.trial, charge) - fit.unknowns[INVERSE_CAPACITY] * charge
    between = p[FIRST_SOC, INVERSE_CAPACITY]
    of_capacity = p[INVERSE_CAPACITY, INVERSE_CAPACITY]
    return float(p[FIRST_SOC, FIRST_SOC] + charge * (2 * between + charge * of_capacity))


@inlined
def _restart_count(x: Array, blocks: Records[ReadingBlock], fit: JointFit) -> None:
    """Counts charge from here, and lets the estimates so far be the prior."""
    fit.unknowns[FIRST_SOC] = kalman.within_range(_soc(fit.unknowns, x[COUNTED]))
    for i in range(UNKNOWNS):
        fit.prior[i] = fit.unknowns[i]
    for b in range(len(blocks)):
        blocks[b].charge -= x[COUNTED]
    x[COUNTED] = 0.0


@inlined
def _empty_the_window(blocks: Records[ReadingBlock], progress: BlockProgress) -> None:
    """Forgets the readings from before a gap, after which the SOC is less known."""
    for b in range(len(blocks)):
        window_fit.clear(blocks[b])
    progress.slot = 0.0
    progress.throughput = 0.0
    progress.waiting = 0.0
    progress.soc_variance += kalman.GAP_SOC_STD**2


@inlined
def _report_health(fit: JointFit, first_ohms: float, factor: float, row: Array) -> None:
    """Fills the fields of capacity and resistance, after the basic ones."""
    relative_std = math.sqrt(fit.variances[INVERSE_CAPACITY]) / fit.unknowns[INVERSE_CAPACITY]
    row[outputs.CAPACITY_STD] = relative_std * row[outputs.CAPACITY]
    row[outputs.CAPACITY_HELD] = fit.ages[INVERSE_CAPACITY] >= HELD_AFTER_SECONDS
    row[outputs.RESISTANCE] = fit.unknowns[GROWTH] * first_ohms
    row[outputs.NEW_RESISTANCE] = first_ohms / factor
    row[outputs.RESISTANCE_STD] = math.sqrt(fit.variances[GROWTH]) * first_ohms
    row[outputs.RESISTANCE_HELD] = fit.ages[GROWTH] >= HELD_AFTER_SECONDS


class JointLs(Method):
    """Fits the SOC, the capacity and the growth of R0 together, and counts charge between fits."""

    TUNING: ClassVar[dict[str, float]] = {
        "first_soc_std": 0.2,
        "first_capacity_std": 0.1,  # this and the next are shares of the starting values
        "first_resistance_std": 0.2,
        "voltage_std": 0.01,  # of a block's mean
        "window_charge": 1.0,  # capacities that flow, either way, in one window
    }
    REPORTS = Reports.CAPACITY | Reports.RESISTANCE

    def allocate(self) -> dict[str, Array]:
        tracking.require_positive(self.tuning)
        settings = tracking.settings_from(_JointSettings, self.tuning)
        state = _JointState(
            states=np.zeros((self.cells, 1 + self.pairs)),
            memories=new_records(CellMemory, self.cells),
            progresses=new_records(BlockProgress, self.cells),
            windows=new_record_rows(ReadingBlock, self.cells, _BLOCKS),
            fits=new_records(JointFit, self.cells),
        )
        stds = (settings.first_soc_std, settings.first_capacity_std, settings.first_resistance_std)
        for fit, progress in zip(state.fits, state.progresses, strict=True):
            fit.unknowns[:] = 1.0
            fit.prior[:] = 1.0
            fit.variances[:] = np.square(stds)
            fit.ages[:] = HELD_AFTER_SECONDS
            fit.trial[:] = 1.0
            progress.soc_variance = settings.first_soc_std**2
        self._settings = settings
        self._state = state
        return {
            "states": state.states,
            "memories": numbers_of(state.memories),
            "progresses": numbers_of(state.progresses),
            "windows": numbers_of(state.windows),
            "fits": numbers_of(state.fits).reshape(self.cells, -1, UNKNOWNS),
        }

    def begin(self, socs: Array, samples: Samples) -> None:
        for fit, soc in zip(self._state.fits, socs, strict=True):
            fit.unknowns[FIRST_SOC] = soc
            fit.prior[FIRST_SOC] = soc
        model.guess_hysteresis(self._state.memories, socs)

    def run(self, samples: Samples, fields: Array, own: Array) -> None:
        _estimate(
            self.circuit,
            samples,
            self._state,
            self.capacities,
            self.factors,
            self._settings,
            fields,
        )
