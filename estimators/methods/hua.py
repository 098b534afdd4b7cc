"""The nonlinear predictive filter of Hua et al. 2015, and its dual."""

import math
from typing import ClassVar

import numpy as np

from estimators import model
from estimators.compiled import Array, compiled, inlined
from estimators.filters.kalman import RC1, SOC
from estimators.interface import Samples
from estimators.method import Method
from estimators.model import CellMemory, Circuit
from estimators.outputs import Reports
from estimators.parts import predictive_cell, predictive_filter, predictive_health
from estimators.parts.predictive_cell import (
    FACTOR,
    HYSTERESIS,
    STATES,
    FilterInput,
    PredictiveFilters,
    PredictiveSettings,
)
from estimators.parts.predictive_filter import ErrorWeights
from estimators.parts.predictive_health import CapacityFilterSettings, TrackedHealth
from estimators.records import Records, new_records, numbers_of
from profiles.errors import InputError

_FLATTEST = 0.1  # volts over the whole SOC range; a flatter OCV is tuned for as if it had this


@inlined
def input_from(samples: Samples, k: int, voltage: float, temperature: float) -> FilterInput:
    """Gives sample `k` as a filter takes it, with this voltage and temperature."""
    current = samples.current[k]
    gap = samples.gap[k]
    flowed = 0.0 if gap else current
    return FilterInput(samples.interval[k], flowed, current, gap, voltage, temperature)


@compiled
def _single(
    circuit: Circuit,
    settings: PredictiveSettings,
    filters: PredictiveFilters,
    capacities: Array,
    samples: Samples,
    fields: Array,
) -> None:
    """Runs each cell's state filter over the samples."""
    work = np.empty((2, STATES))
    for k in range(len(samples.current)):
        for cell in range(len(capacities)):
            given = input_from(samples, k, samples.voltage[k, cell], samples.temperature[k, cell])
            row = fields[k, cell]
            predictive_cell.follow(
                circuit, settings, filters, cell, given, capacities[cell], 0.0, work, row
            )


@compiled
def _dual(
    circuit: Circuit,
    settings: PredictiveSettings,
    capacity_settings: CapacityFilterSettings,
    filters: PredictiveFilters,
    capacity_weights: ErrorWeights,
    healths: Records[TrackedHealth],
    samples: Samples,
    fields: Array,
) -> None:
    """Runs each cell's dual filter over the samples."""
    work = np.empty((2, STATES))
    for k in range(len(samples.current)):
        for cell in range(len(healths)):
            given = input_from(samples, k, samples.voltage[k, cell], samples.temperature[k, cell])
            predictive_health.follow(
                circuit,
                settings,
                capacity_settings,
                filters,
                capacity_weights,
                healths[cell],
                cell,
                given,
                work,
                fields[k, cell],
            )


def _typical_slope(circuit: Circuit) -> float:
    """The OCV's slope, without its steep ends."""
    low = model.value_at(circuit, model.OCV, 0.1, model.REFERENCE_TEMPERATURE)
    high = model.value_at(circuit, model.OCV, 0.9, model.REFERENCE_TEMPERATURE)
    return max((high - low) / 0.8, _FLATTEST)


class Npf(Method):
    """Follows the SOC, one RC voltage and the hysteresis by a predictive filter (section 3.2)."""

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
        for key, value in self.tuning.items():
            if not (0 < value < math.inf or (value == 0 and key in self._MAY_BE_ZERO)):
                raise InputError(f"{key} is {value:g}. Tune it to a number above zero.")
        self.settings = self._tuned_settings()
        count = self._filter_count
        self.filters = PredictiveFilters(
            states=np.zeros((count, STATES)),
            memories=new_records(CellMemory, count),
            values=np.zeros((count, self.circuit.grid.shape[2])),
            weights=predictive_filter.allocate(count, self.settings.first),
        )
        return {
            "states": self.filters.states,
            "memories": numbers_of(self.filters.memories),
            "values": self.filters.values,
            **predictive_filter.arrays_to_save(self.filters.weights),
        }

    def begin(self, socs: Array, samples: Samples) -> None:
        # Hysteresis starts at zero (Table 4): taken from a wrong guess, it would mislead on LFP.
        self.filters.states[: self.cells, SOC] = socs
        self.filters.states[: self.cells, FACTOR] = self.factors

    def run(self, samples: Samples, fields: Array, own: Array) -> None:
        _single(self.circuit, self.settings, self.filters, self.capacities, samples, fields)

    def _tuned_settings(self) -> PredictiveSettings:
        tuning = self.tuning
        # The SOC's noises are given in volts, so that a flat cell's is corrected as soon as any.
        per_volt = 1 / _typical_slope(self.circuit)
        floor = np.empty(STATES)
        floor[SOC] = tuning["ocv_noise"] * per_volt**2
        floor[RC1] = tuning["rc_noise"]
        floor[HYSTERESIS] = tuning["hysteresis_noise"]
        floor[FACTOR] = tuning.get("resistance_noise", 0.0)
        first = floor.copy()
        first[SOC] = tuning["first_ocv_noise"] * per_volt**2
        return PredictiveSettings(first, floor, tuning["voltage_std"] ** 2, tuning["window"])


class Dnpf(Npf):
    """`Npf` with resistance as a fourth state, and a second filter on capacity (section 3.3)."""

    REPORTS = Reports.CAPACITY | Reports.RESISTANCE
    TUNING: ClassVar[dict[str, float]] = Npf.TUNING | {
        "resistance_noise": 1e-3,
        "capacity_noise": 1e-5,
        "count_std": 0.01,  # of equation 39, as SOC
        "least_swing": 0.2,
        "least_slope": 0.3,  # of the OCV, in volts over the whole SOC range
    }

    def allocate(self) -> dict[str, Array]:
        of_the_states = super().allocate()
        tuning = self.tuning
        floor = np.array([tuning["capacity_noise"]])
        self.capacity_settings = CapacityFilterSettings(
            floor, tuning["count_std"] ** 2, tuning["least_swing"], tuning["least_slope"]
        )
        self.capacity_weights = predictive_filter.allocate(self.cells, floor)
        self.healths = new_records(TrackedHealth, self.cells)
        for cell, health in enumerate(self.healths):
            health.capacity = self.capacities[cell]
            health.mean_capacity = self.capacities[cell]
            health.mean_factor = self.factors[cell]
        return {
            **of_the_states,
            **predictive_filter.arrays_to_save(self.capacity_weights, "capacity_"),
            "healths": numbers_of(self.healths),
        }

    def run(self, samples: Samples, fields: Array, own: Array) -> None:
        _dual(
            self.circuit,
            self.settings,
            self.capacity_settings,
            self.filters,
            self.capacity_weights,
            self.healths,
            samples,
            fields,
        )
