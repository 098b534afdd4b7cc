"""Load profiles: current, power or speed against time, from a CSV file."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from profiles.errors import InputError
from profiles.parsing.quantities import Kind, Quantity, unit_scale
from profiles.parsing.table_file import Heading, TableFile
from profiles.parsing.text import MEGABYTE, TextFile
from profiles.schedule.vehicle import battery_power

MAX_PROFILE_BYTES = 50 * MEGABYTE
_NEUTRAL = 0.001  # the net charge that counts as none, as a share of all that moves either way
_PYBAMM_HEADINGS = (["time [s]", "current [a]"], ["time [s]", "power [w]"])
_TIME_NAMES = ("time", "test time")
_LEVEL_KINDS = {
    "current": Kind.CURRENT,
    "power": Kind.POWER,
    "c rate": Kind.C_RATE,
    "c-rate": Kind.C_RATE,
    "demand": Kind.FRACTION,
    "speed": Kind.SPEED,
}


@dataclass(frozen=True, eq=False)
class LoadProfile:
    """A current or a power that changes with time. Positive charges the cell.

    `levels[k]` holds from `times[k]` to `times[k + 1]`.
    """

    times: NDArray[np.float64]
    levels: NDArray[np.float64]
    kind: Kind
    is_a_shape: bool = False  # of a vehicle: it has no size, and its charging may be left out
    is_turned: bool = False  # its file is in PyBaMM's layout, where discharge is positive

    @property
    def duration(self) -> float:
        return float(self.times[-1])

    @cached_property
    def peak(self) -> float:
        """The largest size of any level."""
        return float(np.abs(self.levels).max())

    @property
    def charges_on_balance(self) -> bool:
        """Whether it charges more than it discharges. One that is all but neutral does not."""
        return bool(self._integral[-1] > _NEUTRAL * np.abs(self.levels) @ np.diff(self.times))

    def scaled_to(self, peak: Quantity) -> "LoadProfile":
        """Gives the same shape, with its largest size at `peak` and in the unit of `peak`."""
        largest = self.peak if self.peak else 1.0
        return replace(self, levels=self.levels * (peak.value / largest), kind=peak.kind)

    def mean(self, start: float, stop: float) -> float:
        """Gives the mean level over an interval, with the profile repeating for ever."""
        start_pass, start_offset = divmod(start, self.duration)
        stop_pass, stop_offset = divmod(stop, self.duration)
        before, after = np.interp((start_offset, stop_offset), self.times, self._integral)
        whole_passes = (stop_pass - start_pass) * self._integral[-1]
        # Rounding keeps a constant level constant, so that it is sent to the instrument once.
        return round(float(whole_passes + after - before) / (stop - start), 7)

    def until_next_level(self, time: float) -> float:
        """Gives the seconds from `time` to the next change of level."""
        offset = (time + 1e-6) % self.duration
        return float(self.times[np.searchsorted(self.times, offset, "right")]) - offset + 1e-6

    @cached_property
    def _integral(self) -> NDArray[np.float64]:
        """The integral of the level up to each of `times`."""
        return np.concatenate(([0.0], np.cumsum(self.levels * np.diff(self.times))))


def parse_load_profile(file: TextFile) -> LoadProfile:
    """Reads a load profile. Raises InputError for a mistake in it."""
    wanted = "'Time / s', and 'Current / A', 'Power / W', 'C Rate / 1' or 'Speed / km/h'"
    table = TableFile(file, _is_header, wanted)
    names = [heading.name for heading in table.headings]
    level_name = next(name for name in _LEVEL_KINDS if name in names)
    time_name = next(name for name in _TIME_NAMES if name in names)
    times = _column(table, names.index(time_name), Kind.TIME)
    levels = _column(table, names.index(level_name), _LEVEL_KINDS[level_name])
    backwards = np.flatnonzero(np.diff(times) < 0)
    if len(backwards):
        raise InputError("time goes backwards. Sort the rows.", table.place(backwards[0] + 1))
    if times[-1] == times[0]:
        problem = "the profile has no length. Add a last row with the time at which it ends."
        raise InputError(problem, table.place(-1))
    lasting = np.diff(times) > 0  # of rows with one time, the last counts
    starts = np.append(times[:-1][lasting], times[-1]) - times[0]
    held = levels[:-1][lasting]
    kind = _LEVEL_KINDS[level_name]
    if kind is Kind.SPEED:
        held = battery_power(starts, np.append(held, levels[-1]))
    is_a_shape = kind in (Kind.SPEED, Kind.FRACTION)
    profile = LoadProfile(starts, held, Kind.POWER if is_a_shape else kind, is_a_shape)
    return _turned(profile, table) if _is_from_pybamm(table) else profile


def pulse_train(level: Quantity, width: float, period: float) -> LoadProfile:
    """Gives one period of pulses: `level` for `width` seconds, and then a rest."""
    return LoadProfile(np.array([0.0, width, period]), np.array([level.value, 0.0]), level.kind)


def _is_from_pybamm(table: TableFile) -> bool:
    """Whether the table has the header of PyBaMM's drive cycles: two columns, in a comment."""
    labels = [" ".join(label.lower().split()) for label in table.labels if label]
    return table.header_is_a_comment and labels[:2] in _PYBAMM_HEADINGS


def _turned(profile: LoadProfile, table: TableFile) -> LoadProfile:
    """Turns PyBaMM's sign into ours. Refuses a profile that would then charge on balance."""
    turned = replace(profile, levels=0.0 - profile.levels, is_turned=True)
    if turned.charges_on_balance:
        heading = "Power / W" if profile.kind is Kind.POWER else "Current / A"
        raise InputError(
            "is in PyBaMM's layout, where discharge is positive, but is mostly negative, so its"
            f" sign is in doubt. Change this line to 'Time / s,{heading}', and then negative"
            " discharges. If it is meant to charge, also add 'scaled by -1' to the step.",
            table.header_place,
        )
    return turned


def _is_header(headings: Sequence[Heading]) -> bool:
    names = {heading.name for heading in headings}
    return bool(names.intersection(_TIME_NAMES) and names.intersection(_LEVEL_KINDS))


def _column(table: TableFile, column: int, kind: Kind) -> NDArray[np.float64]:
    """Gives a column's values in the product's own unit."""
    label = table.labels[column]
    heading = table.headings[column]
    if [other.name for other in table.headings].count(heading.name) > 1:
        raise InputError(f"'{label}' appears twice. Remove one.", table.header_place)
    if heading.unit not in ("", "1"):
        scale = unit_scale(heading.unit, kind)
    elif kind is Kind.SPEED:
        scale = None  # no unit of speed is the usual one
    else:
        scale = 1.0
    if scale is None:
        problem = f"the unit of '{label}' is unknown. Use one as in {kind.value}."
        raise InputError(problem, table.header_place)
    values = table.numbers(column)
    empty = np.flatnonzero(np.isnan(values))
    if len(empty):
        raise InputError(f"'{label}' is empty. Fill it in.", table.place(empty[0]))
    return values * scale
