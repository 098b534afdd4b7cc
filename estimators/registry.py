"""Finds and builds estimators by name: ours, those of installed packages, and `module:Class`."""

import logging
from dataclasses import replace
from importlib.metadata import EntryPoint, entry_points

from estimators.interface import Estimator, Start
from profiles.cell.file import Cell
from profiles.errors import InputError, quoted, suggest

ENTRY_POINT_GROUP = "cellbench.estimators"
# By name, so that a run imports only the methods that it uses.
BUILT_IN = {
    "auto": "estimators.auto.estimator:Auto",
    "coulomb": "estimators.methods.ekf:Coulomb",
    "ekf": "estimators.methods.ekf:Ekf",
    "ukf": "estimators.methods.ukf:Ukf",
    "aekf": "estimators.methods.taborelli:Aekf",
    "aekf-q": "estimators.methods.taborelli:AekfQ",
    "joint-ls": "estimators.methods.taborelli_joint:JointLs",
    "param-ekf": "estimators.methods.taborelli_parameters:ParamEkf",
    "dual-rls": "estimators.methods.klintberg:DualRls",
    "dekf": "estimators.methods.shrivastava:Dekf",
    "dffaekf": "estimators.methods.shrivastava:Dffaekf",
    "unified": "estimators.methods.shrivastava_unified:Unified",
    "qst-ekf": "estimators.methods.paschero:QstEkf",
    "round-robin": "estimators.methods.paschero:RoundRobin",
    "npf": "estimators.methods.hua:Npf",
    "dnpf": "estimators.methods.hua:Dnpf",
    "weakest-cell": "estimators.methods.hua_pack:WeakestCell",
}

_logger = logging.getLogger(__name__)


def is_built_in(name: str) -> bool:
    return name.lower() in BUILT_IN


def create_estimator(
    name: str, cell: Cell, start: Start, kind: type[Estimator] | None = None
) -> Estimator:
    """Builds an estimator. For a cell with no model, `auto` is `coulomb`.

    Args:
        name: A built-in or installed name, or `module:Class`.
        cell: The cell or pack. Its tuning applies wherever `start` has none.
        start: The first guesses and the tuning.
        kind: The class, if it is at hand, which saves looking up `name`.

    Raises:
        InputError: The estimator cannot be found or built.
    """
    key = name.lower()
    if cell.model is None and key in BUILT_IN:
        if key not in ("auto", "coulomb"):
            raise InputError(
                f"the estimator '{key}' needs a model, and the cell {quoted(cell.name)} has none."
                " Fit one with 'cellbench identify', or use 'coulomb'."
            )
        _logger.debug("The cell %s has no model, so %s only counts charge", cell.name, name)
        key = "coulomb"
        start = replace(start, tuning={})
    if kind is None:
        kind = load_class(name, BUILT_IN.get(key))
    tuning = {**cell.tuning.get(key, {}), **start.tuning}
    try:
        estimator = kind(cell, replace(start, tuning=tuning))
    except InputError as error:
        raise InputError(f"the estimator {quoted(name)}: {error}") from None
    except Exception as error:
        raise InputError(
            f"the estimator {quoted(name)} cannot start ({error!r}). Fix it."
        ) from None
    columns = tuple(getattr(estimator, "columns", ()))
    if columns[:1] != ("SOC / 1",):
        raise InputError(f"the estimator {quoted(name)} needs 'columns' that start with 'SOC / 1'.")
    return estimator


def load_class(name: str, target: str | None = None) -> type[Estimator]:
    """Imports an estimator's class.

    Args:
        name: An installed name, or `module:Class`.
        target: The `module:Class` that `name` stands for, if that is known.

    Raises:
        InputError: There is no such class, or it is not an estimator.
    """
    if target is None:
        target = name if ":" in name else _installed_target(name)
    _logger.debug("Importing the estimator %s from %s", name, target)
    try:
        kind = EntryPoint(name, target, ENTRY_POINT_GROUP).load()
    except Exception as error:
        problem = f"cannot be imported ({error!r}). Install its package, or set PYTHONPATH."
        raise InputError(f"the estimator {quoted(name)} {problem}") from None
    if not (isinstance(kind, type) and issubclass(kind, Estimator)):
        raise InputError(
            f"{quoted(name)} is not an estimator. Derive it from estimators.Estimator."
        )
    return kind


def _installed_target(name: str) -> str:
    """The `module:Class` that an installed package offers under this name."""
    installed = {each.name: each.value for each in entry_points(group=ENTRY_POINT_GROUP)}
    if name not in installed:
        fix = suggest(name, [*BUILT_IN, *installed])
        raise InputError(f"there is no estimator {quoted(name)}. {fix}")
    return installed[name]
