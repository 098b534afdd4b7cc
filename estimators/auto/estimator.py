"""Runs the model open loop on every sample, and corrects the hypotheses every few seconds."""

import math
from typing import Any, NamedTuple

import numpy as np

from estimators import model, power
from estimators.auto import correction, health, hypotheses
from estimators.auto.health import Wear
from estimators.auto.hypotheses import GAIN, SOC, Blend, Hypothesis
from estimators.auto.window import (
    SampleWindow,
    VoltageTerms,
    add_reading,
    forget_readings,
    start_again,
)
from estimators.compiled import Array, compiled, inlined
from estimators.filters import kalman
from estimators.interface import Samples
from estimators.method import Method
from estimators.model import CellMemory, Circuit
from estimators.outputs import Reports
from estimators.power import PowerLimits
from estimators.records import (
    Records,
    StateRecord,
    column_of,
    new_record_rows,
    new_records,
    numbers_of,
)

_WINDOW_SECONDS = 3.9  # between corrections; just under 4, so that jitter adds no sample
_LEAST_READING_SECONDS = 0.001  # the weight of a reading that has no interval
_FAST_SECONDS = 5.0  # an RC pair with a shorter time constant shares the error of R0
_RECENT_SECONDS = 150.0  # one with a shorter time constant remembers only the recent load
_FORGOTTEN_AFTER = 12.0  # time constants, by when nothing is left of the load before the start
_LOOK_BACK_AFTER = 400.0  # s, when the load so far is taken to be like that before the start
_IDLE_C_RATE = 0.015  # a smaller current may be only the meter's offset
_IDLE_WANDER = 0.05  # the share of that by which such a current may change
_IDLE_SECONDS = 120.0  # for which it must last
_SETTLED_THROUGHPUT = 2.0  # in SOC, after which it no longer matters how the cell started


class CellHistory(StateRecord):
    """What `auto` keeps of a cell's run so far."""

    alive: float  # the number of its hypotheses
    age: float  # s since the start
    moved: float  # the SOC counted since the start
    throughput: float  # the same, without its sign
    first_hysteresis: float  # the share of the first hysteresis that is left
    idle_c_rate: float  # the current with which the present idle stretch began
    idle_for: float  # s
    has_reading: float  # whether any window has had one


class _AutoState(NamedTuple):
    """All that changes from sample to sample. The first axis of each is the cell."""

    banks: Records[Records[Hypothesis]]
    histories: Records[CellHistory]
    windows: Records[SampleWindow]
    blends: Records[Blend]
    pair_voltages: Array
    memories: Records[CellMemory]
    wear: Records[Wear]


@compiled
def _filter(
    circuit: Circuit,
    limits: PowerLimits,
    samples: Samples,
    state: _AutoState,
    capacities: Array,
    factors: Array,
    fields: Array,
) -> None:
    """Runs `auto` over the samples."""
    values = np.empty(circuit.grid.shape[2])
    for k in range(len(samples.current)):
        dt = samples.interval[k]
        current = samples.current[k]
        gap = samples.gap[k]
        flowed = 0.0 if gap else current
        for cell in range(len(capacities)):
            history = state.histories[cell]
            window = state.windows[cell]
            blend = state.blends[cell]
            pair_voltages = state.pair_voltages[cell]
            memory = state.memories[cell]
            wear = state.wear[cell]
            capacity = capacities[cell]
            voltage = samples.voltage[k, cell]
            temperature = samples.temperature[k, cell]

            moved = model.soc_change(circuit, flowed, dt, capacity)
            _count(circuit, history, window, moved, dt, gap)
            soc = _present_soc(blend, window)
            kalman.read_circuit(circuit, soc, memory, moved, dt, temperature, factors[cell], values)
            read_at = soc + memory.lead
            _relax(pair_voltages, values, flowed, dt)
            instantaneous = model.instantaneous_voltage(values, current)
            fast, slow, resistance = _overpotentials(pair_voltages, values, instantaneous, capacity)
            recent, past = _left_from_before(values, history.age, capacity)
            terms = VoltageTerms(
                open_circuit=voltage - fast - slow,
                counted=window.moved,
                hysteresis=memory.hysteresis,
                fast=fast,
                slow=slow,
                recent=recent,
                past=past,
                past_lead=_lead_from_before(circuit, history.age, temperature),
                first_hysteresis=history.first_hysteresis,
                resistance=resistance,
                overpotential=abs(fast) + abs(slow),
                lead=memory.lead,
            )
            predicted = _predicted_voltage(values, memory, terms, blend)

            if not math.isnan(voltage):
                if dt > _WINDOW_SECONDS:  # after so long, a reading speaks for the present alone
                    forget_readings(window)
                add_reading(window, terms, max(dt, _LEAST_READING_SECONDS))
            if window.seconds >= _WINDOW_SECONDS or gap or not history.has_reading:
                health.track_resistance(wear, window, values)
                _close_window(circuit, state.banks[cell], history, window, blend, temperature)
                health.track_capacity(wear, blend, values[model.OCV], history.idle_for)

            row = fields[k, cell]
            soc = _present_soc(blend, window)
            kalman.report(row, soc, blend.variances[SOC], predicted, capacity, values, read_at)
            health.report(wear, values, factors[cell], row)
            loaded = predicted if math.isnan(voltage) else voltage
            unloaded = loaded - model.instantaneous_voltage(values, current)  # with the worn R0
            power.report_limits(
                circuit, limits, values, pair_voltages, memory, temperature, unloaded, row
            )


