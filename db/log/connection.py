"""Opening the log, bringing it up to the present format, and writing it."""

import logging
import sqlite3
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, Engine, QueuePool, create_engine, event, inspect
from sqlalchemy.exc import DBAPIError, DisconnectionError, OperationalError

from db.log import read_only
from db.log.cycle_rows import add_missing_cycles
from db.log.damage import damaged, error_code, short_cause
from db.log.file_names import MOVED, beside
from db.log.location import Location, LogConnection, LogGone
from db.log.protection.protector import LogProtector
from db.log.schema import REVISION
from profiles.errors import InputError, Place
from profiles.parsing.text import legible

_logger = logging.getLogger(__name__)
_MIGRATIONS = Path(__file__).with_name("migrations")
_OPEN_LOG = "cellbench_log"  # the option of an engine that holds its _OpenLog
_OF_NUMBERS = ("INSERT INTO samples", "INSERT INTO estimates")  # they hold no text
_PAGES_BETWEEN_CHECKPOINTS = 1000  # SQLite's default


class _OpenLog:
    """What an engine's connections share: where they lead, and who looks after that file."""

    def __init__(self, location: Location) -> None:
        self.location = location
        self.protector: LogProtector | None = None
        self.starting = threading.Lock()

    def check(self, connection: LogConnection, *_: object) -> None:
        """Rejects a connection from the pool that leads to a file which is no longer the log."""
        self._catch_up()
        if connection.opened_on != self.location.state:
            raise DisconnectionError  # for the pool, which opens another

    def connect(self) -> LogConnection:
        self._catch_up()
        return self.location.connect()

    def close(self, _engine: Engine) -> None:
        if protector := self.protector:
            protector.close()
            self.protector = None
        if self.location.scratch:
            self.location.scratch.remove()

    def _catch_up(self) -> None:
        """Follows the log to its new file, if it has been lost."""
        try:
            if self.protector:
                self.protector.check_quickly()
            else:
                self.location.follow()
        except OSError as error:
            raise sqlite3.OperationalError(error.strerror) from None


def open_engine(path: Path, create: bool) -> Engine:
    """Opens a log, and brings it up to the present format. Raises InputError."""
    place = Place(str(path))
    try:
        location = Location(path)
        location.follow_at_first(place)
        if not create and not location.path.exists():
            raise InputError("there is no log here yet. Name another with --db.", place)
        if location.is_read_only:
            return _open_read_only(location, place)
        engine = _engine_for(location)
        _bring_up_to_date(engine, place)
    except (DBAPIError, sqlite3.Error, OSError) as error:
        cause = short_cause(error)
        if error_code(error) == sqlite3.SQLITE_CORRUPT:
            raise damaged(cause, place) from None
        fix = "Check the path and its permissions."
        if error_code(error) == sqlite3.SQLITE_NOTADB:
            fix = "It is damaged, or another kind of file. Name the log or a backup with --db."
        raise InputError(f"cannot be opened as a log ({cause}). {fix}", place) from None
    except UnicodeDecodeError:  # of SQLite's message, which quotes the damage
        raise damaged("its list of tables cannot be read", place) from None
    return engine


def when_moved(engine: Engine, listener: Callable[[Path], None]) -> None:
    """Has `listener` told of each file that takes the log's place, also if one has already."""
    location = _open_log(engine).location
    location.listeners.append(listener)
    if location.has_moved:
        listener(location.path)


def file_of(engine: Engine) -> Path | None:
    """Gives the file that holds the log's runs, or None if it is lost and could not be saved.

    A controller's log that has just been lost is saved first.
    """
    log = _open_log(engine)
    if log.protector:
        log.protector.check()
        if log.protector.is_lost:
            return None
    return log.location.path


def has_moved(engine: Engine) -> bool:
    return _open_log(engine).location.has_moved


def require_not_superseded(engine: Engine) -> None:
    """Raises InputError if the log's runs went on in another file.

    Call it before a run is started or ended. A stale copy may have a tripped run as queued.
    """
    location = _open_log(engine).location
    if location.superseded_by:
        problem = (
            f"is out of date, since its runs went on in {location.superseded_by}. It may lack a"
            " latch, or queue a run again. Name that file with --db. To go on with this one"
            f" anyway, see to every cell and delete {beside(location.path, MOVED)}."
        )
        raise InputError(problem, Place(str(location.path)))


def protect_log(engine: Engine) -> LogProtector:
    """Has the log saved to a new file if it is lost, until it is closed. It is for controllers."""
    log = _open_log(engine)
    with log.starting:
        if log.protector is None:
            place = Place(str(log.location.path))
            if log.location.is_read_only:
                raise InputError("is read-only, so it takes no run. Name another with --db.", place)
            try:
                log.location.follow()
                log.protector = LogProtector(log.location, engine.pool.dispose)
            except (sqlite3.Error, OSError) as error:
                problem = f"cannot be written ({error}). Free it, or name another with --db."
                raise InputError(problem, place) from None
        return log.protector


