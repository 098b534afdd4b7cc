"""The page on `auto` must give each of its constants, with the value that the code has."""

import ast
import importlib
import re

import pytest

from tests.support import REPOSITORY

PAGE = REPOSITORY / "docs" / "explanation" / "auto.md"


def listed(module):
    """The page's table for a module, as values by name."""
    table = PAGE.read_text("utf-8").split(f"| In `{module}.py` |")[1].split("\n\n")[0]
    rows = re.findall(r"^\| `(\w+)` \| `(.+?)` \|", table, re.MULTILINE)
    return {name: ast.literal_eval(value) for name, value in rows}


def defined(module):
    """A module's own constants, but for the public whole numbers, which are indices and sizes."""
    source = (REPOSITORY / "estimators" / "auto" / f"{module}.py").read_text("utf-8")
    loaded = importlib.import_module(f"estimators.auto.{module}")
    constants = {}
    for name in re.findall(r"^([A-Z_]+) = ", source, re.MULTILINE):
        value = getattr(loaded, name)
        if isinstance(value, dict):
            constants[name] = tuple(value.values())
        elif name.startswith("_") or not isinstance(value, int):
            constants[name] = value
    return constants


@pytest.mark.parametrize("module", ["hypotheses", "estimator", "correction", "health"])
def test_the_page_has_every_constant(module):
    assert listed(module) == defined(module)
