"""All traces as one short series: the rows that the fit is judged on, and what leads up to them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimators.compiled import Array
from estimators.identification.datasets import Dataset
from estimators.identification.lags import Rows
from estimators.identification.soc_scale import AlignedDataset, SocScale

JUDGED_ROWS = 24_000
_CURRENT_STEP = 0.04  # of 1C
_FORGOTTEN = 180.0  # s after which it matters little when unlogged charge flowed
_FOR_EVER = 1e9


@dataclass(frozen=True)
class Points:
    """A point stands for the rows since the one before, in which the current was about steady."""

    span: Array  # seconds; endless at the start of a trace, so that all before it is forgotten
    flowed: Array  # the mean current
    moved: Array  # the change of SOC
    counted: Array  # SOC before its corrections
    place: Array  # between which two corrections it lies: 2.25 is a quarter past the third
    temperature: Array
    air: Array  # NaN unless the temperature is the surface's
    trace: Rows
    judged: Rows  # the points that have the fields below
    time: Array
    current: Array
    voltage: Array


def condense(scale: SocScale) -> Points:
    sizes = np.array(
        [
            np.ptp(each.trace.charge) + np.abs(np.diff(each.trace.charge)).sum()
            for each in scale.placed
        ]
    )
    shares = np.sqrt(sizes) / np.sqrt(sizes).sum()
    parts, knots_before = [], 0
    for index, (placed, share) in enumerate(zip(scale.placed, shares, strict=True)):
        part = _condense(placed, scale, max(int(share * JUDGED_ROWS), 50))
        part["place"] += knots_before
        knots_before += len(placed.corrections)
        parts.append(part | {"trace": np.full(len(part["span"]), index)})
    joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    joined["judged"] = np.flatnonzero(joined["judged"])
    return Points(**joined)


def counted_soc(placed: AlignedDataset, scale: SocScale) -> Array:
    moved = np.diff(placed.trace.charge, prepend=0.0) / scale.capacity
    return np.cumsum(np.where(moved > 0, (scale.efficiency or 1.0) * moved, moved))


def soc_of(placed: AlignedDataset, scale: SocScale, corrections: Array) -> Array:
    counted = counted_soc(placed, scale)
    return counted + np.interp(_place(placed, counted), np.arange(len(corrections)), corrections)


def _place(placed: AlignedDataset, counted: Array) -> Array:
    throughput, knots = (
        np.cumsum(np.abs(np.diff(counted, prepend=0.0))),
        np.arange(len(placed.knots)),
    )
    return np.asarray(np.interp(throughput, throughput[placed.knots] + 1e-12 * knots, knots))


def _coulombs(trace: Dataset, logged: Array) -> Array:
    """A fine counter also knows when, between two rows, the current changed."""
    implied, counted = (
        trace.current * logged,
        np.diff(trace.charge, prepend=0.0) * 3600 * ~trace.gap,
    )
    flowing = np.abs(implied) > 0.1 * np.abs(implied).mean()
    fine = (
        flowing.any() and np.quantile(np.abs(counted[flowing] / implied[flowing] - 1), 0.7) < 0.002
    )
    return counted if fine else implied


def _air(trace: Dataset) -> Array:
    """Where it was not logged, it is taken to be steady."""
    if not trace.has_surface:
        return np.full(len(trace), np.nan)
    known = np.isfinite(trace.air)
    return (
        np.interp(trace.time, trace.time[known], trace.air[known])
        if known.any()
        else np.zeros(len(trace))
    )


def _condense(placed: AlignedDataset, scale: SocScale, wanted: int) -> dict[str, NDArray[Any]]:
    trace, counted = placed.trace, counted_soc(placed, scale)
    interval, air = trace.interval, _air(trace)
    level = np.rint(trace.current / (_CURRENT_STEP * scale.capacity))
    steps = np.append(level[1:] != level[:-1], True) | trace.gap | np.roll(trace.gap, -1)
    # Rows earn their place by time, by charge, and by following soon after a step.
    since_step = trace.time - np.maximum.accumulate(
        np.where(steps, trace.time, -np.inf).clip(trace.time[0])
    )
    since_step = np.where(steps, np.roll(since_step, 1) + interval, since_step)
    logged = np.where(trace.gap, 0.0, interval)
    claims = (logged, logged * np.abs(trace.current), logged / (since_step + 5.0))
    claim = np.cumsum(sum(each / (each.sum() or 1.0) for each in claims))
    # Evenly spaced picks could fall in step with a profile, so they are jittered.
    picks = (np.arange(wanted) + np.random.default_rng(0).random(wanted)) / wanted * claim[-1]
    judged = np.zeros(len(trace), dtype=np.bool_)
    judged[np.searchsorted(claim, picks)] = True
    unlogged = trace.gap & (np.abs(np.diff(counted, prepend=0.0)) > 1e-3)
    judged &= (
        trace.time - np.maximum.accumulate(np.where(unlogged, trace.time, -np.inf)) > _FORGOTTEN
    )
    judged[0] = True
    rows = np.flatnonzero(judged | steps)
    span = np.diff(trace.time[rows], prepend=-_FOR_EVER)
    coulombs = np.diff(np.cumsum(_coulombs(trace, logged))[rows], prepend=0.0)
    return {
        "span": span,
        "flowed": coulombs / np.maximum(span, 1e-9),
        "moved": np.diff(counted[rows], prepend=0.0),
        "counted": counted[rows],
        "place": _place(placed, counted)[rows],
        "temperature": np.nan_to_num(trace.temperature[rows], nan=25.0),
        "air": air[rows],
        "judged": judged[rows],
        "time": trace.time[judged],
        "current": trace.current[judged],
        "voltage": trace.voltage[judged],
    }
