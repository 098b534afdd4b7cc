"""The cell's limits, checked on every sample."""

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from bench.sample import Sample
from profiles.cell.file import Cell
from profiles.schedule.unicycler import ProtocolLimits

CURRENT_MARGIN = 1.05  # times a current limit, so that a step may run at exactly that limit
CHARGE_TEMPERATURE_MARGIN = 0.5  # K, so that sensor noise does not stop a charge at exactly 0 degC
STEP_CHARGE_MARGIN = 1.3  # capacities that one step may move, if the cell file does not say
RISE_WINDOW = 10.0  # s over which the rise in temperature is measured
THERMAL_LIMITS = ("max_temperature", "min_temperature", "max_temperature_rise")
_NO_CELL = 0.2  # V; open leads read within this of zero
# The limits that a Unicycler protocol brings with it, by that format's own names.
_PROTOCOL_LIMITS = (
    "min_voltage_V",
    "max_voltage_V",
    "min_current_mA",
    "max_current_mA",
    "max_capacity_mAh",
)


class Breach(NamedTuple):
    """What a check has found wrong: the name of its limit, and a message for the user."""

    limit: str
    message: str


class Trip(Exception):
    """Ends the run with the outputs off. `limit` names the check that raised it."""

    def __init__(self, limit: str, message: str) -> None:
        super().__init__(message)
        self.limit = limit


