"""The bank of weighted Kalman filters, and what is done to any one of them.

Each is a hypothesis of how the cell started, and of how far the count of charge can be trusted.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from estimators.compiled import Array, compiled, inlined
from estimators.records import Records, StateRecord

# The entries of a hypothesis's Kalman vector.
SOC = 0
OFFSET = 1  # of the current meter, in C
GAIN = 2  # the true change of SOC over the counted one, less 1
BIAS = 3  # the model's lasting error in voltage, in standard deviations
FAST = 4  # the relative error of R0 and the fast RC pairs
SLOW = 5  # and of the slow pairs
RECENT_LOAD = 6  # the current just before the start, in C
PAST_LOAD = 7  # and for a long time before it
FIRST_HYSTERESIS = 8  # at the start, from -1 to 1
STATES = 9

# The kinds of count, by which the tuples below are ordered.
SOUND = 0
POOR_METER = 1
OTHER_CAPACITY = 2
COUNT_KINDS = 3
# The kinds of start.
FULL = 0
RESTED = 1
IN_USE = 2

_OFFSET_STD = (0.0005, 0.01, 0.001)  # in C, for each kind of count
_GAIN_STD = (0.003, 0.02)  # for the first two kinds; the third has CAPACITY_STD
# By where the capacity comes from: its relative standard deviation, and each kind's first weight.
CAPACITY_STD = {"cell file": 0.12, "last run": 0.05, "guess": 0.4}
_COUNT_SHARES = {
    "cell file": (0.34, 0.63, 0.03),
    "last run": (0.2, 0.3, 0.5),
    "guess": (0.02, 0.01, 0.97),
}
_SPACING = 0.05  # between the first SOCs, which cover the whole range
_SPACED_STD = 0.7  # of each of those, in spacings, so that neighbours overlap
_GUESS_STD = 0.4  # of the bell that weights them about the user's guess
_GOOD_GUESS_STD = 0.02  # of one more SOC, which is the guess itself
_GOOD_GUESS_SHARE = 0.08  # and its weight
_FULL_STD = 0.001  # of the SOC of a cell that has just been charged
_FULL_SHARE = 0.3  # and its weight
_RESTING_C_RATE = 0.02  # a first current below this suggests a rested cell
_RESTED_SHARE = (0.9, 0.2)  # the weight of a rested start with such a current, and with more
IN_USE_LOAD_STD = (1.0, 0.6)  # in C, of the recent and the past load of a cell in use
_RESTED_LOAD_STD = (0.002, 0.01)  # and of any other
HYSTERESIS_STD = 0.7  # of the first hysteresis
_FULL_HYSTERESIS_STD = 0.1  # and of a full cell's, which is near 1
OUTLIER = 3.0  # standard deviations, beyond which an innovation counts for less
_NEGLIGIBLE = 9.0  # in log-weight; so far behind the best of its kind, a hypothesis is dropped
_DORMANT = 12.0  # in log-weight; no kind of count falls further behind, so that it can come back

# 21 spaced SOCs and the guess, each rested or in use, and the full cell.
MOST = COUNT_KINDS * (2 * 22 + 1)


class Hypothesis(StateRecord):
    """One Kalman filter of the bank."""

    states: Annotated[Array, (STATES,)]
    covariance: Annotated[Array, (STATES, STATES)]
    log_weight: float
    count_kind: float
    start_kind: float


class Blend(StateRecord):
    """The mean and the variance of each state, over all of a cell's hypotheses."""

    means: Annotated[Array, (STATES,)]
    variances: Annotated[Array, (STATES,)]


class PossibleStart(NamedTuple):
    """One way in which the cell may have started."""

    kind: int
    soc: float
    soc_std: float
    share: float  # its first weight


