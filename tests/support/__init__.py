"""What tests of several packages share."""

import os
from pathlib import Path

import pytest

REPOSITORY = Path(__file__).parents[2]


def missing(reason):
    """Skips a test that lacks a program or a package, except in CI, where all must be there."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


def write(name, text):
    """Writes a text file in the test's scratch folder, and gives its name."""
    Path(name).write_text(text, encoding="utf-8")
    return name
