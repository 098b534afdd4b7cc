"""The run log, its migrations, and other tools' data files."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from db.api import Recording, read_recording

__all__ = ["Recording", "read_recording"]


def __getattr__(name: str) -> Any:
    """Loads the API on first use, so that the command line and the guard start quickly."""
    if name not in __all__:
        raise AttributeError(f"module 'db' has no attribute {name!r}")
    from db import api

    return getattr(api, name)
