"""Estimators beside filterpy."""

import numpy as np

from estimators.interface import Samples, Start
from estimators.registry import BUILT_IN, create_estimator
from simulators.plant.cell_string import CellString
from tests.benchmarks.timing import TWO_RC, least_time, show, unit_f

PACK = TWO_RC.model_copy(update={"series": 100})


def recording(cell, count):
    """A random load at 1 Hz from 90 % SOC, with 1 mV of noise."""
    random = np.random.default_rng(1)
    currents = np.repeat(random.uniform(-1.2, 1.0, count // 10), 10) * cell.pack_capacity
    plant = CellString(cell.model_copy(update={"series": 1}), 0.9, 25.0)
    voltages = []
    for current in currents:
        plant.advance(current, 1.0, 25.0)
        voltages.append([plant.voltage(0, current)])
    voltages = np.array(voltages) + random.normal(0, 1e-3, (count, cell.series))
    return Samples(np.ones(count), currents, np.zeros(count), voltages, np.full_like(voltages, 25))


def seconds_a_cell_and_step(name, cell, samples):
    fresh = [create_estimator(name, cell, Start(soc=0.7)) for _ in range(6)]
    fresh.pop().update(samples)
    return least_time(lambda: fresh.pop().update(samples)) / samples.voltage.size


def main():
    samples = recording(PACK, 3000)
    ours = seconds_a_cell_and_step("ekf", PACK, samples)
    f = unit_f()
    figure = f"{f / ours:.0f} times filterpy ({1e9 * ours:.0f} ns, F {1e6 * f:.1f} us)"
    show("ekf over a recording, 100 cells", figure, "500 times", f / ours >= 500)

    estimator = create_estimator("ekf", PACK, Start(soc=0.7))
    singly = [Samples(*(column[k : k + 1] for column in samples)) for k in range(3000)]
    ours = least_time(lambda: [estimator.update(one) for one in singly]) / 3000
    f = unit_f()
    show("One live ekf update of 100 cells", f"{ours / f:.2f} F", "1 F", ours <= f)

    samples = recording(TWO_RC, 20_000)
    for name in BUILT_IN:
        ours = seconds_a_cell_and_step(name, TWO_RC, samples)
        f = unit_f()
        show(f"{name} over a recording", f"{ours / f:.3f} F", "0.2 F", ours < 0.2 * f)
