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
    """A subclass keeps all that changes in the arrays of `state`, and fills each cell's fields.

    `capacities` and `factors` (on the resistances) are where each cell starts.
    """

    TUNING: ClassVar[dict[str, float]] = {}  # the defaults
    PAIRS: ClassVar[int | None] = None  # the cell's RC pairs are merged into so many
    REPORTS: ClassVar[Reports] = Reports.BASICS
    OWN: ClassVar[tuple[str, ...]] = ()  # more columns, each in place of any detail of its name

    def __init__(self, cell: Cell, start: Start) -> None:
        self.cell, self.start, self.cells = cell, start, cell.series
        self.tuning = self._tuned(start)
        circuit = model.circuit_of(cell)
        self.circuit = circuit if self.PAIRS is None else model.with_pairs(circuit, self.PAIRS)
        self.pairs = (self.circuit.grid.shape[2] - model.PAIRS) // 2
        self.limits = power_limits(cell, HORIZON_TUNING | self.tuning)
        known = start.health or Health([cell.capacity] * self.cells, [1.0] * self.cells)
        capacities = [start.capacity] * self.cells if start.capacity else known.capacities
        self.capacities = np.array(capacities, dtype=np.float64) * cell.parallel
        self.factors = np.array(known.resistance_factors, dtype=np.float64)
        reports = self.REPORTS | (Reports.PACK if self.cells > 1 else Reports.BASICS)
        details = [
            k for k, kind in outputs.DETAILS.items() if kind in reports and k not in self.OWN
        ]
        self._wanted = np.array([list(outputs.DETAILS).index(k) for k in details], dtype=np.int64)
        self.columns = (*outputs.LABELS, *details, *self.OWN, *outputs.cell_columns(self.cells))
        self._mean_voltage = model.mean_open_circuit_voltage(self.circuit)
        self._last: Array | None = None
        self._started, self._reports_details = False, bool(self.REPORTS)
        self.state = self.allocate()

    @abstractmethod
    def allocate(self) -> dict[str, Array]:
        """The state before any sample."""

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
        outputs.assemble(
            fields, own, self._wanted, self.cell.pack_capacity, self._mean_voltage, rows
        )
        self._last = fields[-1]
        return rows

    def health(self) -> Health | None:
        last = self._last
        if last is None or not self.REPORTS & (Reports.CAPACITY | Reports.RESISTANCE):
            return None
        factors = self.factors
        if Reports.RESISTANCE in self.REPORTS:
            factors = last[:, outputs.RESISTANCE] / last[:, outputs.NEW_RESISTANCE]
        return Health((last[:, outputs.CAPACITY] / self.cell.parallel).tolist(), factors.tolist())

    def save(self) -> dict[str, Any]:
        return {"started": self._started} | {k: v.copy() for k, v in self.state.items()}

    def restore(self, saved: dict[str, Any]) -> None:
        self._started = saved["started"]
        for name, array in self.state.items():
            array[...] = np.reshape(saved[name], array.shape)

    def _tuned(self, start: Start) -> dict[str, float]:
        defaults = self.TUNING | (HORIZON_TUNING if Reports.POWER in self.REPORTS else {})
        for key in start.tuning:
            if key not in defaults:
                fix = suggest(key, defaults) if defaults else "It has none."
                raise InputError(f"there is no tuning key {quoted(key)}. {fix}")
        return defaults | {key: float(value) for key, value in start.tuning.items()}

    def _first_guesses(self, samples: Samples) -> Array:
        if self.start.soc is not None:
            return np.full(self.cells, float(self.start.soc))
        readings = zip(samples.voltage[0], samples.temperature[0], strict=True)
        socs = [model.soc_at_voltage(self.circuit, v, samples.current[0], t) for v, t in readings]
        return np.nan_to_num(socs, nan=0.5)
