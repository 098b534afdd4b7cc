"""SOC, capacity and R0 from one least-squares fit, with no filter: Taborelli 2016, section 5.2."""

import math
from typing import ClassVar, NamedTuple

import numpy as np

from estimators import model, outputs
from estimators.compiled import Array, compiled, inlined
from estimators.filters import kalman
from estimators.interface import Samples
from estimators.method import Method
from estimators.model import Circuit
from estimators.outputs import Reports
from estimators.parts import tracking, window_fit
from estimators.parts.window_fit import FIRST_SOC, GROWTH, INVERSE_CAPACITY

_BLOCKS = 40
# The rows of a cell's fit, each with an entry for each unknown.
_UNKNOWNS, _PRIOR, _VARIANCES, _AGES, _TRIAL = range(5)
# Its progress: the open block, the charge that has flowed in it, and readings since the last fit.
_SLOT, _FLOWED, _WAITING, _SOC_VARIANCE = range(4)
_LONGEST_WAIT = 64
_SUPPORTED = 0.5  # an unknown moves once the window has cut its prior variance to this share


class _Settings(NamedTuple):
    first_soc_std: float
    first_capacity_std: float
    first_resistance_std: float
    voltage_std: float
    window_charge: float


@inlined
def _soc(unknowns: Array, charge: float) -> float:
    return float(unknowns[FIRST_SOC] + unknowns[INVERSE_CAPACITY] * charge)


@compiled
def _refit(
    circuit: Circuit, blocks: Array, fit: Array, settings: _Settings, whole: bool, charge: float
) -> float:
    """Fits the SOC, and if `whole` what else the window supports. Gives the SOC's variance."""
    stds = (settings.first_soc_std, settings.first_capacity_std, settings.first_resistance_std)
    noise, p, trial = settings.voltage_std**2, np.empty((3, 3)), fit[_TRIAL]
    for i in range(3):
        trial[i] = fit[_UNKNOWNS, i]
    window_fit.solve(circuit, blocks, fit[_PRIOR], stds, noise, trial, p)
    fit[_UNKNOWNS, FIRST_SOC] = _soc(trial, charge)
    for i in (INVERSE_CAPACITY, GROWTH):
        if whole and p[i, i] < _SUPPORTED * stds[i] ** 2:
            fit[_UNKNOWNS, i], fit[_VARIANCES, i], fit[_AGES, i] = trial[i], p[i, i], 0.0
    # The present SOC is the fit's, even where the capacity is held.
    fit[_UNKNOWNS, FIRST_SOC] -= fit[_UNKNOWNS, INVERSE_CAPACITY] * charge
    return float(p[0, 0] + charge * (2 * p[0, 1] + charge * p[1, 1]))


@inlined
def _restart_count(x: Array, blocks: Array, fit: Array) -> None:
    """Counts charge from here, and lets the estimates so far be the prior."""
    fit[_UNKNOWNS, FIRST_SOC] = kalman.within_range(_soc(fit[_UNKNOWNS], x[0]))
    for i in range(3):
        fit[_PRIOR, i] = fit[_UNKNOWNS, i]
    for b in range(len(blocks)):
        blocks[b, window_fit.CHARGE] -= x[0]
    x[0] = 0.0


@inlined
def _after_reading(
    circuit: Circuit, x: Array, blocks: Array, fit: Array, progress: Array, settings: _Settings
) -> None:
    slot = int(progress[_SLOT])
    full = progress[_FLOWED] * _BLOCKS >= settings.window_charge
    progress[_WAITING] += 1
    # Until the first block is full, the fit is cheap and the SOC is in most doubt.
    if full or progress[_WAITING] >= _LONGEST_WAIT or not blocks[1, window_fit.COUNT]:
        progress[_SOC_VARIANCE] = _refit(circuit, blocks, fit, settings, full, x[0])
        progress[_WAITING] = 0.0
    if full:
        slot = (slot + 1) % _BLOCKS
        progress[_SLOT], progress[_FLOWED], blocks[slot] = slot, 0.0, 0.0
        if slot == 0:
            _restart_count(x, blocks, fit)