class LimitWatch:
    """Compares each sample with the limits in the cell file, and with a protocol's own.

    It remembers for how long each limit has been past, and the temperatures of the last seconds.
    A comparison with NaN is never true, so a missing reading has a check of its own, which comes
    first.

    Args:
        cell: The cell or pack under test.
        current_accuracy: Of the meter, in A. A current may be past its limit by this much.
        reads_air: Whether the air's temperature is measured, so that it must have a reading.
        safety: The limits of a Unicycler protocol, if the schedule is one.
    """

    def __init__(
        self,
        cell: Cell,
        current_accuracy: float = 0.0,
        reads_air: bool = False,
        safety: ProtocolLimits | None = None,
    ) -> None:
        limits = cell.limits
        self._limits = limits
        self._series = cell.series
        self._reads_air = reads_air
        self._safety = safety

        self._lowest_voltage = limits.min_voltage - limits.voltage_margin
        self._highest_voltage = limits.max_voltage + limits.voltage_margin
        self._max_charge_current = cell.max_charge_current
        self._max_discharge_current = cell.max_discharge_current
        self._charge_trip_current = _trip_current(cell.max_charge_current, current_accuracy)
        self._discharge_trip_current = _trip_current(cell.max_discharge_current, current_accuracy)
        self._max_imbalance = _max_imbalance(cell)
        self._max_step_charge = _max_step_charge(cell)

        self._delays = {str(limit): seconds for limit, seconds in limits.delays.items()}
        if safety:
            for limit in _PROTOCOL_LIMITS:
                self._delays[limit] = safety.delay_s
        self._past_since: dict[str, float] = {}  # by limit
        self._history: deque[tuple[float, tuple[float, ...]]] = deque()  # times and temperatures

    def breaches(self, sample: Sample, step_charge: float) -> list[Breach]:
        """Takes the next sample, and gives the limits that have been past for their delay.

        Args:
            sample: The latest readings.
            step_charge: The net Ah that the present step has moved.
        """
        found = [*self._unreadable(sample), *self._electrical(sample), *self._thermal(sample)]
        if abs(step_charge) > self._max_step_charge:
            message = (
                f"one step has moved {abs(step_charge):.4g} Ah,"
                f" past {self._max_step_charge:.4g} Ah (max_step_charge)"
            )
            found.append(Breach("max_step_charge", message))
        if self._safety:
            found.extend(_past_the_protocol(self._safety, sample, step_charge))
        if not found and not self._past_since:
            return found
        return self._past_their_delays(found, sample.time)

    def why_not_charge(self, sample: Sample) -> Breach | None:
        """Gives a breach if the cell is too cold or too hot to be charged."""
        low = self._limits.min_charge_temperature
        high = self._limits.max_charge_temperature
        for value in sample.cell_temperatures:
            if not low - CHARGE_TEMPERATURE_MARGIN <= value <= high + CHARGE_TEMPERATURE_MARGIN:
                window = f"{low:g} to {high:g} degC"
                message = f"the cell is at {value:.1f} degC, and may charge only from {window}"
                return Breach("charge_temperature", message)
        return None

    def why_not_start(self, sample: Sample, source_is_blind: bool = False) -> Breach | None:
        """Gives the first reason why no output may go on. No delay applies here.

        Args:
            sample: Readings of the cell at rest.
            source_is_blind: Whether the source reads no voltage while its output is off.
        """
        for breach in self._unreadable(sample):
            return breach
        for breach in self._misconnected(sample, source_is_blind):
            return breach
        for breach in self._electrical(sample):
            return breach
        for breach in self._thermal(sample):
            return breach
        return None

    def forget(self) -> None:
        """Starts afresh after a gap, across which no rate and no delay can be counted."""
        self._past_since.clear()
        self._history.clear()

    def _past_their_delays(self, found: list[Breach], now: float) -> list[Breach]:
        """Gives those that have lasted for their delay. A limit no longer past is forgotten."""
        past_since = {}
        lasting = []
        for breach in found:
            since = self._past_since.get(breach.limit, now)
            past_since[breach.limit] = since
            if now - since >= self._delays.get(breach.limit, 0.0):
                lasting.append(breach)
        self._past_since = past_since
        return lasting

    def _unreadable(self, sample: Sample) -> Iterator[Breach]:
        """Finds the readings that are NaN or infinite."""
        air = sample.ambient if self._reads_air else 0.0
        # One sum clears the usual sample quickly, since any such reading would spoil it.
        total = sample.current + sample.source_voltage + sample.voltage + sum(sample.temperatures)
        if math.isfinite(total + air + sum(sample.cell_voltages)):
            return
        readings = sample.readings | {"the air's temperature": air}
        for name, value in readings.items():
            if not math.isfinite(value):
                yield Breach("bad_reading", f"{name} has no reading: an overload or an open lead")

    def _misconnected(self, sample: Sample, source_is_blind: bool) -> Iterator[Breach]:
        """Finds the meters that see a cell the wrong way round, or none."""
        voltages = {}
        if not source_is_blind:
            voltages["the source"] = sample.source_voltage / self._series
        for number, voltage in enumerate(sample.cell_voltages, start=1):
            voltages[f"the DAQ input of cell {number}"] = voltage
        for name, voltage in voltages.items():
            if voltage < -_NO_CELL:
                yield Breach("polarity", f"{name} sees a negative voltage: swap its leads")
            elif voltage < min(_NO_CELL, self._lowest_voltage):
                yield Breach("no_cell", f"{name} sees no cell: check the leads and the fuse")

    def _electrical(self, sample: Sample) -> Iterator[Breach]:
        """Finds what is past the limits on each cell's voltage, their imbalance and the current."""
        voltages = sample.each_cell(self._series)
        low = min(voltages)
        high = max(voltages)
        if low < self._lowest_voltage:
            yield self._voltage_breach("min_voltage", self._limits.min_voltage, voltages, low)
        if high > self._highest_voltage:
            yield self._voltage_breach("max_voltage", self._limits.max_voltage, voltages, high)
        if high - low > self._max_imbalance:
            message = (
                f"the cells are {high - low:.3f} V apart,"
                f" past max_imbalance {self._max_imbalance:g} V"
            )
            yield Breach("max_imbalance", message)
        amperes = abs(sample.current)
        if sample.current > 0:
            if amperes > self._charge_trip_current:
                yield _current_breach("max_charge_current", self._max_charge_current, amperes)
        elif amperes > self._discharge_trip_current:
            yield _current_breach("max_discharge_current", self._max_discharge_current, amperes)

    def _voltage_breach(
        self, limit: str, level: float, voltages: tuple[float, ...], value: float
    ) -> Breach:
        who = "the cell"
        if len(voltages) > 1:
            who = f"cell {voltages.index(value) + 1}"
        margin = f"{1000 * self._limits.voltage_margin:g} mV"
        message = f"{who} is at {value:.3f} V, more than {margin} past {limit} {level:g} V"
        return Breach(limit, message)

    def _thermal(self, sample: Sample) -> Iterator[Breach]:
        """Finds what is past the limits on temperature and its rise, and extends the history."""
        limits = self._limits
        temperatures = sample.cell_temperatures
        for value in temperatures:
            if value > limits.max_temperature:
                yield _temperature_breach("max_temperature", limits.max_temperature, value)
            elif value < limits.min_temperature:
                yield _temperature_breach("min_temperature", limits.min_temperature, value)

        # The history begins with the latest sample that is at least a window old.
        history = self._history
        history.append((sample.time, temperatures))
        while len(history) > 1 and sample.time - history[1][0] >= RISE_WINDOW:
            history.popleft()
        earlier_time, earlier_temperatures = history[0]
        # Over a shorter span noise would look like a rate, so the rise counts as over the window.
        seconds = max(sample.time - earlier_time, RISE_WINDOW)
        for value, earlier in zip(temperatures, earlier_temperatures, strict=False):
            rate = (value - earlier) / seconds
            if rate > limits.max_temperature_rise:
                message = (
                    f"the cell warms by {60 * rate:.1f} K/min,"
                    f" past max_temperature_rise {60 * limits.max_temperature_rise:g} K/min"
                )
                yield Breach("max_temperature_rise", message)


