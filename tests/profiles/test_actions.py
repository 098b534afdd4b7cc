"""What each kind of step is taken to do with the cell."""

from dataclasses import replace

import pytest

from profiles.errors import InputError
from profiles.grammar.vocabulary import PHRASES
from profiles.parsing.quantities import Kind, Quantity
from profiles.schedule.results import results_from
from profiles.schedule.steps import Action
from profiles.schedule.wording.meaning import meaning_of
from tests.profiles.test_meaning import CELL, step

# Each step's direction, and the results that it may give.
STEPS = {
    "Rest for 1 h": (0, set()),
    "Charge at 1C for 1 h": (1, {"charged"}),
    "Charge at 0 A for 1 h": (0, set()),
    "Charge from -1 A to 1 A for 1 h": (0, {"charged", "discharged"}),
    "Discharge from C/10 to 2C for 1 h": (0, {"discharged"}),
    "Hold at 4 V for 1 h": (0, {"charged", "discharged"}),
    "Discharge at 1C to 3 V until C/20": (-1, {"discharged"}),
    "Discharge at 5 W for 1 h": (-1, {"discharged"}),
    "Discharge at 2 Ohm for 1 h": (-1, {"discharged"}),
    "Run us06": (0, {"charged", "discharged"}),
    "Set chamber to 5 degC": (0, set()),
    "Soak for 1 h": (0, set()),
    "Prompt Close the door": (0, set()),
}


def test_every_kind_of_step_is_tried_here():
    assert {step(text).action for text in STEPS} == set(Action)


@pytest.mark.parametrize("text", STEPS)
def test_a_step_moves_charge_only_as_its_kind_does(text):
    direction, results = STEPS[text]
    parsed = step(text)
    assert parsed.direction == direction
    assert results_from(parsed) & {"charged", "discharged"} == results


@pytest.mark.parametrize("text", ["Rest for 1 h", "Soak for 1 h", "Prompt Close the door"])
def test_a_level_alone_does_not_make_a_charge(text):
    with_level = replace(step(text), level=Quantity(5.0, Kind.TEMPERATURE))
    assert with_level.direction == 0
    assert "charged" not in results_from(with_level)
    assert meaning_of(with_level, CELL) == meaning_of(step(text), CELL)


@pytest.mark.parametrize("text", ["Rest for 1 Ah", "Soak for 1 Ah", "Soak for 2 Wh"])
def test_a_step_without_current_cannot_end_on_what_it_moves(text):
    with pytest.raises(InputError, match="moves nothing"):
        step(text)


def test_every_verb_of_the_vocabulary_is_read_as_some_kind_of_step():
    for part, verb in PHRASES:
        if part == "VERB":
            with pytest.raises(InputError, match=r"missing|never ends"):
                step(verb)
