"""A channel's calibration: the corrections to its readings, and what a run says of them."""

from datetime import date

from drivers.roles import PowerInstrument, Reading
from drivers.source import Source
from profiles.bench.file import Wiring

_DAYS_VALID = 366


class Corrections:
    def __init__(self, wiring: Wiring, source: Source) -> None:
        self._inputs = [
            (each, wiring.correction(str(each)))
            for each in wiring.daq_inputs
            if str(each) in wiring.calibration
        ]
        self._meters: dict[PowerInstrument | None, tuple[float, ...]] = {
            unit: wiring.correction(f"{unit.name}/current")
            + wiring.correction(f"{unit.name}/voltage")
            for unit in source.instruments
        }
        # At rest the currents of all that still measure are summed. The first gives the voltage.
        resting = [self._meters[u] for u in source.instruments if u.reads_voltage_when_off]
        voltage = resting[0][2:] if resting else (1.0, 0.0)
        self._meters[None] = (1.0, sum(each[1] for each in resting), *voltage)

    def reading(self, unit: PowerInstrument | None, current: float, voltage: float) -> Reading:
        """`unit` is the one that is on, or else None."""
        current_gain, current_offset, gain, offset = self._meters[unit]
        return Reading(
            round(current_gain * current + current_offset, 9), round(gain * voltage + offset, 9)
        )

    def scans(self, scans: dict[str, dict[int, float]]) -> dict[str, dict[int, float]]:
        corrected = {name: scan.copy() for name, scan in scans.items()}  # other channels share them
        for (daq, number), (gain, offset) in self._inputs:
            corrected[daq][number] = gain * scans[daq][number] + offset
        return corrected


def described(wiring: Wiring) -> list[str]:
    return [
        f"{meter} is read as {each.line[0]:g} times its value {each.line[1]:+g}, from {each.date}."
        for meter, each in wiring.calibration.items()
    ]


def reminders(wiring: Wiring) -> list[str]:
    return [
        f"The calibration of {meter} is from {each.date}, over a year ago."
        for meter, each in wiring.calibration.items()
        if (date.today() - each.date).days > _DAYS_VALID
    ]
