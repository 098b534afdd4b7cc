"""Estimators by name."""

from estimators.auto.estimator import Auto
from estimators.ekf import Coulomb, Ekf
from estimators.interface import Estimator, Start
from profiles.cell import Cell
from profiles.errors import InputError, quoted, suggest

_ESTIMATORS: dict[str, type[Estimator]] = {"auto": Auto, "coulomb": Coulomb, "ekf": Ekf}


def create_estimator(name: str, cell: Cell, start: Start) -> Estimator:
    key = name.lower()
    if key not in _ESTIMATORS:
        raise InputError(f"there is no estimator {quoted(name)}. {suggest(name, _ESTIMATORS)}")
    if cell.model is None:
        if key not in ("auto", "coulomb"):
            raise InputError(
                f"the estimator '{key}' needs a model, and the cell {quoted(cell.name)} has none."
                " Add one to the cell file, or use 'coulomb'."
            )
        return Coulomb(cell, start)
    return _ESTIMATORS[key](cell, start)