def possible_starts(guess: float | None, c_rate: float) -> list[PossibleStart]:
    """Lists the starts to try, given the user's guess of the SOC and the first current."""
    socs = np.arange(0, 1.001, _SPACING)
    weights = np.ones(len(socs))
    if guess is not None:
        weights = np.exp(-0.5 * ((socs - guess) / _GUESS_STD) ** 2)
    shares = weights / weights.sum()
    places = [(soc, _SPACED_STD * _SPACING, share) for soc, share in zip(socs, shares, strict=True)]
    if guess is not None:
        places.append((guess, _GOOD_GUESS_STD, _GOOD_GUESS_SHARE))

    with_no_current, under_load = _RESTED_SHARE
    rested = with_no_current if abs(c_rate) < _RESTING_C_RATE else under_load
    starts = [PossibleStart(FULL, 1.0, _FULL_STD, _FULL_SHARE)]
    starts += [PossibleStart(RESTED, soc, std, share * rested) for soc, std, share in places]
    starts += [PossibleStart(IN_USE, soc, std, share * (1 - rested)) for soc, std, share in places]
    return starts


def fill_bank(
    bank: Records[Hypothesis],
    starts: list[PossibleStart],
    capacity_source: str,
    resistance_stds: tuple[float, float],
) -> int:
    """Tries each start with each kind of count, and gives the number of hypotheses.

    Args:
        bank: Room for the hypotheses, all zero.
        starts: What `possible_starts` gave.
        capacity_source: A key of `CAPACITY_STD`.
        resistance_stds: The standard deviations of the states FAST and SLOW.
    """
    gain_stds = (*_GAIN_STD, CAPACITY_STD[capacity_source])
    alive = 0
    for count_kind, count_share in enumerate(_COUNT_SHARES[capacity_source]):
        for start in starts:
            is_full = start.kind == FULL
            load_stds = IN_USE_LOAD_STD if start.kind == IN_USE else _RESTED_LOAD_STD
            stds = np.empty(STATES)
            stds[SOC] = start.soc_std
            stds[OFFSET] = _OFFSET_STD[count_kind]
            stds[GAIN] = gain_stds[count_kind]
            stds[BIAS] = 1.0
            stds[FAST], stds[SLOW] = resistance_stds
            stds[RECENT_LOAD], stds[PAST_LOAD] = load_stds
            stds[FIRST_HYSTERESIS] = _FULL_HYSTERESIS_STD if is_full else HYSTERESIS_STD
            states = np.zeros(STATES)
            states[SOC] = start.soc
            states[FIRST_HYSTERESIS] = 1.0 if is_full else 0.0

            hypothesis = bank[alive]
            hypothesis.states = states
            hypothesis.covariance = np.diag(np.square(stds))
            hypothesis.log_weight = math.log(start.share * count_share)
            hypothesis.count_kind = count_kind
            hypothesis.start_kind = start.kind
            alive += 1
    return alive


@inlined
def fade(hypothesis: Hypothesis, state: int, kept: float, std: float) -> None:
    """Lets an error forget its value, and draws its standard deviation towards `std`."""
    p = hypothesis.covariance
    hypothesis.states[state] *= kept
    for other in range(STATES):
        p[state, other] *= kept
        p[other, state] *= kept
    p[state, state] += (1 - kept**2) * std**2


@inlined
def count_charge(hypothesis: Hypothesis, moved: float, hours: float) -> None:
    """Adds the counted change of SOC, less what this hypothesis takes for the meter's error."""
    x = hypothesis.states
    p = hypothesis.covariance
    net = moved - x[OFFSET] * hours
    by_offset = -(1 + x[GAIN]) * hours
    x[SOC] += (1 + x[GAIN]) * net
    for other in range(STATES):
        p[SOC, other] += by_offset * p[OFFSET, other] + net * p[GAIN, other]
    for other in range(STATES):
        p[other, SOC] += by_offset * p[other, OFFSET] + net * p[other, GAIN]


