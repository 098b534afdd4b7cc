"""Steps as papers, data sheets and cyclers word them, and those that have no single meaning."""

import subprocess
import sys
import time
from contextlib import suppress
from random import Random

import pytest

from profiles.errors import InputError, Place
from profiles.grammar.vocabulary import PHRASES, SMALL_WORDS
from profiles.parsing.quantities import Kind
from profiles.schedule.blocks import Template
from profiles.schedule.expressions import value_of
from profiles.schedule.steps import Action, Signal
from profiles.schedule.wording.meaning import meaning_of
from profiles.schedule.wording.slips import cut_off_problems
from tests.profiles.test_meaning import CELL, facts, step, to_the_digits
from tests.support import REPOSITORY

# A plain step, and other ways to write it.
WORDINGS = {
    "Charge at 1 A until 4.2 V": [
        "Charge at 1 A to 4.2V",
        "Charge with 1 A up to 4.2 V",
        "Charge @ 1 A until V >= 4.2 V",
        "Charge 1 A 4.2 V",
        "Charge to 4.2 V at 1 A",
        "Charge (CC) at 1 A till 4.2 V",
        "Charge at 1 A constant current until 4.2 V is reached",
        "Charge at I = 1 A until U > 4.2 V",
        "Charge at a constant current of 1 A until the voltage reaches 4.2 V",
        "Constant-current charge at 1000 mA to an upper cut-off voltage of 4.2 V",
        "Charging at 1 A until it reaches 4.2 V",
        "Charge current 1 A, end voltage 4.2 V",
        "Charge at 1 A, stop when the voltage exceeds 4.2 V",
        "Charge at 1 A until 4.2 V or more",
        "CC_Chg 1 A, 4200 mV",
        "CHA 1 A U ≥ 4.2 V",
    ],
    "Discharge at C/5 until 2.5 V": [
        "The cell was discharged at 0.2C to 2.5 V",
        "Galvanostatically discharge the cell at C/5 down to 2.5 V",
        "0.2C discharge to 2.5 V",
        "Discharge 0.2C, 2.5 V cut-off",
        "Discharge at 0.2C with a 2.5 V cut-off voltage",
        "Discharge at 0.2 ItA to an end-of-discharge voltage of 2.5 V",
        "Discharge at It/5 until the cell voltage drops below 2.5 V",
        "Discharge at 1/5C until voltage <= 2.5 V",
        "Discharge at 0.2CA (cut-off: 2.5 V)",
        "Discharge at a C-rate of 0.2 until Ewe < 2.5 V",
        "Discharge at C/5 rate until the voltage is less than or equal to 2.5 V",
        "Discharge under constant current at C/5 to a final voltage of 2.5 V",
        "CC_DChg 0.2C, cutoff 2.5 V",
    ],
    "Discharge at 1C for 2 h or until 3 V": [
        "Discharge at 1C until 3 V or for 2 h",
        "Discharge at 1C to 3 V or for 2 h",
        "Discharge at 1C for 2 h or to 3 V",
        "Discharge at 1C for 2 h or 3 V, whichever comes first",
        "Discharge at 1C to 3 V, max 2 h",
        "Discharge at 1C until 3 V, time limit 2 h",
        "Discharge at 1C until 3 V (2 h max)",
        "Discharge at 1C until 3 V for at most 2 h",
        "Discharge at 1C for up to 2 h, cut off at 3 V",
        "Discharge at 1C with a cut-off of 3 V and a time limit of 2 h",
        "CC discharge at 1C to 3 V for 2 h",
        "Discharge 1C 02:00:00 3 V",
        "Discharge at 1C for 2 h unless Vcell < 3 V",
        "Discharge at 1C for 2 h or until the lower voltage limit of 3 V",
    ],
    "Charge at 1C to 4.2 V until C/20": [
        "Charge at 1C to 4.2 V until < C/20",
        "Charge at 1C to 4.2 V with a C/20 cut-off",
        "Charge at 1C to 4.2 V with a cutoff current of 0.05C",
        "Charge at 1C to 4.2 V cutoff C/20",
        "Charge at 1C until 4.2 V, cut-off C/20",
        "Charge at 1C to 4.2 V, taper to C/20",
        "Charge at 1C to 4.2 V then taper until C/20",
        "Charge at 1C to 4.2 V and hold until C/20",
        "Charge at 1C to 4.2 V, followed by a CV hold until the current falls below C/20",
        "Charge at 1C until 4.2 V, then hold at 4.2 V until I < C/20",
        "Charge at 1C until 4.2 V, then charge at constant voltage until C/20",
        "Charge at 1C until 4.2 V, then hold the voltage until the current tapers to C/20",
        "Charge at 1C CC then CV at 4.2 V until C/20",
        "Charge at 4.2 V, current limit 1C, until C/20",
        "Charge at constant current 1C and constant voltage 4.2 V until C/20",
        "CC charge at 1C to 4.2 V, CV to C/20",
        "CC/CV charge 1C/4.2V, 0.05C cut-off",
        "CCCV_Chg 1C 4.2 V 0.05C",
        "Standard charge: CC-CV,1C,4.2V,0.05C cut-off",
        "CCCV at 1C to 4.2 V, termination current C/20",
    ],
    "Charge at 1C to 4.2 V for 3 h": [
        "CC-CV charge 1C, 4.2 V, 3 h cut-off",
        "CV charge at 4.2 V limited to 1C for 3 h",
        "Charge at 1C until 4.2 V then hold, for 3 h in all",
    ],
    "Hold at 4.2 V until 50 mA": [
        "Hold at 4.2 V until <= 50 mA",
        "Hold at 4.2 V until below 50 mA",
        "Hold at 4.2 V until |I| < 50 mA",
        "Hold at 4.2 V until I > -50 mA",
        "Hold 4.2 V to 50 mA",
        "Hold the voltage at 4.2 V until the current has decayed to 50 mA",
        "Constant voltage 4.2 V, cutoff 50 mA",
        "Potentiostatic hold at 4.2 V until the current is at most 50 mA",
        "CV_Chg 4.2 V, stop current 50 mA",
    ],
    "Discharge at 2C for 10 s": [
        "Discharge 2C 10 s",
        "Discharge,2C,10s",
        "Discharge at a constant 2C for 10 s",
        "10 s discharge pulse at 2C",
        "Discharge at 2C, t = 10 s",
        "Discharge for 10 s at 2C",
        "Discharge at 2C for ten seconds",
    ],
    "Discharge at 1C until 0.5 Ah": [
        "Discharge at 1C for 500 mAh",
        "Discharge 500 mAh at 1C",
        "Discharge at 1C by 0.5 Ah",
        "Discharge at 1C until Q ≥ 0.5 Ah",
        "Discharge at 1C until 0.5 Ah has been discharged",
        "Discharge at 1C until the discharged capacity reaches 0.5 Ah",
    ],
    "Discharge at 1C until 20% SOC": [
        "Discharge at 1C to 80% DOD",
        "Discharge at 1C down to 80 % depth of discharge",
        "Discharge at 1C until DoD > 80%",
        "Discharge at 1C until the state of charge drops to 20 percent",
    ],
    "Discharge at 1C until 3 V or 45 degC": [
        "Discharge at 1C until 3 V or T > 45 C",
        "Discharge at 1C to 3 V or 45 °C",
        "Discharge at 1C to 3 V, max temperature 45 °C",
    ],
    "Discharge at 1C until any cell 3 V": [
        "Discharge at 1C to 3 V/cell",
        "Discharge at 1C until any cell voltage falls below 3 V",
    ],
    "Discharge at 5 W until 3 V": [
        "CP discharge 5 W to 3 V",
        "Discharge at a constant power of 5 W to 3 V",
    ],
    "Discharge at 4 Ohm until 3 V": [
        "CR discharge at 4 Ω to 3 V",
        "Discharge through a 4 ohm load until 3 V",
    ],
    "Discharge at 5 W until the current rises to 2 A": [
        "Discharge at 5 W until I reaches 2 A",
    ],
    "Charge at 1C until -dV 5 mV": [
        "Charge at 1C until −ΔV = 5 mV",
        "Charge at 1C until dV < -5 mV",
        "Charge at 1C, -dV > 5 mV",
        "Charge at 1C until 5 mV -dV",
        "Charge at 1C until the voltage drops by 5 mV",
        "Charge at 1C until a negative delta V of 5 mV",
    ],
    "Rest for 90 min": [
        "Rest 90 min",
        "90-min rest",
        "Rest 1h30min",
        "Rest for 1 hour and 30 minutes",
        "Rest for 01:30:00",
        "Rest for 3/2 h",
        "Rest for a period of 1.5 h",
        "Allow the cell to rest for 90 min",
        "Wait 90 min",
        "Pause for 90 min",
        "PAU 90 mn",
        "OCV for 90 min",
        "Rest at open circuit for 90 min",
    ],
    "Rest until < 30 degC": [
        "Wait until the temperature drops below 30 °C",
        "Rest until the cell cools to 30 °C",
    ],
    "Rest for 1 h (10 s period)": [
        "Rest 1 h (period 10 s)",
        "Rest 1 h, log every 10 s",
    ],
    "Set chamber to -10 degC": [
        "Set temperature to -10 °C",
        "Set the chamber temperature to -10 C",
        "Set T = -10 °C",
        "Chamber -10 degC",
    ],
    "Run us06 at 2C peak until 3 V": [
        "Run us06 to 3 V at 2C peak",
        "Run us06 at a peak of 2C, cut-off 3 V",
    ],
}
REFUSALS = [
    ("Discharge at -1 A for 1 h", "Remove the sign"),
    ("Charge at -C/2 for 1 h", "Remove the sign"),
    ("Discharge at -5 W until 3 V", "Remove the sign"),
    ("Discharge from -1 A to -2 A for 1 h", "Remove the sign"),
    ("Charge at 1C until 4.2 V or 45 C", "45 degC"),
    ("Hold at 4.2 V until C/20 or 45 C", "45 degC"),
    ("Charge at 1C until 4.2 V or 5 C", "the current is constant"),
    ("Charge at 1C until C/20", "For CC-CV write"),
    ("Charge at 1C to 4.2 V until 2C", "not below the step's own current"),
    ("Charge at 1C to 4.2 V until > C/20", "other sign"),
    ("Discharge at 1C to 3 V until > -0.1 A", "other sign"),
    ("Charge at 1C to 4.2 V until I > C/20", "only falls"),
    ("Discharge at 5 W until 2 A", "the current rises"),
    ("Hold at 4.2 V until 0 A", "never quite zero"),
    ("Discharge at 5 W until I < -2 A", "Give the size"),
    ("Rest until 50 mA", "no current flows"),
    ("Rest until 1 Ah", "moves nothing"),
    ("Rest until 3.5 V", "Put < or >"),
    ("Discharge at 1C until > 3 V", "lowers the voltage"),
    ("Charge at 1C down to 3 V", "raises the voltage"),
    ("Charge at 1C until SOC < 80%", "raises the SOC"),
    ("Discharge at 1C until DOD < 80%", "lowers the SOC"),
    ("Discharge at 1C until < 1 Ah", "true from the start"),
    ("Charge at 1C until 1 Ah is discharged", "the amount alone"),
    ("Charge at 1C to 4.2 V, max 3 h", "ends the step or is held"),
    ("Charge 1C, 4.2 V, 3 h", "ends the step or is held"),
    ("Charge at 1C until 4.2 V then hold for 30 min", "two steps"),
    ("Charge at 1C for 1 h, then hold at 4.2 V until C/20", "two steps"),
    ("Charge at 1C to 4.2 V then hold at 4.1 V until C/20", "one voltage"),
    ("Charge at 1C to 4.2 V then rest for 1 h", "more than one step"),
    ("Charge at 1C to 4.2 V then C/2 to 4.3 V", "more than one step"),
    ("Discharge at 1C for 1 h and discharge to 3 V", "more than one step"),
    ("Charge at 5 W to 4.2 V then hold until C/20", "two steps"),
    ("Charge at 1C to 4.2 V per cell until C/20", "* series"),
    ("CC at 1 A until 4.2 V", "Begin it with Charge or Discharge"),
    ("CV 4.2 V 0.05C", "put 'until' before"),
    ("Hold at 4.2 V, limit 1 A, for 1 h", "which way"),
    ("Hold at 1C to 4.2 V", "which way"),
    ("CC charge at 5 W for 1 h", "it says CC"),
    ("Charge at 0.5C (1 A) to 4.2 V", "two levels"),
    ("Charge at 1C or C/2 to 4.2 V", "the current is constant"),
    ("Charge to 4.2 V", "'at' and a value"),
    ("Pulse charge at 1C until 4.2 V", "its length"),
    ("Discharge at 1C at 25 °C to 3 V", "Set chamber"),
    ("Soak at 25 degC for 2 h", "Set chamber"),
    ("Hold at 25 degC for 2 h", "Set chamber"),
    ("Discharge at 2C for 10 s at 50% SOC", "no place here"),
    ("Discharge at 1C for 10% SOC", "a level or a change"),
    ("Discharge at 1C until 80%", "a level or a change"),
    ("Discharge at 1C until SOC drops 20%", "gives a change"),
    ("Discharge at 1C from 4.2 V to 3 V", "makes a ramp"),
    ("Discharge at 100 mA/g to 3 V", "whole cell's current"),
    ("Discharge at 1C until 1 W", "cannot end on"),
    ("Discharge at 1C for 1 h and until 3 V", "to wait for both"),
    ("Discharge at 1C until 3 V and 1 h, whichever comes first", "Write 'or'"),
    ("Rest for at least 1 h", "is exact"),
    ("Charge C/2,4.2V", "may be a decimal mark"),
    ("Discharge 1C ,10 s", "may be a decimal mark"),
    ("Discharge at 1C, 4.2 V to 3 V", "two voltages"),
    ("Rest for 1 h, 2 h", "two times"),
    ("Rest 30:00", "30:00:00 or 00:30:00"),
    ("Rest for 1½ h", "not understood"),
    ("Pause", "Prompt TEXT"),
    ("Set chamber to - 10 degC", "right before its number"),
    ("Set chamber to 298 K", "25 degC"),
    ("Discharge at 1C untill 3 V", "Did you mean 'until'"),
    ("Charge at 1C until full", "Give the voltage"),
    ("Charge at 1C until -dV", "needs its size"),
    ("Charge at 1C until dV 5 mV", "not a fall"),
    ("Discharge at 1C until -dV 5 mV", "only a charge"),
    ("Charge at 1C until dV/dt < -1 mV/min", "is a size"),
    ("Rest for 1 h 3 times", "another kind of step"),
]


