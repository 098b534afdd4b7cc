"""Reading times that are written as durations or dates, and finding a unit by a wall clock."""

import numpy as np
import polars as pl

from db.files.recording import Array

_DURATION = r"^(?:(\d+) ?[dD][ :]*)?(\d+):(\d\d?):(\d\d?(?:\.\d*)?)$"
_TIME_OF_DAY = r"(\d\d?):(\d\d)(?::(\d\d(?:\.\d*)?))? ?([AP]M)?"
_DATES = ("%Y-%m-%d", "%Y/%m/%d", "%m/%d/%Y", "%d/%m/%Y", "%d.%m.%Y", "%d-%m-%Y", "%d-%b-%y")
_CLOCKS = (" %H:%M:%S%.f", "T%H:%M:%S%.f", " %I:%M:%S%.f %p", " %H:%M")
_WITH_TIME_ZONE = "%+"  # the format of ISO 8601
_SECONDS_PER_UNIT = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_HOUR = 3600
_DAY = 86400
_STRETCHES = 5  # of a file, in each of which its time is compared with the wall clock
_LEAST_STRETCHES = 3  # that must give a ratio
_SHORTEST_STRETCH = 3  # s; a wall clock may count only whole seconds


def durations(texts: pl.Series) -> Array:
    """Gives seconds for `27:03:00` or `3d 18:47:23.42`, and NaN for anything else."""
    days, hours, minutes, seconds = _groups(texts, _DURATION).cast(pl.Float64)
    return (days.fill_null(0) * _DAY + hours * _HOUR + minutes * 60 + seconds).to_numpy()


def is_date(text: str) -> bool:
    return bool(_formats_of(pl.Series([text])))


def seconds_since_first(texts: pl.Series, notes: list[str]) -> Array | None:
    """Turns dates into seconds since the first. Gives None if no one format fits them all.

    Where day and month could be swapped, the reading with fewer leaps in time is taken.
    """
    microseconds_by_format = {}
    for form in _formats_of(texts.head(1)):
        parsed = _microseconds(texts, form)
        if not parsed.has_nulls():
            microseconds_by_format[form] = parsed.to_numpy()
    if not microseconds_by_format:
        return None

    def total_leaps(form: str) -> int:
        return int(np.abs(np.diff(microseconds_by_format[form])).sum())

    best_format = min(microseconds_by_format, key=total_leaps)
    microseconds = microseconds_by_format[best_format]
    seconds = np.asarray((microseconds - microseconds[0]) / 1e6)
    if best_format != _WITH_TIME_ZONE:
        second_of_day = microseconds // 10**6 % _DAY
        _undo_daylight_saving(seconds, second_of_day, notes)
    return seconds


def _undo_daylight_saving(seconds: Array, second_of_day: Array, notes: list[str]) -> None:
    """Takes out, in place, each leap of an hour that comes before 04:00."""
    changes = np.diff(seconds, 2)  # each interval less the one before
    is_at_night = second_of_day[1:-1] < 4 * _HOUR
    is_an_hour = np.abs(np.abs(changes) - _HOUR) < 5
    for row in np.flatnonzero(is_at_night & is_an_hour) + 2:
        usual_interval = seconds[row - 1] - seconds[row - 2]
        leap = seconds[row] - seconds[row - 1] - usual_interval
        if 0 <= usual_interval < _HOUR / 4 and abs(leap) > _HOUR / 2:
            seconds[row:] -= np.sign(leap) * _HOUR
            notes.append(f"The clock leaps an hour at row {row + 1}: taken as daylight saving.")


def unit_by_clock(times: Array, clock: pl.Series) -> str | None:
    """Gives the unit in which `times` keep pace with a wall clock, or None if none does.

    The time of day is enough, so no date needs reading. A median outvotes pauses and leaps.
    """
    clock_steps = np.diff(_clock_seconds(clock)) % _DAY
    time_steps = np.diff(times)
    is_usable = (clock_steps < _DAY / 2) & (time_steps >= 0)
    clock_stretches = np.array_split(clock_steps[is_usable], _STRETCHES)
    time_stretches = np.array_split(time_steps[is_usable], _STRETCHES)
    ratios = []
    for by_clock, by_time in zip(clock_stretches, time_stretches, strict=True):
        if by_clock.sum() >= _SHORTEST_STRETCH and by_time.sum() > 0:
            ratios.append(by_clock.sum() / by_time.sum())
    if len(ratios) < _LEAST_STRETCHES:
        return None
    ratio = float(np.median(ratios))
    for unit, seconds in _SECONDS_PER_UNIT.items():
        if 0.6 < ratio / seconds < 1.6:
            return unit
    return None


def _clock_seconds(clock: pl.Series) -> Array:
    """Gives the second of the day, or else Unix time. It is NaN where neither can be read."""
    hours, minutes, seconds, am_or_pm = _groups(clock, _TIME_OF_DAY)
    as_written = hours.cast(pl.Float64).to_numpy()
    is_pm = (am_or_pm == "PM").fill_null(False).to_numpy()
    from_12_hours = np.where(is_pm, as_written % 12 + 12, as_written % 12)
    hour = np.where(am_or_pm.is_null(), as_written, from_12_hours)
    second_of_hour = minutes.cast(float) * 60 + seconds.cast(float).fill_null(0)
    second_of_day = hour * _HOUR + second_of_hour.to_numpy()
    if not np.isnan(second_of_day).all():
        return np.asarray(second_of_day)
    numbers = clock.cast(pl.Float64, strict=False).to_numpy()
    is_unix_time = (numbers > 1e8) & (numbers < 1e10)
    return np.where(is_unix_time, numbers, np.nan)


def _groups(texts: pl.Series, pattern: str) -> pl.DataFrame:
    """Gives a column for each group of the pattern."""
    tidied = texts.str.to_uppercase().str.replace(",", ".", literal=True)
    return tidied.str.extract_groups(pattern).struct.unnest()


def _formats_of(sample: pl.Series) -> list[str]:
    """Gives every format of date and time that fits the sample."""
    forms = [_WITH_TIME_ZONE]
    for date in _DATES:
        forms += [date + clock for clock in _CLOCKS]
    return [form for form in forms if not _microseconds(sample, form).has_nulls()]


def _microseconds(texts: pl.Series, form: str) -> pl.Series:
    """Gives microseconds since 1970, and null for a text that the format does not fit."""
    return texts.str.to_datetime(form, time_unit="us", strict=False).dt.epoch("us")
