"""Finds ends on named measurements in a step's text, such as `until pressure > 600 kPa`.

A schedule is read without its bench, so the names are not known here. A name is whatever stands
between a word such as `until` and a comparison, unless the grammar has its own meaning for it.
"""

import re
import unicodedata
from functools import cache, lru_cache
from typing import NamedTuple

from profiles.errors import quoted
from profiles.grammar.vocabulary import ADVICE, PHRASES, WITHOUT_A_UNIT
from profiles.grammar.words import Word, words_of
from profiles.parsing.quantities import NUMBER, tidy

MAX_NAME_LENGTH = 40
# Words that part a step's clauses, so that no name can hold one.
_CLAUSE_WORDS = ("until", "till", "til", "or", "and", "unless", "when", "if", "once", "then", "for")
_LEAD = re.compile(r"\b(?:until|till?|or|and|unless|when|if|once)\b|[&,;(]", re.IGNORECASE)
_ARTICLE = re.compile(r" ?(?:(?:the|its) )?", re.IGNORECASE)
# What may stand between the name and its comparison, as in `pressure has risen to`.
_LINKING_WORDS = "is|are|was|has|have|been|goes|gets|reaches"
# A word after the number is its unit, unless it begins the next clause.
_NEXT_CLAUSE = "|".join(
    (
        *_CLAUSE_WORDS,
        *("whichever", "with", "within", "at", "scaled", "give", "stop", "altogether", "total"),
        r"log\w*|sampl\w*|record\w*|in (?:all|total|\d+)",
    )
)
_LEVEL = (
    rf"(?P<number>(?>{NUMBER}))(?! ?[\d:/])"
    rf"(?: ?(?!(?:{_NEXT_CLAUSE})\b)(?P<unit>(?:[^\W\d_]|[%°‰])[^\s,;&()\[\]]*))?"
)


class MeasurementPhrase(NamedTuple):
    """A comparison of a named measurement with a level, and where it stands in the text."""

    name: str
    side: str  # `<` or `>`
    number: str
    unit: str  # empty if the number has none
    start: int
    end: int


def measurement_phrases(text: str, start: int = 0) -> list[MeasurementPhrase]:
    """Gives those in a step's tidied text, from the position `start` on."""
    phrases = []
    while lead := _LEAD.search(text, start):
        start = lead.end()
        phrase = _phrase_at(text, start)
        if phrase:
            phrases.append(phrase)
            start = phrase.end
    return phrases


def require_usable_name(name: str) -> None:
    """Raises ValueError, with the fix, unless a step can end on a measurement of this name."""
    if len(name) > MAX_NAME_LENGTH:
        raise ValueError(
            f"the name {quoted(name)} has over {MAX_NAME_LENGTH} characters. Shorten it."
        )
    if not _is_spelt_as_a_name(name):
        raise ValueError(
            f"{quoted(name)} cannot be a name. Begin with a letter, and use only letters, digits,"
            " spaces, underscores and hyphens."
        )
    spaced = _spaced(tidy(name))
    for word in spaced.lower().split():
        if word in _CLAUSE_WORDS:
            raise ValueError(
                f"the name {quoted(name)} holds '{word}', which parts the clauses of a step."
                " Leave that word out."
            )
    if _belongs_to_the_grammar(spaced):
        raise ValueError(
            f"{quoted(name)} means something in a step already. Choose a name that says more,"
            " such as 'tab temperature' or 'clamp force'."
        )
    for comparison in _sides():
        found = measurement_phrases(f"until {spaced} {comparison} 1")
        if [phrase.name for phrase in found] != [spaced]:
            raise ValueError(
                f"in 'until {spaced} {comparison} 1', a word of the name would be taken for part"
                " of the step. Change the name's first or last word."
            )


def _phrase_at(text: str, start: int) -> MeasurementPhrase | None:
    article = _ARTICLE.match(text, start)
    if article:
        start = article.end()
    match = _comparison().search(text, start)
    if not match:
        return None
    name = text[start : match.start()].strip()
    if not _is_spelt_as_a_name(name):
        return None
    spaced = _spaced(name)
    if any(word in _CLAUSE_WORDS for word in spaced.lower().split()):
        return None
    if _belongs_to_the_grammar(spaced):
        return None
    side = _sides().get((match["words"] or match["sign"]).lower())
    if side is None:  # a letter such as the dotless i matches, but has another lower case
        return None
    return MeasurementPhrase(name, side, match["number"], match["unit"] or "", start, match.end())


def _spaced(name: str) -> str:
    return " ".join(name.replace("_", " ").replace("-", " ").split())


def _is_spelt_as_a_name(name: str) -> bool:
    if not name[:1].isalpha():
        return False
    for character in name:
        category = unicodedata.category(character)
        # Many scripts write their vowels as marks.
        if not (category[0] in "LM" or category == "Nd" or character in " _-"):
            return False
    return True


@lru_cache(maxsize=1000)  # it is slow, and a name is tried with every comparison
def _belongs_to_the_grammar(name: str) -> bool:
    """Whether the grammar reads these words by itself, or has advice on them."""
    advised = " ".join(ADVICE).split()
    rest = " ".join(word for word in name.split() if word.lower() not in advised)
    try:
        words = words_of(rest)
    except ValueError:
        return False
    return not _is_numbered(words)


def _is_numbered(words: list[Word]) -> bool:
    """Whether there is a number that the grammar cannot take for a value, as in `T1`."""
    for word in words:
        if word.meaning in WITHOUT_A_UNIT or word.part in ("TIMES", "SCALED_BY"):
            return False
    return any(word.part == "VALUE" and word.meaning.isdecimal() for word in words)


@cache
def _sides() -> dict[str, str]:
    """The side of each comparison in the vocabulary."""
    sides = {}
    for side in "<>":
        for comparison in PHRASES["COMPARE", side].split(", "):
            sides[comparison] = side
    return sides


@cache
def _comparison() -> re.Pattern[str]:
    """The pattern of all that follows the name."""
    longest_first = sorted(_sides(), key=len, reverse=True)
    words = "|".join(each for each in longest_first if each[0].isalpha())
    signs = "|".join(each for each in longest_first if not each[0].isalpha())
    return re.compile(
        rf"(?: (?:{_LINKING_WORDS}))*(?: (?P<words>{words})| ?(?P<sign>{signs})) ?{_LEVEL}",
        re.IGNORECASE,
    )
