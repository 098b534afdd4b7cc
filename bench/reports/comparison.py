"""A run's estimators side by side, scored against the true SOC where there is one."""

from typing import NamedTuple

import numpy as np

from bench.reports.picking import Picker, spread
from db import labels
from db.log.records import Run
from estimators.scores import Scores, score

MOST_SAMPLES_SCORED = 50_000


class Standing(NamedTuple):
    name: str
    first_soc: float
    last_soc: float
    scores: Scores | None


def standings(run: Run, picker: Picker) -> list[Standing]:
    """Of the estimators that gave an SOC."""
    if not picker.count:
        return []
    has_truth = labels.TRUE_SOC in run.layout["readings"]
    numbers = spread(range(picker.count), MOST_SAMPLES_SCORED if has_truth else 1000)
    time = picker.plain(numbers).time
    truth = picker.readings(numbers, [labels.TRUE_SOC])[:, 0] if has_truth else time * np.nan
    found = []
    for index, each in enumerate(run.layout["estimators"]):
        soc = picker.soc(numbers, index)
        if np.isfinite(soc).any():
            scores = score(time, soc, truth) if np.isfinite(truth).any() else None
            found.append(Standing(each["name"], soc[0], soc[-1], scores))
    return found
