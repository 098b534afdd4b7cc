"""The dual EKF of Shrivastava 2021, with fixed noises and with adaptive ones."""

import math
from typing import ClassVar

import numpy as np

from estimators import model
from estimators.compiled import Array, compiled
from estimators.filters.kalman import SOC
from estimators.interface import Samples
from estimators.method import Method
from estimators.model import CellMemory, Circuit
from estimators.outputs import Reports
from estimators.parts import dual_filter, tracking
from estimators.parts.dual_filter import (
    STATES,
    DualFilters,
    DualFilterSettings,
    ReadingNoises,
    Scratch,
)
from estimators.parts.parameter_filter import PARAMETERS, Excitation
from estimators.records import new_records, numbers_of
from profiles.errors import InputError


@compiled
def _filter(
    circuit: Circuit,
    settings: DualFilterSettings,
    samples: Samples,
    filters: DualFilters,
    scratch: Scratch,
    fields: Array,
) -> None:
    """Runs the dual filter over the samples."""
    for k in range(len(fields)):
        for cell in range(fields.shape[1]):
            dual_filter.step(circuit, settings, samples, k, filters, cell, scratch, fields[k, cell])


class Dekf(Method):
    """The dual EKF with fixed noises (section 4.2.3), which is the thesis's benchmark."""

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
        self._check_tuning()
        tuning = self.tuning
        cells = self.cells
        untuned = {"forgetting": 1.0, "load_error": self.circuit.load_error}
        self.settings = tracking.settings_from(DualFilterSettings, untuned | tuning)
        self.scratch = dual_filter.new_scratch(self.circuit)
        first = np.diag([tuning["first_soc_std"] ** 2, tuning["rc_noise"], tuning["rc_noise"]])
        first_of_parameters = np.eye(PARAMETERS) * tuning["first_parameter_std"] ** 2
        filters = DualFilters(
            states=np.zeros((cells, STATES)),
            covariances=np.tile(first, (cells, 1, 1)),
            memories=new_records(CellMemory, cells),
            parameters=np.zeros((cells, PARAMETERS)),
            parameter_covariances=np.tile(first_of_parameters, (cells, 1, 1)),
            sensitivities=np.zeros((cells, STATES, PARAMETERS)),
            process_noises=np.zeros((cells, STATES, STATES)),
            parameter_noises=np.zeros((cells, PARAMETERS, PARAMETERS)),
            reading_noises=new_records(ReadingNoises, cells),
            excitations=new_records(Excitation, cells),
            last_currents=np.zeros(cells),
            capacities=self.capacities.copy(),
            factors=self.factors.copy(),
        )
        self.filters = filters
        return {
            "states": filters.states,
            "covariances": filters.covariances,
            "memories": numbers_of(filters.memories),
            "parameters": filters.parameters,
            "parameter_covariances": filters.parameter_covariances,
            "sensitivities": filters.sensitivities,
            "process_noises": filters.process_noises,
            "parameter_noises": filters.parameter_noises,
            "reading_noises": numbers_of(filters.reading_noises),
            "excitations": numbers_of(filters.excitations),
            "last_currents": filters.last_currents,
            "capacities": filters.capacities,
            "factors": filters.factors,
        }

    def begin(self, socs: Array, samples: Samples) -> None:
        filters = self.filters
        filters.states[:, SOC] = socs
        model.guess_hysteresis(filters.memories, socs)
        filters.last_currents[:] = samples.current[0]
        for excitation, capacity in zip(filters.excitations, self.capacities, strict=True):
            excitation.c_rate = samples.current[0] / capacity

    def run(self, samples: Samples, fields: Array, own: Array) -> None:
        _filter(self.circuit, self.settings, samples, self.filters, self.scratch, fields)

    def _check_tuning(self) -> None:
        for key in self.TUNING:
            value = self.tuning[key]
            if key.endswith("forgetting") and not 0 < value <= 1:
                raise InputError(f"{key} must be above 0 and at most 1. Check the tuning.")
            if not 0 < value < math.inf:
                raise InputError(f"{key} must be above zero. Check the tuning.")


class Dffaekf(Dekf):
    """The dual EKF with noises that adapt (section 4.2). Those of `Dekf` are their floors."""

    TUNING: ClassVar[dict[str, float]] = Dekf.TUNING | {"forgetting": 0.98}
