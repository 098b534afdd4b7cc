"""Steps that end on a named measurement, and finding that measurement on a channel."""

import time
from contextlib import suppress
from random import Random

import pytest

from profiles.errors import InputError, Place
from profiles.grammar.measurement_phrases import require_usable_name
from profiles.grammar.vocabulary import PHRASES
from profiles.measurements import Measurement, resolve
from profiles.schedule.blocks import Template, setting_value
from profiles.schedule.steps import Action, Signal
from profiles.schedule.variables import first_values
from profiles.schedule.wording.meaning import meaning_of
from tests.profiles.test_meaning import CELL, facts, step, to_the_digits

CHANNEL = (Measurement("pressure", "kPa"), Measurement("Tab_Temperature", "degC"))
STEPS = {
    "Charge at 1C": Action.CURRENT,
    "Discharge at 5 W": Action.POWER,
    "Discharge at 2 Ohm": Action.RESISTANCE,
    "Hold at 4.1 V": Action.VOLTAGE,
    "CC-CV charge at 1C to 4.2 V": Action.VOLTAGE,
    "Rest": Action.REST,
    "Rest for 1 h or": Action.REST,
    "Run us06": Action.PROFILE,
    "Discharge at 2C in 10 s pulses every 1 min": Action.PROFILE,
    "Discharge from C/10 to 2C for 10 min or": Action.CURRENT,
}


def measured(parsed):
    ends = [end for end in parsed.ends if end.signal is Signal.MEASUREMENT]
    return [(end.name, end.side, end.level.value, end.unit) for end in ends]


@pytest.mark.parametrize(
    ("text", "end"),
    [
        ("until pressure > 600 kPa", ("pressure", ">", 600, "kPa")),
        ("UNTIL Pressure>=6e2kPa.", ("Pressure", ">", 600, "kPa")),
        ("until pressure > 600", ("pressure", ">", 600, "")),
        ("until the pressure has risen to 0,6 MPa", ("pressure", ">", 0.6, "MPa")),
        ("until pressure is below -5 mbar (10 s period)", ("pressure", "<", -5, "mbar")),
        ("until pressure exceeds 600, log every 5 s", ("pressure", ">", 600, "")),
        ("until pressure exceeds 600 log every 5 s", ("pressure", ">", 600, "")),
        ("until tab_temperature ≥ 45 °C", ("tab_temperature", ">", 45, "°C")),
        ("until anode potential falls to 10 mV", ("anode potential", "<", 10, "mV")),
        ("until cell 2 swelling above 0.1 in", ("cell 2 swelling", ">", 0.1, "in")),
        ("until T1 > 40 degC", ("T1", ">", 40, "degC")),
        ("until flow < 2 mL/min", ("flow", "<", 2, "mL/min")),
        ("until 湿度 > 80 %", ("湿度", ">", 80, "%")),
        ("for 1 h, stop when pressure > 2 bar", ("pressure", ">", 2, "bar")),
        ("for 1 h unless pressure > 2 bar", ("pressure", ">", 2, "bar")),
    ],
)
def test_the_name_the_side_and_the_level_are_kept_as_typed(text, end):
    parsed = step(f"Charge at 1C {text}")
    assert measured(parsed) == [end]
    assert len(parsed.ends) == 1


@pytest.mark.parametrize("side", "<>")
def test_every_comparison_of_the_grammar_gives_its_side(side):
    for comparison in PHRASES["COMPARE", side].split(", "):
        parsed = step(f"Rest until pressure {comparison} 5 kPa")
        assert measured(parsed) == [("pressure", side, 5, "kPa")], comparison


@pytest.mark.parametrize("side", "<>")
@pytest.mark.parametrize("opening", STEPS)
def test_any_step_with_ends_may_end_on_either_side(opening, side):
    parsed = step(f"{opening} until anode {side} 50 mV")
    assert parsed.action is STEPS[opening]
    assert measured(parsed) == [("anode", side, 50, "mV")]
    assert not parsed.warnings


