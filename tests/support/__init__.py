import os
from pathlib import Path

import pytest

REPOSITORY = Path(__file__).parents[2]


def missing(reason):
    """Skips a test that lacks something, except in CI, where all must be there."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def write(name, text):
    Path(name).write_text(text, encoding="utf-8")
    return name
