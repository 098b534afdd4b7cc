"""Keeping the computer awake, with stand-ins for each system's own means."""

import os
import sys
from pathlib import Path

import pytest

from bench.system.awake import SleepInhibitor
from tests.support import write
from tests.support.processes import cellbench, served, started, wait_until

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform == "win32", reason="the stand-ins are shell scripts"),
]

# As the manuals have it: options first, and the lock lasts as long as the command after them.
HOLDS = """#!/bin/sh
echo "$@" > held
while [ "${1#-}" != "$1" ]; do shift; done
"$@"
mv held released
"""
REFUSES = "#!/bin/sh\necho 'Failed to inhibit: Access denied' >&2\nexit 1\n"
RUN = "run steps.txt --cell example --bench bench.yaml"


@pytest.fixture
def install(monkeypatch):
    def install(script):
        for name in ("systemd-inhibit", "caffeinate"):
            Path(write(name, script)).chmod(0o755)

    monkeypatch.setenv("PATH", str(Path.cwd()), prepend=os.pathsep)
    return install


def describe_the_simulators_as_real():
    write("bench.yaml", Path("served.yaml").read_text().replace("simulated: true", ""))


@pytest.mark.parametrize(("system", "option"), [("linux", "--what=sleep"), ("darwin", "-i")])
def test_the_lock_lasts_as_long_as_the_run(install, system, option):
    install(HOLDS)
    inhibitor = SleepInhibitor(system)
    with inhibitor.held():
        assert option in Path("held").read_text().split()
        assert not inhibitor.problem
    wait_until(Path("released").exists)


def test_a_missing_program_is_a_problem_and_no_error(monkeypatch):
    monkeypatch.setenv("PATH", str(Path.cwd()))
    inhibitor = SleepInhibitor("linux")
    with inhibitor.held():
        assert "systemd-inhibit cannot be started" in inhibitor.problem


@pytest.mark.parametrize("agrees", [True, False])
def test_windows_is_asked_and_released(monkeypatch, agrees):
    asked = []

    def set_execution_state(flags):
        asked.append(flags)
        return agrees

    monkeypatch.setattr("bench.system.platform.set_execution_state", set_execution_state)
    inhibitor = SleepInhibitor("win32")
    with inhibitor.held():
        assert bool(inhibitor.problem) != agrees
    assert asked == [0x80000001, 0x80000000]


def test_the_lock_of_a_bench_that_is_up_ends_with_its_killed_controller(install):
    install(HOLDS)
    with served("sim"):
        describe_the_simulators_as_real()
        with started("up --bench bench.yaml") as controller:
            wait_until(Path("held").exists)
            controller.kill()
            wait_until(Path("released").exists)


def test_a_refusal_is_warned_of_unless_the_bench_is_simulated(install):
    install(REFUSES)
    write("steps.txt", "Rest for 1 second")
    with served("sim"):
        assert "awake" not in cellbench(RUN.replace("bench.yaml", "served.yaml")).stderr
        describe_the_simulators_as_real()
        done = cellbench(f"{RUN} --db real.db --json")
    assert "WARNING: This computer cannot be kept awake" in done.stderr
    assert done.stdout.count("Access denied") == 1