@pytest.mark.parametrize("end", ["the current falls to 50 mA", "pressure falls to 50 kPa"])
def test_a_cut_off_may_be_followed_by_until(end):
    (found,) = step(f"Hold at 4.2 V, cut off until {end}").ends
    assert found.side == "<"


def test_and_binds_more_tightly_than_or():
    parsed = step("Charge at 1C until 4.2 V or pressure > 600 and swelling > 5 um or 45 degC")
    assert [(end.signal.value, end.name, end.group) for end in parsed.ends] == [
        ("voltage", "", 0),
        ("measurement", "pressure", 1),
        ("measurement", "swelling", 1),
        ("temperature", "", 2),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Rest until pressure 600 kPa", "needs a side"),
        ("Rest until pressure reaches 600 kPa", "needs a side"),
        ("Rest until pressure > 1,500 kPa", "may mean 1.500 or 1500"),
        ("Rest until pressure > 1e999", "not finite"),
        ("Charge at 1C until anode > 1 000 mV", "not understood"),
        ("Charge at 1C until anode > 1/2 V", "not understood"),
        ("Charge at 1C until anode < 10 mV per cell", "missing|not understood"),
        ("Rest until anode > 0.1 V and < 0.2 V", "about 'anode' or about the cell"),
        ("Rest until pressure > 600 for 1 h", "'for' comes first"),
        ("Soak until pressure > 600", "no such 'until'"),
        ("Set chamber to 25 degC until humidity < 5 %", "no such 'until'"),
        ("Rest until voltage > 4", "has no unit"),
        ("Rest until dT > 5 K", "No end follows a change"),
        ("Rest until temperature > 100 F", "Give a temperature as in 25 degC"),
        ("Rest untill pressure > 5", "Did you mean 'until'"),
        ("Rest until pressure > 5 or 10 mins untill", "Did you mean 'until'"),
    ],
)
def test_what_is_unclear_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        step(text)


def filled(level, limit):
    values = first_values(CELL)
    values["limit"] = setting_value(limit, values)
    template = Template(f"Charge at 1C until x > {level}", Place("s.yaml"), None)
    return measured(template.filled(values))[0][2:]


@pytest.mark.parametrize(
    ("level", "limit", "found"),
    [
        ("{limit}", "600 kPa", (600, "kPa")),
        ("{limit}", "40 %", (40, "%")),
        ("{1.5 * limit} kPa", "400", (600, "kPa")),
        ("{1.5 * limit}", "400", (600, "")),
        ("{limit / 2}", "20 mV", (0.01, "V")),
    ],
)
def test_the_level_may_be_worked_out(level, limit, found):
    assert filled(level, limit) == found


def test_a_percentage_that_is_worked_out_needs_its_unit():
    with pytest.raises(InputError, match=r"makes 45 % the plain number 0\.45"):
        filled("{limit + 5 %}", "40 %")
    with pytest.raises(InputError, match=r"makes 45 % the plain number 0\.45"):
        filled("{limit + 5 %} %", "40 %")
    assert filled("{limit + 5} %", "40") == (45, "%")


def test_a_name_is_matched_without_case_underscores_and_spaces():
    assert resolve("tab  TEMPERATURE", 45, "", CHANNEL) == (CHANNEL[1], 45)


@pytest.mark.parametrize(
    ("value", "unit", "wanted", "level"),
    [
        (600, "kPa", "MPa", 0.6),
        (600, "kPa", "Pa", 600_000),
        (600, "KPA", "bar", 6),
        (5, "mPa", "MPa", 5e-9),
        (1013, "mbar", "hPa", 1013),
        (1, "psi", "Pa", pytest.approx(6894.757)),
        (50, "µm", "mm", 0.05),
        (50, "um", "μm", 50),
        (10, "mv", "V", 0.01),
        (45, "°C", "degC", 45),
        (45, "C", "degC", 45),
        (2, "kN", "N", 2000),
        (2, "L/min", "mL/min", 2000),
        (3, "%RH", "%RH", 3),
        (3, "m/s2", "m/s²", 3),
    ],
)
def test_a_level_is_given_in_the_inputs_unit(value, unit, wanted, level):
    assert resolve("x", value, unit, [Measurement("x", wanted)])[1] == level


