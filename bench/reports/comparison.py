"""A run's estimators side by side, scored against the true SOC where there is one."""

from typing import NamedTuple

import numpy as np

from bench.reports.picking import Picker, spread
from db import labels
from db.log.records import Run
from estimators.scores import Scores, score

MOST_SAMPLES_SCORED = 50_000
_SAMPLES_WITHOUT_TRUTH = 1000  # enough to tell whether an estimator gave an SOC at all


class EstimatorRow(NamedTuple):
    """One estimator's row in the report's table. It has no scores if the run has no true SOC."""

    name: str
    first_soc: float
    last_soc: float
    scores: Scores | None


def estimator_rows(run: Run, picker: Picker) -> list[EstimatorRow]:
    """Gives a row for each estimator that gave an SOC."""
    if not picker.count:
        return []
    if labels.TRUE_SOC in run.layout["readings"]:
        numbers = spread(range(picker.count), MOST_SAMPLES_SCORED)
        truth = picker.readings(numbers, [labels.TRUE_SOC])[:, 0]
    else:
        numbers = spread(range(picker.count), _SAMPLES_WITHOUT_TRUTH)
        truth = np.full(len(numbers), np.nan)
    time = picker.samples(numbers).time
    rows = []
    for index, estimator in enumerate(run.layout["estimators"]):
        soc = picker.soc(numbers, index)
        if np.isfinite(soc).any():
            scores = score(time, soc, truth) if np.isfinite(truth).any() else None
            rows.append(EstimatorRow(estimator["name"], soc[0], soc[-1], scores))
    return rows
