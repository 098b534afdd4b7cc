"""The cell model, its identification, and the online estimators. Arrays in, arrays out."""

from estimators.estimating import estimate
from estimators.interface import Estimator, Health, Samples, Start
from estimators.recordings import RecordedData

__all__ = ["Estimator", "Health", "RecordedData", "Samples", "Start", "estimate"]
