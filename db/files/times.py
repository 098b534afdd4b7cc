"""Times that are written as durations or dates, and what a wall clock says of a unit."""

import numpy as np
import polars as pl

from db.files.recording import Array

_DURATION = r"^(?:(\d+) ?[dD][ :]*)?(\d+):(\d\d?):(\d\d?(?:\.\d*)?)$"
_TIME_OF_DAY = r"(\d\d?):(\d\d)(?::(\d\d(?:\.\d*)?))? ?([AP]M)?"
_DATES = ("%Y-%m-%d", "%Y/%m/%d", "%m/%d/%Y", "%d/%m/%Y", "%d.%m.%Y", "%d-%m-%Y", "%d-%b-%y")
_CLOCKS = (" %H:%M:%S%.f", "T%H:%M:%S%.f", " %I:%M:%S%.f %p", " %H:%M")
_UNITS = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_HOUR, _DAY = 3600, 86400


def durations(texts: pl.Series) -> Array:
    """Seconds from `27:03:00` or `3d 18:47:23.42`; NaN from anything else."""
    days, hours, minutes, seconds = _groups(texts, _DURATION).cast(pl.Float64)
    return (days.fill_null(0) * _DAY + hours * _HOUR + minutes * 60 + seconds).to_numpy()


def is_date(text: str) -> bool:
    return bool(_formats_of(pl.Series([text])))


def seconds_since_first(texts: pl.Series, notes: list[str]) -> Array | None:
    """Where day and month could be swapped, the reading with fewer leaps in time is taken."""
    readings = {form: _parsed(texts, form) for form in _formats_of(texts.head(1))}
    whole = {form: each.to_numpy() for form, each in readings.items() if not each.has_nulls()}
    if not whole:
        return None
    form = min(whole, key=lambda form: np.abs(np.diff(whole[form])).sum())
    seconds = (whole[form] - whole[form][0]) / 1e6
    if form == "%+":
        return np.asarray(seconds)
    leaps = np.diff(seconds, 2)  # each interval less the one before
    by_night = whole[form][1:-1] // 10**6 % _DAY < 4 * _HOUR
    for row in np.flatnonzero(by_night & (np.abs(np.abs(leaps) - _HOUR) < 5)) + 2:
        if (
            0 <= (usual := seconds[row - 1] - seconds[row - 2]) < _HOUR / 4
            and abs(leap := seconds[row] - seconds[row - 1] - usual) > _HOUR / 2
        ):
            seconds[row:] -= np.sign(leap) * _HOUR
            notes.append(f"The clock leaps an hour at row {row + 1}: taken as daylight saving.")
    return np.asarray(seconds)


def unit_by_clock(times: Array, clock: pl.Series) -> str | None:
    """The time of day is enough, so no date needs reading. A median outvotes pauses and leaps."""
    hours, minutes, seconds, half = _groups(clock, _TIME_OF_DAY)
    hour = hours.cast(pl.Float64).to_numpy()
    hour = np.where(
        half.is_null(), hour, hour % 12 + 12 * (half == "PM").fill_null(False).to_numpy()
    )
    wall = hour * _HOUR + (minutes.cast(float) * 60 + seconds.cast(float).fill_null(0)).to_numpy()
    if np.isnan(wall).all():
        wall = clock.cast(pl.Float64, strict=False).to_numpy()
        wall = np.where((wall > 1e8) & (wall < 1e10), wall, np.nan)  # Unix time alone
    ticks, counted = np.diff(wall) % _DAY, np.diff(times)
    sound = (ticks < _DAY / 2) & (counted >= 0)
    stretches = zip(*(np.array_split(each[sound], 5) for each in (ticks, counted)), strict=True)
    ratios = [a.sum() / b.sum() for a, b in stretches if a.sum() >= 3 and b.sum() > 0]
    ratio = float(np.median(ratios)) if len(ratios) >= 3 else np.nan
    return next((unit for unit, scale in _UNITS.items() if 0.6 < ratio / scale < 1.6), None)


def _groups(texts: pl.Series, pattern: str) -> pl.DataFrame:
    tidied = texts.str.to_uppercase().str.replace(",", ".", literal=True)
    return tidied.str.extract_groups(pattern).struct.unnest()


def _formats_of(sample: pl.Series) -> list[str]:
    forms = ["%+", *(date + clock for date in _DATES for clock in _CLOCKS)]
    return [form for form in forms if not _parsed(sample, form).has_nulls()]


def _parsed(texts: pl.Series, form: str) -> pl.Series:
    return texts.str.to_datetime(form, time_unit="us", strict=False).dt.epoch("us")
