"""Weighted Kalman filters, each a different story of how the cell started and what can be trusted.

A hypothesis is one row: its states, its covariance, its log-weight and its kind.
"""

import math

import numpy as np

from estimators.compiled import Array, compiled, inlined

# The states. After the SOC come the errors of the count, of the model, and of the assumed past.
SOC, OFFSET, GAIN, BIAS, FAST, SLOW, RECENT_LOAD, PAST_LOAD, FIRST_LOOP = range(9)
STATES = 9
WEIGHT = STATES + STATES**2
COUNT, START = WEIGHT + 1, WEIGHT + 2
WIDTH = WEIGHT + 3

SOUND, POOR_METER, OTHER_CAPACITY = range(3)  # values of COUNT
FULL, RESTED, IN_USE = range(3)  # values of START
_OFFSET_STD = (0.0005, 0.01, 0.001)  # in C
_GAIN_STD = (0.003, 0.02)
# By where the capacity comes from: its doubt, and the first weight of each kind of count.
CAPACITY_STD = {"cell file": 0.12, "last run": 0.05, "guess": 0.4}
_COUNT_SHARES = {
    "cell file": (0.34, 0.63, 0.03),
    "last run": (0.2, 0.3, 0.5),
    "guess": (0.02, 0.01, 0.97),
}
_TOLD_STD = 0.4
_SPACING = 0.05
MOST = 3 * (2 * 22 + 1)
_NEGLIGIBLE = 9.0  # in log-weight
_DORMANT = 12.0  # no kind of count falls further behind, so that it can come back


@inlined
def covariance(row: Array) -> Array:
    return row[STATES:WEIGHT].reshape(STATES, STATES)


def first_hypotheses(
    told: float | None, c_rate: float, capacity: str, fast: float, slow: float
) -> Array:
    """`fast` and `slow` are the doubts about the resistances."""
    socs = np.arange(0, 1.001, _SPACING)
    spread = (
        np.exp(-0.5 * ((socs - told) / _TOLD_STD) ** 2) if told is not None else np.ones(len(socs))
    )
    places = [
        (soc, 0.7 * _SPACING, share) for soc, share in zip(socs, spread / spread.sum(), strict=True)
    ]
    places += [(told, 0.02, 0.08)] if told is not None else []
    rested = 0.9 if abs(c_rate) < 0.02 else 0.2
    starts = [(FULL, 1.0, 0.001, 0.3)]
    starts += [(RESTED, soc, std, share * rested) for soc, std, share in places]
    starts += [(IN_USE, soc, std, share * (1 - rested)) for soc, std, share in places]
    counts = _COUNT_SHARES[capacity]
    gain_stds = (*_GAIN_STD, CAPACITY_STD[capacity])
    rows = np.zeros((3 * len(starts), WIDTH))
    stories = ((count, start) for count in range(3) for start in starts)
    for row, (count, (start, soc, std, share)) in zip(rows, stories, strict=True):
        row[SOC], row[FIRST_LOOP] = soc, 1.0 if start == FULL else 0.0
        past = (1.0, 0.6) if start == IN_USE else (0.002, 0.01)
        loop = 0.1 if start == FULL else 0.7
        doubts = (std, _OFFSET_STD[count], gain_stds[count], 1.0, fast, slow, *past, loop)
        row[STATES:WEIGHT] = np.diag(np.square(doubts)).ravel()
        row[WEIGHT], row[COUNT], row[START] = math.log(share * counts[count]), count, start
    return rows


@inlined
def fade(row: Array, state: int, kept: float, std: float) -> None:
    """Lets an error forget its value, and keeps its spread at `std`."""
    p = covariance(row)
    row[state] *= kept
    for other in range(STATES):
        p[state, other] *= kept
        p[other, state] *= kept
    p[state, state] += (1 - kept**2) * std**2


@inlined
def count_on(row: Array, moved: float, hours: float) -> None:
    """Adds the counted change of SOC, less what this hypothesis takes for the meter's error."""
    p, net = covariance(row), moved - row[OFFSET] * hours
    by_offset = -(1 + row[GAIN]) * hours
    row[SOC] += (1 + row[GAIN]) * net
    for other in range(STATES):
        p[SOC, other] += by_offset * p[OFFSET, other] + net * p[GAIN, other]
    for other in range(STATES):
        p[other, SOC] += by_offset * p[other, OFFSET] + net * p[other, GAIN]


@compiled
def measure(
    row: Array, slopes: Array, surprise: float, noise: float, say: float, cross: Array
) -> None:
    """The Kalman update. An outlier counts for less, and `say` scales the effect on the weight."""
    p, variance = covariance(row), noise
    for i in range(STATES):
        cross[i] = 0.0
        for j in range(STATES):
            cross[i] += p[i, j] * slopes[j]
        variance += cross[i] * slopes[i]
    size = surprise**2 / variance
    row[WEIGHT] -= say * (
        0.5 * math.log(variance) + (0.5 * size if size < 9 else 3 * math.sqrt(size) - 4.5)
    )
    variance *= max(1.0, math.sqrt(size) / 3)
    for i in range(STATES):
        row[i] += cross[i] / variance * surprise
        for j in range(i + 1):
            p[i, j] = p[j, i] = p[i, j] - cross[i] * cross[j] / variance


@compiled
def thin(rows: Array, alive: int) -> int:
    """Drops the unlikely, merges the alike, and rescales the weights. Gives how many are left."""
    best = np.full(3, -math.inf)
    for k in range(alive):
        best[int(rows[k, COUNT])] = max(best[int(rows[k, COUNT])], rows[k, WEIGHT])
    kept, top = 0, best.max()
    for k in range(alive):
        row, of_its_kind = rows[k], best[int(rows[k, COUNT])]
        if row[WEIGHT] < of_its_kind - _NEGLIGIBLE:
            continue
        row[WEIGHT] += max(of_its_kind - top, -_DORMANT) - of_its_kind
        for other in range(kept):
            if _alike(row, rows[other]):
                _merge(row, rows[other])
                break
        else:
            for column in range(WIDTH):
                rows[kept, column] = row[column]
            kept += 1
    return kept


@inlined
def _alike(one: Array, other: Array) -> bool:
    if one[COUNT] != other[COUNT] or one[START] != other[START]:
        return False
    return bool((one[SOC] - other[SOC]) ** 2 < min(one[STATES], other[STATES]))


@inlined
def _merge(row: Array, into: Array) -> None:
    share = 1 / (1 + math.exp(into[WEIGHT] - row[WEIGHT]))
    p, q = covariance(into), covariance(row)
    for i in range(STATES):
        for j in range(STATES):
            apart = (row[i] - into[i]) * (row[j] - into[j])
            p[i, j] += share * (q[i, j] - p[i, j] + (1 - share) * apart)
    for i in range(STATES):
        into[i] += share * (row[i] - into[i])
    into[WEIGHT] = np.logaddexp(into[WEIGHT], row[WEIGHT])


@compiled
def blend(rows: Array, alive: int, mean: Array, variance: Array) -> None:
    total = 0.0
    mean[:] = variance[:] = 0.0
    for k in range(alive):
        weight = math.exp(rows[k, WEIGHT])
        total += weight
        for i in range(STATES):
            mean[i] += weight * rows[k, i]
            variance[i] += weight * (rows[k, STATES + i * (STATES + 1)] + rows[k, i] ** 2)
    for i in range(STATES):
        mean[i] /= total
        variance[i] = max(variance[i] / total - mean[i] ** 2, 1e-14)
