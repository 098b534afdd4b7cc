"""Opening the log, and bringing it up to today's format."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Engine, create_engine, event, inspect
from sqlalchemy.exc import DBAPIError

from db.log.schema import REVISION
from profiles.errors import InputError, Place

_MIGRATIONS = Path(__file__).with_name("migrations")
_BUSY_SECONDS = 5


def open_engine(path: Path, create: bool) -> Engine:
    place = Place(str(path))
    if not create and not path.exists():
        raise InputError("there is no log here yet. Name another with --db.", place)
    engine = create_engine(
        URL.create("sqlite", database=str(path.absolute())),
        connect_args={"timeout": _BUSY_SECONDS, "isolation_level": None},
    )
    event.listen(engine, "connect", _configure)
    try:
        with engine.connect() as connection:
            outdated = _revision(connection, place) != REVISION
            if outdated:
                connection.exec_driver_sql("PRAGMA journal_mode = WAL")
        if outdated:
            with writing(engine) as connection:
                migrate(connection, REVISION)
    except DBAPIError as error:
        problem = f"cannot be opened as a log ({error.orig}). Check the path and its permissions."
        raise InputError(problem, place) from None
    return engine


@contextmanager
def writing(engine: Engine) -> Iterator[Connection]:
    """A transaction that takes the write lock at once, and so never fails halfway for it."""
    with engine.begin() as connection:
        connection.exec_driver_sql("BEGIN IMMEDIATE")
        yield connection


def migrate(connection: Connection, revision: str) -> None:
    from alembic import command, config

    settings = config.Config(attributes={"connection": connection})
    settings.set_main_option("script_location", str(_MIGRATIONS).replace("%", "%%"))
    command.upgrade(settings, revision)


def _configure(connection: sqlite3.Connection, _record: Any) -> None:
    connection.execute("PRAGMA synchronous = FULL")  # a commit outlasts a power cut
    connection.execute("PRAGMA foreign_keys = ON")


def _revision(connection: Connection, place: Place) -> str:
    tables = inspect(connection).get_table_names()
    if not tables:
        return ""
    if not {"alembic_version", "runs", "samples"} <= set(tables):
        raise InputError("is another program's database. Name another with --db.", place)
    revision = str(connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar())
    if revision > REVISION:
        raise InputError("was written by a newer cellbench. Upgrade to open it.", place)
    return revision
