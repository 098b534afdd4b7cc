"""Cuts a step's text into the words and values that the grammar is written in."""

import difflib
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

from profiles.errors import quoted, suggest
from profiles.grammar.vocabulary import ADVICE, COUNTS, KINDS, PHRASES, SMALL_WORDS
from profiles.parsing.quantities import NUMBER, Kind, parse_quantity, unit_names

FIRST_WORDS = (
    "Charge",
    "Discharge",
    "Hold",
    "Rest",
    "Set",
    "Soak",
    "Run",
    "Prompt",
    "Keep",
    "Check",
)
_LETTERS = r"[^\W\d_]"
# One word or sign.
_PIECE = re.compile(rf"∆?{_LETTERS}+|[<>=]=|=[<>]|->|\S")
# What parts two words: a space, an underscore, or a hyphen between letters.
_GAP = re.compile(rf"(?: |_|(?<={_LETTERS})-(?={_LETTERS}))*")
_UNIT_PIECE = re.compile(rf" ?({_LETTERS}+|[°%/.])")
_MOST_UNIT_PIECES = 4  # as in `° C / min`
_UNITS = unit_names(*KINDS[""], Kind.TEMPERATURE_STEP)
_TIME_UNITS = unit_names(Kind.TIME)
_CLOCK = re.compile(r"\d+(?::\d+)+(?:[.,]\d+)?")
# In `1C/4.2V` the stroke parts two values.
_C_FRACTION = re.compile(
    rf"(?:{NUMBER}|[+-])? ?(?:c|it) ?/ ?(?>{NUMBER})(?! ?m?v\b(?! ?[<>=≤≥]))", re.IGNORECASE
)
_NUMBER = re.compile(
    rf"{NUMBER}(?: ?/ ?{NUMBER})?(?:-(?={_LETTERS}))?"
    rf"|(?P<count>{'|'.join(COUNTS)})(?= (?:second|minute|hour|day|week)s?\b)",
    re.IGNORECASE,
)
_NEXT_TIME = re.compile(r" ?(?:and )?(?=\d)", re.IGNORECASE)
_PROFILE = re.compile(
    r"""(?:run|follow)\ (?:
        "([^"]+)" | '([^']+)'
        | (.+\.[a-z]\w+)(?=$|,|\ (?!\()|\ ?\([^()]*\d)    # up to a file's ending
        | (.+?)(?=$|,\ |\ ?\([^()]*\d[^()]*[a-z]                # or else up to the first clause
            |\ (?:scaled\ by|within|for|or|until|till|\d+\ times?)\b
            |\ (?:at|to|down\ to)\ (?:[-+.,\d]|c\ ?/|(?:a\ )?(?:peak|cut)))
    )""",
    re.IGNORECASE | re.VERBOSE,
)
_BEFORE_A_VALUE = ("SUBJECT", "COMPARE", "CUTOFF", "LIMIT", "AT", "TO")


@dataclass(slots=True)
class Word:
    """A word, phrase or value, and where it stands in the text."""

    part: str  # as in the vocabulary
    meaning: str  # for a value, its text as parse_quantity reads it
    start: int
    end: int
    trails: bool = False  # it belongs to the value before it

    @property
    def terminal(self) -> str:
        """Its name in the grammar."""
        if not self.trails:
            return self.part
        return f"{self.part}_AFTER" if self.part in ("PERIOD", "PEAK") else "TRAILER"


def words_of(text: str, found: Sequence[Word] = ()) -> list[Word]:
    """Gives the words of a step. Raises ValueError for one that is not in the vocabulary.

    Args:
        text: The step, tidied.
        found: Parts of the text that have been read already, in their order.
    """
    words = []
    start = 0
    profile = profile_word(text)
    if profile:
        words.append(profile)
        start = profile.end
    for word in found:
        words += _phrases(text, list(_pieces(text[: word.start], start)))
        words.append(word)
        start = word.end
    words += _phrases(text, list(_pieces(text, start)))
    _settle_double_roles(text, words)
    _mark_trailers(words)
    return [word for word in words if word.part != "BREAK"]


def profile_word(text: str) -> Word | None:
    """Gives `Run` and the name of the load profile as one word, if the step begins so."""
    match = _PROFILE.match(text)
    if not match:
        return None
    name = next(group for group in match.groups() if group)
    return Word("PROFILE", name, 0, match.end())