@contextmanager
def writing(engine: Engine) -> Iterator[Connection]:
    """Gives a transaction that takes the write lock at once, and so never fails halfway for it."""
    protector = _open_log(engine).protector
    if protector is None:
        with _transaction(engine, _PAGES_BETWEEN_CHECKPOINTS) as connection:
            yield connection
        return
    try:
        # The protector makes the checkpoints, when it has seen that the file is still ours.
        with protector.guarding_a_write() as stamp, _transaction(engine, 0) as connection:
            stamp(connection)
            yield connection
    except LogGone as error:
        raise OperationalError(None, None, error) from None


def migrate(connection: Connection, revision: str) -> None:
    """Runs the migrations up to `revision`, within the caller's transaction."""
    from alembic import command, config

    settings = config.Config(attributes={"connection": connection})
    settings.set_main_option("script_location", str(_MIGRATIONS).replace("%", "%%"))
    command.upgrade(settings, revision)


@contextmanager
def _transaction(engine: Engine, pages_between_checkpoints: int) -> Iterator[Connection]:
    with engine.begin() as connection:
        connection.exec_driver_sql(f"PRAGMA wal_autocheckpoint = {pages_between_checkpoints}").all()
        connection.exec_driver_sql("BEGIN IMMEDIATE")
        yield connection


def _open_log(engine: Engine) -> _OpenLog:
    log: _OpenLog = engine.get_execution_options()[_OPEN_LOG]
    return log


def _engine_for(location: Location) -> Engine:
    log = _OpenLog(location)
    engine = create_engine(
        "sqlite://", creator=log.connect, poolclass=QueuePool, execution_options={_OPEN_LOG: log}
    )
    event.listen(engine, "checkout", log.check)
    event.listen(engine, "engine_disposed", log.close)
    event.listen(engine, "before_cursor_execute", _with_legible_text, retval=True)
    return engine


def _open_read_only(location: Location, place: Place) -> Engine:
    """Opens the log in place if it can, and else a copy that is brought up to date."""
    if not read_only.has_unindexed_wal(location.path):
        engine = _engine_for(location)
        with engine.connect() as connection:
            if _revision(connection, place) == REVISION:
                return engine
        engine.dispose()
    _logger.info("Reading %s through a copy, since it is read-only", place)
    try:
        scratch = read_only.ScratchCopy(location.path)
    except OSError as error:
        problem = (
            f"is read-only, and has to be read through a copy, which failed ({error.strerror})."
        )
        raise InputError(f"{problem} Make room in the temporary folder.", place) from None
    try:
        engine = _engine_for(Location(scratch.path))
        _bring_up_to_date(engine, place)
        engine.dispose()
    except BaseException:
        scratch.remove()
        raise
    location.scratch = scratch
    return _engine_for(location)


def _bring_up_to_date(engine: Engine, place: Place) -> None:
    try:
        with engine.connect() as connection:
            revision = _revision(connection, place)
            if revision == REVISION:
                return
            if revision:
                _logger.info("Migrating %s from format %s to %s", place, revision, REVISION)
            connection.exec_driver_sql("PRAGMA journal_mode = WAL")
        with writing(engine) as connection:
            migrate(connection, REVISION)
            add_missing_cycles(connection)
    except BaseException:
        engine.dispose()
        raise


def _with_legible_text(
    _connection: Connection, _cursor: Any, statement: str, values: Any, _context: Any, many: bool
) -> tuple[str, Any]:
    """Makes a statement's text values fit to store.

    A message may quote a file name that is not UTF-8, which SQLite would refuse for ever.
    """

    def legible_row(row: Any) -> Any:
        if not isinstance(row, tuple | list):
            return row
        return tuple(legible(value) if isinstance(value, str) else value for value in row)

    if statement.startswith(_OF_NUMBERS):
        return statement, values
    if many:
        return statement, [legible_row(row) for row in values]
    return statement, legible_row(values)


def _revision(connection: Connection, place: Place) -> str:
    """Gives the log's format, or an empty text for a new file. Refuses one that is not ours."""
    tables = inspect(connection).get_table_names()
    if not tables:
        return ""
    if not {"alembic_version", "runs", "samples"} <= set(tables):
        raise InputError("is another program's database. Name another with --db.", place)
    revision = str(connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar())
    if len(revision) != len(REVISION) or not revision.isdecimal() or int(revision) == 0:
        raise damaged("it does not say which version wrote it", place)
    if revision > REVISION:
        raise InputError("was written by a newer cellbench. Upgrade to open it.", place)
    return revision
