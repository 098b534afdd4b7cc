"""What `doctor` reports: one finding for each check."""

from typing import NamedTuple


class Finding(NamedTuple):
    subject: str
    check: str
    text: str
    result: str = "ok"  # or `note` or `failed`
    fix: str = ""


def failure(subject: str, check: str, text: str, fix: str) -> Finding:
    return Finding(subject, check, text, "failed", fix)
