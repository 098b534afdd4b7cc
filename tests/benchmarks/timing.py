"""The unit F, and how each figure is timed and shown."""

import math
import re
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter

from profiles.cell.file import parse_cell
from profiles.finding import find_cell
from tests.support.processes import COMMAND

TWO_RC = parse_cell(find_cell("klintberg"))


def least_time(call, repeats=5):
    """The least processor time of several calls, so that other programs count for little."""
    times = []
    for _ in range(repeats):
        began = time.process_time()
        call()
        times.append(time.process_time() - began)
    return min(times)


def unit_f(steps=1000, repeats=5):
    """Seconds for one predict-and-update of filterpy's EKF on the two-RC cell, at a fixed step."""
    model = TWO_RC.model
    socs = np.array(model.ocv.soc)
    volts = np.array(model.ocv.values[0])
    slopes = np.diff(volts) / np.diff(socs)
    r0 = model.r0.values[0][0]
    decays = [math.exp(-1 / pair.tau.values[0][0]) for pair in model.rc]
    gains = [
        pair.r.values[0][0] * (1 - decay) for pair, decay in zip(model.rc, decays, strict=True)
    ]
    ekf = ExtendedKalmanFilter(3, 1)
    ekf.x = np.array([0.6, 0, 0])
    ekf.P = np.diag([0.04, 0, 0])
    ekf.R = np.array([[1e-4]])
    ekf.F = np.diag([1, *decays])
    ekf.B = np.array([1 / 3600 / TWO_RC.capacity, *gains])
    ekf.Q = np.diag([1e-9, 1e-8, 1e-8])
    voltage = np.array([np.interp(0.6, socs, volts)])

    def jacobian(x):
        return np.array([[slopes[socs.searchsorted(x[0]) - 1], 1, 1]])

    def output(x, current):
        return np.array([np.interp(x[0], socs, volts) + x[1] + x[2] + r0 * current])

    def run():
        for _ in range(steps):
            ekf.predict(0.01)
            ekf.update(voltage, jacobian, output, hx_args=0.01)

    return least_time(run, repeats) / steps


def show(work, figure, target, met):
    """Prints one figure beside its target."""
    print(f"{work:<52} {figure:<44} {target:<14} {'met' if met else 'MISSED'}", flush=True)


def measured(arguments):
    """The seconds and the peak megabytes of one command."""
    began = time.perf_counter()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen([*COMMAND, *arguments.split()], **quiet)
    peak = 0
    # The kernel's own figure for a child includes what its parent held when it was started.
    while process.poll() is None:
        with suppress(OSError, TypeError):
            status = Path(f"/proc/{process.pid}/status").read_text()
            peak = int(re.search(r"VmHWM:\s*(\d+)", status)[1])
        time.sleep(0.005)
    assert process.returncode == 0, arguments
    return time.perf_counter() - began, peak / 1000