@pytest.mark.parametrize(
    ("text", "plain"), [(text, plain) for plain, texts in WORDINGS.items() for text in texts]
)
def test_wordings(text, plain):
    assert facts(text) == pytest.approx(facts(plain))


@pytest.mark.parametrize(("text", "fix"), REFUSALS)
def test_refusals(text, fix):
    with pytest.raises(InputError) as error:
        step(text)
    assert fix in str(error.value)


def test_the_text_stays_as_typed():
    parsed = step("CC  discharge @ 1C until the voltage drops to 3.0V.")
    assert parsed.text == "CC discharge @ 1C until the voltage drops to 3.0V"
    assert parsed.ends[0].text == "voltage 3.0V"


@pytest.mark.parametrize(
    ("text", "warns"),
    [
        ("Charge at 1C to 4.2 V for 2 h", False),
        ("Charge at 1C to 4.2 V until 80% SOC", False),
        ("Charge at 1C to 4.2 V or until 45 degC", True),
        ("Discharge at 1C to 3 V for 2 h", True),
        ("CC-CV discharge at 1C to 3 V for 2 h", False),
    ],
)
def test_the_short_form_of_cc_cv_needs_no_cut_off(text, warns):
    parsed = step(text)
    assert (parsed.action, abs(parsed.most.value)) == (Action.VOLTAGE, 1)
    assert bool(parsed.warnings) == warns


