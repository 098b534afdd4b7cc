import pytest
from hypothesis import settings

from tests.support import REPOSITORY, missing

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def shared():
    """The folder of measured data that lies beside the checkout."""
    folder = REPOSITORY.parent / "shared"
    if not (folder / "data" / "cells").is_dir():
        missing("no measured data in ../shared")
    return folder


@pytest.fixture(scope="session")
def postgres():
    from tests.support.postgres import postgres_server

    with postgres_server() as server:
        yield server
