"""What the papers' scenarios share: simulated and measured data, and a row of the table."""

from typing import NamedTuple

import numpy as np

from db.files.reading import read_data_file
from estimators.interface import Samples, Start
from estimators.recordings import samples_of
from estimators.registry import create_estimator
from profiles.cell.file import parse_cell
from profiles.finding import find_cell
from simulators.plant.cell_string import CellString
from tests.support.measured_data import DATA

# Runs at 25 degC that the built-in cells were not fitted to, and their reference capacities.
DRIVE_CYCLES = [
    ("panasonic-18650pf", "nca-panasonic-18650pf/25degC_us06", 2.997),
    ("panasonic-18650pf", "nca-panasonic-18650pf/25degC_hwfet", 2.997),
    ("lg-hg2", "nmc-lg-hg2/25degC_us06", 2.778),
    ("lg-hg2", "nmc-lg-hg2/25degC_udds", 2.778),
]


class Row(NamedTuple):
    """One claim, and what we found when we tried it."""

    method: str
    scenario: str
    claim: str
    result: str
    holds: bool


def built_in(name, **changes):
    """A built-in cell, with these fields changed."""
    return parse_cell(find_cell(name)).model_copy(update=changes)


def simulated(cell, intervals, currents, soc, noise=0.001, air=25.0, seed=0):
    """Samples of the simulated cells under these currents, and their true SOC [sample, cell]."""
    currents = np.array(currents, dtype=float)
    intervals = np.broadcast_to(intervals, currents.shape).astype(float)
    plant = CellString(cell, soc, air)
    volts, degrees, truth = np.empty((3, len(currents), cell.series))
    for k, (seconds, current) in enumerate(zip(intervals.tolist(), currents.tolist(), strict=True)):
        plant.advance(current, seconds, air)
        volts[k] = [plant.voltage(each, current) for each in range(cell.series)]
        degrees[k] = [plant.temperature(each) for each in range(cell.series)]
        truth[k] = plant.soc
    volts += np.random.default_rng(seed).normal(0, noise, volts.shape)
    return Samples(intervals, currents, np.zeros(len(currents)), volts, degrees), truth


def measured(name, path, capacity):
    """The cell, its samples, and the reference SOC from the cycler's counter."""
    cell = built_in(name)
    recording = read_data_file(DATA / f"cells/{path}.csv.gz")
    return cell, samples_of(recording, cell), 1 + recording.net_charge / capacity


def estimate(name, cell, samples, **start):
    """The estimator's columns, by label."""
    estimator = create_estimator(name, cell, Start(**start))
    return dict(zip(estimator.columns, estimator.update(samples).T, strict=True))


def part(samples, rows):
    """A copy of some rows of the samples."""
    return Samples(*(column[rows].copy() for column in samples))


def rms(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


def table(header, rows):
    """The rows as a Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
