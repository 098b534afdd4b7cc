"""Hua et al. 2015: the nonlinear predictive filter, its dual, and a pack by its weakest cell."""

import math
from typing import ClassVar

import numpy as np

from estimators import model, outputs
from estimators.compiled import Array, compiled, inlined
from estimators.interface import Samples
from estimators.method import Method
from estimators.model import Circuit
from estimators.outputs import Reports
from estimators.parts import predictive_cell as part
from estimators.parts import predictive_filter
from estimators.parts.predictive_cell import CapacityTuning, Filters, Step, Tuning
from estimators.parts.predictive_filter import Weights
from profiles.errors import InputError

# What the pack's framework keeps: the weakest cell, and the time and charge since the screening.
_WEAKEST, _WAITED, _AMPERE_SECONDS, _SINCE_CHOICE = range(4)
_FLATTEST = 0.1  # volts over the whole SOC range


@inlined
def _step(samples: Samples, k: int, voltage: float, temperature: float) -> Step:
    current, gap = samples.current[k], samples.gap[k]
    return Step(samples.interval[k], 0.0 if gap else current, current, gap, voltage, temperature)


@compiled
def _single(
    circuit: Circuit,
    tuning: Tuning,
    filters: Filters,
    capacities: Array,
    samples: Samples,
    fields: Array,
) -> None:
    work = np.empty((2, part.STATES))
    for k in range(len(samples.current)):
        for cell in range(len(capacities)):
            step = _step(samples, k, samples.voltage[k, cell], samples.temperature[k, cell])
            row = fields[k, cell]
            part.follow(circuit, tuning, filters, cell, step, capacities[cell], 0.0, work, row)


@compiled
def _dual(
    circuit: Circuit,
    tuning: Tuning,
    slow: CapacityTuning,
    filters: Filters,
    weights: Weights,
    healths: Array,
    samples: Samples,
    fields: Array,
) -> None:
    work = np.empty((2, part.STATES))
    for k in range(len(samples.current)):
        for cell in range(len(healths)):
            step = _step(samples, k, samples.voltage[k, cell], samples.temperature[k, cell])
            health, row = healths[cell], fields[k, cell]
            part.follow_with_health(
                circuit, tuning, slow, filters, weights, health, cell, step, work, row
            )


@inlined
def _choose_weakest(filters: Filters, healths: Array, pack: Array) -> None:
    """The cell that holds the least charge. The fast filter takes up its screening's state."""
    weakest, least, fast = 0, math.inf, len(healths)
    for cell in range(len(healths)):
        held = filters.states[cell, part.SOC] * healths[cell, part.MEAN_CAPACITY]
        if held < least:
            weakest, least = cell, held
    if weakest != pack[_WEAKEST]:
        for state in range(part.STATES):
            filters.states[fast, state] = filters.states[weakest, state]
        filters.memories[fast, model.LEAD] = filters.memories[weakest, model.LEAD]
    pack[_WEAKEST], pack[_SINCE_CHOICE] = weakest, 0.0


