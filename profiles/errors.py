"""The error for anything that a user can fix, and help in wording it."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Place:
    """Where a mistake is: a file, and a line in it if one is known."""

    file: str
    line: int | None = None

    def __str__(self) -> str:
        return self.file if self.line is None else f"{self.file}, line {self.line}"


class InputError(Exception):
    """Something that the user gave is wrong. The message names the place and the fix.

    It is shown as it is, without a traceback.

    Args:
        problem: What is wrong, and how to fix it.
        place: The file and line, which are put before `problem`.
    """

    def __init__(self, problem: str, place: Place | None = None) -> None:
        super().__init__(problem if place is None else f"{place}: {problem}")


def suggest(word: str, choices: Iterable[str]) -> str:
    """Gives a sentence that offers the nearest of `choices`, or else lists them all."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.lower(), by_lower_case, n=1)
    if nearest:
        return f"Did you mean '{by_lower_case[nearest[0]]}'?"
    return f"Choose from: {', '.join(by_lower_case.values())}."


def quoted(text: str) -> str:
    """Gives a user's text in quotes, cut to a length that suits a message."""
    return repr(text if len(text) <= 80 else text[:77] + "...")
