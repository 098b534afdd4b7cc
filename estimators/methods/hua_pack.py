"""A pack by its weakest cell, on two time scales: Hua et al. 2015, section 3.4.

After each cell's dual filter come two more state filters: the weakest cell's, which takes every
sample, and the average cell's.
"""

import math
from typing import ClassVar, NamedTuple

import numpy as np

from estimators import model, outputs
from estimators.compiled import Array, compiled, inlined
from estimators.filters.kalman import SOC
from estimators.interface import Samples
from estimators.methods.hua import Dnpf, input_from
from estimators.model import Circuit
from estimators.parts import predictive_cell, predictive_health
from estimators.parts.predictive_cell import (
    FACTOR,
    STATES,
    FilterInput,
    PredictiveFilters,
    PredictiveSettings,
)
from estimators.parts.predictive_filter import ErrorWeights
from estimators.parts.predictive_health import CapacityFilterSettings, TrackedHealth
from estimators.records import Records, StateRecord, new_records, numbers_of

# The method's own columns, and the position of each.
_OWN = ("Weakest Cell / 1", "Average Cell SOC / 1")
_WEAKEST_CELL = _OWN.index("Weakest Cell / 1")
_AVERAGE_SOC = _OWN.index("Average Cell SOC / 1")

_NOT_CHOSEN = -1.0  # the weakest cell, before the first screening
_ROUNDING = 1e-9  # so that intervals that sum to the screening step, but for rounding, reach it


class PackProgress(StateRecord):
    """What is kept of the pack between screenings."""

    weakest: float  # the index of the cell that the fast filter follows
    waited: float  # s since the last screening
    ampere_seconds: float  # since then
    since_choice: float  # s since the weakest was chosen


class _Screening(NamedTuple):
    """The state and the tuning of the slow time scale."""

    progress: Records[PackProgress]  # just one
    fields: Array  # [cell, basic field], as last screened
    step: float  # s between screenings
    choice_period: float  # s between choices of the weakest


@compiled
def _two_time_scales(
    circuit: Circuit,
    settings: PredictiveSettings,
    capacity_settings: CapacityFilterSettings,
    filters: PredictiveFilters,
    capacity_weights: ErrorWeights,
    healths: Records[TrackedHealth],
    screening: _Screening,
    samples: Samples,
    fields: Array,
    own: Array,
) -> None:
    """Runs the two fast filters over the samples, and screens every cell whenever that is due."""
    cells = len(healths)
    fast = cells
    average = cells + 1
    pack = screening.progress[0]
    work = np.empty((2, STATES))
    average_row = np.empty(outputs.BASIC_FIELDS)
    for k in range(len(samples.current)):
        volts = samples.voltage[k]
        degrees = samples.temperature[k]
        now = input_from(samples, k, volts.mean(), degrees.mean())
        pack.waited += now.seconds
        pack.since_choice += now.seconds
        pack.ampere_seconds += now.flowed * now.seconds
        waited = pack.waited
        flowed = pack.ampere_seconds / waited if waited else 0.0
        is_first = pack.weakest == _NOT_CHOSEN
        is_screening = is_first or now.gap > 0 or waited >= screening.step * (1 - _ROUNDING)

        mean_capacity = 0.0
        mean_factor = 0.0
        for cell in range(cells):
            health = healths[cell]
            row = fields[k, cell]
            if is_screening:
                given = FilterInput(
                    waited, flowed, now.current, now.gap, volts[cell], degrees[cell]
                )
                predictive_health.follow(
                    circuit,
                    settings,
                    capacity_settings,
                    filters,
                    capacity_weights,
                    health,
                    cell,
                    given,
                    work,
                    row,
                )
                for field in range(outputs.BASIC_FIELDS):
                    screening.fields[cell, field] = row[field]
            else:
                screened = screening.fields[cell]
                _carry_forward(circuit, filters, cell, screened, flowed, waited, now.current, row)
                predictive_health.report(health, filters.values[cell], row)
            mean_capacity += health.mean_capacity / cells
            mean_factor += health.mean_factor / cells

        filters.states[average, FACTOR] = mean_factor
        predictive_cell.follow(
            circuit, settings, filters, average, now, mean_capacity, 0.0, work, average_row
        )
        if not is_first:
            weakest = int(pack.weakest)
            health = healths[weakest]
            row = fields[k, weakest]
            filters.states[fast, FACTOR] = health.mean_factor
            given = input_from(samples, k, volts[weakest], degrees[weakest])
            capacity = row[outputs.CAPACITY]
            predictive_cell.follow(
                circuit, settings, filters, fast, given, capacity, 0.0, work, row
            )
            predictive_health.report(health, filters.values[fast], row)

        if is_screening:
            pack.waited = 0.0
            pack.ampere_seconds = 0.0
            if is_first or pack.since_choice >= screening.choice_period:
                _choose_weakest(filters, fast, healths, pack)
        own[k, _WEAKEST_CELL] = pack.weakest + 1
        own[k, _AVERAGE_SOC] = average_row[outputs.SOC]


