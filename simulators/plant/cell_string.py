"""Simulated cells in series, built from a cell file."""

from typing import NamedTuple

import numpy as np

from profiles.cell.file import Cell, Model, RcPair, Spread, Thermal
from profiles.cell.tables import Table
from simulators.plant import cell_physics as physics
from simulators.plant.cell_physics import Array

_GAS_CONSTANT = 8.314462618  # J/(mol K)
_KELVIN = 273.15  # at 0 degC
_WEAR = [physics.CAPACITY, physics.RESISTANCE_FACTOR]  # the columns that ageing changes


class _ParameterGrid(NamedTuple):
    """A model's parameters, as `values[temperature, SOC, column]`, with the two axes."""

    values: Array
    socs: Array
    temperatures: Array


class _GridColumn(NamedTuple):
    """The table for one column of the grid."""

    table: Table
    is_resistance: bool = False  # and so follows Arrhenius, if given at one temperature only


class CellString:
    """The simulated cell or pack on one channel.

    Currents and resistances are those of the pack; parallel cells share the current equally.
    `state` has a row for each series cell, with the columns that `cell_physics` names.
    """

    def __init__(self, cell: Cell, soc: float, temperature: float) -> None:
        model = cell.model or _stand_in_model(cell)
        spread = cell.spread or Spread()
        self._parallel = cell.parallel
        self._rated_capacity = cell.capacity
        self.is_linear = model.charge_transfer is None
        self._grid = _parameter_grid(model)
        self._constants = _constants(cell, model)
        self.state = np.zeros((cell.series, physics.FIRST_RC + len(model.rc)))
        self.state[:, physics.SOC] = np.clip(soc + np.array(spread.soc or 0.0), 0, 1)
        self.state[:, physics.HYSTERESIS] = _starting_hysteresis(soc)
        self.state[:, physics.TEMPERATURE] = temperature
        self.state[:, physics.CAPACITY] = cell.capacity * np.array(spread.capacity or 1.0)
        self.state[:, physics.RESISTANCE_FACTOR] = spread.resistance or 1.0
        self._parameters = np.zeros((cell.series, self._grid.values.shape[2]))
        physics.look_up(self.state, self._parameters, *self._grid)

    def __len__(self) -> int:
        return len(self.state)

    @property
    def soc(self) -> Array:
        return self.state[:, physics.SOC]

    @property
    def pack_soc(self) -> float:
        """What the emptiest cell holds, as a share of that plus the room in the fullest."""
        if len(self.state) == 1:
            return self.state.item(0, physics.SOC)
        capacity = self.state[:, physics.CAPACITY]
        held = (self.soc * capacity).min()
        room = ((1 - self.soc) * capacity).min()
        return float(held / (held + room))

    @property
    def health(self) -> float:
        """The smallest cell's capacity, as a share of the rated one."""
        return float(self.state[:, physics.CAPACITY].min() / self._rated_capacity)

    def restore(self, state: Array) -> None:
        self.state[:] = state
        physics.look_up(self.state, self._parameters, *self._grid)

    def resize(self, share: float) -> None:
        """Turns it into a cell of the same make, with that share of the capacity."""
        self.state[:, physics.CAPACITY] *= share
        self.state[:, physics.RESISTANCE_FACTOR] /= share
        physics.look_up(self.state, self._parameters, *self._grid)

    def coarse_state(self) -> tuple[int, ...]:
        """A coarse summary, equal for two states from which a step would go much the same way."""
        polarisation = self.state[:, physics.FIRST_RC :].sum() / len(self.state)
        return (
            round(200 * self.soc.min()),
            round(200 * self.soc.max()),
            round(self.state[0, physics.TEMPERATURE] / 2),
            round(100 * self.health),
            round(50 * polarisation),
            round(4 * self.state[0, physics.HYSTERESIS]),
        )

    def repeat_change(self, began: Array, ended: Array, to_the_same_soc: bool) -> None:
        """Changes as it once did from `began` to `ended`, keeping its own wear."""
        state = ended.copy()
        state[:, _WEAR] *= self.state[:, _WEAR] / began[:, _WEAR]
        if not to_the_same_soc:
            state[:, physics.SOC] += self.soc - began[:, physics.SOC]
        self.restore(state)

    def extrapolate(self, began: Array, times: int) -> None:
        """Repeats the change in charge and the wear since `began`, so many times more."""
        state = self.state.copy()
        state[:, _WEAR] *= (state[:, _WEAR] / began[:, _WEAR]) ** times
        state[:, physics.SOC] += times * (self.soc - began[:, physics.SOC])
        self.restore(state)

    def temperature(self, cell: int) -> float:
        return self.state.item(cell, physics.TEMPERATURE)

    def voltage(self, cell: int, current: float) -> float:
        return physics.cell_voltage(self.state, self._parameters, cell, current / self._parallel)

    def thevenin(self, ahead: float, near: float = 0.0) -> tuple[float, float]:
        """E and R such that a steady current I close to `near` gives E + R I after `ahead` s."""
        voltage, resistance = physics.thevenin(
            self.state, self._parameters, ahead, near / self._parallel
        )
        return voltage, resistance / self._parallel

    def advance(self, current: float, seconds: float, air: float) -> None:
        """Moves on under a steady current, in air at that temperature."""
        cell_current = current / self._parallel
        physics.advance(
            self.state, self._parameters, *self._grid, self._constants, cell_current, seconds, air
        )


