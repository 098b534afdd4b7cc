"""Long files in and out."""

import timeit
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from db.files.reading import read_data_file
from tests.benchmarks.timing import measured, show


def write_a_recording(rows):
    time = np.arange(rows) * 1.0
    path = Path(f"{rows}.csv")
    current = np.random.default_rng(0).normal(np.where(time // 3600 % 2, 1.0, -1.0), 1e-3)
    columns = {"Test Time / s": time, "Current / A": current, "Voltage / V": 3.7 + 0.05 * current}
    columns |= {"Step Count / 1": time // 3600, "Surface Temperature / degC": 25 + current}
    pl.DataFrame(columns).write_csv(path, float_precision=5)
    return path


def seconds_to(read, path):
    return min(timeit.repeat(partial(read, path), number=1, repeat=2))


def main():
    for rows in (1_000_000, 10_000_000):
        path = write_a_recording(rows)
        ours = seconds_to(read_data_file, path)
        theirs = seconds_to(pl.read_csv, path)
        figure = f"{ours:.2f} s, {ours / theirs:.1f} times polars alone"
        show(f"Read {rows:,} rows", figure, "3 times", ours <= 3 * theirs)
        for command in (f"import {path}", "export last --out out.csv"):
            seconds, megabytes = measured(command)
            figure = f"{seconds:.0f} s, {megabytes:.0f} MB"
            show(f"{command.split()[0]} {rows:,} rows", figure, "1000 MB", megabytes < 1000)