def _pieces(text: str, at: int) -> Iterator[Word]:
    """Yields the values, and the single words and signs between them, from `at` on."""
    while True:
        at = _end_of(_GAP, text, at)
        if at >= len(text):
            return
        _require_a_clear_mark(text, at)
        word = None if text[at] == "," else _value_at(text, at)
        if word is None:
            end = _end_of(_PIECE, text, at)
            word = Word("", text[at:end].lower(), at, end)
        at = word.end
        if word.meaning not in SMALL_WORDS:
            yield word


def _require_a_clear_mark(text: str, at: int) -> None:
    """Refuses a comma or a point at `at` that may be a decimal mark or may part two values.

    The comma in `1C,10s` parts two values, but that in `C/2,4.2V` or `at ,5 A` may not.
    """
    if text[at] not in ",." or not text[at + 1 : at + 2].isdigit():
        return
    before = text[at - 1] if at else " "
    if before.isdigit() or (text[at] == "," and before in " <>=≤≥@("):
        raise ValueError(
            f"{quoted(text[at:])} begins with what may be a decimal mark, or may part two values."
            " Put a zero before it, or a space after it."
        )


def _end_of(pattern: re.Pattern[str], text: str, at: int) -> int:
    """Gives where the pattern's match at `at` ends, or the next position if it has none."""
    match = pattern.match(text, at)
    return match.end() if match else at + 1


def _value_at(text: str, at: int) -> Word | None:
    """Gives the value that starts there, with its unit, if one does."""
    for pattern in (_CLOCK, _C_FRACTION):
        match = pattern.match(text, at)
        if match:
            return Word("VALUE", match[0], at, match.end())
    match = _NUMBER.match(text, at)
    if not match:
        return None
    number = str(COUNTS[match["count"].lower()]) if match["count"] else match[0].rstrip("-")
    unit, end = _unit_at(text, match.end())
    meaning = number + text[match.end() : end]
    rest = _further_time(text, end) if unit in _TIME_UNITS else None
    if rest:
        return Word("VALUE", f"{meaning} {rest.meaning}", at, rest.end)
    return Word("VALUE", meaning, at, end)


def _further_time(text: str, at: int) -> Word | None:
    """Gives the rest of a time that has several parts, as `30 min` in `1 h 30 min`."""
    gap = _NEXT_TIME.match(text, at)
    if not gap:
        return None
    number = _NUMBER.match(text, gap.end())
    if not number:
        return None
    unit, _ = _unit_at(text, number.end())
    return _value_at(text, gap.end()) if unit in _TIME_UNITS else None


def _unit_at(text: str, at: int) -> tuple[str, int]:
    """Gives the longest unit that starts there, and where it ends."""
    found = ("", at)
    unit = ""
    for _ in range(_MOST_UNIT_PIECES):
        match = _UNIT_PIECE.match(text, at)
        if not match:
            break
        unit += match[1].lower()
        at = match.end()
        if unit in _UNITS:
            found = (unit, at)
    return found


@cache
def _vocabulary() -> dict[tuple[str, ...], tuple[str, str] | None]:
    """Gives each phrase's part and meaning. The mere beginning of a phrase has None."""
    table: dict[tuple[str, ...], tuple[str, str] | None] = {(",",): ("BREAK", "")}
    for entry, phrases in PHRASES.items():
        for phrase in phrases.split(", "):
            pieces = tuple(piece for piece in phrase.split() if piece not in SMALL_WORDS)
            for length in range(1, len(pieces)):
                table.setdefault(pieces[:length], None)
            table[pieces] = entry
    return table


def _phrases(text: str, pieces: list[Word]) -> Iterator[Word]:
    """Joins pieces into the vocabulary's phrases, taking the longest at each place."""
    vocabulary = _vocabulary()
    at = 0
    while at < len(pieces):
        first = pieces[at]
        word = first if first.part == "VALUE" else None
        phrase: tuple[str, ...] = ()
        after = at + 1
        for index in range(at, len(pieces)):
            phrase += (pieces[index].meaning,)
            if phrase not in vocabulary:
                break
            entry = vocabulary[phrase]
            if entry:
                word = Word(*entry, first.start, pieces[index].end)
                after = index + 1
        if word is None:
            raise ValueError(_unknown(text[first.start : first.end], text[: first.start]))
        if word.part != "FILLER":
            yield word
        at = after


