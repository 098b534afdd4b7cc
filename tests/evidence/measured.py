"""The estimators on measured cells. Each model is fitted to other data than it is judged on."""

from functools import cache

import numpy as np
import polars as pl

from bench.analysis.cell_data import dataset_of
from bench.analysis.cell_writing import cell_text
from db.files.reading import read_data_file
from estimators.identification.identify import identify
from estimators.interface import Start
from estimators.recordings import samples_of
from estimators.registry import BUILT_IN, create_estimator
from profiles.cell.file import parse_cell
from profiles.parsing.text import TextFile
from tests.evidence.bench import DRIVE_CYCLES, Row, estimate, measured, rms
from tests.support.measured_data import DATA

_DISCHARGE_STEP = 7  # in the schedule of the ageing LCO cell


@cache
def recording(name):
    """A measured run, by a name such as "nmc-lg-hg2/25degC_us06"."""
    return read_data_file(DATA / f"cells/{name}.csv.gz")


def identified(*names):
    """The cell that `identify` fits to these runs, with no cell file to help."""
    found = identify([dataset_of(recording(name), None) for name in names])
    return parse_cell(TextFile("found.yaml", cell_text(found, "found", None, 1)))


def drive_cycle_figures():
    """Each estimator's name, SOC RMSEs from 20 points off, and capacity errors from 15 % off."""
    runs = [(*measured(*each), each[2]) for each in DRIVE_CYCLES]
    for name in BUILT_IN:
        errors = [
            rms(estimate(name, cell, data, soc=0.8)["SOC / 1"] - truth)
            for cell, data, truth, _ in runs
        ]
        ends = [
            estimate(name, cell, data, capacity=wrong * capacity)
            for cell, data, _, capacity in runs
            for wrong in (0.85, 1.15)
        ]
        capacities = np.repeat([run[3] for run in runs], 2)
        misses = np.abs([each["Capacity / Ah"][-1] for each in ends] / capacities - 1)
        yield name, errors, misses if "SOH / 1" in ends[0] else None


def ageing_errors(name="auto"):
    """The capacity after each discharge over the cycler's, less 1, while health is above 80 %."""
    path = "ageing-lco-calce-cs2/room_cycling_cs2_35"
    cell = identified(path)
    data = recording(path)
    found = estimate(name, cell, samples_of(data, cell))["Capacity / Ah"]
    steps = pl.read_csv(DATA / f"cells/{path}.csv.gz", infer_schema_length=None)["Step Index / 1"]
    edges = np.flatnonzero(
        np.diff(steps.to_numpy() == _DISCHARGE_STEP, prepend=False, append=False)
    )
    before = edges[::2] - 1
    last = edges[1::2] - 1
    true = data.net_charge[before] - data.net_charge[last]
    healthy = slice(np.flatnonzero(true >= 0.8 * 1.1)[-1] + 1)
    return (found[last] / true - 1)[healthy]


def four_ages():
    """The capacity that `auto` finds at each age of one cell, carrying its health forward."""
    names = [f"ageing-nmc-lg-m50t/23degC_hppc_cycle{age:03}" for age in (0, 75, 125, 200)]
    cell = identified("ageing-nmc-lg-m50t/23degC_ocv_c20", names[0])
    health = None
    capacities = []
    for name in names:
        estimator = create_estimator("auto", cell, Start(health=health))
        estimator.update(samples_of(recording(name), cell))
        health = estimator.health()
        capacities += health.capacities
    return capacities


def share_until_cell_one_is_found(name):
    """The share of each discharge of the pack, after which cell 1 is always named the weakest."""
    cell = identified("pack-nissan-leaf-6s/25degC_single_cell_hppc")
    cell = cell.model_copy(update={"series": 6, "parallel": 2})
    for rate in ("0p3c", "1c", "2c", "2p75c"):
        data = recording(f"pack-nissan-leaf-6s/room_discharge_{rate}")
        wrong = np.flatnonzero(
            estimate(name, cell, samples_of(data, cell))["Weakest Cell / 1"] != 1
        )
        yield abs(data.net_charge[wrong[-1]] / data.net_charge[-1]) if len(wrong) else 0.0


def rows():
    errors = np.abs(ageing_errors())
    result = f"median {np.median(errors):.1%}, 90th percentile {np.quantile(errors, 0.9):.1%}"
    scenario = f"LCO capacity over {len(errors)} discharges to 80 % health; model from the first 12"
    yield Row("auto", scenario, "median within 2 %", result, np.median(errors) < 0.02)
    ages = four_ages()
    result = ", ".join(f"{each:.3f}" for each in ages) + " Ah"
    scenario = "M50T at four ages (4.877, 4.774, 4.729, 4.640 Ah); model from the first"
    yield Row("auto", scenario, "in the right order", result, all(np.diff(ages) < 0))
    for name in ("auto", "weakest-cell"):
        shares = list(share_until_cell_one_is_found(name))
        result = "after " + ", ".join(f"{each:.0%}" for each in shares)
        scenario = "Leaf pack at 0.3, 1, 2 and 2.75C; model from another cell"
        yield Row(name, scenario, "cell 1 found before half-way", result, max(shares) < 0.5)
