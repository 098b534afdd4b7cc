"""One channel's cells, leads and power stages, and the current that they settle on."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

from simulators.plant.cell_string import CellString
from simulators.plant.climate import Air

_OPEN_CIRCUIT = 1e7
_MOST_ROUNDS = 12


@dataclass(slots=True)
class Stage:
    """A power stage. It passes the most current that breaks none of its ceilings."""

    on: bool = False
    source_current: float = 0.0
    source_power: float = math.inf
    ceiling: float = 0.0
    sink_current: float = 0.0
    sink_power: float = math.inf
    sink_resistance: float = 0.0
    floor: float = 0.0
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
    discriminant = voltage * voltage + 4 * resistance * power
    return (math.sqrt(discriminant) - voltage) / (2 * resistance) if discriminant > 0 else -math.inf


class Terminals(ABC):
    """What instruments are wired to: a simulated circuit, or a recording that stands in for one."""

    def __init__(self) -> None:
        self.stages: list[Stage] = []
        self.current = 0.0
        self.voltage = 0.0  # at the instruments' end of the leads

    def attach(self) -> Stage:
        self.stages.append(Stage())
        return self.stages[-1]

    @abstractmethod
    def cell_voltage(self, cell: int) -> float: ...

    @abstractmethod
    def probe_temperature(self, probe: int, probes: int) -> float: ...

    @abstractmethod
    def air_temperature(self) -> float: ...

    def advance(self, seconds: float) -> None:  # noqa: B027 - a recording does not move by itself
        """Moves on in time, by at most a second."""

    def settle(self) -> None:  # noqa: B027 - nor does it answer to the instruments
        """Finds the current and voltage after a change of setting."""


class PowerCircuit(Terminals):
    def __init__(self, cells: CellString, air: Air, lead_resistance: float) -> None:
        super().__init__()
        self.cells, self.air, self.lead_resistance = cells, air, lead_resistance
        self.mean_current = 0.0  # over the last advance
        self.polarity = 1  # -1 for a reversed cell, and 0 for none
        self.settle()

    def cell_voltage(self, cell: int) -> float:
        return self.polarity * self.cells.voltage(cell, self.polarity * self.current)

    def probe_temperature(self, probe: int, probes: int) -> float:
        """The probes are spaced evenly along the string."""
        return self.cells.temperature(probe * len(self.cells) // probes)

    def air_temperature(self) -> float:
        return self.air.temperature

    def advance(self, seconds: float) -> None:
        self._solve(ahead=seconds / 2)  # regulating on the midpoint is stable and second order
        self.mean_current = self.current
        self.cells.advance(self.polarity * self.current, seconds, self.air.temperature)
        self.settle()

    def settle(self) -> None:
        self._solve(ahead=0.0)

    def _solve(self, ahead: float) -> None:
        for _ in range(_MOST_ROUNDS):
            guess = self.current
            self._solve_near(guess, ahead)
            if self.cells.is_linear or abs(self.current - guess) < 1e-6:
                break

    def _solve_near(self, guess: float, ahead: float) -> None:
        voltage, resistance = self.cells.thevenin(ahead, guess)
        voltage *= self.polarity
        resistance += self.lead_resistance if self.polarity else _OPEN_CIRCUIT
        current = 0.0
        for stage in self.stages:
            others = voltage + resistance * current
            driving = stage.stuck_as or stage
            stage.current = driving.solve(others, resistance) if driving.on else 0.0
            current += stage.current
        self.current, self.voltage = current, voltage + resistance * current
