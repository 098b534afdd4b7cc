"""The model as a regression. Its tables enter linearly, once the few values of `NonlinearParameters` are set."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from estimators.compiled import Array
from estimators.identification.lags import Rows, lagged, lagged_by_knot
from estimators.identification.points import Points
from estimators.model import arrhenius

OCV_SOCS = np.unique(
    np.round(
        [
            0.002,
            0.005,
            0.995,
            0.998,
            *np.arange(0, 0.1, 0.01),
            *np.arange(0.1, 0.95, 0.02),
            *np.arange(0.95, 1.001, 0.01),
        ],
        3,
    )
)
TABLE_SOCS = np.array([0, 0.03, 0.06, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.96, 1])


@dataclass(frozen=True)
class RcBranch:
    """The branches with no time constant make up R0: the ohmic part, then charge transfer."""

    tau: float
    energy: float
    knee: float = np.inf  # the current above which its voltage grows only as a logarithm
    knee_energy: float = 0.0

    def drive(self, current: Array, temperature: Array) -> Array:
        if self.knee < np.inf:
            knee = self.knee / arrhenius(self.knee_energy, temperature)
            current = knee * np.arcsinh(current / knee)
        return current * arrhenius(self.energy, temperature)


@dataclass(frozen=True)
class DepletionParameters:
    """How far the SOC at the particles' surface runs ahead of the cell's, for each ampere."""

    gain: float
    tau: float
    energy: float


@dataclass(frozen=True)
class NonlinearParameters:
    branches: tuple[RcBranch, ...]
    hysteresis_rate: float
    first_hysteresis: Array  # by trace
    corrections: Array
    depletion: DepletionParameters | None
    has_hysteresis: bool = True
    varies_with_soc: bool = True  # its resistances

    @property
    def pairs(self) -> tuple[RcBranch, ...]:
        return tuple(branch for branch in self.branches if branch.tau)

    def with_branch(self, index: int, **changes: float) -> "NonlinearParameters":
        branches = list(self.branches)
        branches[index] = replace(branches[index], **changes)
        return replace(self, branches=tuple(branches))


@dataclass(frozen=True)
class TableLayout:
    """Where each table lies among the linear parameters."""

    temperatures: Array
    branches: int

    ocv = slice(0, len(OCV_SOCS))  # the first value, and then each rise
    warming = slice(ocv.stop, ocv.stop + len(TABLE_SOCS))  # the OCV's change for each kelvin
    hysteresis = slice(warming.stop, warming.stop + len(TABLE_SOCS))

    def branch(self, index: int) -> slice:
        size = len(TABLE_SOCS) * len(self.temperatures)
        return slice(self.hysteresis.stop + index * size, self.hysteresis.stop + (index + 1) * size)

    @property
    def size(self) -> int:
        return int(self.branch(self.branches - 1).stop)


def interpolation_matrix(knots: Array, points: Array, extend: bool = False) -> Array:
    """The matrix that interpolates from `knots` to `points`."""
    index, shares = _corners(knots, points, extend)
    matrix = np.zeros((len(points), len(knots)))
    np.put_along_axis(matrix, index, shares, axis=1)
    return matrix


def _corners(knots: Array, points: Array, extend: bool = False) -> tuple[Rows, Array]:
    if len(knots) == 1:
        return np.zeros((len(points), 1), dtype=np.int64), np.ones((len(points), 1))
    left = np.clip(np.searchsorted(knots, points) - 1, 0, len(knots) - 2)
    share = (points - knots[left]) / (knots[left + 1] - knots[left])
    share = share if extend else share.clip(0, 1)
    return np.column_stack([left, left + 1]), np.column_stack([1 - share, share])


class Regression:
    def __init__(self, points: Points, layout: TableLayout, shape: NonlinearParameters) -> None:
        self.points, self.layout, self.shape = points, layout, shape
        knots = np.arange(len(shape.corrections))
        self._socs = points.counted + np.interp(points.place, knots, shape.corrections)
        self.bulk_soc = self._socs[points.judged]
        if depletion := shape.depletion:
            drive = points.flowed * arrhenius(depletion.energy, points.temperature)
            self._socs = self._socs + depletion.gain * lagged(points.span, drive, depletion.tau)
        self.soc, self.temperature = self._socs[points.judged], points.temperature[points.judged]
        self._by_soc = interpolation_matrix(TABLE_SOCS, self.soc)
        soc_knots, soc_shares = _corners(TABLE_SOCS, self._socs)
        warm_knots, warm_shares = _corners(layout.temperatures, points.temperature)
        count = len(self._socs)
        self._knots = (warm_knots[:, :, None] * len(TABLE_SOCS) + soc_knots[:, None]).reshape(
            count, -1
        )
        self._shares = (warm_shares[:, :, None] * soc_shares[:, None]).reshape(count, -1)

    @cached_property
    def design(self) -> Array:
        points, layout = self.points, self.layout
        design = np.zeros((len(points.judged), layout.size))
        design[:, layout.ocv] = np.cumsum(
            interpolation_matrix(OCV_SOCS, self.soc, True)[:, ::-1], axis=1
        )[:, ::-1]
        design[:, layout.warming] = self._by_soc * (self.temperature - 25)[:, None]
        design[:, layout.hysteresis] = self._by_soc * self.hysteresis(self.shape)[:, None]
        for index, branch in enumerate(self.shape.branches):
            out = design[:, layout.branch(index)]
            if branch.tau:
                kept = np.exp(-points.span / branch.tau)
                drive = branch.drive(points.flowed, points.temperature)
                lagged_by_knot(kept, drive, self._knots, self._shares, points.judged, out)
            else:
                values = self._shares[points.judged] * self._instant_drive(branch)[:, None]
                np.put_along_axis(out, self._knots[points.judged], values, axis=1)
        return design

    def hysteresis(self, shape: NonlinearParameters) -> Array:
        points = self.points
        if not shape.has_hysteresis:
            return np.zeros(len(points.judged))
        starts = np.diff(points.trace, prepend=-1) > 0
        towards = np.where(starts, shape.first_hysteresis[points.trace], np.sign(points.moved))
        span = np.where(starts, np.inf, np.abs(points.moved))
        return lagged(span, towards, 1 / shape.hysteresis_rate)[points.judged]

    def hysteresis_voltage(self, shape: NonlinearParameters, tables: Array) -> Array:
        return self.hysteresis(shape) * (self._by_soc @ tables[self.layout.hysteresis])

    def resistance(self, index: int, tables: Array) -> Array:
        """At every point, less its temperature factor."""
        corners = tables[self.layout.branch(index)][self._knots]
        return np.asarray(np.einsum("ij,ij->i", corners, self._shares))

    def branch_voltage(self, branch: RcBranch, resistance: Array) -> Array:
        points = self.points
        if not branch.tau:
            return np.asarray(resistance[points.judged] * self._instant_drive(branch))
        drive = resistance * branch.drive(points.flowed, points.temperature)
        return np.asarray(lagged(points.span, drive, branch.tau)[points.judged])

    def ocv(self, tables: Array) -> Array:
        layout, (index, shares) = self.layout, _corners(OCV_SOCS, self.soc, extend=True)
        at_25 = (np.cumsum(tables[layout.ocv])[index] * shares).sum(axis=1)
        return np.asarray(at_25 + (self.temperature - 25) * (self._by_soc @ tables[layout.warming]))

    def voltage(self, tables: Array) -> Array:
        """The same as the design times the tables, without the cost of the design."""
        voltage = self.ocv(tables) + self.hysteresis_voltage(self.shape, tables)
        for index, branch in enumerate(self.shape.branches):
            voltage += self.branch_voltage(branch, self.resistance(index, tables))
        return voltage

    def ocv_slope(self, tables: Array) -> Array:
        left = np.clip(np.searchsorted(OCV_SOCS, self.soc) - 1, 0, len(OCV_SOCS) - 2)
        return np.asarray((tables[self.layout.ocv][1:] / np.diff(OCV_SOCS))[left])

    def _instant_drive(self, branch: RcBranch) -> Array:
        return branch.drive(self.points.current, self.temperature)
