"""What people write or pick: schedules, cells, benches and load profiles."""

import importlib
from typing import TYPE_CHECKING, Any

from profiles.errors import InputError

if TYPE_CHECKING:
    from profiles.cell.file import Cell, Limits, Model, RcPair
    from profiles.cell.tables import Table
    from profiles.finding import load_cell

__all__ = ["Cell", "InputError", "Limits", "Model", "RcPair", "Table", "load_cell"]
_MODULES = {
    "Cell": "profiles.cell.file",
    "Limits": "profiles.cell.file",
    "Model": "profiles.cell.file",
    "RcPair": "profiles.cell.file",
    "Table": "profiles.cell.tables",
    "load_cell": "profiles.finding",
}


def __getattr__(name: str) -> Any:
    """Loads a public name on first use, so that the command line and the guard start quickly."""
    if name not in _MODULES:
        raise AttributeError(f"module 'profiles' has no attribute {name!r}")
    return getattr(importlib.import_module(_MODULES[name]), name)
