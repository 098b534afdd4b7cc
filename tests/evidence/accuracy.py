"""Prints the figures of docs/explanation/accuracy.md and the README: make accuracy

Each cell's model is fitted to some of its files, with no cell file to help. `auto` then follows
runs that the fit never saw, from time, current, voltage and temperature alone.
"""

from dataclasses import dataclass
from statistics import mean, median
from typing import NamedTuple

import numpy as np

from estimators.interface import Samples
from estimators.recordings import samples_of
from tests.evidence.bench import estimate, part, rms, table
from tests.evidence.measured import identified, recording
from tests.support import measured_data

LOWEST_SOC_FOR_VOLTAGE = 0.1  # below it, a small error of SOC is a large one of voltage


@dataclass(frozen=True)
class Trial:
    """One cell's files, by their names in its folder, and how its true SOC is known."""

    folder: str
    fitted: str
    judged: str
    capacity: float  # Ah, as measured
    # From this second, at which the cell is full, the logged current is summed for the true SOC.
    # Without it the run starts full, and the cycler's counter gives the true SOC.
    summed_from: float | None = None


class Handicap(NamedTuple):
    """What makes the estimator's job hard."""

    title: str
    first_guess: float
    switched_on_at: float | None = None  # the true SOC; None is the start of the run
    current_gain: float = 1.0
    current_offset: float = 0.0  # in C
    unjudged_seconds: float = 300.0


class Score(NamedTuple):
    """How `auto` did on one run under one handicap."""

    rms_error: float
    within_three_std: float  # the share of the samples
    mean_std: float


class RunScores(NamedTuple):
    """One run's score under each handicap, and the model's RMS error in volts."""

    scores: list[Score]
    voltage_error: float


HANDICAPS = [
    Handicap("Full, and told 80 %", 0.8),
    Handicap(
        "The same, with 2 % gain and C/100 offset on the current",
        0.8,
        current_gain=1.02,
        current_offset=-0.01,
    ),
    Handicap(
        "Switched on under load at 70 %, and told 50 %",
        0.5,
        switched_on_at=0.7,
        unjudged_seconds=600.0,
    ),
]
NCA = Trial(
    "nca-panasonic-18650pf",
    fitted="25degC_ocv_c20 25degC_hppc 10degC_hppc 0degC_hppc 25degC_mixed1 10degC_mixed1"
    " 0degC_udds",
    judged="0degC_us06 10degC_hwfet 10degC_us06 25degC_hwfet 25degC_us06",
    capacity=2.997,
)
NMC = Trial(
    "nmc-lg-hg2",
    fitted="25degC_ocv_c20 40degC_hppc 25degC_hppc 10degC_hppc 0degC_hppc 25degC_mixed1 0degC_udds",
    judged="0degC_us06 10degC_hwfet 10degC_udds 10degC_us06 25degC_udds 25degC_us06 40degC_hwfet"
    " 40degC_us06",
    capacity=2.778,
)
LFP = Trial(
    "lfp-a123-uccs",
    fitted="25degC_ocv_c30_discharge 25degC_ocv_c30_charge 5degC_udds 45degC_udds",
    judged="25degC_udds",
    capacity=2.07,
)
OTHER_CELLS = [
    Trial("lfp-eve-280", "25degC_ocv_c20 25degC_pulse_15min", "25degC_hwfet", 276.8, 0),
    Trial("lfp-a123-calce", "25degC_ocv_c22 25degC_dst", "25degC_fuds", 1.064, 4344),
    Trial(
        "ageing-nmc-lg-m50t",
        "23degC_ocv_c20 23degC_hppc_cycle000",
        "23degC_hppc_cycle075",
        4.7735,
        14500,
    ),
]


def starting_afresh(samples: Samples, rows) -> Samples:
    """These rows, as an estimator that is switched on at the first of them gets them."""
    chosen = part(samples, rows)
    chosen.interval[0] = 0
    return chosen


