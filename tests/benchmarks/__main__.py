"""Measures the figures of docs/explanation/performance.md: python -m tests.benchmarks [PART...]"""

import contextlib
import importlib
import os
import platform
import sys
import tempfile

from tests.support import REPOSITORY

PARTS = ("estimators", "simulation", "commands", "rack", "page", "exchange", "central")

chosen = sys.argv[1:]
if not chosen:
    chosen = PARTS
unknown = set(chosen) - set(PARTS)
if unknown:
    sys.exit(f"There is no part {unknown.pop()}. Choose from: {', '.join(PARTS)}.")
os.environ["PYTHONPATH"] = str(REPOSITORY)
print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
for part in chosen:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        importlib.import_module(f"tests.benchmarks.{part}").main()
