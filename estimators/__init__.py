"""The cell model, its identification, and the online estimators. Arrays in, arrays out."""

from estimators.interface import Estimator, Health, Samples, Start

__all__ = ["Estimator", "Health", "Samples", "Start"]
