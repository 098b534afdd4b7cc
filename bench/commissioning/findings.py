"""What `doctor` reports: one finding for each check."""

from typing import NamedTuple


class Finding(NamedTuple):
    """The result of one check. The names of its fields are the keys of `doctor --json`."""

    subject: str  # an instrument, a channel or the bench
    check: str
    text: str  # what was found
    result: str = "ok"  # or `note` or `failed`
    fix: str = ""


def failure(subject: str, check: str, text: str, fix: str) -> Finding:
    """A finding that makes `doctor` exit with 1."""
    return Finding(subject, check, text, "failed", fix)


def note(subject: str, check: str, text: str, fix: str = "") -> Finding:
    """A finding that deserves a look, but is no failure."""
    return Finding(subject, check, text, "note", fix)
