import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from profiles.errors import InputError, Place
from profiles.parsing.quantities import Kind, parse_quantity
from profiles.schedule.steps import Action, Signal
from profiles.schedule.wording.sentences import parse_step


def no_profiles(name):
    raise ValueError(f"no file {name}")


def step(text):
    return parse_step(text, Place("s.yaml", 7), no_profiles)


# Levels are PyBaMM's with the sign turned: there, discharge is positive.
@pytest.mark.parametrize(
    ("text", "action", "kind", "level", "duration"),
    [
        ("Discharge at C/3 for 2 hours or until 2.5 V", Action.CURRENT, Kind.C_RATE, -1 / 3, 7200),
        ("Charge at 200mA for 45 min", Action.CURRENT, Kind.CURRENT, 0.2, 2700),
        ("Hold at 4100 mV until C/50", Action.VOLTAGE, Kind.VOLTAGE, 4.1, 86400),
        ("Discharge at 400 mOhm for 1 sec", Action.RESISTANCE, Kind.RESISTANCE, -0.4, 1),
        ("Charge at 4 Ohm for 1 m", Action.RESISTANCE, Kind.RESISTANCE, 4, 60),
        ("Charge at 4.2 V for 1 hr", Action.VOLTAGE, Kind.VOLTAGE, 4.2, 3600),
        ("Hold at 1 A for 2 s", Action.CURRENT, Kind.CURRENT, -1, 2),
        ("Charge   at 1e-3 W  for 3 minutes", Action.POWER, Kind.POWER, 0.001, 180),
        ("Discharge at 0.5C until 3 V", Action.CURRENT, Kind.C_RATE, -0.5, 4 * 3600),
        ("Discharge at 500 mC for 1 h until 3 V", Action.CURRENT, Kind.C_RATE, -0.5, 3600),
        ("Discharge at 1 A until 3 V", Action.CURRENT, Kind.CURRENT, -1, 86400),
        ("discharge AT 0,5c FOR 1 h 30 min.", Action.CURRENT, Kind.C_RATE, -0.5, 5400),
        ("Set chamber to −10°C", Action.SET_CHAMBER, Kind.TEMPERATURE, -10, 12 * 3600),
    ],
)
def test_meaning(text, action, kind, level, duration):
    parsed = step(text)
    assert (parsed.action, parsed.level.kind) == (action, kind)
    assert (parsed.level.value, parsed.duration) == pytest.approx((level, duration))


@pytest.mark.parametrize(
    ("text", "signal", "side", "level"),
    [
        ("Discharge at 1 A until 2.5 V", Signal.VOLTAGE, "<", 2.5),
        ("Charge at 1 W until 4.2V", Signal.VOLTAGE, ">", 4.2),
        ("Rest until > 3.5 V", Signal.VOLTAGE, ">", 3.5),
        ("Hold at 4.1 V until 50 mA", Signal.CURRENT_MAGNITUDE, "<", 0.05),
        ("Hold at 3 V until < 0.1 A", Signal.CURRENT_MAGNITUDE, "<", 0.1),
        ("Discharge at 5 W until > 2 A", Signal.CURRENT, "<", -2),
        ("Hold at 4 V until > -0.1 A", Signal.CURRENT, "<", 0.1),
        ("Charge at C/2 until 80% SOC", Signal.SOC, ">", 0.8),
        ("Discharge at 1C until SOC < 20 %", Signal.SOC, "<", 0.2),
        ("Discharge at 1C until any cell 3 V", Signal.CELL_VOLTAGE, "<", 3),
        ("Discharge at 1C until 500 mAh", Signal.CHARGE, ">", 0.5),
    ],
)
def test_ends(text, signal, side, level):
    (end,) = step(text).ends
    assert (end.signal, end.side, end.level.value) == (signal, side, pytest.approx(level))


def test_period_and_an_ignored_end():
    rest = step("Rest for 1 hour or until 3.5 V (10 second period)")
    assert (rest.duration, rest.period, rest.ends) == (3600, 10, ())
    assert "ignored" in rest.warnings[0]


@pytest.mark.parametrize(
    ("text", "fix"),
    [
        ("Dischrage at 1C for 1 h", "Did you mean 'Discharge'"),
        ("Discharge at 1 for 1 h", "has no unit"),
        ("Rest for 10", "has no unit"),
        ("Charge at 1C", "never ends"),
        ("Charge at 1C until 4 V for 1 h", "'for' comes first"),
        ("Charge at 1,500 mA for 1 h", "1.500 or 1500"),
        ("Charge at C/0 for 1 h", "not finite"),
        ("Discharge at 1 MOhm for 1 h", "milliohms or megohms"),
        ("Discharge at 0 Ohm for 1 h", "short circuit"),
        ("Rest for -1 s", "too short"),
        ("Charge at 1C until 80 SOC", "0 to 100 %"),
        ("Rest for " + "1 s " * 500, "at most"),
    ],
)
def test_refusals_name_the_place_and_the_fix(text, fix):
    with pytest.raises(InputError, match=r"s\.yaml, line 7") as error:
        step(text)
    assert fix in str(error.value)


WORDS = "Charge Hold Rest Run Set chamber to at for or until < > "
WORDS += "1 -2 0 4,2 1e999 C C/ V mA h % SOC ( ) period"


@pytest.mark.slow
@given(st.lists(st.sampled_from(WORDS.split()) | st.text(max_size=3), max_size=10))
def test_any_text_is_a_step_that_ends_or_a_clear_error(words):
    with contextlib.suppress(InputError):
        assert 0 < step(" ".join(words)).duration < float("inf")


@given(st.floats(1e-6, 1e6), st.sampled_from([("A", 1), ("mA", 1e-3), ("µA", 1e-6), ("KA", 1e3)]))
def test_prefixes_scale(value, unit):
    assert parse_quantity(f"{value!r} {unit[0]}", Kind.CURRENT).value == value * unit[1]