def _starting_hysteresis(soc: float) -> float:
    """A cell that is all but full has just been charged, and one all but empty discharged."""
    if soc > 0.95:
        return 1.0
    if soc < 0.05:
        return -1.0
    return 0.0


def _constants(cell: Cell, model: Model) -> Array:
    """The numbers that depend on neither SOC nor temperature, as `cell_physics` indexes them."""
    thermal = model.thermal or _typical_thermal(cell.capacity)
    constants = np.zeros(physics.CONSTANT_COUNT)
    constants[physics.EFFICIENCY] = model.coulombic_efficiency
    constants[physics.HYSTERESIS_RATE] = model.hysteresis.rate if model.hysteresis else 0.0
    constants[physics.HEAT_CAPACITY] = thermal.heat_capacity
    constants[physics.THERMAL_RESISTANCE] = thermal.resistance
    constants[physics.DEPLETION_TIME] = model.depletion.tau if model.depletion else 1.0
    constants[physics.FADE] = cell.ageing.capacity_fade
    constants[physics.GROWTH] = cell.ageing.resistance_growth
    if cell.balancing:
        constants[physics.BLEED_CONDUCTANCE] = 1 / (cell.balancing.resistance * cell.parallel)
        constants[physics.BLEED_ABOVE] = cell.balancing.above
        constants[physics.BLEED_WINDOW] = cell.balancing.window
    return constants


def _stand_in_model(cell: Cell) -> Model:
    """A plausible lithium-ion cell across the voltage window, for a file with no model."""
    low = cell.limits.min_voltage
    high = cell.limits.max_voltage
    shape = {0.0: 0.0, 0.03: 0.25, 0.1: 0.45, 0.5: 0.67, 1.0: 0.99}  # share of the window by SOC
    voltages = tuple(low + (high - low) * share for share in shape.values())
    ocv = Table.over_soc(tuple(shape), voltages)
    resistance = Table.constant(0.05 / cell.capacity)
    return Model(ocv=ocv, r0=resistance, rc=(RcPair(r=resistance, tau=Table.constant(40.0)),))


def _typical_thermal(capacity: float) -> Thermal:
    """An 18650 in moving air, scaled by volume and by surface."""
    size = capacity / 2.5
    return Thermal(heat_capacity=50 * size, resistance=4 / size ** (2 / 3))


def _grid_columns(model: Model) -> list[_GridColumn]:
    """The model's tables, in the order of the columns in `cell_physics`."""
    zero = Table.constant(0.0)
    transfer = model.charge_transfer
    columns = [
        _GridColumn(model.ocv),
        _GridColumn(model.hysteresis.voltage if model.hysteresis else zero),
        _GridColumn(model.r0, is_resistance=True),
        _GridColumn(transfer.r if transfer else zero, is_resistance=True),
        _GridColumn(transfer.knee if transfer else Table.constant(1e12)),
        _GridColumn(model.depletion.depth if model.depletion else zero),
    ]
    for pair in model.rc:
        columns += [_GridColumn(pair.r, is_resistance=True), _GridColumn(pair.tau)]
    return columns


def _parameter_grid(model: Model) -> _ParameterGrid:
    """All tables on shared axes that hold every point of each."""
    columns = _grid_columns(model)
    socs = np.unique(np.concatenate([column.table.soc for column in columns]))
    given_temperatures = np.concatenate([column.table.temperature for column in columns])
    temperatures = np.union1d(np.arange(-40.0, 101.0), given_temperatures)
    inverse_kelvin = 1 / (temperatures + _KELVIN) - 1 / (25 + _KELVIN)
    arrhenius = np.exp(model.activation_energy / _GAS_CONSTANT * inverse_kelvin)
    grid = np.empty((len(temperatures), len(socs), len(columns)))
    for column, (table, is_resistance) in enumerate(columns):
        rows = np.array([np.interp(socs, table.soc, row) for row in table.values])
        if column == physics.OCV:
            rows += _past_the_ends(table, socs)
        for index, values in enumerate(rows.T):
            grid[:, index, column] = np.interp(temperatures, table.temperature, values)
        if is_resistance and len(table.temperature) == 1:
            grid[:, :, column] *= arrhenius[:, None]
    return _ParameterGrid(grid, socs, temperatures)


def _past_the_ends(table: Table, socs: Array) -> Array:
    """What to add to a table's end values, so that it keeps its slope at SOCs beyond them."""
    slopes = np.diff(table.values) / np.diff(table.soc)
    below = np.minimum(socs - table.soc[0], 0)
    above = np.maximum(socs - table.soc[-1], 0)
    return np.asarray(slopes[:, :1] * below + slopes[:, -1:] * above, dtype=np.float64)