def _unknown(word: str, before: str) -> str:
    """Words the refusal of a word that follows the text `before`."""
    is_first = not before
    if is_first and word.capitalize() in ("Prompt", "Keep", "Check"):
        return "write 'Prompt TEXT', 'Keep VALUE as NAME' or 'Check CONDITION'."
    if word.lower() == "run" and is_first:
        return "the profile is missing. Write 'Run profile.csv'."
    for words, advice in ADVICE.items():
        if word.lower() in words.split():
            return f"{quoted(word)} is not understood here. {advice}"
    if is_first:
        return f"{quoted(word)} does not start a step. {suggest(word, FIRST_WORDS)}"
    known = [phrase[0] for phrase in _vocabulary() if len(phrase) == 1]
    known += sorted(_UNITS)
    nearest = difflib.get_close_matches(word.lower(), known, n=1, cutoff=0.75)
    if nearest and nearest[0] != word.lower():
        return f"{quoted(word)} is not understood here. Did you mean '{nearest[0]}'?"
    example = "'Discharge at 1C for 1 h or until 3 V'"
    problem = f"{quoted(word)} is not understood here. Write a step such as {example}."
    if "until" in before.lower():
        return f"{problem} An end on a named input needs a side, as in 'until pressure > 600 kPa'."
    return problem


def _settle_double_roles(text: str, words: list[Word]) -> None:
    """Changes the part of those few words that play another part in some places."""
    has_verb = False
    for index, word in enumerate(words[1:], start=1):
        before = words[index - 1]
        has_verb = has_verb or before.part in ("VERB", "PROFILE")
        typed = text[word.start : word.end].lower()
        if word.part == "VERB" and word.meaning in ("charge", "discharge"):
            is_result = has_verb and before.part == "VALUE" and typed.endswith("ed")
            if is_result or before.part == "UNTIL":  # until 1 Ah is discharged
                word.meaning = "moved" if typed == "charge" else f"{word.meaning}d"
                word.part = "SUBJECT"
        elif typed == "time" and words[0].part == "PROFILE" and before.meaning.isdecimal():
            word.part = "TIMES"
        elif word.part == "MODE" and text[before.start : before.end].lower() == "under":
            before.part = "AT"


def _mark_trailers(words: list[Word]) -> None:
    """Decides whether a word between two values belongs to the first or to the second."""
    value = None
    for index, word in enumerate(words):
        if word.part == "VALUE":
            value = word
            continue
        if value is None:
            continue
        ahead = words[index + 1 :]
        if word.part == "SUBJECT":
            word.trails = _subject_trails(word, value, ahead)
        elif word.part in ("CUTOFF", "LIMIT"):
            word.trails = not _leads_to_a_value(ahead)
        elif word.part in ("PERIOD", "PEAK"):
            word.trails = not ahead or ahead[0].part != "VALUE" or _begins_with_times(ahead[1:])
        if not word.trails and word.part != "TRAILER":
            value = None


def _subject_trails(subject: Word, value: Word, ahead: list[Word]) -> bool:
    """Whether a subject names the value before it, as in `80% SOC`, and not one after it."""
    if not _leads_to_a_value(ahead):
        return True
    names_the_next = ahead[0].part == "COMPARE" or _fits(ahead[0], subject)
    return _fits(value, subject) and not names_the_next


def _begins_with_times(ahead: list[Word]) -> bool:
    return bool(ahead) and ahead[0].part == "TIMES"


def _leads_to_a_value(ahead: list[Word]) -> bool:
    """Whether a value comes next, after any words that may introduce one."""
    for word in ahead:
        if word.part not in _BEFORE_A_VALUE:
            return word.part == "VALUE"
    return False


def _fits(value: Word, subject: Word) -> bool:
    """Whether the word is a value in a unit that the subject can have."""
    if value.part != "VALUE":
        return False
    try:
        parse_quantity(value.meaning, *KINDS[subject.meaning], bare=True)
    except ValueError:
        return False
    return True
