"""Fixtures and settings for all the tests."""

import sys
from collections import Counter

import pytest
from hypothesis import settings

from tests.support import measured_data

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

MARKS_OF_FIXTURES = {"shared": "needs_data", "postgres": "needs_service"}
NOT_QUICK = {"slow", "needs_data", "needs_service"}


def pytest_configure():
    if measured_data.wrong_setting():
        raise pytest.UsageError(measured_data.wrong_setting())


@pytest.hookimpl(tryfirst=True)  # before -m selects by the marks
def pytest_collection_modifyitems(items):
    """Marks each test by its fixtures, and puts the files with the most long tests first.

    The run then ends with short files, so that no worker waits long for another.
    """
    long_tests = Counter()
    for item in items:
        for fixture, mark in MARKS_OF_FIXTURES.items():
            if fixture in item.fixturenames:
                item.add_marker(mark)
        if NOT_QUICK.isdisjoint(mark.name for mark in item.iter_markers()):
            item.add_marker("quick")
        else:
            long_tests[item.path] += 1
    items.sort(key=lambda item: -long_tests[item.path])


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    """Runs each test in an empty folder of its own."""
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def shared():
    """The folder of measured data. It is not ours to publish, so even CI may be without it."""
    if not measured_data.is_present():
        pytest.skip(measured_data.ABSENT)
    if measured_data.incomplete():
        pytest.fail(measured_data.incomplete())
    return measured_data.FOLDER


@pytest.fixture(scope="session")
def postgres():
    """A PostgreSQL server of the tests' own."""
    if sys.platform == "win32":
        pytest.skip("the tests run their server with POSIX users and signals")
    from tests.support.postgres import postgres_server

    with postgres_server() as server:
        yield server