def samples_and_true_soc(trial, name, cell):
    """What the estimator is given of a run, and what it should find."""
    data = recording(f"{trial.folder}/{name}")
    samples = samples_of(data, cell)
    if trial.summed_from is None:
        return samples, 1 + data.net_charge / trial.capacity
    samples = starting_afresh(samples, (data.time >= trial.summed_from) & ~data.after_gap)
    charge = np.cumsum(samples.current * samples.interval) / 3600
    return samples, 1 + charge / trial.capacity


def score_under(handicap, cell, capacity, samples, true_soc):
    first = 0
    if handicap.switched_on_at is not None:
        first = np.flatnonzero(true_soc <= handicap.switched_on_at)[0]
    given = starting_afresh(samples, slice(first, None))
    misread = given.current * handicap.current_gain + handicap.current_offset * capacity
    columns = estimate("auto", cell, given._replace(current=misread), soc=handicap.first_guess)

    judged = np.cumsum(given.interval) >= handicap.unjudged_seconds
    errors = (columns["SOC / 1"] - true_soc[first:])[judged]
    stds = columns["SOC Std / 1"][judged]
    return Score(rms(errors), np.mean(np.abs(errors) <= 3 * stds), stds.mean())


def voltage_error(cell, samples, true_soc):
    """Of the model alone: counting from full, with no correction from the voltage."""
    predicted = estimate("coulomb", cell, samples, soc=1.0)["Predicted Voltage / V"]
    errors = predicted - samples.voltage[:, 0]
    return rms(errors[true_soc > LOWEST_SOC_FOR_VOLTAGE])


def judge(trial):
    """Fits the cell, and gives the scores of each run that is judged."""
    cell = identified(*(f"{trial.folder}/{name}" for name in trial.fitted.split()))
    runs = []
    for name in trial.judged.split():
        samples, true_soc = samples_and_true_soc(trial, name, cell)
        scores = [score_under(each, cell, trial.capacity, samples, true_soc) for each in HANDICAPS]
        runs.append(RunScores(scores, voltage_error(cell, samples, true_soc)))
    return runs


def main_table(nickel_runs, lfp_run):
    rows = []
    for index, handicap in enumerate(HANDICAPS):
        percents = [100 * run.scores[index].rms_error for run in nickel_runs]
        lfp = 100 * lfp_run.scores[index].rms_error
        rows.append((handicap.title, f"{median(percents):.2f} / {max(percents):.2f}", f"{lfp:.2f}"))
    millivolts = [1000 * run.voltage_error for run in nickel_runs]
    rows.append(
        (
            "The model's open-loop voltage above 10 % SOC, in mV",
            f"{median(millivolts):.1f} / {max(millivolts):.1f}",
            f"{1000 * lfp_run.voltage_error:.1f}",
        )
    )
    header = ("SOC RMSE in %, median / worst", f"NCA and NMC: {len(nickel_runs)} runs", "LFP")
    return table(header, rows)


def stated_uncertainty(runs):
    scores = [score for run in runs for score in run.scores]
    within = mean(score.within_three_std for score in scores)
    std = mean(score.mean_std for score in scores)
    return f"{within:.2%} of errors are within three standard deviations, which average {std:.2%}."


def other_cells_table():
    rows = []
    for trial in OTHER_CELLS:
        (run,) = judge(trial)
        percents = [f"{100 * score.rms_error:.2f}" for score in run.scores]
        within = mean(score.within_three_std for score in run.scores)
        rows.append((trial.folder, *percents, f"{1000 * run.voltage_error:.1f}", f"{within:.0%}"))
    header = ("Cell", "Told 80 %", "Poor meter", "Under load", "Voltage / mV", "Within 3 sigma")
    return table(header, rows)


def main():
    measured_data.require()
    nickel_runs = judge(NCA) + judge(NMC)
    (lfp_run,) = judge(LFP)
    print(main_table(nickel_runs, lfp_run), end="\n\n")
    print(stated_uncertainty([*nickel_runs, lfp_run]), end="\n\n", flush=True)
    print(other_cells_table())


if __name__ == "__main__":
    main()
