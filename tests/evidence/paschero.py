"""Paschero's pack: 18 full LFP cells guessed at 80 %, for 36 slow hours and an hour of US06."""

import numpy as np

from estimators.interface import Start
from estimators.registry import create_estimator
from profiles.cell.file import Spread
from profiles.errors import InputError
from tests.evidence.bench import Row, built_in, estimate, simulated
from tests.evidence.vehicle import demand

CELLS = 18
SLOW_STEP = 10.0  # s
FAST_STEP = 0.1  # s


def pack():
    """The paper's pack. Two of the identified A123 cells in parallel stand for its 4.4 Ah one."""
    random = np.random.default_rng(0)
    capacity = random.uniform(0.97, 1.03, CELLS)
    resistance = random.uniform(0.9, 1.1, CELLS)
    spread = Spread(capacity=tuple(capacity), resistance=tuple(resistance))
    return built_in("a123-lfp", series=CELLS, parallel=2, spread=spread)


def accepts(cells):
    """Says whether `round-robin` will serve so many cells."""
    try:
        create_estimator("round-robin", built_in("a123-lfp", series=cells), Start())
    except InputError:
        return False
    return True


def rows():
    cell = pack()
    hours = np.array([6, 12, 6, 12])
    slow = np.repeat([-0.4, 0.0, 0.4, 0.0], (hours * 3600 / SLOW_STEP).astype(int))
    fast = np.tile(demand("us06", FAST_STEP), 6)
    fast *= 0.7 * cell.pack_capacity / -fast.mean()  # the hour takes 70 % of the charge
    intervals = np.repeat([SLOW_STEP, FAST_STEP], [len(slow), len(fast)])
    samples, truth = simulated(cell, intervals, np.concatenate([slow, fast]), 1.0)
    scenario = "18 LFP cells, 20 % off at the start, 36 slow hours and 1 h of US06"
    socs = {}
    for name in ("qst-ekf", "round-robin"):
        columns = estimate(name, cell, samples, soc=0.8)
        socs[name] = np.column_stack([columns[f"Cell {k + 1} SOC / 1"] for k in range(CELLS)])
        errors = np.abs(socs[name] - truth)
        result = f"at most {errors.max():.1%}, and {errors[len(slow) :].max():.1%} under US06"
        yield Row(name, scenario, "every SOC within 10 %", result, bool(errors.max() < 0.1))
    apart = np.abs(socs["round-robin"] - socs["qst-ekf"]).max()
    claim = "10 ms slots do not alter the filter (our bound: 1 %)"
    result = f"at most {apart:.2%} from a filter on each cell"
    yield Row("round-robin", scenario, claim, result, bool(apart < 0.01))
    most = max(cells for cells in range(20, 31) if accepts(cells))
    result = f"{most} are served, and more are refused"
    yield Row("round-robin", "10 ms slots, 2 Hz", "at most 25 cells", result, most == 25)
