"""Measures the figures of docs/import.md: python -m tests.benchmarks.exchange"""

import contextlib
import os
import subprocess
import sys
import tempfile
import time

from tests.support.processes import COMMAND

MAKE = """
import numpy as np, polars as pl
time = np.arange({rows}) * 1.0
current = np.random.default_rng(0).normal(np.where(time // 3600 % 2, 1.0, -1.0), 1e-3)
columns = {{"Test Time / s": time, "Current / A": current, "Voltage / V": 3.7 + 0.05 * current}}
columns |= {{"Step Count / 1": time // 3600, "Surface Temperature / degC": 25 + current}}
pl.DataFrame(columns).write_csv("{rows}.csv", float_precision=5)
"""
READ = """
import pathlib, timeit, polars as pl
from db.files.reading import read_recording
path = pathlib.Path("{rows}.csv")
ours, theirs = (
    min(timeit.repeat(lambda: read(path), number=1, repeat=2))
    for read in (read_recording, pl.read_csv)
)
print(f"reading: {{ours:.2f}} s, {{ours / theirs:.1f}} times polars alone")
"""


def measure(arguments):
    began = time.perf_counter()
    process = subprocess.Popen([*COMMAND, *arguments.split()], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    print(f"{arguments}: {time.perf_counter() - began:.0f} s, {usage.ru_maxrss / 1000:.0f} MB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for rows in (1_000_000, 10_000_000):
            for script in (MAKE, READ):
                subprocess.run([sys.executable, "-c", script.format(rows=rows)], check=True)
            measure(f"import {rows}.csv")
            measure("export last --out out.csv")
