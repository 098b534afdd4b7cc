"""Klintberg 2018, chapter 6: convergence from wrong starts, and a string of 100 cells."""

import time
from functools import cache

import numpy as np

from estimators.interface import Start
from estimators.registry import create_estimator
from profiles.cell.tables import Table
from tests.evidence.bench import Row, built_in, estimate, part, simulated

CAPACITY = 26.0  # Ah
R0 = 1e-3  # ohm
TAU1 = 10.0  # s
FIRST_SOC = 0.8
TRIALS = 20


@cache
def cycles(count=4):
    """Drives of random steps over 60 % of the SOC, each with a charge at 1C and rests between."""
    random = np.random.default_rng(0)
    rates = []
    for _ in range(count):
        drive = np.repeat(random.uniform(-1, 1, 360), 10)
        rates += [drive - drive.mean() - 0.6, np.zeros(1000), np.ones(2160), np.zeros(1000)]
    return simulated(built_in("klintberg"), 1.0, np.concatenate(rates) * CAPACITY, FIRST_SOC)


def errors_from(soc, r0, tau1, capacity):
    """The last errors from a start that is these factors off: SOC's absolute, the rest relative."""
    model = built_in("klintberg").model
    (samples, truth) = cycles()
    fast = model.rc[0].model_copy(update={"tau": Table.constant(tau1 * TAU1)})
    wrong = model.model_copy(update={"r0": Table.constant(r0 * R0), "rc": (fast, model.rc[1])})
    cell = built_in("klintberg", model=wrong)
    columns = estimate("dual-rls", cell, samples, soc=soc * FIRST_SOC, capacity=capacity * CAPACITY)
    true = {"Resistance / ohm": R0, "Tau1 / s": TAU1, "Capacity / Ah": CAPACITY}
    shares = [columns[label][-1] / value - 1 for label, value in true.items()]
    return np.abs([columns["SOC / 1"][-1] - truth[-1, 0], *shares])


def rows():
    starts = np.random.default_rng(1).uniform(0.8, 1.2, (TRIALS, 4))
    worst = np.max([errors_from(*start) for start in starts], axis=0)
    yield Row(
        "dual-rls",
        f"{TRIALS} starts within 20 % in SOC, R0, tau1 and capacity; four cycles",
        "all converge (we ask for 1 % in SOC, 5 % in the rest)",
        "worst SOC {:.2%}, R0 {:.1%}, tau1 {:.1%}, capacity {:.2%}".format(*worst),
        bool((worst < [0.01, 0.05, 0.05, 0.05]).all()),
    )

    string = built_in("klintberg", series=100)
    samples, truth = simulated(string, 1.0, cycles()[0].current[:1000], FIRST_SOC)
    estimator = create_estimator("dual-rls", string, Start(soc=0.64))
    steps = [part(samples, slice(k, k + 1)) for k in range(len(truth))]
    began = time.process_time()
    last = [estimator.update(step) for step in steps][-1][0]
    seconds = (time.process_time() - began) / len(steps)
    socs = [last[estimator.columns.index(f"Cell {n} SOC / 1")] for n in range(1, 101)]
    error = np.abs(socs - truth[-1]).max()
    result = f"{seconds * 1e3:.2f} ms a step, worst SOC {error:.2%}"
    holds = bool(seconds < 3.2e-3 and error < 0.01)
    yield Row("dual-rls", "100 cells in series, shared gains", "3.2 ms a step", result, holds)
