"""From a current, power, resistance or voltage to a setpoint: a current with a voltage bound.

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
from profiles.schedule.steps import Signal, Step

_PAST_THE_TRIP = 0.01  # V a cell, so that the limit trips and is named before the bound hides it
_BOUND_DEADBAND = 0.002  # V a cell; writes are slow, so a smaller change is not sent
_CURRENT_DEADBAND = 0.0005  # of the current
_SMALLEST_STEP = 0.04  # in C; a smaller change of current does not show the cell's resistance
_HOLD_DEADBAND = 0.0015  # V a cell
_HOLD_DEADBAND_STEPS = 0.75  # of the voltage setting; below a half the trim would hunt
_HOLD_TRIM_GAIN = 0.3  # of the error, taken out with each sample where the instrument holds
_HOLD_TRIM_LIMIT = 0.03  # V a cell
_HOLD_GAIN = 0.7  # of the error, taken out with each sample where we hold by the current
_HOLD_BAND = 0.01  # V a cell, within which a hold has reached its voltage
_AT_ITS_LIMIT = 0.95  # of a hold's greatest current, above which it is not yet holding
_PROBE_C_RATE = 0.1
_VOLTAGES = (Signal.VOLTAGE, Signal.CELL_VOLTAGE)


class Regulator:
    """Works out setpoints that keep within the cell's window and the instruments' ratings.

    A `side` is 1 for charging and -1 for discharging. A setpoint of None is a rest.
    """

    def __init__(self, envelope: Envelope, source: Source) -> None:
        self.leads = {side: Leads(envelope.max_lead_resistance) for side in (1, -1)}
        self._envelope = envelope
        self._source = source
        self._cell = envelope.cell
        cell = envelope.cell
        first_guess = math.nan
        if cell.model:
            first_guess = min(map(min, cell.model.r0.values)) * cell.series / cell.parallel
        smallest_step = max(_SMALLEST_STEP * cell.pack_capacity, source.current_accuracy)
        self._resistance = CellResistance(smallest_step, first_guess)
        coarsest = max(unit.voltage_step for unit in source.instruments)
        self._hold_deadband = max(_HOLD_DEADBAND * cell.series, _HOLD_DEADBAND_STEPS * coarsest)
        self.begin_step()

    @property
    def cell_resistance(self) -> float:
        return self._resistance.ohms

    @property
    def is_limited(self) -> bool:
        """Whether the last setpoint fell short of what was asked, for the cell's sake."""
        return self._is_limited

    def begin_step(self) -> None:
        self._is_limited = False
        self._is_first = True  # the next setpoint is the step's first
        self._edges: dict[int, float] = {}  # of this step, by side
        self._hold_side = 0
        self._trim = 0.0

    def learn(self, before: Sample, sample: Sample) -> None:
        self._resistance.learn(before, sample)

    def current_for_power(self, watts: float, sample: Sample) -> float:
        """Solves P = I (E + I R), for a cell whose voltage without current is E."""
        ohms = self._known_resistance()
        unloaded = self._unloaded_voltage(sample)
        return 2 * watts / (unloaded + math.sqrt(max(unloaded**2 + 4 * ohms * watts, 0)))

    def current_for_resistance(self, level: float, sample: Sample) -> float:
        """Solves V = I R, with R negative for a load."""
        ohms = self._known_resistance()
        if level > 0:  # keeps the current finite when charging
            ohms = min(ohms, level / 2)
        return self._unloaded_voltage(sample) / (level - ohms)

    def at_current(
        self, step: Step, wanted: float, sample: Sample, most: float = math.inf
    ) -> Setpoint | None:
        """The setpoint for a current, of which the step itself may allow only `most`."""
        is_first = self._is_first
        self._is_first = False
        side = _side(wanted)
        current = side * min(abs(wanted), self._envelope.max_current(side), most)
        self._is_limited = current != wanted and not step.derated
        if not current:
            return None
        if side not in self._edges:
            self._edges[side] = self._edge(step, side)
        at_cell = self._voltage_when_a_cell_reaches(self._edges[side], side, sample)
        setpoint = Setpoint(current, self._at_source(at_cell, current, sample))
        return setpoint if is_first else self._steadied(setpoint)

    def at_voltage(self, voltage: float, limit: float | None, sample: Sample) -> Setpoint | None:
        """The setpoint for a hold. `limit` is the current of a CC-CV step, with its sign."""
        is_first = self._is_first
        self._is_first = False
        self._choose_the_side(voltage, limit, sample)
        side = self._hold_side
        allowed = self._allowed_voltage(side, sample)
        self._is_limited = side * (voltage - allowed) > _HOLD_BAND
        target = _no_further_than(allowed, voltage, side)
        most = self._envelope.max_current(side)
        if limit is not None:
            most = min(most, abs(limit))
        if not most:
            return None
        if not self._source.holds_voltage(side):
            return self._hold_by_current(target, most, sample)
        if not is_first and abs(sample.current) < _AT_ITS_LIMIT * most:
            self._trim_the_hold(target, sample)
        at_source = self._at_source(target, side * most, sample) + self._trim
        return Setpoint(side * most, round(at_source, 6))

    def has_reached(self, voltage: float, sample: Sample) -> bool:
        """Whether a hold is at its voltage. Short of it, a low current means nothing."""
        side = self._hold_side
        if not side or not self._envelope.max_current(side):
            return True
        target = _no_further_than(self._allowed_voltage(side, sample), voltage, side)
        return side * (target - sample.voltage) < _HOLD_BAND * self._cell.series

    def _known_resistance(self) -> float:
        ohms = self._resistance.ohms
        return 0.0 if math.isnan(ohms) else ohms

    def _unloaded_voltage(self, sample: Sample) -> float:
        return max(sample.voltage - self._known_resistance() * sample.current, 1e-3)

    def _is_idle(self, sample: Sample) -> bool:
        return abs(sample.current) <= self._source.current_accuracy

    def _window_edge(self, side: int) -> float:
        limits = self._cell.limits
        return limits.max_voltage if side > 0 else limits.min_voltage

    def _edge(self, step: Step, side: int) -> float:
        """The cell voltage at which the instrument itself holds the current back."""
        window = self._window_edge(side)
        margin = self._cell.limits.voltage_margin
        towards = ">" if side > 0 else "<"
        if any(end.signal in _VOLTAGES and end.side == towards for end in step.ends):
            return window + side * margin / 2
        if step.profile:
            return window
        return window + side * (margin + _PAST_THE_TRIP)

    def _voltage_when_a_cell_reaches(self, edge: float, side: int, sample: Sample) -> float:
        cells = sample.cell_voltages
        lead = 0.0
        if cells:
            foremost = max(cells) if side > 0 else min(cells)
            lead = foremost * len(cells) - sample.voltage
        return edge * self._cell.series - lead

    def _allowed_voltage(self, side: int, sample: Sample) -> float:
        """The pack's voltage when its first cell would leave the window."""
        return self._voltage_when_a_cell_reaches(self._window_edge(side), side, sample)

    def _at_source(self, at_cell: float, current: float, sample: Sample) -> float:
        """Adds the drop in the leads, for no more current than the cell takes at that voltage."""
        side = _side(current)
        expected = sample.current
        if not math.isnan(self._resistance.ohms):
            expected += (at_cell - sample.voltage) / self._resistance.ohms
        expected = side * min(max(side * expected, 0.0), abs(current))
        return self._envelope.within_source(at_cell + expected * self.leads[side].resistance)

    def _steadied(self, setpoint: Setpoint) -> Setpoint:
        """Keeps the old current and the old bound where the new ones hardly differ."""
        old = self._source.setpoint
        if old is None or _side(old.current) != _side(setpoint.current):
            return setpoint
        same_current = abs(setpoint.current - old.current) <= _CURRENT_DEADBAND * abs(old.current)
        same_bound = abs(setpoint.voltage - old.voltage) <= _BOUND_DEADBAND * self._cell.series
        return Setpoint(
            old.current if same_current else setpoint.current,
            old.voltage if same_bound else setpoint.voltage,
        )

    def _choose_the_side(self, voltage: float, limit: float | None, sample: Sample) -> None:
        """A plain hold turns round once the cell has drifted past its voltage with no current."""
        if limit is not None:
            self._hold_side = _side(limit)
        elif not self._hold_side:
            drop = self._known_resistance() * sample.current
            self._hold_side = _side(voltage - sample.voltage + drop)
        else:
            past = self._hold_side * (sample.voltage - voltage)
            if self._is_idle(sample) and past > _HOLD_BAND / 2 * self._cell.series:
                self._hold_side = -self._hold_side
                self._trim = 0.0

    def _trim_the_hold(self, target: float, sample: Sample) -> None:
        """Takes out what is left of the error, where the instrument holds the voltage."""
        error = target - sample.voltage
        can_be_trimmed = self._hold_side * error > 0 or not self._is_idle(sample)
        if abs(error) > self._hold_deadband and can_be_trimmed:
            widest = _HOLD_TRIM_LIMIT * self._cell.series
            self._trim = min(max(self._trim + _HOLD_TRIM_GAIN * error, -widest), widest)

    def _hold_by_current(self, target: float, most: float, sample: Sample) -> Setpoint | None:
        """Holds a voltage on a load, whose own voltage mode has no limit on the current."""
        side = self._hold_side
        ohms = self._resistance.ohms
        error = target - sample.voltage
        if math.isnan(ohms):  # a small step shows the resistance
            current = sample.current + _side(error) * _PROBE_C_RATE * self._cell.pack_capacity
        else:
            current = sample.current + _HOLD_GAIN * error / ohms
        current = side * min(max(side * current, 0.0), most)
        if not current:
            return None
        cut_off = target + side * self._cell.limits.voltage_margin / 2 * self._cell.series
        return self._steadied(Setpoint(current, self._at_source(cut_off, current, sample)))


def _side(value: float) -> int:
    return 1 if value > 0 else -1


def _no_further_than(allowed: float, voltage: float, side: int) -> float:
    return min(voltage, allowed) if side > 0 else max(voltage, allowed)
