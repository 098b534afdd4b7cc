"""All datasets as one short series: the rows that the fit is judged on, and what leads to them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimators.compiled import Array
from estimators.identification.datasets import Dataset, Flags
from estimators.identification.lags import Rows
from estimators.identification.soc_scale import AlignedDataset, SocScale

JUDGED_ROWS = 24_000  # of all datasets together, which keeps a fit to seconds
_FEWEST_JUDGED_ROWS = 50  # of each
_CURRENT_STEP = 0.04  # of 1C; rows whose currents round to the same multiple are merged
_FORGOTTEN = 180.0  # s after which it matters little when unlogged charge flowed
_FOR_EVER = 1e9  # s


@dataclass(frozen=True)
class Points:
    """The series that the model is run on, in place of every row of the data.

    A point stands for the rows since the one before, in which the current was about steady.
    """

    span: Array  # seconds; endless at the start of a dataset, so that all before it is forgotten
    flowed: Array  # the mean current
    moved: Array  # the change of SOC
    counted: Array  # SOC before its corrections
    place: Array  # between which two corrections it lies: 2.25 is a quarter past the third
    temperature: Array
    air: Array  # NaN unless the temperature is the surface's
    dataset: Rows  # the index of the one that it is from
    judged: Rows  # the points that have the fields below
    time: Array
    current: Array
    voltage: Array

    @property
    def starts(self) -> Flags:
        """Which points are the first of a dataset."""
        return np.diff(self.dataset, prepend=-1) > 0


def condense(scale: SocScale) -> Points:
    """Joins all datasets into points. One that moves more charge has more of them judged."""
    sizes = []
    for aligned in scale.aligned:
        charge = aligned.dataset.charge
        sizes.append(np.ptp(charge) + np.abs(np.diff(charge)).sum())
    shares = np.sqrt(sizes) / np.sqrt(sizes).sum()
    parts = []
    corrections_before = 0
    for index, aligned in enumerate(scale.aligned):
        wanted = max(int(shares[index] * JUDGED_ROWS), _FEWEST_JUDGED_ROWS)
        part = _condense_one(aligned, scale, wanted)
        part["place"] += corrections_before
        part["dataset"] = np.full(len(part["span"]), index)
        parts.append(part)
        corrections_before += len(aligned.corrections)
    joined = {}
    for name in parts[0]:
        joined[name] = np.concatenate([part[name] for part in parts])
    joined["judged"] = np.flatnonzero(joined["judged"])
    return Points(**joined)


def counted_soc(aligned: AlignedDataset, scale: SocScale) -> Array:
    """Gives each row's change of SOC since the first, by its charge alone."""
    efficiency = 1.0 if scale.efficiency is None else scale.efficiency
    moved = np.diff(aligned.dataset.charge, prepend=0.0) / scale.capacity
    return np.cumsum(np.where(moved > 0, efficiency * moved, moved))


def soc_of(aligned: AlignedDataset, scale: SocScale, corrections: Array) -> Array:
    """Gives each row's SOC, with the corrections at this dataset's turning points."""
    counted = counted_soc(aligned, scale)
    return counted + np.interp(_place(aligned, counted), np.arange(len(corrections)), corrections)


def _place(aligned: AlignedDataset, counted: Array) -> Array:
    """Gives how far each row is from one turning point to the next, by the charge moved."""
    throughput = np.cumsum(np.abs(np.diff(counted, prepend=0.0)))
    numbers = np.arange(len(aligned.turning_rows))
    at_the_turns = throughput[aligned.turning_rows] + 1e-12 * numbers  # so that it always rises
    return np.asarray(np.interp(throughput, at_the_turns, numbers))


def _coulombs(dataset: Dataset, logged_seconds: Array) -> Array:
    """Gives the A s since the row before, with none across a gap.

    A fine counter is preferred, since it also knows when, between two rows, the current changed.
    """
    implied = dataset.current * logged_seconds
    counted = np.where(dataset.gap, 0.0, np.diff(dataset.charge, prepend=0.0) * 3600)
    is_flowing = np.abs(implied) > 0.1 * np.abs(implied).mean()
    if not is_flowing.any():
        return implied
    disagreement = np.abs(counted[is_flowing] / implied[is_flowing] - 1)
    counter_is_fine = np.quantile(disagreement, 0.7) < 0.002
    return counted if counter_is_fine else implied


