"""How the tests find the measured data, tried in a checkout that holds one test."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import REPOSITORY, write

pytestmark = pytest.mark.slow

CHECKOUT = Path("checkout")
TEST = """
def test_it(shared):
    assert (shared / "data/cells/a.csv").is_file()
"""


@pytest.fixture(autouse=True)
def checkout(in_scratch_folder):
    shutil.copytree(REPOSITORY / "tests/support", CHECKOUT / "tests/support")
    for name in ("pyproject.toml", "tests/__init__.py", "tests/conftest.py"):
        shutil.copy(REPOSITORY / name, CHECKOUT / name)
    write(CHECKOUT / "tests/test_it.py", TEST)


def add_data(folder, parts=("cells", "drive-cycles", "exports")):
    for part in parts:
        Path(folder, "data", part).mkdir(parents=True)
        write(Path(folder, "data", part, "a.csv"), "")


def run_in_ci(setting=""):
    """Gives pytest's exit status and its output."""
    variables = {"CI": "true", "CELLBENCH_DATA": setting, "PYTHONPATH": ""}
    done = subprocess.run(
        [sys.executable, "-m", "pytest"],
        cwd=CHECKOUT,
        env=os.environ | variables,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    return done.returncode, done.stdout


def test_without_the_data_a_test_skips_and_says_why():
    status, output = run_in_ci()
    assert status == 0
    assert "1 skipped" in output
    assert "Name its folder in CELLBENCH_DATA" in output


@pytest.mark.parametrize(("folder", "setting"), [("shared", ""), ("elsewhere", "../elsewhere")])
def test_with_the_data_it_runs(folder, setting):
    add_data(folder)
    assert "1 passed" in run_in_ci(setting)[1]


def test_with_part_of_the_data_it_fails():
    add_data("shared", parts=("cells", "drive-cycles"))
    status, output = run_in_ci()
    assert status == pytest.ExitCode.TESTS_FAILED
    assert "lacks the files of" in output


@pytest.mark.parametrize(
    ("setting", "problem"), [("../nowhere", "is not a folder"), ("tests", "has no data/cells")]
)
def test_a_wrong_setting_is_an_error_even_with_data_beside_the_checkout(setting, problem):
    add_data("shared")
    status, output = run_in_ci(setting)
    assert status == pytest.ExitCode.USAGE_ERROR
    assert problem in output