@inlined
def _carry_forward(
    circuit: Circuit,
    filters: PredictiveFilters,
    cell: int,
    screened: Array,
    flowed: float,
    waited: float,
    current: float,
    row: Array,
) -> None:
    """Fills the fields of a cell between its screenings, when it only counts charge."""
    moved = model.soc_change(circuit, flowed, waited, screened[outputs.CAPACITY])
    row[outputs.SOC] = screened[outputs.SOC] + moved
    row[outputs.SOE] = screened[outputs.SOE] + moved
    row[outputs.PREDICTED_VOLTAGE] = predictive_cell.terminal_voltage(
        filters.states[cell], filters.values[cell], current
    )


@inlined
def _choose_weakest(
    filters: PredictiveFilters, fast: int, healths: Records[TrackedHealth], pack: PackProgress
) -> None:
    """Chooses the cell that holds the least charge, whose state the `fast` filter takes up."""
    weakest = 0
    least = math.inf
    for cell in range(len(healths)):
        held = filters.states[cell, SOC] * healths[cell].mean_capacity
        if held < least:
            weakest = cell
            least = held
    if weakest != pack.weakest:
        for state in range(STATES):
            filters.states[fast, state] = filters.states[weakest, state]
        filters.memories[fast].lead = filters.memories[weakest].lead
    pack.weakest = weakest
    pack.since_choice = 0.0


class WeakestCell(Dnpf):
    """Screens every cell slowly by the dual filter, and follows the weakest at every sample."""

    OWN = _OWN
    TUNING: ClassVar[dict[str, float]] = Dnpf.TUNING | {
        "screening_step": 1.0,
        "choice_period": 30.0,
    }

    @property
    def _filter_count(self) -> int:
        return self.cells + 2

    def allocate(self) -> dict[str, Array]:
        self._screening = _Screening(
            progress=new_records(PackProgress, 1),
            fields=np.zeros((self.cells, outputs.BASIC_FIELDS)),
            step=self.tuning["screening_step"],
            choice_period=self.tuning["choice_period"],
        )
        self._screening.progress[0].weakest = _NOT_CHOSEN
        return super().allocate() | {
            "screened": self._screening.fields,
            "pack": numbers_of(self._screening.progress)[0],
        }

    def begin(self, socs: Array, samples: Samples) -> None:
        super().begin(socs, samples)
        states = self.filters.states
        states[self.cells :] = states[: self.cells].mean(axis=0)

    def run(self, samples: Samples, fields: Array, own: Array) -> None:
        _two_time_scales(
            self.circuit,
            self.settings,
            self.capacity_settings,
            self.filters,
            self.capacity_weights,
            self.healths,
            self._screening,
            samples,
            fields,
            own,
        )
