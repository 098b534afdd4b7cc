"""Puts the other packages together: control, safety, the command line, and the Python API."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bench.api import Result, check, run

__version__ = "0.1.0"
__all__ = ["Result", "__version__", "check", "run"]


def __getattr__(name: str) -> Any:
    """The API loads on first use, so that the command line and the guard start quickly."""
    if name not in __all__:
        raise AttributeError(name)
    from bench import api

    return getattr(api, name)
