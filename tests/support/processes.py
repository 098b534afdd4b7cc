"""The command line, as real processes."""

import json
import shlex
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

COMMAND = [sys.executable, "-m", "bench"]


def cellbench(arguments, expect=0):
    done = subprocess.run([*COMMAND, *shlex.split(arguments)], capture_output=True, text=True)
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == expect, done.stderr + done.stdout
    return done


def cellbench_json(arguments, expect=0):
    return json.loads(cellbench(f"{arguments} --json", expect).stdout)


@contextmanager
def started(arguments, name="process"):
    """Its output goes to NAME.out and NAME.err."""
    with Path(f"{name}.out").open("w") as out, Path(f"{name}.err").open("w") as err:
        process = subprocess.Popen([*COMMAND, *shlex.split(arguments)], stdout=out, stderr=err)
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(30)
        finally:
            process.kill()


@contextmanager
def served(bench, options="--cell example"):
    """Simulators on loopback, described by served.yaml."""
    with started(f"sim {bench} --out served.yaml {options}", "sim") as process:
        wait_until(lambda: Path("served.yaml").exists() or process.poll() is not None)
        assert process.poll() is None, Path("sim.err").read_text()
        yield process


def wait_until(condition, patience=120, every=0.05):
    deadline = time.monotonic() + patience
    while not (result := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(every)
    return result