@inlined
def _count(
    circuit: Circuit,
    history: CellHistory,
    window: SampleWindow,
    moved: float,
    seconds: float,
    gap: float,
) -> None:
    """Adds a sample's time and charge to the history and to the window."""
    history.age += seconds
    history.moved += moved
    history.throughput += abs(moved)
    history.first_hysteresis *= math.exp(-circuit.hysteresis_rate * abs(moved))
    if not gap:
        window.seconds += seconds
    window.moved += moved
    window.throughput += abs(moved)
    window.gaps += gap


@inlined
def _present_soc(blend: Blend, window: SampleWindow) -> float:
    """The SOC at the last correction, and what has been counted since."""
    return float(blend.means[SOC] + (1 + blend.means[GAIN]) * window.moved)


@inlined
def _relax(pair_voltages: Array, values: Array, current: float, seconds: float) -> None:
    """Moves the RC voltages on."""
    for pair in range(len(pair_voltages)):
        steady = values[model.R1 + 2 * pair] * current
        kept = math.exp(-seconds / values[model.TAU1 + 2 * pair])
        pair_voltages[pair] = steady + (pair_voltages[pair] - steady) * kept


@inlined
def _overpotentials(
    pair_voltages: Array, values: Array, instantaneous: float, capacity: float
) -> tuple[float, float, float]:
    """The terms `fast`, `slow` and `resistance`. `instantaneous` is the voltage across R0."""
    fast = instantaneous
    slow = 0.0
    resistance = values[model.R0] * capacity
    for pair in range(len(pair_voltages)):
        if values[model.TAU1 + 2 * pair] < _FAST_SECONDS:
            fast += pair_voltages[pair]
        else:
            slow += pair_voltages[pair]
        resistance += values[model.R1 + 2 * pair] * capacity
    return fast, slow, resistance


