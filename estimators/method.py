"""What the built-in estimators share: tuning, the start, saved state, and the columns."""

import math
from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np

from estimators import model, outputs
from estimators.compiled import Array
from estimators.interface import Estimator, Health, Samples, Start
from estimators.outputs import Reports
from estimators.power import HORIZON_TUNING, power_limits
from profiles.cell.file import Cell
from profiles.errors import InputError, quoted, suggest


class Method(Estimator):
    """The base of the built-in estimators. A subclass has only to fill each cell's fields.

    Attributes:
        cells: The number of cells in series.
        pairs: The number of RC pairs in `circuit`.
        capacities: The Ah with which each series element starts.
        factors: What each one's resistances start as, over the cell file's.
        state: All that changes from sample to sample, by the keys under which it is saved.
    """

    TUNING: ClassVar[dict[str, float]] = {}  # the defaults
    PAIRS: ClassVar[int | None] = None  # the cell's RC pairs are merged into so many
    REPORTS: ClassVar[Reports] = Reports.BASICS
    OWN: ClassVar[tuple[str, ...]] = ()  # more columns, each in place of any detail of its name

    def __init__(self, cell: Cell, start: Start) -> None:
        self.cell = cell
        self.start = start
        self.cells = cell.series
        self.tuning = self._tuned(start)
        self.limits = power_limits(cell, HORIZON_TUNING | self.tuning)

        self.circuit = model.circuit_of(cell)
        if self.PAIRS is not None:
            self.circuit = model.with_pairs(self.circuit, self.PAIRS)
        self.pairs = (self.circuit.grid.shape[2] - model.PAIRS) // 2
        self._rated = cell.pack_capacity
        self._mean_voltage = model.mean_open_circuit_voltage(self.circuit)

        health = self._first_health()
        self.capacities = np.array(health.capacities, dtype=np.float64) * cell.parallel
        self.factors = np.array(health.resistance_factors, dtype=np.float64)

        details = self._detail_labels()
        positions = [list(outputs.DETAILS).index(label) for label in details]
        self._wanted = np.array(positions, dtype=np.int64)
        self.columns = (*outputs.LABELS, *details, *self.OWN, *outputs.cell_columns(self.cells))
        self._reports_details = bool(self.REPORTS)

        self._last_fields: Array | None = None  # [cell, field], of the latest sample
        self._started = False
        self.state = self.allocate()

    @abstractmethod
    def allocate(self) -> dict[str, Array]:
        """Makes the state as it is before any sample.

        Returns:
            The arrays to save, which share their memory with those that the kernel works on.
            Checkpoints hold their keys, so those must keep their spelling.
        """

    @abstractmethod
    def begin(self, socs: Array, samples: Samples) -> None:
        """Takes each cell's first guess, just before the first samples are run."""

    @abstractmethod
    def run(self, samples: Samples, fields: Array, own: Array) -> None:
        """Fills `fields[sample, cell, field]` and `own[sample, column]`."""

    def update(self, samples: Samples) -> Array:
        count = len(samples.current)
        rows = np.empty((count, len(self.columns)))
        if not count:
            return rows
        if not self._started:
            self.begin(self._first_guesses(samples), samples)
            self._started = True
        own = np.empty((count, len(self.OWN)))
        if self._reports_details:
            fields = np.empty((count, self.cells, outputs.ALL_FIELDS))
            fields.fill(math.nan)
        else:
            fields = np.empty((count, self.cells, outputs.BASIC_FIELDS))
        self.run(samples, fields, own)
        outputs.assemble(fields, own, self._wanted, self._rated, self._mean_voltage, rows)
        self._last_fields = fields[-1]
        return rows

    def health(self) -> Health | None:
        last = self._last_fields
        if last is None or not self.REPORTS & (Reports.CAPACITY | Reports.RESISTANCE):
            return None
        capacities = last[:, outputs.CAPACITY] / self.cell.parallel
        factors = self.factors
        if Reports.RESISTANCE in self.REPORTS:
            factors = last[:, outputs.RESISTANCE] / last[:, outputs.NEW_RESISTANCE]
        return Health(capacities.tolist(), factors.tolist())

    def save(self) -> dict[str, Any]:
        copies = {key: array.copy() for key, array in self.state.items()}
        return {"started": self._started} | copies

    def restore(self, saved: dict[str, Any]) -> None:
        self._started = saved["started"]
        for key, array in self.state.items():
            array[...] = np.reshape(saved[key], array.shape)

    def _tuned(self, start: Start) -> dict[str, float]:
        """The default tuning, with the user's in its place wherever they gave any."""
        defaults = self.TUNING
        if Reports.POWER in self.REPORTS:
            defaults = defaults | HORIZON_TUNING
        for key in start.tuning:
            if key not in defaults:
                fix = suggest(key, defaults) if defaults else "It has none."
                raise InputError(f"there is no tuning key {quoted(key)}. {fix}")
        return defaults | {key: float(value) for key, value in start.tuning.items()}

    def _first_health(self) -> Health:
        """The last run's health, or else a new cell's. A capacity that was given comes first."""
        health = self.start.health
        if health is None:
            health = Health([self.cell.capacity] * self.cells, [1.0] * self.cells)
        if self.start.capacity:
            health = health._replace(capacities=[self.start.capacity] * self.cells)
        return health

    def _detail_labels(self) -> list[str]:
        reports = self.REPORTS
        if self.cells > 1:
            reports |= Reports.PACK
        return [
            label
            for label, group in outputs.DETAILS.items()
            if group in reports and label not in self.OWN
        ]

    def _first_guesses(self, samples: Samples) -> Array:
        """Each cell's SOC: as given, or else from its first voltage, or else a half."""
        if self.start.soc is not None:
            return np.full(self.cells, float(self.start.soc))
        return np.nan_to_num(self._socs_by_voltage(samples), nan=0.5)

    def _socs_by_voltage(self, samples: Samples) -> list[float]:
        """The SOC that fits each cell's first voltage, or NaN where that is missing."""
        readings = zip(samples.voltage[0], samples.temperature[0], strict=True)
        return [
            model.soc_at_voltage(self.circuit, voltage, samples.current[0], temperature)
            for voltage, temperature in readings
        ]