@compiled
def _two_time_scales(
    circuit: Circuit,
    tuning: Tuning,
    slow: CapacityTuning,
    filters: Filters,
    weights: Weights,
    healths: Array,
    screened: Array,
    pack: Array,
    periods: tuple[float, float],
    samples: Samples,
    fields: Array,
    own: Array,
) -> None:
    """After each cell's dual filter come the weakest cell's filter and the average cell's."""
    cells, (screening_step, choice_period) = len(healths), periods
    work, spare = np.empty((2, part.STATES)), np.empty(outputs.BASIC_FIELDS)
    for k in range(len(samples.current)):
        volts, degrees = samples.voltage[k], samples.temperature[k]
        now = _step(samples, k, volts.mean(), degrees.mean())
        pack[_WAITED] += now.seconds
        pack[_SINCE_CHOICE] += now.seconds
        pack[_AMPERE_SECONDS] += now.flowed * now.seconds
        waited, first = pack[_WAITED], pack[_WEAKEST] < 0
        screening = first or now.gap > 0 or waited >= screening_step * (1 - 1e-9)
        flowed = pack[_AMPERE_SECONDS] / waited if waited else 0.0
        capacity = factor = 0.0
        for cell in range(cells):
            health, row = healths[cell], fields[k, cell]
            if screening:
                step = Step(waited, flowed, now.current, now.gap, volts[cell], degrees[cell])
                part.follow_with_health(
                    circuit, tuning, slow, filters, weights, health, cell, step, work, row
                )
                for field in range(outputs.BASIC_FIELDS):
                    screened[cell, field] = row[field]
            else:
                _carry_forward(circuit, filters, cell, screened[cell], flowed, waited, now, row)
                part.report_health(health, filters.values[cell], row)
            capacity += health[part.MEAN_CAPACITY] / cells
            factor += health[part.MEAN_FACTOR] / cells
        filters.states[cells + 1, part.FACTOR] = factor
        part.follow(circuit, tuning, filters, cells + 1, now, capacity, 0.0, work, spare)

        if not first:
            weakest = int(pack[_WEAKEST])
            health, row = healths[weakest], fields[k, weakest]
            filters.states[cells, part.FACTOR] = health[part.MEAN_FACTOR]
            step, capacity = (
                _step(samples, k, volts[weakest], degrees[weakest]),
                row[outputs.CAPACITY],
            )
            part.follow(circuit, tuning, filters, cells, step, capacity, 0.0, work, row)
            part.report_health(health, filters.values[cells], row)
        if screening:
            pack[_WAITED] = pack[_AMPERE_SECONDS] = 0.0
            if first or pack[_SINCE_CHOICE] >= choice_period:
                _choose_weakest(filters, healths, pack)
        own[k, 0], own[k, 1] = pack[_WEAKEST] + 1, spare[outputs.SOC]


@inlined
def _carry_forward(
    circuit: Circuit,
    filters: Filters,
    cell: int,
    screened: Array,
    flowed: float,
    waited: float,
    now: Step,
    row: Array,
) -> None:
    """Between screenings a cell only counts charge."""
    moved = model.soc_change(circuit, flowed, waited, screened[outputs.CAPACITY])
    row[outputs.SOC], row[outputs.SOE] = (
        screened[outputs.SOC] + moved,
        screened[outputs.SOE] + moved,
    )
    row[outputs.PREDICTED_VOLTAGE] = part.terminal_voltage(
        filters.states[cell], filters.values[cell], now.current
    )


def _typical_slope(circuit: Circuit) -> float:
    """Of the OCV, without its steep ends."""
    low, high = (
        model.value_at(circuit, model.OCV, soc, model.REFERENCE_TEMPERATURE) for soc in (0.1, 0.9)
    )
    return max((high - low) / 0.8, _FLATTEST)