@inlined
def _left_from_before(values: Array, age: float, capacity: float) -> tuple[float, float]:
    """The terms `recent` and `past`: what the pairs still hold of 1C before the start."""
    recent = 0.0
    past = 0.0
    for pair in range((len(values) - model.PAIRS) // 2):
        tau = values[model.TAU1 + 2 * pair]
        if age < _FORGOTTEN_AFTER * tau:
            left = values[model.R1 + 2 * pair] * capacity * math.exp(-age / tau)
            if tau < _RECENT_SECONDS:
                recent += left
            else:
                past += left
    return recent, past


@inlined
def _lead_from_before(circuit: Circuit, age: float, temperature: float) -> float:
    """The term `past_lead`: the lead that the surface still has from 1C before the start."""
    if age < _FORGOTTEN_AFTER * circuit.depletion_time:
        left = math.exp(-age / circuit.depletion_time)
        return left * model.depletion_depth(circuit, temperature) / 3600
    return 0.0


@inlined
def _predicted_voltage(
    values: Array, memory: CellMemory, terms: VoltageTerms, blend: Blend
) -> float:
    """The model's voltage, with the errors that the hypotheses have found so far."""
    x = blend.means
    voltage = model.open_circuit(values, memory)
    voltage += values[model.HYSTERESIS] * terms.first_hysteresis * x[hypotheses.FIRST_HYSTERESIS]
    voltage += terms.fast * (1 + x[hypotheses.FAST])
    voltage += terms.slow * (1 + x[hypotheses.SLOW])
    voltage += terms.recent * x[hypotheses.RECENT_LOAD]
    voltage += terms.past * x[hypotheses.PAST_LOAD]
    return float(voltage + correction.bias_std(values[model.ERROR]) * x[hypotheses.BIAS])


@compiled
def _close_window(
    circuit: Circuit,
    bank: Records[Hypothesis],
    history: CellHistory,
    window: SampleWindow,
    blend: Blend,
    temperature: float,
) -> None:
    """Corrects, prunes and blends a cell's hypotheses, and starts its next window."""
    alive = int(history.alive)
    idle_before = history.idle_for
    _time_the_idling(history, window)
    if idle_before < _IDLE_SECONDS <= history.idle_for:
        correction.zero_the_meter(bank, alive, history.idle_c_rate)

    soc = blend.means[SOC] + window.moved
    correction.correct(circuit, bank, alive, window, temperature, not history.has_reading, soc)
    if history.age - window.seconds < _LOOK_BACK_AFTER <= history.age:
        correction.assume_the_past_was_alike(bank, alive, history.moved * 3600 / history.age)
    if history.throughput > _SETTLED_THROUGHPUT:
        for k in range(alive):
            bank[k].start_kind = hypotheses.RESTED  # so that they can merge

    alive = hypotheses.prune(bank, alive)
    hypotheses.fill_blend(bank, alive, blend)
    history.alive = alive
    if window.read_seconds > 0:
        history.has_reading = 1.0
    start_again(window)


@inlined
def _time_the_idling(history: CellHistory, window: SampleWindow) -> None:
    """Counts the seconds for which the current has been tiny and steady."""
    c_rate = window.moved * 3600 / max(window.seconds, 1e-9)
    has_changed = abs(c_rate - history.idle_c_rate) > _IDLE_WANDER * _IDLE_C_RATE
    if abs(c_rate) > _IDLE_C_RATE or has_changed:
        history.idle_c_rate = c_rate
        history.idle_for = 0.0
    else:
        history.idle_for += window.seconds


class Auto(Method):
    """The default estimator, of SOC, capacity, resistance and power."""

    REPORTS = Reports.CAPACITY | Reports.RESISTANCE | Reports.RC | Reports.POWER

    def allocate(self) -> dict[str, Array]:
        cells = self.cells
        state = _AutoState(
            banks=new_record_rows(Hypothesis, cells, hypotheses.MOST),
            histories=new_records(CellHistory, cells),
            windows=new_records(SampleWindow, cells),
            blends=new_records(Blend, cells),
            pair_voltages=np.zeros((cells, self.pairs)),
            memories=new_records(CellMemory, cells),
            wear=new_records(Wear, cells),
        )
        self._state = state
        self._bank_numbers = numbers_of(state.banks)  # saved apart, since few stay alive
        return {
            "notes": numbers_of(state.histories),
            "windows": numbers_of(state.windows),
            "moments": numbers_of(state.blends).reshape(cells, -1, hypotheses.STATES),
            "voltages": state.pair_voltages,
            "memories": numbers_of(state.memories),
            "wear": numbers_of(state.wear),
        }

    def begin(self, socs: Array, samples: Samples) -> None:
        state = self._state
        source = self._capacity_source()
        c_rate = samples.current[0] / self.cell.pack_capacity
        starts = hypotheses.possible_starts(self.start.soc, c_rate)
        resistance_stds = correction.resistance_stds(self.circuit)
        alive = hypotheses.fill_bank(state.banks[0], starts, source, resistance_stds)
        self._bank_numbers[1:, :alive] = self._bank_numbers[0, :alive]
        for cell, by_voltage in enumerate(self._socs_by_voltage(samples)):
            state.histories[cell].alive = alive
            state.histories[cell].first_hysteresis = 1.0
            # The tables are first read at this SOC, so the voltage is a better guide than a guess.
            state.blends[cell].means[SOC] = socs[cell] if math.isnan(by_voltage) else by_voltage
            health.start(state.wear[cell], hypotheses.CAPACITY_STD[source])

    def run(self, samples: Samples, fields: Array, own: Array) -> None:
        _filter(
            self.circuit, self.limits, samples, self._state, self.capacities, self.factors, fields
        )

    def save(self) -> dict[str, Any]:
        alive = int(column_of(self._state.histories, "alive").max())
        return super().save() | {"banks": self._bank_numbers[:, :alive].copy()}

    def restore(self, saved: dict[str, Any]) -> None:
        super().restore(saved)
        alive = len(saved["banks"][0])
        if alive:
            self._bank_numbers[:, :alive] = saved["banks"]

    def _capacity_source(self) -> str:
        """Where the first capacity comes from, as a key of `hypotheses.CAPACITY_STD`."""
        if self.start.capacity:
            return "guess"
        if self.start.health:
            return "last run"
        return "cell file"
