"""The kinds of step that drive current through the cell."""

import math

from bench.safety.behaviour.watch import Demand
from bench.sample import Sample
from bench.state.counting import Throughput
from bench.steps.ends import DERATING, ON_CURRENT
from bench.steps.handlers.base import Controls, PeakDemand, StepHandler
from drivers.roles import Setpoint
from profiles.cell.file import Cell
from profiles.parsing.quantities import Kind, Quantity
from profiles.schedule.results import OF_A_CHARGE, OF_A_DISCHARGE
from profiles.schedule.steps import Signal, Step

_CURRENTS = (Kind.CURRENT, Kind.C_RATE)
_LEAST_VOLTAGE = 0.1  # V, so that a power has a finite current on a cell that may go to zero


class _DrivingHandler(StepHandler):
    """What the steps that drive the cell share."""

    drives = True

    def _demands_of_currents(self, currents: list[float]) -> list[PeakDemand]:
        highest = self._highest_voltage()
        return [PeakDemand(current, current * highest) for current in currents if current]

    def _demands_of_powers(self, powers: list[float]) -> list[PeakDemand]:
        lowest = max(self._lowest_voltage(), _LEAST_VOLTAGE)
        return [PeakDemand(power / lowest, power) for power in powers if power]

    def _highest_voltage(self) -> float:
        return self.cell.limits.max_voltage * self.cell.series

    def _lowest_voltage(self) -> float:
        """The cell's own limit, or the step's cut-off if that is higher."""
        lowest = self.cell.limits.min_voltage * self.cell.series
        for end in self.step.ends:
            if end.signal is Signal.VOLTAGE and end.side == "<":
                lowest = max(lowest, end.level.value)
        return lowest


class _LevelHandler(_DrivingHandler):
    """What the steps with one level, or a ramp between two, share."""

    kinds: tuple[Kind, ...]  # of the levels that it takes

    def __init__(self, step: Step, cell: Cell) -> None:
        super().__init__(step, cell)
        levels = [level for level in (step.level, step.ramp_to) if level]
        if not levels or any(level.kind not in self.kinds for level in levels):
            raise ValueError(f"'{step.text}' has no level that suits a {step.action.value} step")
        # In A, V, W or ohm.
        self._levels = [level.amperes(cell.pack_capacity) for level in levels]

    @property
    def changes_its_setpoint(self) -> bool:
        return self.step.ramp_to is not None

    def _level(self, start: float, stop: float) -> float:
        """Its level in the middle of that part of the step."""
        if self.step.ramp_to is None:
            return self._levels[0]
        first, last = self._levels
        share = min((start + stop) / 2 / self.step.duration, 1.0)
        return first + (last - first) * share


class CurrentHandler(_LevelHandler):
    """`Charge at 1C`, `Discharge at 2 A`."""

    kinds = _CURRENTS

    def peak_demands(self) -> list[PeakDemand]:
        return self._demands_of_currents(self._levels)

    def setpoint(
        self, controls: Controls, sample: Sample, start: float, stop: float
    ) -> Setpoint | None:
        return controls.regulator.at_current(self.step, self._level(start, stop), sample)


class PowerHandler(_LevelHandler):
    """`Discharge at 10 W`."""

    kinds = (Kind.POWER,)

    @property
    def changes_its_setpoint(self) -> bool:
        return True

    def peak_demands(self) -> list[PeakDemand]:
        return self._demands_of_powers(self._levels)

    def setpoint(
        self, controls: Controls, sample: Sample, start: float, stop: float
    ) -> Setpoint | None:
        current = controls.regulator.current_for_power(self._level(start, stop), sample)
        return controls.regulator.at_current(self.step, current, sample)