def _trip_current(limit: float, current_accuracy: float) -> float:
    """Gives the reading, in A, above which a current is surely past its limit."""
    return max(limit * CURRENT_MARGIN, limit + current_accuracy)


def _max_imbalance(cell: Cell) -> float:
    """Gives the volts by which series cells may differ: by default, half the voltage window."""
    limits = cell.limits
    if limits.max_imbalance:
        return limits.max_imbalance
    return (limits.max_voltage - limits.min_voltage) / 2


def _max_step_charge(cell: Cell) -> float:
    """Gives the Ah that one step may move through the whole pack."""
    if cell.limits.max_step_charge:
        return cell.limits.max_step_charge * cell.parallel
    return STEP_CHARGE_MARGIN * cell.capacity * cell.parallel


def _current_breach(limit: str, level: float, amperes: float) -> Breach:
    return Breach(limit, f"{amperes:.3f} A flows, past {limit} {level:g} A")


def _temperature_breach(limit: str, level: float, value: float) -> Breach:
    return Breach(limit, f"the cell is at {value:.1f} degC, past {limit} {level:g} degC")


def _past_the_protocol(
    safety: ProtocolLimits, sample: Sample, step_charge: float
) -> Iterator[Breach]:
    """Finds what is past a Unicycler protocol's own limits. Its currents have a sign."""
    milliamperes = 1000 * sample.current
    milliampere_hours = 1000 * abs(step_charge)
    if sample.voltage < safety.min_voltage_v:
        yield _protocol_breach("min_voltage_V", safety.min_voltage_v, sample.voltage)
    if sample.voltage > safety.max_voltage_v:
        yield _protocol_breach("max_voltage_V", safety.max_voltage_v, sample.voltage)
    if milliamperes < safety.min_current_ma:
        yield _protocol_breach("min_current_mA", safety.min_current_ma, milliamperes)
    if milliamperes > safety.max_current_ma:
        yield _protocol_breach("max_current_mA", safety.max_current_ma, milliamperes)
    if milliampere_hours > safety.max_capacity_mah:
        yield _protocol_breach("max_capacity_mAh", safety.max_capacity_mah, milliampere_hours)


def _protocol_breach(limit: str, level: float, value: float) -> Breach:
    return Breach(limit, f"{value:.5g} is past the protocol's {limit} of {level:g}")
