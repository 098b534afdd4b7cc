"""The model as a regression: its tables enter linearly, once a few other parameters are set.

    voltage = OCV(soc) + entropic(soc) (T - 25) + hysteresis(soc) h + the branches' voltages

`h` moves towards 1 in a charge and -1 in a discharge. A branch's voltage is its resistance, a table
in SOC and temperature, times the current and Arrhenius' law, lagged by its time constant. `soc` is
that of the particles' surface. All the tables lie in one vector, which is called `tables`.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from estimators.compiled import Array
from estimators.identification.lags import Rows, lagged, lagged_by_knot
from estimators.identification.points import Points
from estimators.model import arrhenius

# The knots of the OCV, and of every other table. They lie closer at the ends, where those bend.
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
    """One resistance in the series, and how it depends on time, temperature and current.

    The branches with no time constant make up R0: the ohmic part, then charge transfer.
    """

    tau: float  # s
    energy: float  # of activation, in J/mol
    knee: float = np.inf  # the current above which its voltage grows only as a logarithm
    knee_energy: float = 0.0  # J/mol, by which that current grows with temperature

    def drive(self, current: Array, temperature: Array) -> Array:
        """Gives the steady voltage for each ohm in its table."""
        if self.knee < np.inf:
            knee = self.knee / arrhenius(self.knee_energy, temperature)
            current = knee * np.arcsinh(current / knee)
        return current * arrhenius(self.energy, temperature)


@dataclass(frozen=True)
class DepletionParameters:
    """How far the SOC at the particles' surface runs ahead of the cell's."""

    gain: float  # SOC for each ampere, at 25 degC
    tau: float  # s
    energy: float  # of activation, in J/mol


@dataclass(frozen=True)
class NonlinearParameters:
    """All of the model but its tables: which parts it has, and what Gauss-Newton must find."""

    branches: tuple[RcBranch, ...]  # those of R0 come first
    hysteresis_rate: float  # for each unit of SOC moved
    first_hysteresis: Array  # by dataset, from -1 to 1
    corrections: Array  # of SOC, at the turning points of all datasets in turn
    depletion: DepletionParameters | None
    has_hysteresis: bool = True
    varies_with_soc: bool = True  # its resistances

    @property
    def pairs(self) -> tuple[RcBranch, ...]:
        """The branches that have a time constant."""
        return tuple(branch for branch in self.branches if branch.tau)

    @property
    def r0_count(self) -> int:
        """How many branches have none, and so make up R0."""
        return len(self.branches) - len(self.pairs)

    def with_branch(self, index: int, **changes: float) -> "NonlinearParameters":
        """Gives a copy with some fields of one branch changed."""
        branches = list(self.branches)
        branches[index] = replace(branches[index], **changes)
        return replace(self, branches=tuple(branches))


@dataclass(frozen=True)
class TableLayout:
    """Where each table lies among the linear parameters."""

    temperatures: Array  # the knots of the resistances
    branches: int

    ocv = slice(0, len(OCV_SOCS))  # the first value, and then each rise
    entropic = slice(ocv.stop, ocv.stop + len(TABLE_SOCS))  # the OCV's change for each kelvin
    hysteresis = slice(entropic.stop, entropic.stop + len(TABLE_SOCS))

    def branch(self, index: int) -> slice:
        """Gives where one branch's resistances lie: by temperature, and then by SOC."""
        size = len(TABLE_SOCS) * len(self.temperatures)
        first = self.hysteresis.stop + index * size
        return slice(first, first + size)

    @property
    def size(self) -> int:
        """How many linear parameters there are."""
        return int(self.branch(self.branches - 1).stop)


def interpolation_matrix(knots: Array, points: Array, extend: bool = False) -> Array:
    """Gives the matrix that takes values at `knots` to values at `points`.

    Past the ends they hold, or with `extend` go on in a straight line.
    """
    index, shares = _neighbours(knots, points, extend)
    matrix = np.zeros((len(points), len(knots)))
    np.put_along_axis(matrix, index, shares, axis=1)
    return matrix


def _neighbours(knots: Array, points: Array, extend: bool = False) -> tuple[Rows, Array]:
    """Gives for each point the knots on either side of it, and the share of each."""
    if len(knots) == 1:
        return np.zeros((len(points), 1), dtype=np.int64), np.ones((len(points), 1))
    left = _left_knots(knots, points)
    share = (points - knots[left]) / (knots[left + 1] - knots[left])
    if not extend:
        share = share.clip(0, 1)
    return np.column_stack([left, left + 1]), np.column_stack([1 - share, share])


def _left_knots(knots: Array, points: Array) -> Rows:
    """Gives for each point the first knot of its segment, or of the nearest one."""
    return np.asarray(np.clip(np.searchsorted(knots, points) - 1, 0, len(knots) - 2))