class ResistanceHandler(_LevelHandler):
    """`Discharge at 2 Ohm`. A load's resistance is negative, like its current."""

    kinds = (Kind.RESISTANCE,)

    @property
    def changes_its_setpoint(self) -> bool:
        return True

    def peak_demands(self) -> list[PeakDemand]:
        highest = self._highest_voltage()
        return [PeakDemand(highest / ohms, highest**2 / ohms) for ohms in self._levels]

    def setpoint(
        self, controls: Controls, sample: Sample, start: float, stop: float
    ) -> Setpoint | None:
        current = controls.regulator.current_for_resistance(self._level(start, stop), sample)
        return controls.regulator.at_current(self.step, current, sample)


class HoldHandler(_LevelHandler):
    """`Hold at 4.2 V`, and CC-CV, which is a hold with a limit on its current."""

    kinds = (Kind.VOLTAGE,)

    def __init__(self, step: Step, cell: Cell) -> None:
        super().__init__(step, cell)
        self._most = step.most.amperes(cell.pack_capacity) if step.most else None
        self._ends_on_current = any(end.signal in ON_CURRENT for end in step.ends)

    def peak_demands(self) -> list[PeakDemand]:
        return [] if self._most is None else self._demands_of_currents([self._most])

    def held_voltages(self) -> list[float]:
        return self._levels

    def setpoint(
        self, controls: Controls, sample: Sample, start: float, stop: float
    ) -> Setpoint | None:
        return controls.regulator.at_voltage(self._level(start, stop), self._most, sample)

    def demand(self, setpoint: Setpoint) -> Demand:
        return Demand(
            setpoint.current, may_clamp=True, is_hold=True, ends_on_current=self._ends_on_current
        )

    def is_settled(self, controls: Controls, sample: Sample) -> bool:
        return controls.regulator.has_reached(self._levels[0], sample)

    def results_given(self, moved: Throughput) -> frozenset[str]:
        given = super().results_given(moved)
        if self._most is not None:
            return given
        # A plain hold may go either way, and counts as the way that it went.
        return given - (OF_A_DISCHARGE if moved.net_charge >= 0 else OF_A_CHARGE)


class ProfileHandler(_DrivingHandler):
    """`Run us06`, and a train of pulses: a current or a power that follows a table."""

    skips_charging_when_barred = True  # as a vehicle does not brake into a cold battery

    def __init__(self, step: Step, cell: Cell) -> None:
        super().__init__(step, cell)
        if step.profile is None or step.profile.kind not in (*_CURRENTS, Kind.POWER):
            raise ValueError(f"'{step.text}' has no profile of current or power")
        self._profile = step.profile
        self._is_of_power = step.profile.kind is Kind.POWER

    @property
    def changes_its_setpoint(self) -> bool:
        return True

    def peak_demands(self) -> list[PeakDemand]:
        if self.step.derated:
            return []
        profile = self._profile
        # A vehicle's braking is taken only as far as the cell and the bench can take it.
        highest = 0.0 if profile.is_a_shape else float(profile.levels.max())
        extremes = [float(profile.levels.min()), highest]
        if self._is_of_power:
            return self._demands_of_powers(extremes)
        return self._demands_of_currents([self._amperes(each) for each in extremes])

    def setpoint(
        self, controls: Controls, sample: Sample, start: float, stop: float
    ) -> Setpoint | None:
        regulator = controls.regulator
        level = self._profile.mean(start, stop)
        if self._is_of_power:
            current = regulator.current_for_power(level, sample)
        else:
            current = self._amperes(level)
        if not self.step.derated:
            return regulator.at_current(self.step, current, sample)
        most = controls.estimate(DERATING[1 if current > 0 else -1])
        if math.isnan(most):  # there is none before the run's first sample
            most = 0.0
        return regulator.at_current(self.step, current, sample, most)

    def demand(self, setpoint: Setpoint) -> Demand:
        return Demand(setpoint.current, may_clamp=True)

    def _amperes(self, level: float) -> float:
        return Quantity(level, self._profile.kind).amperes(self.cell.pack_capacity)
