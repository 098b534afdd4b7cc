"""Fills numba's cache from another process, for a controller that has outputs on."""

import subprocess
import sys
from contextlib import suppress

from bench.estimation.host import Estimation
from bench.job.definition import Options
from bench.system import platform
from bench.system.child_python import module_options
from estimators.registry import BUILT_IN
from profiles.cell.file import parse_cell
from profiles.finding import find_cell

_PATIENCE = 600  # s


def compile_elsewhere(estimators: set[str]) -> None:
    """Compiles the built-in ones among these, and waits for that."""
    if names := sorted({name.lower() for name in estimators} & set(BUILT_IN)):
        with suppress(OSError, subprocess.TimeoutExpired):
            subprocess.run(
                **module_options("bench.runtime.compiling", *names),
                capture_output=True,
                timeout=_PATIENCE,
            )


if __name__ == "__main__":
    platform.give_way()
    Estimation(Options(tuple(sys.argv[1:])), parse_cell(find_cell("example")), {})