def _air(dataset: Dataset) -> Array:
    """Gives the air's temperature for the thermal fit. If it was not logged, it is steady."""
    if not dataset.has_surface:
        return np.full(len(dataset), np.nan)
    known = np.isfinite(dataset.air)
    if not known.any():
        return np.zeros(len(dataset))  # the fit gives each dataset an offset of its own
    return np.interp(dataset.time, dataset.time[known], dataset.air[known])


def _condense_one(aligned: AlignedDataset, scale: SocScale, wanted: int) -> dict[str, NDArray[Any]]:
    """Gives one dataset's fields of `Points`, with about `wanted` judged. `judged` is a mask."""
    dataset = aligned.dataset
    counted = counted_soc(aligned, scale)
    logged_seconds = np.where(dataset.gap, 0.0, dataset.interval)
    # A steady stretch ends before each step of current, and on both sides of a gap.
    level = np.rint(dataset.current / (_CURRENT_STEP * scale.capacity))
    is_before_a_step = np.append(level[1:] != level[:-1], True)
    ends = is_before_a_step | dataset.gap | np.roll(dataset.gap, -1)

    judged = _pick_rows(dataset, logged_seconds, ends, wanted)
    unlogged = dataset.gap & (np.abs(np.diff(counted, prepend=0.0)) > 1e-3)
    judged &= dataset.time - _latest_time_of(unlogged, dataset.time) > _FORGOTTEN
    judged[0] = True

    rows = np.flatnonzero(judged | ends)
    span = np.diff(dataset.time[rows], prepend=-_FOR_EVER)
    coulombs_so_far = np.cumsum(_coulombs(dataset, logged_seconds))
    coulombs = np.diff(coulombs_so_far[rows], prepend=0.0)
    return {
        "span": span,
        "flowed": coulombs / np.maximum(span, 1e-9),
        "moved": np.diff(counted[rows], prepend=0.0),
        "counted": counted[rows],
        "place": _place(aligned, counted)[rows],
        "temperature": np.nan_to_num(dataset.temperature[rows], nan=25.0),
        "air": _air(dataset)[rows],
        "judged": judged[rows],
        "time": dataset.time[judged],
        "current": dataset.current[judged],
        "voltage": dataset.voltage[judged],
    }


def _pick_rows(dataset: Dataset, logged_seconds: Array, ends: Flags, wanted: int) -> Flags:
    """Picks rows to judge: a third each by time, by charge, and for following soon after a step."""
    last_step_at = _latest_time_of(ends, dataset.time).clip(dataset.time[0])
    since_step = dataset.time - last_step_at
    # A row that ends a stretch still belongs to it.
    since_step = np.where(ends, np.roll(since_step, 1) + dataset.interval, since_step)
    by_charge = logged_seconds * np.abs(dataset.current)
    by_steps = logged_seconds / (since_step + 5.0)
    weights = _normalised(logged_seconds) + _normalised(by_charge) + _normalised(by_steps)
    weight_so_far = np.cumsum(weights)
    # Evenly spaced picks could fall in step with a profile, so they are jittered.
    jitter = np.random.default_rng(0).random(wanted)
    picks = (np.arange(wanted) + jitter) / wanted * weight_so_far[-1]
    picked = np.zeros(len(dataset), dtype=np.bool_)
    picked[np.searchsorted(weight_so_far, picks)] = True
    return picked


def _latest_time_of(flags: Flags, time: Array) -> Array:
    """Gives for each row the time of the latest flagged row up to it, or minus infinity."""
    return np.maximum.accumulate(np.where(flags, time, -np.inf))


def _normalised(weights: Array) -> Array:
    """Gives weights that add up to 1, unless all are 0."""
    total = float(weights.sum())
    if total == 0:
        return weights
    return weights / total