@compiled
def measure(
    hypothesis: Hypothesis,
    slopes: Array,
    innovation: float,
    noise: float,
    evidence: float,
    cross: Array,
) -> None:
    """Makes the Kalman update, in which an outlier counts for less, and reweights the hypothesis.

    `evidence` scales the change of log-weight, and `cross` is room to work in.
    """
    x = hypothesis.states
    p = hypothesis.covariance
    variance = noise
    for i in range(STATES):
        cross[i] = 0.0
        for j in range(STATES):
            cross[i] += p[i, j] * slopes[j]
        variance += cross[i] * slopes[i]
    squared = innovation**2 / variance
    sigmas = math.sqrt(squared)
    # Huber's loss.
    loss = 0.5 * squared if squared < OUTLIER**2 else OUTLIER * sigmas - 0.5 * OUTLIER**2
    hypothesis.log_weight -= evidence * (0.5 * math.log(variance) + loss)
    variance *= max(1.0, sigmas / OUTLIER)
    for i in range(STATES):
        x[i] += cross[i] / variance * innovation
        for j in range(i + 1):
            p[i, j] -= cross[i] * cross[j] / variance
            p[j, i] = p[i, j]


@compiled
def prune(bank: Records[Hypothesis], alive: int) -> int:
    """Drops the unlikely, merges the alike, and rescales the weights. Gives how many are left."""
    best_by_kind = np.full(COUNT_KINDS, -math.inf)
    for k in range(alive):
        kind = int(bank[k].count_kind)
        best_by_kind[kind] = max(best_by_kind[kind], bank[k].log_weight)
    best_of_all = best_by_kind.max()
    kept = 0
    for k in range(alive):
        hypothesis = bank[k]
        best = best_by_kind[int(hypothesis.count_kind)]
        if hypothesis.log_weight < best - _NEGLIGIBLE:
            continue
        hypothesis.log_weight += max(best - best_of_all, -_DORMANT) - best
        for other in range(kept):
            if _are_alike(hypothesis, bank[other]):
                _merge(hypothesis, bank[other])
                break
        else:
            if kept != k:
                bank[kept] = hypothesis
            kept += 1
    return kept


@inlined
def _are_alike(one: Hypothesis, other: Hypothesis) -> bool:
    """Whether two are of the same kinds, with SOCs within a standard deviation of each."""
    if one.count_kind != other.count_kind or one.start_kind != other.start_kind:
        return False
    apart = one.states[SOC] - other.states[SOC]
    return bool(apart**2 < min(one.covariance[SOC, SOC], other.covariance[SOC, SOC]))


@inlined
def _merge(one: Hypothesis, into: Hypothesis) -> None:
    """Gives `into` the weight, the mean and the covariance of the two together."""
    share = 1 / (1 + math.exp(into.log_weight - one.log_weight))
    p = into.covariance
    for i in range(STATES):
        for j in range(STATES):
            apart = (one.states[i] - into.states[i]) * (one.states[j] - into.states[j])
            p[i, j] += share * (one.covariance[i, j] - p[i, j] + (1 - share) * apart)
    for i in range(STATES):
        into.states[i] += share * (one.states[i] - into.states[i])
    into.log_weight = np.logaddexp(into.log_weight, one.log_weight)


@compiled
def fill_blend(bank: Records[Hypothesis], alive: int, blend: Blend) -> None:
    """Works out the weighted mean and variance of each state."""
    means = blend.means
    variances = blend.variances
    for i in range(STATES):
        means[i] = 0.0
        variances[i] = 0.0
    total = 0.0
    for k in range(alive):
        x = bank[k].states
        p = bank[k].covariance
        weight = math.exp(bank[k].log_weight)
        total += weight
        for i in range(STATES):
            means[i] += weight * x[i]
            variances[i] += weight * (p[i, i] + x[i] ** 2)
    for i in range(STATES):
        means[i] /= total
        variances[i] = max(variances[i] / total - means[i] ** 2, 1e-14)
