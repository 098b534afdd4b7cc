"""One channel's cells, leads and power stages, and the current that they settle on."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

from simulators.plant.cell_string import CellString
from simulators.plant.climate import Air

_OPEN_CIRCUIT = 1e7  # Ohm, across a holder with no cell
_MOST_ROUNDS = 12  # of solving for the current, where the resistance depends on it


@dataclass(slots=True)
class Stage:
    """A power stage. It passes the most current that breaks none of its ceilings."""

    on: bool = False
    source_current: float = 0.0
    source_power: float = math.inf
    ceiling: float = 0.0  # the voltage up to which it sources
    sink_current: float = 0.0
    sink_power: float = math.inf
    sink_resistance: float = 0.0
    floor: float = 0.0  # the voltage down to which it sinks
    current: float = 0.0  # what flows, positive into the cell
    stuck_as: "Stage | None" = None  # the settings that it keeps, whatever it is told

    def solve(self, voltage: float, resistance: float) -> float:
        """The current into a source of `voltage` behind `resistance`."""
        if self.source_current and self.ceiling > voltage:
            at_power = _current_at_power(self.source_power, voltage, resistance)
            return min(self.source_current, (self.ceiling - voltage) / resistance, at_power)
        if self.sink_current and voltage > self.floor:
            return -min(
                self.sink_current,
                (voltage - self.floor) / resistance,
                voltage / (resistance + self.sink_resistance),
                -_current_at_power(-self.sink_power, voltage, resistance),
            )
        return 0.0


def _current_at_power(power: float, voltage: float, resistance: float) -> float:
    """Solves P = (E + R I) I for I. It is minus infinity if the cell cannot give that much."""
    discriminant = voltage * voltage + 4 * resistance * power
    if discriminant > 0:
        return (math.sqrt(discriminant) - voltage) / (2 * resistance)
    return -math.inf


class Terminals(ABC):
    """What instruments are wired to: a simulated circuit, or a recording that stands in for one."""

    def __init__(self) -> None:
        self.stages: list[Stage] = []
        self.current = 0.0
        self.voltage = 0.0  # at the instruments' end of the leads

    def attach(self) -> Stage:
        """Wires another power stage to the terminals, and gives it."""
        stage = Stage()
        self.stages.append(stage)
        return stage

    @abstractmethod
    def cell_voltage(self, cell: int) -> float:
        """The voltage of one series cell, counted from 0."""

    @abstractmethod
    def probe_temperature(self, probe: int, probes: int) -> float:
        """The temperature at one of so many probes on the cells, counted from 0."""

    @abstractmethod
    def air_temperature(self) -> float:
        """The temperature of the air round the cells."""

    def true_soc(self) -> float:
        """The SOC of the cell or pack, or NaN for a recording, which does not know it."""
        return math.nan

    def advance(self, seconds: float) -> None:  # noqa: B027 - a recording does not move by itself
        """Moves on in time, by at most a second."""

    def settle(self) -> None:  # noqa: B027 - nor does it answer to the instruments
        """Finds the current and voltage after a change of setting."""


class PowerCircuit(Terminals):
    """Simulated cells, joined by their leads to the instruments' power stages."""

    def __init__(self, cells: CellString, air: Air, lead_resistance: float) -> None:
        super().__init__()
        self.cells = cells
        self.air = air
        self.lead_resistance = lead_resistance
        self.mean_current = 0.0  # over the last advance
        self.polarity = 1  # -1 for a reversed cell, and 0 for none
        self.settle()

    def cell_voltage(self, cell: int) -> float:
        return self.polarity * self.cells.voltage(cell, self.polarity * self.current)

    def probe_temperature(self, probe: int, probes: int) -> float:
        """The temperature under a probe. The probes are spaced evenly along the string."""
        return self.cells.temperature(probe * len(self.cells) // probes)

    def air_temperature(self) -> float:
        return self.air.temperature

    def true_soc(self) -> float:
        return self.cells.pack_soc

    def advance(self, seconds: float) -> None:
        self._solve(ahead=seconds / 2)  # regulating on the midpoint is stable and second order
        self.mean_current = self.current
        self.cells.advance(self.polarity * self.current, seconds, self.air.temperature)
        self.settle()

    def settle(self) -> None:
        self._solve(ahead=0.0)

    def _solve(self, ahead: float) -> None:
        """Finds the steady current that meets the stages' settings `ahead` seconds from now."""
        if self.cells.is_linear:
            self._solve_near(self.current, ahead)
            return
        for _ in range(_MOST_ROUNDS):
            guess = self.current
            self._solve_near(guess, ahead)
            if abs(self.current - guess) < 1e-6:
                break

    def _solve_near(self, guess: float, ahead: float) -> None:
        voltage, resistance = self.cells.thevenin(ahead, guess)
        voltage *= self.polarity
        resistance += self.lead_resistance if self.polarity else _OPEN_CIRCUIT
        current = 0.0
        for stage in self.stages:
            voltage_so_far = voltage + resistance * current
            settings = stage.stuck_as if stage.stuck_as else stage
            stage.current = settings.solve(voltage_so_far, resistance) if settings.on else 0.0
            current += stage.current
        self.current = current
        self.voltage = voltage + resistance * current