@pytest.mark.parametrize(
    "text",
    [
        "Discharge at 1C until < 3 V or > 4.2 V",
        "Discharge from 1C to 0 A for 1 h or until > 3.5 V or C/2",
        "Discharge at 1C in 1 s pulses every 5 s until > 4 V or < 3 V",
        "Run us06 until > 4.1 V or < -1 A",
    ],
)
def test_a_window_a_ramp_and_a_profile_may_end_on_either_side(text):
    assert len(step(text).ends) == 2


def test_a_time_among_the_ends_comes_before_the_backstop():
    parsed = step("Rest until 48 h")
    assert parsed.ends[0].signal is Signal.TIME
    assert parsed.duration > 48 * 3600


@pytest.mark.parametrize(
    "text",
    [
        "Charge at 0.5 A to 4.2 V until {i}",
        "Charge at {i} to 4.2 V until {i / 20}",
        "Charge at 1C until {u}, then hold at 4.2 V until C/20",
        "Discharge at 1C until < 3 V or > {u}",
        "Discharge at 1C in 10 s pulses every {t} for 1 h",
    ],
)
def test_a_stand_in_is_not_held_against_a_template(text):
    kinds = {"i": Kind.CURRENT, "u": Kind.VOLTAGE, "t": Kind.TIME}
    unknown = {name: value_of(float("nan"), kind) for name, kind in kinds.items()}
    assert Template(text, Place("s.yaml"), None).filled(unknown, on_trial=True).provisional


