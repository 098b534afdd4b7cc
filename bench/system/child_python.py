"""How one of our own modules is run in a child process."""

import sys
from pathlib import Path
from typing import Any

_FOLDER_OF_THE_PACKAGES = Path(__file__).parents[2]


def module_options(module: str, *arguments: str) -> dict[str, Any]:
    """Gives the `args` and `cwd` with which `subprocess` runs a module in this same Python.

    `python -m` looks in the working folder first. The child starts in the folder that holds our
    packages, so that a user's own bench.py cannot be taken for ours.

    Args:
        module: The module's full name, such as "bench.safety.guard".
        arguments: What follows it on the command line.
    """
    return {"args": [sys.executable, "-m", module, *arguments], "cwd": _FOLDER_OF_THE_PACKAGES}
