"""Simulated cells in series, built from a cell file."""

import numpy as np

from profiles.cell.file import Cell, Model, RcPair, Spread, Thermal
from profiles.cell.tables import Table
from simulators.plant import cell_physics as physics
from simulators.plant.cell_physics import Array

_GAS_CONSTANT = 8.314462618
_KELVIN = 273.15


class CellString:
    """Currents and resistances are those of the pack; parallel cells share the current equally."""

    def __init__(self, cell: Cell, soc: float, temperature: float) -> None:
        model = cell.model or _stand_in_model(cell)
        thermal = model.thermal or _typical_thermal(cell.capacity)
        spread, bleed = cell.spread or Spread(), cell.balancing
        self._parallel, self._rated = cell.parallel, cell.capacity
        self.is_linear = model.charge_transfer is None
        self._grid = _parameter_grid(model)
        self._constants = np.array(
            [
                model.coulombic_efficiency,
                model.hysteresis.rate if model.hysteresis else 0.0,
                thermal.heat_capacity,
                thermal.resistance,
                model.depletion.tau if model.depletion else 1.0,
                cell.ageing.capacity_fade,
                cell.ageing.resistance_growth,
                1 / (bleed.resistance * cell.parallel) if bleed else 0.0,
                bleed.above if bleed else 0.0,
                bleed.window if bleed else 0.0,
            ]
        )
        self.state = np.zeros((cell.series, physics.FIRST_RC + len(model.rc)))
        self.state[:, physics.SOC] = np.clip(soc + np.array(spread.soc or 0.0), 0, 1)
        # A cell that is all but full has just been charged, and one all but empty discharged.
        self.state[:, physics.HYSTERESIS] = float(soc > 0.95) - float(soc < 0.05)
        self.state[:, physics.TEMPERATURE] = temperature
        self.state[:, physics.CAPACITY] = cell.capacity * np.array(spread.capacity or 1.0)
        self.state[:, physics.RESISTANCE_FACTOR] = spread.resistance or 1.0
        self._now = np.zeros((cell.series, self._grid[0].shape[2]))
        physics.look_up(self.state, self._now, *self._grid)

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
        held, room = (self.soc * capacity).min(), ((1 - self.soc) * capacity).min()
        return float(held / (held + room))

    @property
    def health(self) -> float:
        return float(self.state[:, physics.CAPACITY].min() / self._rated)

    def restore(self, state: Array) -> None:
        self.state[:] = state
        physics.look_up(self.state, self._now, *self._grid)

    def resize(self, share: float) -> None:
        """To a cell of the same make, with that share of the capacity."""
        self.state[:, physics.CAPACITY] *= share
        self.state[:, physics.RESISTANCE_FACTOR] /= share
        physics.look_up(self.state, self._now, *self._grid)

    def likeness(self) -> tuple[int, ...]:
        """Equal for two states from which the same step would go much the same way."""
        state, polarisation = self.state, self.state[:, physics.FIRST_RC :].sum() / len(self.state)
        socs = (200 * self.soc.min(), 200 * self.soc.max())
        others = (state[0, physics.TEMPERATURE] / 2, 100 * self.health, 50 * polarisation)
        return tuple(map(round, (*socs, *others, 4 * state[0, physics.HYSTERESIS])))

    def follow(self, began: Array, ended: Array, to_the_same_soc: bool) -> None:
        """Changes as it once did from `began` to `ended`, keeping its own wear."""
        state, worn = ended.copy(), [physics.CAPACITY, physics.RESISTANCE_FACTOR]
        state[:, worn] *= self.state[:, worn] / began[:, worn]
        if not to_the_same_soc:
            state[:, physics.SOC] += self.soc - began[:, physics.SOC]
        self.restore(state)

    def go_on_as_since(self, began: Array, times: int) -> None:
        """Takes the change in charge and the wear since `began`, so many times more."""
        state = self.state.copy()
        worn = [physics.CAPACITY, physics.RESISTANCE_FACTOR]
        state[:, worn] *= (state[:, worn] / began[:, worn]) ** times
        state[:, physics.SOC] += times * (self.soc - began[:, physics.SOC])
        self.restore(state)

    def temperature(self, cell: int) -> float:
        return self.state.item(cell, physics.TEMPERATURE)

    def voltage(self, cell: int, current: float) -> float:
        return physics.cell_voltage(self.state, self._now, cell, current / self._parallel)

    def thevenin(self, ahead: float, near: float = 0.0) -> tuple[float, float]:
        voltage, resistance = physics.thevenin(self.state, self._now, ahead, near / self._parallel)
        return voltage, resistance / self._parallel

    def advance(self, current: float, seconds: float, air: float) -> None:
        each = current / self._parallel
        physics.advance(self.state, self._now, *self._grid, self._constants, each, seconds, air)


def _stand_in_model(cell: Cell) -> Model:
    """A plausible lithium-ion cell across the voltage window, for a file with no model."""
    low, high = cell.limits.min_voltage, cell.limits.max_voltage
    shape = {0.0: 0.0, 0.03: 0.25, 0.1: 0.45, 0.5: 0.67, 1.0: 0.99}
    ocv = Table.over_soc(tuple(shape), tuple(low + (high - low) * x for x in shape.values()))
    resistance = Table.constant(0.05 / cell.capacity)
    return Model(ocv=ocv, r0=resistance, rc=(RcPair(r=resistance, tau=Table.constant(40.0)),))


def _typical_thermal(capacity: float) -> Thermal:
    """An 18650 in moving air, scaled by volume and by surface."""
    size = capacity / 2.5
    return Thermal(heat_capacity=50 * size, resistance=4 / size ** (2 / 3))


def _parameter_grid(model: Model) -> tuple[Array, Array, Array]:
    """All tables on shared axes that hold every point of each."""
    hysteresis = model.hysteresis.voltage if model.hysteresis else Table.constant(0.0)
    columns = [(model.ocv, False), (hysteresis, False), (model.r0, True)]
    transfer = model.charge_transfer
    columns += [(transfer.r if transfer else Table.constant(0.0), True)]
    columns += [(transfer.knee if transfer else Table.constant(1e12), False)]
    columns += [(model.depletion.depth if model.depletion else Table.constant(0.0), False)]
    for pair in model.rc:
        columns += [(pair.r, True), (pair.tau, False)]
    socs = np.unique([soc for table, _ in columns for soc in table.soc])
    temperatures = np.union1d(
        np.arange(-40.0, 101.0), [each for table, _ in columns for each in table.temperature]
    )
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
    return grid, socs, temperatures


def _past_the_ends(table: Table, socs: Array) -> Array:
    slopes = np.diff(table.values) / np.diff(table.soc)
    below, above = np.minimum(socs - table.soc[0], 0), np.maximum(socs - table.soc[-1], 0)
    return np.asarray(slopes[:, :1] * below + slopes[:, -1:] * above, dtype=np.float64)
