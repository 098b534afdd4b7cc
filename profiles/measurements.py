"""Named quantities that a channel logs besides its own, and finding the one that a step names."""

import difflib
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from profiles.errors import quoted
from profiles.parsing.conversion import convert
from profiles.parsing.quantities import tidy

# What `until` follows by itself, to offer when a name is misspelt.
_BUILT_IN_SUBJECTS = (
    "voltage",
    "cell voltage",
    "any cell",
    "current",
    "temperature",
    "cell temperature",
    "time",
    "capacity",
    "energy",
    "SOC",
    "SOE",
    "SOH",
    "DOD",
)


@dataclass(frozen=True)
class Measurement:
    """A quantity that is logged under the user's name for it, whatever instrument gives it.

    Attributes:
        name: As the bench file spells it.
        unit: The unit of its values and of its limits.
        min: The value below which a run stops, if there is one.
        max: The value above which a run stops, if there is one.
        lowest: The least that its sensor can give.
        highest: The most that its sensor can give.
    """

    name: str
    unit: str
    min: float | None = None
    max: float | None = None
    lowest: float = field(default=-math.inf, compare=False)
    highest: float = field(default=math.inf, compare=False)

    @property
    def label(self) -> str:
        """The heading of its column, such as `Reference Electrode / V`."""
        words = self.name.replace("_", " ").split()
        return f"{' '.join(_capitalised(word) for word in words)} / {self.unit}"


def _capitalised(word: str) -> str:
    """Gives the word a capital, unless it has one already, as `pH` and `CO2` do."""
    if not word.islower():
        return word
    return word[0].title() + word[1:]


def plain_name(name: str) -> str:
    """Gives the form in which names are compared: `Tab_Temperature` is `tab temperature`."""
    spaced = tidy(name).replace("_", " ").replace("-", " ")
    return " ".join(spaced.casefold().split())


def resolve(
    name: str, value: float, unit: str, measurements: Sequence[Measurement]
) -> tuple[Measurement, float]:
    """Finds the measurement that a step's end names, and gives the level in that one's unit.

    Args:
        name: The name in the step.
        value: The number in the step.
        unit: The unit in the step. Without one, the number is in the measurement's unit.
        measurements: Those of the channel that is to run the step.

    Returns:
        The measurement, and the level in its unit.

    Raises:
        ValueError: No measurement has that name, or the unit does not convert. It gives the fix.
    """
    for measurement in measurements:
        if plain_name(measurement.name) == plain_name(name):
            return measurement, _level(measurement, value, unit)
    raise ValueError(_not_found(name, measurements))


def _level(measurement: Measurement, value: float, unit: str) -> float:
    if not unit:
        return value
    try:
        return convert(value, unit, measurement.unit)
    except ValueError as error:
        name = quoted(measurement.name)
        raise ValueError(f"{name} is measured in {measurement.unit}, and {error}") from None


def _not_found(name: str, measurements: Sequence[Measurement]) -> str:
    """Words the refusal of an unknown name, which may be a misspelt word of the grammar."""
    names = [measurement.name for measurement in measurements]
    sentences = [f"this channel has no input called {quoted(name)}."]
    known = {plain_name(each): each for each in (*_BUILT_IN_SUBJECTS, *names)}
    nearest = difflib.get_close_matches(plain_name(name), known, n=1, cutoff=0.75)
    if nearest:
        sentences.append(f"Did you mean '{known[nearest[0]]}'?")
    if names:
        sentences.append(f"Its inputs are: {', '.join(names)}.")
    else:
        sentences.append(
            "To measure something more, add it to the channel in the bench file, as in"
            f" 'inputs: {{{name}: {{input: daq/105}}}}'."
        )
    return " ".join(sentences)
