"""The cell's limits, checked on every sample."""

import math
from collections import deque
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

from bench.sample import Sample
from profiles.cell.file import Cell
from profiles.schedule.unicycler import Safety

CURRENT_MARGIN = 1.05
CHARGE_TEMPERATURE_MARGIN = 0.5  # so that sensor noise does not stop a charge at exactly 0 degC
STEP_CHARGE_MARGIN = 1.3
RISE_WINDOW = 10.0
THERMAL_LIMITS = ("max_temperature", "min_temperature", "max_temperature_rise")
_NO_CELL = 0.2  # V
_PROTOCOL_LIMITS = (
    "min_voltage_V",
    "max_voltage_V",
    "min_current_mA",
    "max_current_mA",
    "max_capacity_mAh",
)


class Breach(NamedTuple):
    limit: str
    message: str


class Trip(Exception):
    """Ends the run with the outputs off."""

    def __init__(self, limit: str, message: str) -> None:
        super().__init__(message)
        self.limit = limit


class LimitWatch:
    def __init__(
        self,
        cell: Cell,
        current_accuracy: float = 0.0,
        reads_air: bool = False,
        safety: Safety | None = None,
    ) -> None:
        self._reads_air, self._safety = reads_air, safety
        limits = self._limits = cell.limits
        self._series = cell.series
        self._lowest = limits.min_voltage - limits.voltage_margin
        self._highest = limits.max_voltage + limits.voltage_margin
        self._allowed = {1: cell.max_charge_current, -1: cell.max_discharge_current}
        self._most = {
            k: max(v * CURRENT_MARGIN, v + current_accuracy) for k, v in self._allowed.items()
        }
        self._imbalance = limits.max_imbalance or (limits.max_voltage - limits.min_voltage) / 2
        step_charge = limits.max_step_charge or STEP_CHARGE_MARGIN * cell.capacity
        self._step_charge = step_charge * cell.parallel
        self._delays: dict[str, float] = {str(key): value for key, value in limits.delays.items()}
        if safety:
            self._delays |= dict.fromkeys(_PROTOCOL_LIMITS, safety.delay_s)
        self._since: dict[str, float] = {}
        self._history: deque[tuple[float, tuple[float, ...]]] = deque()

    def breaches(self, sample: Sample, step_charge: float) -> list[Breach]:
        """The limits that are past, and have been for as long as their delay."""
        found = [*self._unreadable(sample), *self._electrical(sample), *self._thermal(sample)]
        if abs(step_charge) > self._step_charge:
            message = (
                f"one step has moved {abs(step_charge):.4g} Ah, past {self._step_charge:.4g} Ah"
            )
            found.append(Breach("max_step_charge", f"{message} (max_step_charge)"))
        if self._safety:
            found += _past_the_protocol(self._safety, sample, step_charge)
        if not found and not self._since:
            return found
        self._since = {each.limit: self._since.get(each.limit, sample.time) for each in found}
        return [
            each
            for each in found
            if sample.time - self._since[each.limit] >= self._delays.get(each.limit, 0.0)
        ]

    def why_not_charge(self, sample: Sample) -> Breach | None:
        low, high = self._limits.min_charge_temperature, self._limits.max_charge_temperature
        window = f"{low:g} to {high:g} degC"
        for value in sample.cell_temperatures:
            if not low - CHARGE_TEMPERATURE_MARGIN <= value <= high + CHARGE_TEMPERATURE_MARGIN:
                message = f"the cell is at {value:.1f} degC, and may charge only from {window}"
                return Breach("charge_temperature", message)
        return None

    def why_not_start(self, sample: Sample, source_is_blind: bool = False) -> Breach | None:
        """No delay applies here."""
        for breach in self._unreadable(sample):
            return breach
        named = {} if source_is_blind else {"the source": sample.source_voltage / self._series}
        named |= {f"the DAQ input of cell {k + 1}": x for k, x in enumerate(sample.cell_voltages)}
        for name, voltage in named.items():
            if voltage < -_NO_CELL:
                return Breach("polarity", f"{name} sees a negative voltage: swap its leads")
            if voltage < min(_NO_CELL, self._lowest):
                return Breach("no_cell", f"{name} sees no cell: check the leads and the fuse")
        return next(chain(self._electrical(sample), self._thermal(sample)), None)

    def forget(self) -> None:
        """After a gap, what came before says nothing of rates or of how long a limit is past."""
        self._since.clear()
        self._history.clear()

    def _unreadable(self, sample: Sample) -> Iterator[Breach]:
        air = sample.ambient if self._reads_air else 0.0
        total = sample.current + sample.source_voltage + sample.voltage + sum(sample.temperatures)
        if math.isfinite(total + air + sum(sample.cell_voltages)):
            return
        for name, value in (sample.readings | {"the air's temperature": air}).items():
            if not math.isfinite(value):
                yield Breach("bad_reading", f"{name} has no reading: an overload or an open lead")

    def _electrical(self, sample: Sample) -> Iterator[Breach]:
        cells, limits = sample.each_cell(self._series), self._limits
        low, high = min(cells), max(cells)
        if low < self._lowest:
            yield self._cell_breach("min_voltage", limits.min_voltage, cells, low)
        if high > self._highest:
            yield self._cell_breach("max_voltage", limits.max_voltage, cells, high)
        if high - low > self._imbalance:
            message = (
                f"the cells are {high - low:.3f} V apart, past max_imbalance {self._imbalance:g} V"
            )
            yield Breach("max_imbalance", message)
        side = 1 if sample.current > 0 else -1
        if abs(sample.current) > self._most[side]:
            limit = "max_charge_current" if side > 0 else "max_discharge_current"
            message = f"{abs(sample.current):.3f} A flows, past {limit} {self._allowed[side]:g} A"
            yield Breach(limit, message)

    def _cell_breach(
        self, limit: str, level: float, cells: tuple[float, ...], value: float
    ) -> Breach:
        who = f"cell {cells.index(value) + 1}" if len(cells) > 1 else "the cell"
        margin = f"{1000 * self._limits.voltage_margin:g} mV"
        return Breach(
            limit, f"{who} is at {value:.3f} V, more than {margin} past {limit} {level:g} V"
        )

    def _thermal(self, sample: Sample) -> Iterator[Breach]:
        limits, history, now = self._limits, self._history, sample.cell_temperatures
        for value in now:
            if value < limits.min_temperature or value > limits.max_temperature:
                limit = "max_temperature" if value > limits.max_temperature else "min_temperature"
                message = (
                    f"the cell is at {value:.1f} degC, past {limit} {getattr(limits, limit):g} degC"
                )
                yield Breach(limit, message)
        history.append((sample.time, now))
        while len(history) > 1 and sample.time - history[1][0] >= RISE_WINDOW:
            history.popleft()
        # Over a shorter span noise would look like a rate, so the rise counts as over the window.
        span = max(sample.time - history[0][0], RISE_WINDOW)
        for value, earlier in zip(now, history[0][1], strict=False):
            if (rate := (value - earlier) / span) > limits.max_temperature_rise:
                allowed = f"max_temperature_rise {60 * limits.max_temperature_rise:g} K/min"
                yield Breach(
                    "max_temperature_rise",
                    f"the cell warms by {60 * rate:.1f} K/min, past {allowed}",
                )


def _past_the_protocol(safety: Safety, sample: Sample, step_charge: float) -> Iterator[Breach]:
    values = (*[sample.voltage] * 2, *[1000 * sample.current] * 2, 1000 * abs(step_charge))
    for limit, value in zip(_PROTOCOL_LIMITS, values, strict=True):
        level = getattr(safety, limit.lower())
        if value < level if limit.startswith("min") else value > level:
            yield Breach(limit, f"{value:.5g} is past the protocol's {limit} of {level:g}")