def test_a_procedure_may_be_given_a_rate_below_its_cut_off():
    template = Template("Charge at {rate} to 4.2 V until 50 mA", Place("s.yaml"), None)
    assert template.filled({"rate": value_of(0.02, Kind.CURRENT)}).most.value == 0.02


def test_no_phrase_has_two_meanings():
    seen = {}
    for entry, phrases in PHRASES.items():
        for phrase in phrases.split(", "):
            words = tuple(word for word in phrase.split() if word not in SMALL_WORDS)
            assert seen.setdefault(words, entry) == entry, phrase


@pytest.mark.slow
def test_a_muddled_step_is_refused_or_else_prints_back():
    chance = Random(0)
    texts = [text for each in WORDINGS.values() for text in each] + [x for x, _ in REFUSALS]
    for _ in range(6000):
        first, second = (chance.choice(texts).split() for _ in range(2))
        text = " ".join(first[: chance.randint(1, 12)] + second[chance.randint(0, 8) :])
        try:
            parsed = step(text)
        except InputError:
            continue
        if any(cut_off_problems(parsed, CELL.pack_capacity)):
            continue
        printed = meaning_of(parsed, CELL)
        assert facts(printed) == to_the_digits(facts(text)), text


@pytest.mark.parametrize("piece", ["> 3 V or ", "1 s ", "(1", "1/", "v ", "max ", "x"])
@pytest.mark.parametrize("opening", ["Rest until ", "Run "])
def test_the_longest_text_is_answered_at_once(opening, piece):
    began = time.process_time()
    with suppress(InputError):
        step((opening + piece * 500)[:500])
    assert time.process_time() - began < 1


def test_lark_is_imported_only_to_read_a_step():
    code = "import sys, profiles.schedule; sys.exit('lark' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=REPOSITORY).returncode == 0
