"""Reads a step's text by the grammar, and gives its clauses."""

from collections.abc import Iterator
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from lark import Lark, Token, UnexpectedToken
from lark.lexer import Lexer

from profiles.errors import quoted
from profiles.grammar.clauses import TWO_STEPS, Amount, AmountRole, Keyword, Sentence
from profiles.grammar.measurement_phrases import MeasurementPhrase, measurement_phrases
from profiles.grammar.vocabulary import KINDS, WITHOUT_A_UNIT
from profiles.grammar.words import Word, profile_word, words_of
from profiles.parsing.conversion import split_unit
from profiles.parsing.quantities import Kind, Quantity, parse_quantity

_RELAXED = "1 mV/min"  # what `until relaxed` stands for
_ROLES = {  # the first that is there decides
    "CUTOFF": AmountRole.CUTOFF,
    "UNTIL": AmountRole.UNTIL,
    "LIMIT": AmountRole.LIMIT,
    "FOR": AmountRole.FOR,
    "TO": AmountRole.TO,
    "AT": AmountRole.AT,
}
_USUAL_KINDS = (Kind.TIME, Kind.CURRENT, Kind.C_RATE, Kind.VOLTAGE)
_ENDING = (AmountRole.TO, AmountRole.FOR, AmountRole.UNTIL, AmountRole.CUTOFF)
_Outline = tuple[tuple[str, tuple[int, ...]], ...]  # each clause's rule and word numbers


@lru_cache(1024)
def read_sentence(text: str) -> Sentence:
    """Gives the clauses of a step's tidied text. The result is shared, so leave it as it is.

    Raises:
        ValueError: The text does not fit the grammar. It gives the fix.
    """
    try:
        return _read(text, [])
    except ValueError:
        # Only words that the grammar cannot read by itself may be a measurement's name.
        profile = profile_word(text)
        phrases = measurement_phrases(text, profile.end if profile else 0)
        if not phrases:
            raise
    return _read(text, phrases)


def _read(text: str, phrases: list[MeasurementPhrase]) -> Sentence:
    """Reads the text, taking `phrases` for ends on named measurements."""
    by_start = {phrase.start: phrase for phrase in phrases}
    words = words_of(text, [Word("MEASUREMENT", "", each.start, each.end) for each in phrases])
    if not words:
        raise ValueError("the step is empty. Write one such as 'Rest for 1 hour'.")
    try:
        outline = _outline(" ".join(word.terminal for word in words))
    except UnexpectedToken as error:
        raise ValueError(_misplaced(text, words, error.token)) from None
    sentence = Sentence()
    joint = ""
    for rule, numbers in outline:
        clause = [words[number] for number in numbers]
        if rule == "joint":
            is_first_word = numbers[0] == 0
            joint = "" if is_first_word else clause[0].part.lower()
            continue
        if rule == "amount":
            sentence.amounts.append(_amount(text, clause, joint, sentence.amounts))
        elif rule == "measurement":
            phrase = by_start[clause[-1].start]
            sentence.amounts.append(_measurement(text, clause[:-1], phrase, joint))
        elif rule == "action":
            word = clause[-1]
            position = len(sentence.amounts)
            sentence.keywords.append(Keyword(word.meaning, word.part == "VERB", joint, position))
        elif joint == "then":
            raise ValueError(TWO_STEPS)
        elif rule == "remark":
            sentence.remarks.add(clause[0].meaning)
        elif rule in sentence.extras:
            raise ValueError(f"{quoted(_span(text, clause))} is said a second time. Keep one.")
        else:
            values = [word for word in clause if word.part in ("VALUE", "PROFILE")]
            sentence.extras[rule] = [word.meaning for word in values]
        joint = ""
    return sentence


class _TerminalLexer(Lexer):
    """Hands the parser words that are sorted already, each with its number."""

    def __init__(self, _: object) -> None:
        pass

    def lex(self, terminals: str) -> Iterator[Token]:  # type: ignore[override]
        for number, terminal in enumerate(terminals.split()):
            yield Token(terminal, str(number))


@cache
def _parser() -> Lark:
    grammar = Path(__file__).with_name("step.lark").read_text(encoding="utf-8")
    return Lark(grammar, start="sentence", parser="lalr", lexer=_TerminalLexer)


@lru_cache(1024)  # a long schedule has many values, but few forms of sentence
def _outline(terminals: str) -> _Outline:
    """Parses the names of a sentence's terminals into clauses."""
    clauses: list[Any] = _parser().parse(terminals).children
    outline = []
    for clause in clauses:
        numbers = tuple(int(token) for token in clause.children)
        outline.append((str(clause.data), numbers))
    return tuple(outline)


def _misplaced(text: str, words: list[Word], token: Token) -> str:
    """Words the refusal of a word that the grammar does not allow where it stands."""
    example = "Write a step such as 'Discharge at 1C for 1 h or until 3 V'."
    number = len(words) if token.type == "$END" else int(token)
    if number and words[number - 1].meaning in ("dV", "-dV"):
        return "-dV needs its size. Write 'until -dV 5 mV per cell'."
    if number == len(words):
        return f"a value is missing after {quoted(_span(text, words[-1:]))}. {example}"
    return f"{quoted(text[words[number].start :])} is not understood here. {example}"


