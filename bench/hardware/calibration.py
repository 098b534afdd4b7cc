"""A channel's calibration: the corrections to its source's meters, and what a run says of it."""

from datetime import date
from typing import NamedTuple

from drivers.roles import PowerInstrument, Reading
from drivers.source import Source
from profiles.bench.file import Wiring

_DAYS_VALID = 366


class _MeterLines(NamedTuple):
    """The gains and offsets of one instrument's two meters."""

    current_gain: float
    current_offset: float
    voltage_gain: float
    voltage_offset: float


class MeterCorrections:
    """Corrects the current and voltage that a channel's source reads."""

    def __init__(self, wiring: Wiring, source: Source) -> None:
        self._lines: dict[PowerInstrument | None, _MeterLines] = {}
        for unit in source.instruments:
            current = wiring.correction(f"{unit.name}/current")
            voltage = wiring.correction(f"{unit.name}/voltage")
            self._lines[unit] = _MeterLines(*current, *voltage)
        # At rest the currents of all that still measure are summed. The first gives the voltage.
        resting = [self._lines[unit] for unit in source.instruments if unit.reads_voltage_when_off]
        first = resting[0] if resting else _MeterLines(1.0, 0.0, 1.0, 0.0)
        offset = sum(each.current_offset for each in resting)
        self._lines[None] = first._replace(current_gain=1.0, current_offset=offset)

    def reading(self, unit: PowerInstrument | None, current: float, voltage: float) -> Reading:
        """The corrected reading. `unit` is the one that is on, or else None."""
        lines = self._lines[unit]
        return Reading(
            round(lines.current_gain * current + lines.current_offset, 9),
            round(lines.voltage_gain * voltage + lines.voltage_offset, 9),
        )


def described(wiring: Wiring) -> list[str]:
    """A sentence on each correction, for the run's record."""
    return [
        f"{meter} is read as {each.line[0]:g} times its value {each.line[1]:+g}, from {each.date}."
        for meter, each in wiring.calibration.items()
    ]


def reminders(wiring: Wiring) -> list[str]:
    """A sentence on each calibration that is due again."""
    return [
        f"The calibration of {meter} is from {each.date}, over a year ago."
        for meter, each in wiring.calibration.items()
        if (date.today() - each.date).days > _DAYS_VALID
    ]
