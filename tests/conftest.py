"""Fixtures and settings for all the tests."""

import pytest
from hypothesis import settings

from tests.support import measured_data

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_configure():
    if measured_data.wrong_setting():
        raise pytest.UsageError(measured_data.wrong_setting())


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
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
    from tests.support.postgres import postgres_server

    with postgres_server() as server:
        yield server
