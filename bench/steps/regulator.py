"""From a step and the latest sample to a setpoint: always a current with a voltage bound.

Power, resistance and voltage refer to the cell's own terminals, so they are worked out here from
each sample, and not left to instruments that see only their own end of the leads.
"""

import math

from bench.hardware.envelope import Envelope
from bench.safety.leads import Leads
from bench.sample import Sample
from bench.steps.cell_resistance import CellResistance
from drivers.roles import Setpoint
from drivers.source import Source
from profiles.parsing.quantities import Kind, Quantity
from profiles.schedule.steps import Action, Signal, Step

_PAST_THE_TRIP = 0.01  # V a cell, so that the limit trips and is named before the bound hides it
_BOUND_DEADBAND = 0.002  # V a cell; writes are slow
_CURRENT_DEADBAND = 0.0005
_HOLD_DEADBAND = 0.0015  # V a cell
_HOLD_DEADBAND_STEPS = 0.75  # of the voltage setting; below a half the trim would hunt
_HOLD_TRIM_GAIN = 0.3
_HOLD_TRIM_LIMIT = 0.03
_HOLD_GAIN = 0.7
_HOLD_BAND = 0.01
_PROBE_C_RATE = 0.1
_VOLTAGES = (Signal.VOLTAGE, Signal.CELL_VOLTAGE)