class Regression:
    """The model on all the points, for one set of nonlinear parameters and any tables.

    Its arrays have an entry for each judged point, unless they say otherwise.
    """

    def __init__(self, points: Points, layout: TableLayout, nonlinear: NonlinearParameters) -> None:
        self.points = points
        self.layout = layout
        self.nonlinear = nonlinear

        turning_points = np.arange(len(nonlinear.corrections))
        bulk = points.counted + np.interp(points.place, turning_points, nonlinear.corrections)
        surface = bulk
        depletion = nonlinear.depletion
        if depletion:
            drive = points.flowed * arrhenius(depletion.energy, points.temperature)
            surface = bulk + depletion.gain * lagged(points.span, drive, depletion.tau)
        self.bulk_soc = bulk[points.judged]
        self.soc = surface[points.judged]
        self.temperature = points.temperature[points.judged]
        self._by_soc = interpolation_matrix(TABLE_SOCS, self.soc)

        # For every point: the entries of a branch's table that are round it, and their shares.
        soc_knots, soc_shares = _neighbours(TABLE_SOCS, surface)
        temperature_knots, temperature_shares = _neighbours(layout.temperatures, points.temperature)
        knots = temperature_knots[:, :, None] * len(TABLE_SOCS) + soc_knots[:, None]
        shares = temperature_shares[:, :, None] * soc_shares[:, None]
        self._knots = knots.reshape(len(surface), -1)
        self._shares = shares.reshape(len(surface), -1)

    @cached_property
    def design(self) -> Array:
        """The matrix that takes the tables to the voltage."""
        points = self.points
        layout = self.layout
        design = np.zeros((len(points.judged), layout.size))
        # Each rise of the OCV lifts its own knot and all those above it.
        by_ocv_knot = interpolation_matrix(OCV_SOCS, self.soc, extend=True)
        design[:, layout.ocv] = np.cumsum(by_ocv_knot[:, ::-1], axis=1)[:, ::-1]
        design[:, layout.entropic] = self._by_soc * (self.temperature - 25)[:, None]
        design[:, layout.hysteresis] = self._by_soc * self.hysteresis(self.nonlinear)[:, None]
        for index, branch in enumerate(self.nonlinear.branches):
            columns = design[:, layout.branch(index)]
            if branch.tau:
                kept = np.exp(-points.span / branch.tau)
                drive = branch.drive(points.flowed, points.temperature)
                lagged_by_knot(kept, drive, self._knots, self._shares, points.judged, columns)
            else:
                values = self._shares[points.judged] * self._instant_drive(branch)[:, None]
                np.put_along_axis(columns, self._knots[points.judged], values, axis=1)
        return design

    def hysteresis(self, nonlinear: NonlinearParameters) -> Array:
        """Gives the state of hysteresis, from -1 to 1. It lags by SOC moved, and not by time."""
        points = self.points
        if not nonlinear.has_hysteresis:
            return np.zeros(len(points.judged))
        starts = points.starts
        first = nonlinear.first_hysteresis[points.dataset]
        towards = np.where(starts, first, np.sign(points.moved))
        span = np.where(starts, np.inf, np.abs(points.moved))
        return lagged(span, towards, 1 / nonlinear.hysteresis_rate)[points.judged]

    def hysteresis_voltage(self, nonlinear: NonlinearParameters, tables: Array) -> Array:
        """Gives what hysteresis adds to the voltage."""
        return self.hysteresis(nonlinear) * (self._by_soc @ tables[self.layout.hysteresis])

    def resistance(self, index: int, tables: Array) -> Array:
        """Gives a branch's resistance before Arrhenius' law, at every point, judged or not."""
        corners = tables[self.layout.branch(index)][self._knots]
        return np.asarray(np.einsum("ij,ij->i", corners, self._shares))

    def branch_voltage(self, branch: RcBranch, resistance: Array) -> Array:
        """Gives the voltage across a branch, from what `resistance` gives for it."""
        points = self.points
        if not branch.tau:
            return np.asarray(resistance[points.judged] * self._instant_drive(branch))
        drive = resistance * branch.drive(points.flowed, points.temperature)
        return np.asarray(lagged(points.span, drive, branch.tau)[points.judged])

    def ocv(self, tables: Array) -> Array:
        """Gives the OCV at the surface's SOC and the cell's temperature."""
        index, shares = _neighbours(OCV_SOCS, self.soc, extend=True)
        at_the_knots = np.cumsum(tables[self.layout.ocv])
        at_25 = (at_the_knots[index] * shares).sum(axis=1)
        volts_a_kelvin = self._by_soc @ tables[self.layout.entropic]
        return np.asarray(at_25 + (self.temperature - 25) * volts_a_kelvin)

    def voltage(self, tables: Array) -> Array:
        """Gives the same as the design times the tables, without the cost of the design."""
        voltage = self.ocv(tables) + self.hysteresis_voltage(self.nonlinear, tables)
        for index, branch in enumerate(self.nonlinear.branches):
            voltage += self.branch_voltage(branch, self.resistance(index, tables))
        return voltage

    def ocv_slope(self, tables: Array) -> Array:
        """Gives the volts for each unit of SOC."""
        slopes = tables[self.layout.ocv][1:] / np.diff(OCV_SOCS)
        return np.asarray(slopes[_left_knots(OCV_SOCS, self.soc)])

    def _instant_drive(self, branch: RcBranch) -> Array:
        """Gives the drive of a part of R0, which goes by the row's own current and not the mean."""
        return branch.drive(self.points.current, self.temperature)


@dataclass(frozen=True)
class Fit:
    """A model with its tables solved, and how well it gives the judged points."""

    regression: Regression
    tables: Array
    residuals: Array  # V; measured less modelled
    weights: Array  # that the tables were solved with

    @property
    def nonlinear(self) -> NonlinearParameters:
        return self.regression.nonlinear

    @property
    def error(self) -> float:
        """The mean size of the residuals."""
        return float(np.abs(self.residuals).mean())

    def branch_voltages(self) -> list[Array]:
        """Gives the voltage across each branch."""
        voltages = []
        for index in range(len(self.nonlinear.branches)):
            part = self.regression.layout.branch(index)
            voltages.append(self.regression.design[:, part] @ self.tables[part])
        return voltages