@pytest.mark.parametrize(
    ("unit", "wanted"),
    [
        *(("V", "kPa"), ("mpa", "MPa"), ("MPA", "Pa"), ("Nm", "um"), ("pA", "kPa"), ("K", "degC")),
        *(("min", "in"), ("ppm", "pm"), ("%", "1"), ("mS", "ms"), ("L/h", "L/min"), ("Mv", "V")),
    ],
)
def test_any_other_unit_is_refused(unit, wanted):
    with pytest.raises(ValueError, match=f"'x' is measured in {wanted}, and '{unit}' does not"):
        resolve("x", 1, unit, [Measurement("x", wanted)])


@pytest.mark.parametrize(
    ("name", "channel", "message"),
    [
        ("voltge", (), "Did you mean 'voltage'"),
        ("cell temprature", CHANNEL, "Did you mean 'cell temperature'"),
        ("presure", CHANNEL, "Did you mean 'pressure'"),
        ("humidity", CHANNEL, r"'humidity'\. Its inputs are: pressure, Tab_Temperature\."),
        ("pressure", (), r"bench file, as in 'inputs: \{pressure: \{input: daq/105\}\}'"),
    ],
)
def test_an_unknown_name_is_refused_with_the_fix(name, channel, message):
    (end,) = step(f"Rest until {name} > 4 V").ends
    with pytest.raises(ValueError, match=message):
        resolve(end.name, end.level.value, end.unit, channel)


def random_name(chance):
    """A name made to be hard: most of its words are the grammar's own. It may be unusable."""
    words = sorted({word for phrases in PHRASES.values() for word in phrases.split()})
    words = [word.strip(",") for word in words]
    parts = chance.sample(words, chance.randint(0, 2))
    parts.insert(chance.randint(0, 2), chance.choice(["pressure", "Dehnung", "2", "5V", "温度"]))
    return chance.choice(" _-").join(parts)


@pytest.mark.slow
def test_every_usable_name_is_read_in_any_step_and_prints_back():
    chance = Random(0)
    tried = 0
    for _ in range(500):
        name = random_name(chance)
        try:
            require_usable_name(name)
        except ValueError:
            continue
        tried += 1
        side = chance.choice("<>")
        comparison = chance.choice(PHRASES["COMPARE", side].split(", "))
        value = float(f"{chance.uniform(-1, 1):.9f}e{chance.randint(-8, 8)}")
        unit = chance.choice(["", "kPa", "V", "mA", "degC", "%", "h", "in", "mL/min"])
        ends = [f"{name} {comparison} {value} {unit}", "the temperature > 45 degC"]
        chance.shuffle(ends)
        joint = chance.choice([" or ", " and ", " or until "])
        text = f"{chance.choice(list(STEPS))} until {joint.join(ends)}"
        parsed = step(text)
        assert measured(parsed) == [(name, side, value, unit)], text
        assert len(parsed.ends) == 2, text
        printed = meaning_of(parsed, CELL)
        assert measured(step(printed)) == measured(parsed), printed
        assert facts(printed) == to_the_digits(facts(text)), printed
    assert tried > 150


@pytest.mark.parametrize("piece", ["x > 1 or ", "is ", "or is ", ",", "x, ", "1"])
def test_the_longest_text_is_answered_at_once(piece):
    began = time.process_time()
    with suppress(InputError):
        step(("Rest until x > 1 or " + piece * 500)[:500])
    assert time.process_time() - began < 1
