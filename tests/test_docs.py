"""Runs each page's examples in order: titled blocks are files, and console blocks are commands."""

import os
import re
from pathlib import Path

import pytest

from profiles.bench.file import parse_bench, read_bench
from tests.support import REPOSITORY, write
from tests.support.postgres import sql
from tests.support.processes import cellbench

PAGES = [REPOSITORY / "README.md", *sorted((REPOSITORY / "docs").rglob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)
CENTRAL = "postgresql://cellbench@db.example/lab"  # a server on loopback stands in for it
WITH_EXAMPLES = [
    page for page in PAGES if re.search("```console|```python|title=", page.read_text("utf-8"))
]


@pytest.mark.slow
@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_examples(page, monkeypatch, request):
    monkeypatch.setenv("PYTHONPATH", ".", prepend=os.pathsep)
    text = page.read_text("utf-8")
    url = None
    if CENTRAL in text:
        url = request.getfixturevalue("postgres").new_database()
        text = text.replace(CENTRAL, url)
    for language, title, body in BLOCK.findall(text):
        if language == "sql" and body.startswith("SELECT") and url:
            assert sql(url, body)
        if title:
            write(title, body)
        if title and "instruments:" in body:
            assert parse_bench(read_bench(Path(title))).channels
        if language == "python" and not title:
            exec(body, {})
        if language == "console":
            for command, status in re.findall(
                r"^\$ cellbench (.*?)(?: +# exits (\d+))?$", body, re.M
            ):
                cellbench(command, expect=int(status or 0))


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    for page in [*PAGES, REPOSITORY / "CONTRIBUTING.md"]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
    readme = PAGES[0].read_text("utf-8")
    assert all(page.relative_to(REPOSITORY).as_posix() in readme for page in PAGES[1:])


@pytest.mark.slow
@pytest.mark.parametrize(
    "example", sorted(REPOSITORY.glob("examples/*.yaml")), ids=lambda p: p.name
)
def test_example_files_run_as_their_first_line_says(example):
    command = example.read_text("utf-8").splitlines()[0].removeprefix("# cellbench ")
    command = command.replace("examples/", f"{example.parent.as_posix()}/")
    assert "completed" in cellbench(command).stdout
