"""Which way a load profile's current flows."""

import pytest

from profiles.errors import InputError, Place
from profiles.parsing.text import TextFile
from profiles.schedule.load_profile import parse_load_profile
from profiles.schedule.wording.sentences import parse_step

DRAINING = "0,2\n10,-1\n20,0\n"  # where discharge is positive


def run(text, more=""):
    profile = parse_load_profile(TextFile("p.csv", text))
    return parse_step(f"Run p.csv{more}", Place("s.txt"), lambda _: profile)


@pytest.mark.parametrize(
    "header",
    ["# A route,\n# time [s],current [A]", "#Time [s], Power [W]", '"# time [s]","current [A]"'],
)
def test_pybamms_layout_is_turned(header):
    step = run(f"{header}\n{DRAINING}", " until 3 V")
    assert list(step.profile.levels) == [-2, 1]
    assert step.ends[0].side == "<"
    assert "PyBaMM" in step.warnings[0]


@pytest.mark.parametrize("header", ["Time / s,Current / A", "Time [s],Power [W]", "time,demand"])
def test_another_that_charges_on_balance_is_warned_of(header):
    step = run(f"{header}\n{DRAINING}", " until 4 V")
    assert step.profile.levels[0] > 0
    assert "charges the cell on balance" in step.warnings[0]
    assert not run(f"{header}\n{DRAINING}", " scaled by -1").warnings


def test_a_neutral_profile_is_not():
    assert not run("Time / s,Current / A\n0,0.1\n3,-0.3\n4,0\n").warnings


def test_a_profile_is_not_turned_twice():
    with pytest.raises(InputError, match="turned already"):
        run(f"# time [s],current [A]\n{DRAINING}", " scaled by -1")


def test_pybamms_layout_with_our_sign_is_refused():
    with pytest.raises(InputError, match=r"line 1: .* sign is in doubt"):
        run("# time [s],current [A]\n0,-2\n10,1\n20,0\n")