class Npf(Method):
    """Section 3.2: SOC, polarisation and hysteresis, on a circuit with one RC pair."""

    PAIRS = 1
    TUNING: ClassVar[dict[str, float]] = {
        "voltage_std": 0.01,
        "window": 10.0,  # seconds between renewals of the weights
        # Variances of the model errors, for each second.
        "first_ocv_noise": 1e-3,
        "ocv_noise": 1e-6,
        "rc_noise": 1e-6,
        "hysteresis_noise": 1e-6,
    }
    _MAY_BE_ZERO = ("least_swing", "least_slope", "screening_step", "choice_period")

    @property
    def _filter_count(self) -> int:
        return self.cells

    def allocate(self) -> dict[str, Array]:
        tuning, count = self.tuning, self._filter_count
        for key, value in tuning.items():
            if not 0 <= value < math.inf or (value == 0 and key not in self._MAY_BE_ZERO):
                raise InputError(f"{key} is {value:g}. Tune it to a number above zero.")
        noises = ("ocv_noise", "rc_noise", "hysteresis_noise", "resistance_noise")
        floor = np.array([tuning.get(key, 0.0) for key in noises])
        first = np.array([tuning["first_ocv_noise"], *floor[1:]])
        # Given in volts, so that a flat cell's SOC is corrected as soon as a steep one's.
        per_volt = 1 / _typical_slope(self.circuit)
        first[part.SOC] *= per_volt**2
        floor[part.SOC] *= per_volt**2
        self._tuning = Tuning(first, floor, tuning["voltage_std"] ** 2, tuning["window"])
        arrays = {
            "states": np.zeros((count, part.STATES)),
            "memories": np.zeros((count, model.MEMORY)),
            "values": np.zeros((count, self.circuit.grid.shape[2])),
        }
        weights = predictive_filter.allocate(count, first)
        self._filters = Filters(**arrays, weights=weights)
        return arrays | weights._asdict()

    def begin(self, socs: Array, samples: Samples) -> None:
        # Hysteresis starts at zero (Table 4): taken from a wrong guess, it would mislead on LFP.
        states = self._filters.states[: self.cells]
        states[:, part.SOC], states[:, part.FACTOR] = socs, self.factors

    def run(self, samples: Samples, fields: Array, own: Array) -> None:
        _single(self.circuit, self._tuning, self._filters, self.capacities, samples, fields)


class Dnpf(Npf):
    """Section 3.3: resistance is a fourth state, and a second filter follows the capacity."""

    REPORTS = Reports.CAPACITY | Reports.RESISTANCE
    TUNING: ClassVar[dict[str, float]] = Npf.TUNING | {
        "resistance_noise": 1e-3,
        "capacity_noise": 1e-5,
        "count_std": 0.01,  # of equation 39, as SOC
        "least_swing": 0.2,
        "least_slope": 0.3,  # of the OCV, in volts over the whole SOC range
    }

    def allocate(self) -> dict[str, Array]:
        arrays, tuning = super().allocate(), self.tuning
        floor = np.array([tuning["capacity_noise"]])
        self._slow = CapacityTuning(
            floor, tuning["count_std"] ** 2, tuning["least_swing"], tuning["least_slope"]
        )
        self._weights = predictive_filter.allocate(self.cells, floor)
        self._healths = healths = np.zeros((self.cells, part.HEALTH))
        healths[:, part.CAPACITY] = healths[:, part.MEAN_CAPACITY] = self.capacities
        healths[:, part.MEAN_FACTOR] = self.factors
        weights = {f"capacity_{name}": array for name, array in self._weights._asdict().items()}
        return arrays | weights | {"healths": healths}

    def run(self, samples: Samples, fields: Array, own: Array) -> None:
        filters = (self._filters, self._weights, self._healths)
        _dual(self.circuit, self._tuning, self._slow, *filters, samples, fields)


class WeakestCell(Dnpf):
    """Section 3.4: the dual filter screens every cell slowly; one filter follows the weakest."""

    OWN = ("Weakest Cell / 1", "Average Cell SOC / 1")
    TUNING: ClassVar[dict[str, float]] = Dnpf.TUNING | {
        "screening_step": 1.0,
        "choice_period": 30.0,
    }

    @property
    def _filter_count(self) -> int:
        return self.cells + 2

    def allocate(self) -> dict[str, Array]:
        return super().allocate() | {
            "screened": np.zeros((self.cells, outputs.BASIC_FIELDS)),
            "pack": np.array([-1.0, 0.0, 0.0, 0.0]),
        }

    def begin(self, socs: Array, samples: Samples) -> None:
        super().begin(socs, samples)
        states = self._filters.states
        states[self.cells :] = states[: self.cells].mean(axis=0)

    def run(self, samples: Samples, fields: Array, own: Array) -> None:
        filters = (self._filters, self._weights, self._healths)
        periods = (self.tuning["screening_step"], self.tuning["choice_period"])
        pack = (self.state["screened"], self.state["pack"], periods)
        _two_time_scales(
            self.circuit, self._tuning, self._slow, *filters, *pack, samples, fields, own
        )
