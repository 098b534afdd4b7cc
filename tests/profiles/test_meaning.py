"""A step in plain words, which is itself a step."""

from functools import cache
from random import Random

import pytest

from profiles.cell.file import parse_cell
from profiles.errors import Place
from profiles.finding import find_cell
from profiles.parsing.text import read_text
from profiles.schedule.load_profile import parse_load_profile
from profiles.schedule.wording.meaning import meaning_of
from profiles.schedule.wording.sentences import parse_step
from tests.support import REPOSITORY
from tests.support.sentences import random_step

CELL = parse_cell(find_cell("example"))  # of 2 Ah


@cache
def built_in_profile(name):
    if name not in ("us06", "dst"):
        raise ValueError(f"no file {name}")
    return parse_load_profile(read_text(REPOSITORY / f"profiles/library/profiles/{name}.csv"))


def step(text):
    return parse_step(text, Place("s.yaml"), built_in_profile)


def facts(text, capacity=2.0):
    """All that a run takes from the step, as a flat list with currents in amperes."""
    parsed = step(text)
    found = [parsed.action, parsed.duration, parsed.capped, parsed.period, parsed.band]
    found += [parsed.derated]
    levels = [parsed.level, parsed.most, parsed.ramp_to, *(end.level for end in parsed.ends)]
    for level in levels:
        found += [level and level.amperes(capacity), level and unit(level.kind)]
    for end in parsed.ends:
        found += [end.signal, end.side, end.group]
    if profile := parsed.profile:
        scale = capacity if profile.kind.name == "C_RATE" else 1.0
        found += [unit(profile.kind), *profile.times, *(profile.levels * scale)]
    return found


def to_the_digits(found):
    """Four significant digits are printed."""
    return [pytest.approx(each, rel=5e-4) if isinstance(each, float) else each for each in found]


def unit(kind):
    return "CURRENT" if kind.name == "C_RATE" else kind.name


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        (
            "Charge at 1 A to 4.2 V until C/20",
            "charge at 1.000 A up to 4.200 V, then hold until the current falls to 0.100 A",
        ),
        (
            "Discharge at C/3 to 3 V",
            "discharge at 0.6667 A until the voltage falls to 3.000 V (give up after 6 h)",
        ),
        (
            "Charge at 1C to 4.2 V for 2 h",
            "charge at 2.000 A up to 4.200 V, then hold, for 2 h in all",
        ),
        (
            "Hold at 1 A for 90 s or until 80% DOD (0.5 s period)",
            "discharge at 1.000 A for 1 min 30 s or until SOC falls to 20 % (sample every 0.5 s)",
        ),
        (
            "Discharge at 5 W until > 2 A",
            "discharge at 5.000 W until the discharge current rises to 2.000 A",
        ),
        ("Run us06", 'run "us06" at 4.000 A peak for 10 min'),
        ("Prompt Close the Door", "prompt Close the Door"),
    ],
)
def test_words(text, meaning):
    assert meaning_of(step(text), CELL) == meaning


def test_a_coin_cell_keeps_its_digits():
    coin = CELL.model_copy(update={"capacity": 0.003})
    assert meaning_of(step("Charge at C/7 for 1 h or until 0.25 mAh"), coin) == (
        "charge at 0.4286 mA for 1 h or until the step has moved 0.25 mAh"
    )
    assert meaning_of(step("Hold at 4.2 V until C/50"), coin).endswith("falls to 60 uA")


def test_a_c_rate_is_that_of_all_the_cells_in_parallel():
    pack = CELL.model_copy(update={"parallel": 3})
    assert meaning_of(step("Charge at C/2 for 1 s"), pack) == "charge at 3.000 A for 1 s"


@pytest.mark.parametrize("seed", range(4))
def test_a_wording_means_what_the_plain_step_means(seed):
    chance = Random(seed)
    for _ in range(400):
        text, plain = random_step(chance)
        assert facts(text) == pytest.approx(facts(plain)), text


@pytest.mark.slow
@pytest.mark.parametrize("capacity", [2.0, 2.9, 0.0031, 280.0])
def test_a_step_printed_back_parses_to_the_same_step(capacity):
    cell = CELL.model_copy(update={"capacity": capacity})
    chance = Random(capacity)
    for _ in range(500):
        text = random_step(chance).text
        original = step(text)
        if original.most and any(
            end.level.amperes(capacity) >= abs(original.most.amperes(capacity))
            for end in original.ends
            if unit(end.level.kind) == "CURRENT"
        ):
            continue  # on this cell the cut-off is above the current, which is refused
        printed = meaning_of(original, cell)
        assert facts(printed, capacity) == to_the_digits(facts(text, capacity)), text