class Regulator:
    def __init__(self, envelope: Envelope, source: Source) -> None:
        self._envelope, self._source, self._cell = envelope, source, envelope.cell
        self.leads = {side: Leads(envelope.max_lead_resistance) for side in (1, -1)}
        model, guess = self._cell.model, math.nan
        if model:
            guess = min(map(min, model.r0.values)) * self._cell.series / self._cell.parallel
        smallest_step = max(0.04 * self._cell.pack_capacity, source.current_accuracy)
        self._resistance = CellResistance(smallest_step, guess)
        coarsest = max(unit.voltage_step for unit in source.instruments)
        self._hold_deadband = max(
            _HOLD_DEADBAND * self._cell.series, _HOLD_DEADBAND_STEPS * coarsest
        )
        self.begin_step()

    @property
    def cell_resistance(self) -> float:
        return self._resistance.ohms

    def begin_step(self) -> None:
        self.limited = False  # the step asks for more than the cell's limits allow
        self.derating = {1: math.inf, -1: math.inf}  # the live state of power, as currents
        self._hold_side = 0
        self._trim = 0.0
        self._fresh = True

    def learn(self, before: Sample, sample: Sample) -> None:
        self._resistance.learn(before, sample)

    def setpoint(self, step: Step, sample: Sample, start: float, stop: float) -> Setpoint | None:
        """For the part of the step from `start` to `stop` seconds. None is a rest."""
        fresh, self._fresh = self._fresh, False
        if step.profile:
            level = Quantity(step.profile.mean(start, stop), step.profile.kind)
        elif step.level and step.action is not Action.SET_CHAMBER:
            level = self._along_the_ramp(step.level, step, (start + stop) / 2)
        else:
            return None
        if level.kind is Kind.VOLTAGE:
            return self._hold(level.value, sample, fresh, step.most)
        wanted = self._current_for(level, sample)
        side = _side(wanted)
        current = side * min(abs(wanted), self._envelope.max_current(side), self.derating[side])
        self.limited = current != wanted and not step.derated
        if not current:
            return None
        at_cell = self._voltage_when_a_cell_reaches(self._edge(step, side), side, sample)
        setpoint = Setpoint(current, self._at_source(at_cell, current, sample))
        return setpoint if fresh else self._steadied(setpoint)

    def is_settled(self, step: Step, sample: Sample) -> bool:
        """False while a hold is short of its voltage, when a low current means nothing."""
        side = self._hold_side
        if not (step.level and side and self._envelope.max_current(side)):
            return True
        target = self._hold_target(step.level.value, side, sample)
        return side * (target - sample.voltage) < _HOLD_BAND * self._cell.series

    def _along_the_ramp(self, level: Quantity, step: Step, time: float) -> Quantity:
        if step.ramp_to is None:
            return level
        first, last = (each.amperes(self._cell.pack_capacity) for each in (level, step.ramp_to))
        kind = Kind.CURRENT if level.kind is Kind.C_RATE else level.kind
        return Quantity(first + (last - first) * min(time / step.duration, 1.0), kind)

    def _current_for(self, level: Quantity, sample: Sample) -> float:
        if level.kind in (Kind.CURRENT, Kind.C_RATE):
            return level.amperes(self._cell.pack_capacity)
        ohms = 0.0 if math.isnan(self._resistance.ohms) else self._resistance.ohms
        unloaded = max(sample.voltage - ohms * sample.current, 1e-3)
        if level.kind is Kind.RESISTANCE:  # V = I R, with R negative for a load
            return unloaded / (
                level.value - min(ohms, level.value / 2 if level.value > 0 else ohms)
            )
        return (
            2 * level.value / (unloaded + math.sqrt(max(unloaded**2 + 4 * ohms * level.value, 0)))
        )

    def _edge(self, step: Step, side: int) -> float:
        """The cell voltage at which the instrument itself holds the current back."""
        limits = self._cell.limits
        window = limits.max_voltage if side > 0 else limits.min_voltage
        for end in step.ends:
            if end.signal in _VOLTAGES and (end.side == ">") == (side > 0):
                return window + side * limits.voltage_margin / 2
        return window if step.profile else window + side * (limits.voltage_margin + _PAST_THE_TRIP)

    def _voltage_when_a_cell_reaches(self, edge: float, side: int, sample: Sample) -> float:
        cells = sample.cell_voltages
        lead = (
            (max(cells) if side > 0 else min(cells)) * len(cells) - sample.voltage if cells else 0
        )
        return edge * self._cell.series - lead

    def _at_source(self, at_cell: float, current: float, sample: Sample) -> float:
        """Adds the drop in the leads, for no more current than the cell takes at that voltage."""
        side, expected = _side(current), sample.current
        if not math.isnan(self._resistance.ohms):
            expected += (at_cell - sample.voltage) / self._resistance.ohms
        expected = side * min(max(side * expected, 0.0), abs(current))
        return self._envelope.within_source(at_cell + expected * self.leads[side].resistance)

    def _steadied(self, setpoint: Setpoint) -> Setpoint:
        old = self._source.setpoint
        if old is None or _side(old.current) != _side(setpoint.current):
            return setpoint
        same_current = abs(setpoint.current - old.current) <= _CURRENT_DEADBAND * abs(old.current)
        same_bound = abs(setpoint.voltage - old.voltage) <= _BOUND_DEADBAND * self._cell.series
        return Setpoint(
            old.current if same_current else setpoint.current,
            old.voltage if same_bound else setpoint.voltage,
        )

    def _hold_target(self, voltage: float, side: int, sample: Sample) -> float:
        """A pack is held short of its target when one cell would leave the window."""
        limits = self._cell.limits
        window = limits.max_voltage if side > 0 else limits.min_voltage
        allowed = self._voltage_when_a_cell_reaches(window, side, sample)
        self.limited = side * (voltage - allowed) > _HOLD_BAND
        return min(voltage, allowed) if side > 0 else max(voltage, allowed)

    def _hold(
        self, voltage: float, sample: Sample, fresh: bool, limit: Quantity | None
    ) -> Setpoint | None:
        ohms, series = self._resistance.ohms, self._cell.series
        idle = abs(sample.current) <= self._source.current_accuracy
        if limit:
            self._hold_side = _side(limit.value)
        elif not self._hold_side:
            loaded = 0.0 if math.isnan(ohms) else ohms * sample.current
            self._hold_side = _side(voltage - sample.voltage + loaded)
        elif idle and self._hold_side * (sample.voltage - voltage) > _HOLD_BAND / 2 * series:
            self._hold_side, self._trim = -self._hold_side, 0.0
        side = self._hold_side
        target, most = self._hold_target(voltage, side, sample), self._envelope.max_current(side)
        most = min(most, abs(limit.amperes(self._cell.pack_capacity))) if limit else most
        error = target - sample.voltage
        if not most:
            return None
        if self._source.holds_voltage(side):
            regulating = not fresh and abs(sample.current) < 0.95 * most
            if regulating and abs(error) > self._hold_deadband and (side * error > 0 or not idle):
                widest = _HOLD_TRIM_LIMIT * series
                self._trim = min(max(self._trim + _HOLD_TRIM_GAIN * error, -widest), widest)
            at_source = self._at_source(target, side * most, sample) + self._trim
            return Setpoint(side * most, round(at_source, 6))
        if math.isnan(ohms):  # a small step shows the resistance
            current = sample.current + _side(error) * _PROBE_C_RATE * self._cell.pack_capacity
        else:
            current = sample.current + _HOLD_GAIN * error / ohms
        current = side * min(max(side * current, 0.0), most)
        cut_off = target + side * self._cell.limits.voltage_margin / 2 * series
        setpoint = Setpoint(current, self._at_source(cut_off, current, sample))
        return self._steadied(setpoint) if current else None


def _side(value: float) -> int:
    return 1 if value > 0 else -1