def _span(text: str, words: list[Word]) -> str:
    """Gives the text from the first of the words to the last."""
    return text[words[0].start : words[-1].end]


def _amount(text: str, words: list[Word], joint: str, earlier: list[Amount]) -> Amount:
    """Makes an amount of the words of one clause. `earlier` are the amounts before it."""
    value = next(word for word in words if word.part in ("VALUE", "RELAXED"))
    leads = [word for word in words if word.part in _ROLES]
    subjects = [word for word in words if word.part == "SUBJECT"]
    comparisons = [word for word in words if word.part in ("COMPARE", "TRAILER")]
    is_worded = any(text[word.start].isalpha() for word in comparisons)
    names = {word.meaning for word in subjects}
    relations = {word.meaning for word in comparisons}
    whole = _span(text, words)
    subject = _subject(names, relations, whole)
    sides = relations & {"<", ">"}
    is_compared = bool(sides) or subject in ("dV", "-dV")
    role = _role(leads, joint, is_compared, earlier)
    if role in (AmountRole.TO, AmountRole.UNTIL):
        sides |= {word.meaning for word in leads if word.meaning}  # `down to`, `at most`
    if len(sides) > 1:
        raise ValueError(f"{quoted(whole)} is both above and below. Keep one.")
    named = [word for word in words if word.part not in _ROLES]
    if is_worded:
        label = " ".join(_span(text, [word]) for word in named if word not in comparisons)
    else:
        label = _span(text, named)
    # With no other subject, `per cell` still says that the value is a voltage.
    measured = "per cell" if names and not subject else subject
    return Amount(
        quantity=_quantity(value, measured),
        text=f"-dV {value.meaning}" if "falls by" in relations else label,
        role=role,
        lead=" ".join(_span(text, [word]).lower() for word in leads),
        joint=joint,
        subject=subject,
        side=sides.pop() if sides else "",
        per_cell="per cell" in names,
        is_terse=not (subjects or is_worded),
    )


def _measurement(text: str, leads: list[Word], phrase: MeasurementPhrase, joint: str) -> Amount:
    """Makes the amount of an end on a named measurement."""
    number, _ = split_unit(phrase.number)
    is_a_cut_off = any(word.part == "CUTOFF" for word in leads)
    return Amount(
        quantity=Quantity(number, Kind.MEASUREMENT),
        text=text[phrase.start : phrase.end],
        role=AmountRole.CUTOFF if is_a_cut_off else AmountRole.UNTIL,
        lead=" ".join(_span(text, [word]).lower() for word in leads),
        joint=joint,
        subject="",
        side=phrase.side,
        per_cell=False,
        is_terse=False,
        name=phrase.name,
        unit=phrase.unit,
    )


def _subject(names: set[str], relations: set[str], text: str) -> str:
    """Decides what a value measures, from the subjects and comparisons around it."""
    names = names - {"per cell"}
    if not (names or relations):
        return ""
    if relations & {"falls by", "from peak"}:
        if "falls by" in relations and names <= {"voltage", "-dV"}:
            return "-dV"
        if names == {"voltage"} and not relations - {"from peak"}:
            return "-dV"
        if names != {"-dV"}:
            raise ValueError(
                f"{quoted(text)} gives a change. Give the level, as in 'falls to 50% SOC'."
            )
    # Of two subjects that can have the same unit, the more particular one counts.
    for general in ("voltage", "current", "load", "moved", "capacity", "energy"):
        others = names - {general}
        if len(others) != 1:
            continue
        (other,) = others
        if set(KINDS[general]) & set(KINDS[other]):
            names = others
    if len(names) > 1:
        raise ValueError(f"{quoted(text)} names two quantities. Give each its own value.")
    return names.pop() if names else ""


def _role(leads: list[Word], joint: str, is_compared: bool, earlier: list[Amount]) -> AmountRole:
    """Decides what a value is for, from the words that lead up to it."""
    parts = [word.part for word in leads]
    if parts[:2] == ["FOR", "TO"]:
        return AmountRole.LIMIT
    if parts[:2] == ["TO", "LIMIT"]:
        return AmountRole.TO
    role = next((role for part, role in _ROLES.items() if part in parts), AmountRole.BARE)
    if role is AmountRole.BARE and is_compared:
        return AmountRole.UNTIL
    follows_an_end = any(each.role in _ENDING for each in earlier)
    is_a_further_end = joint == "or" or (joint == "and" and follows_an_end)
    if is_a_further_end and role in (AmountRole.BARE, AmountRole.AT):
        return AmountRole.UNTIL
    return role


def _quantity(value: Word, subject: str) -> Quantity:
    """Reads a value in the units that its subject can have."""
    text = _RELAXED if value.part == "RELAXED" else value.meaning
    if not subject and not text.strip("+-.,0123456789"):
        return parse_quantity(text, *_USUAL_KINDS)  # which refuses it, with a short list of units
    return parse_quantity(text, *KINDS[subject], bare=subject in WITHOUT_A_UNIT)
