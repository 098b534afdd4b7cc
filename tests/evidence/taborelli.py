"""Taborelli 2016: a 10s4p e-bike pack, discharged from full in steps of current."""

from functools import cache

import numpy as np

from profiles.cell.file import RcPair, Spread
from profiles.cell.tables import Table
from tests.evidence.bench import Row, built_in, estimate, rms, simulated

CAPACITY = 10.4
SETTLED = 60  # samples
# The paper's EKF: R, and a Q of 1000 R on the SOC and 0.1 R on the fast pair.
PAPER_EKF = {"voltage_std": 4.666e-4**0.5, "soc_noise": 0.4666, "rc_noise": 4.666e-5}


def pack(series=10, capacity=1.0, resistance=1.0):
    """The pack, with Table 1's pairs. The paper only plots its OCV and R0: ours are stand-ins."""
    cell = built_in("klintberg")
    pairs = tuple(
        RcPair(r=Table.constant(4 * ohms), tau=Table.constant(tau))
        for ohms, tau in ((1.6e-3, 3.68), (7.7e-3, 84.34))
    )
    model = cell.model.model_copy(update={"r0": Table.constant(0.06), "rc": pairs})
    spread = Spread(capacity=(capacity,) * series, resistance=(resistance,) * series)
    return built_in(
        "klintberg", capacity=CAPACITY / 4, series=series, parallel=4, model=model, spread=spread
    )


@cache
def ride(series=10, capacity=1.0, resistance=1.0):
    """The pack, the samples and the true SOC of a ride down to 10 %.

    It has three levels up to 2C with stops between, and no regeneration.
    """
    rates = np.tile(np.repeat([0.0, 0.5, 1.0, 2.0, 0.5], [20, 50, 40, 15, 25]), 40)
    rates = rates[np.cumsum(rates) / 3600 < 0.9 * capacity]
    cell = pack(series, capacity, resistance)
    return cell, *simulated(cell, 1.0, -rates * CAPACITY, 1.0)


def soc_errors(name, resistance, noise, **start):
    """The errors of a ride that is guessed to start at 40 %, once the estimator has settled."""
    cell, samples, truth = ride(resistance=resistance)
    error = np.random.default_rng(1).normal(0, noise, (len(truth), 1))
    samples = samples._replace(voltage=samples.voltage + error)
    found = estimate(name, cell, samples, soc=0.4, **start)["SOC / 1"]
    return np.abs(found - truth[:, 0])[SETTLED:]


def rows():
    # The paper takes its model's error for white noise. A real model's error is partly a bias.
    for error, *faults in (
        ("the paper's 21.6 mV of white noise", 1.0, PAPER_EKF["voltage_std"]),
        ("resistances 10 % above the model's", 1.1, 0.0),
    ):
        scenario = f"10s4p, full, started at 40 %, {error}"
        fixed = soc_errors("ekf", *faults, tuning=PAPER_EKF)
        default = soc_errors("ekf", *faults)
        adaptive = soc_errors("aekf", *faults)
        result = f"worst {fixed.max():.1%} with the paper's Q, {default.max():.1%} with ours"
        yield Row("ekf", scenario, "within 5 %", result, bool(fixed.max() < 0.05))
        claim = "about 1 %, better than the paper's EKF"
        result = f"worst {adaptive.max():.1%}, RMS {rms(adaptive):.1%}"
        yield Row("aekf", scenario, claim, result, bool(adaptive.max() < min(0.015, fixed.max())))

    for share, state in ((1.0, "new pack"), (0.9, "capacity 10 % below the start")):
        cell, samples, _ = ride(capacity=share)
        found = estimate("aekf-q", cell, samples, soc=0.4)["Capacity / Ah"][-1]
        error = abs(found / (share * CAPACITY) - 1)
        scenario = f"10s4p, SOC 80 to 40 % once, {state}"
        claim = "capacity within 0.165 %"
        yield Row("aekf-q", scenario, claim, f"{error:.3%}", bool(error < 0.00165))

    cell, samples, _ = ride(capacity=0.9, resistance=1.1)
    scenario = "10s4p, started at 40 %, capacity 10 % down, resistances 10 % up"
    for name in ("joint-ls", "param-ekf"):
        columns = estimate(name, cell, samples, soc=0.4)
        error = abs(columns["Capacity / Ah"][-1] / (0.9 * CAPACITY) - 1)
        misses = columns["Predicted Voltage / V"] - samples.voltage.sum(axis=1)
        volts = rms(misses[SETTLED:]) / cell.series
        result = f"capacity within {error:.2%}, {volts * 1e3:.1f} mV RMS a cell"
        if name == "joint-ls":
            yield Row(
                name, scenario, "none; we ask for capacity within 2 %", result, bool(error < 0.02)
            )
        else:
            yield Row(name, scenario, "17 mV RMS", result, volts < 0.017)
