"""Compiled code is cached, and is ready before anything is switched on."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import REPOSITORY, write

pytestmark = pytest.mark.slow

RUN = """
from numba.core.dispatcher import Dispatcher
from estimators.registry import BUILT_IN
from tests.support.runs import simulate

compile_or_load, late = Dispatcher.compile, []

def from_now_on(controller, laboratory):
    def noted(function, signature):
        late.append(function.py_func.__name__)
        return compile_or_load(function, signature)

    Dispatcher.compile = noted

steps = ["Set chamber to 26 degC", "Discharge at 1C for 1 minute", "Charge at 20 W for 1 minute"]
print(simulate(*steps, cell="klintberg-6s", estimators=BUILT_IN, before=from_now_on).outcome, late)
"""
KERNEL = """
from estimators.compiled import compiled

@compiled
def double(x):
    return 2 * x

print(double(21), len(double.stats.cache_hits))
"""
# A kernel, the part that it calls, and a constant that the part takes from a third file.
CALLER = """
from estimators.compiled import compiled
from kernels import part

@compiled
def run(x):
    return part.scaled(x)
"""
PART = """
from estimators.compiled import inlined
from kernels.constants import FACTOR

@inlined
def scaled(x):
    return FACTOR * x
"""
CALL = "from kernels.caller import run; print(run(21), len(run.stats.cache_hits))"


def python(*arguments, **variables):
    environment = os.environ | {"PYTHONPATH": str(REPOSITORY), "NUMBA_CACHE_DIR": ""} | variables
    done = subprocess.run([sys.executable, *arguments], env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout.decode().strip()


@pytest.mark.timeout(600)
def test_nothing_is_compiled_or_loaded_once_a_run_has_begun():
    assert python("-c", RUN) == "completed []"


@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache is elsewhere")
def test_an_install_that_cannot_be_written_uses_the_users_cache_or_none():
    kernel = write("kernel.py", KERNEL)
    blocked = write("__pycache__", "a file stops even root")
    cache = str(Path("cache").absolute())
    assert [python(kernel, XDG_CACHE_HOME=cache) for _ in range(2)] == ["42 0", "42 1"]
    assert python(kernel, XDG_CACHE_HOME=str(Path(blocked).absolute())) == "42 0"


@pytest.fixture
def kernels():
    Path("kernels").mkdir()
    write("kernels/__init__.py", "")
    write("kernels/caller.py", CALLER)
    write("kernels/part.py", PART)
    write("kernels/constants.py", "FACTOR = 2")


def test_a_kernel_is_compiled_again_when_a_file_that_goes_into_it_changes(kernels):
    assert python("-B", "-c", CALL) == "42 0"
    write("kernels/unrelated.py", "FACTOR = 5")
    assert python("-B", "-c", CALL) == "42 1"
    write("kernels/part.py", PART.replace("FACTOR * x", "FACTOR + x"))
    assert python("-B", "-c", CALL) == "23 0"
    write("kernels/constants.py", "FACTOR = 3")
    assert python("-B", "-c", CALL) == "24 0"
    assert sorted(file.suffix for file in Path("kernels/__pycache__").iterdir()) == [".nbc", ".nbi"]


def test_a_process_that_outlives_an_upgrade_does_not_cache_old_code_as_new(kernels):
    write("upgrade.py", "FACTOR = 3")
    upgrade = "import kernels.part, shutil; shutil.copy('upgrade.py', 'kernels/constants.py')"
    assert python("-B", "-c", f"{upgrade}; {CALL}") == "42 0"
    assert python("-B", "-c", CALL) == "63 0"