@compiled
def _estimate(
    circuit: Circuit,
    samples: Samples,
    state: tuple[Array, ...],
    windows: Array,
    fits: Array,
    capacities: Array,
    factors: Array,
    settings: _Settings,
    fields: Array,
) -> None:
    states, memories, progresses = state
    values, decay = np.empty(circuit.grid.shape[2]), np.empty(states.shape[1])
    for k in range(len(samples.current)):
        dt, current = samples.interval[k], samples.current[k]
        flowed = 0.0 if samples.gap[k] else current
        for cell in range(len(states)):
            x, memory, progress = states[cell], memories[cell], progresses[cell]
            blocks, fit, unknowns = windows[cell], fits[cell], fits[cell, _UNKNOWNS]
            if samples.gap[k]:  # charge cannot be counted across it
                _restart_count(x, blocks, fit)
                blocks[:] = 0.0
                progress[:_SOC_VARIANCE] = 0.0
                progress[_SOC_VARIANCE] += kalman.GAP_SOC_STD**2
            counted = model.soc_change(circuit, flowed, dt, capacities[cell])
            x[0] += counted
            progress[_FLOWED] += abs(counted)
            fit[_AGES, INVERSE_CAPACITY] += dt
            fit[_AGES, GROWTH] += dt
            soc, moved = _soc(unknowns, x[0]), counted * unknowns[INVERSE_CAPACITY]
            temperature = samples.temperature[k, cell]
            kalman.read_circuit(circuit, soc, memory, moved, dt, temperature, factors[cell], values)
            kalman.relax(x, values, decay, flowed, dt)
            drop, read_at = model.prompt_voltage(values, current), soc + memory[model.LEAD]
            known = tracking.across_pairs(x) + memory[model.LOOP] * values[model.HYSTERESIS]
            predicted = values[model.OCV] + known + unknowns[GROWTH] * drop
            if not math.isnan(samples.voltage[k, cell]):
                charge = x[0] + memory[model.LEAD] / unknowns[INVERSE_CAPACITY]
                block, voltage = blocks[int(progress[_SLOT])], samples.voltage[k, cell] - known
                window_fit.add_reading(block, charge, drop, voltage, temperature)
                _after_reading(circuit, x, blocks, fit, progress, settings)
            row, inverse = fields[k, cell], unknowns[INVERSE_CAPACITY]
            soc, capacity = kalman.within_range(_soc(unknowns, x[0])), capacities[cell] / inverse
            kalman.report(row, soc, progress[_SOC_VARIANCE], predicted, capacity, values, read_at)
            share = math.sqrt(fit[_VARIANCES, INVERSE_CAPACITY]) / inverse
            row[outputs.CAPACITY_STD] = share * capacity
            row[outputs.CAPACITY_HELD] = fit[_AGES, INVERSE_CAPACITY] >= tracking.HELD_AFTER_SECONDS
            row[outputs.RESISTANCE] = unknowns[GROWTH] * values[model.R0]
            row[outputs.NEW_RESISTANCE] = values[model.R0] / factors[cell]
            row[outputs.RESISTANCE_STD] = math.sqrt(fit[_VARIANCES, GROWTH]) * values[model.R0]
            row[outputs.RESISTANCE_HELD] = fit[_AGES, GROWTH] >= tracking.HELD_AFTER_SECONDS


class JointLs(Method):
    """The first of a cell's `states` is the charge counted, and the rest are the RC voltages."""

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
        self._settings = _Settings(*(self.tuning[key] for key in _Settings._fields))
        fits, progresses = np.ones((self.cells, _TRIAL + 1, 3)), np.zeros((self.cells, 4))
        fits[:, _VARIANCES] = np.square(self._settings[:3])
        fits[:, _AGES] = tracking.HELD_AFTER_SECONDS
        progresses[:, _SOC_VARIANCE] = self._settings.first_soc_std**2
        return {
            "states": np.zeros((self.cells, 1 + self.pairs)),
            "memories": np.zeros((self.cells, model.MEMORY)),
            "progresses": progresses,
            "windows": np.zeros((self.cells, _BLOCKS, window_fit.BLOCK_SIZE)),
            "fits": fits,
        }

    def begin(self, socs: Array, samples: Samples) -> None:
        self.state["fits"][:, [_UNKNOWNS, _PRIOR], FIRST_SOC] = socs[:, None]
        self.state["memories"][:, model.LOOP] = [model.likely_hysteresis(soc) for soc in socs]

    def run(self, samples: Samples, fields: Array, own: Array) -> None:
        state = self.state
        arrays = (state["states"], state["memories"], state["progresses"])
        known = (state["windows"], state["fits"], self.capacities, self.factors)
        _estimate(self.circuit, samples, arrays, *known, self._settings, fields)
