"""Telling a damaged log from a fault of the program, and saying what to do about it."""

import json
import sqlite3

from sqlalchemy import Engine
from sqlalchemy.exc import DBAPIError

from db.log.location import LogGone
from profiles.errors import InputError, Place

_DAMAGE_CODES = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
# What Python raises when it is handed a value that is not of the kind that was stored.
_SYMPTOMS = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError)
_FIX = "Keep it and its -wal file as they are, and name a backup with --db."
_ALL_JSON = (
    "SELECT options, instruments, layout, coalesce(health, '{}') FROM runs",
    "SELECT shown, state FROM checkpoints",
    "SELECT outline FROM snapshots",
)


def damaged(finding: object, place: Place) -> InputError:
    """Gives the error that tells a user of damage, and what to do."""
    return InputError(f"is damaged ({finding}). {_FIX}", place)


def cause_of(error: BaseException) -> BaseException:
    """Gives SQLite's own error, which has none of the statement's text."""
    if isinstance(error, DBAPIError) and error.orig is not None:
        return error.orig
    return error


def short_cause(error: BaseException) -> str:
    """Gives the system's or SQLite's words for an error, without a file name or a statement."""
    if isinstance(error, OSError) and error.strerror:
        return error.strerror
    return str(cause_of(error))


def error_code(error: BaseException) -> int:
    """Gives SQLite's primary code for an error, or 0."""
    return int(getattr(cause_of(error), "sqlite_errorcode", 0)) & 0xFF


def is_damage(error: BaseException) -> bool:
    code = getattr(cause_of(error), "sqlite_errorcode", 0)
    return error_code(error) in _DAMAGE_CODES or code == sqlite3.SQLITE_IOERR_SHORT_READ


def explain_failure(error: BaseException | None, engine: Engine, place: Place) -> None:
    """Raises InputError if the log is the reason for `error`, which ended some work on it."""
    if error is None:
        return
    cause = cause_of(error)
    if is_damage(cause):
        raise damaged(cause, place) from None
    if isinstance(cause, LogGone):
        raise InputError(f"cannot be used: {cause}. Give the command again.", place) from None
    if error_code(cause) == sqlite3.SQLITE_READONLY:
        problem = "is read-only. Copy it to a folder that you may write, or name another with --db."
        raise InputError(problem, place) from None
    if isinstance(cause, sqlite3.Error):
        if "decode" in str(cause):
            raise damaged("some of its text cannot be read", place) from None
        problem = f"cannot be used ({cause}). Check its disk, and that no other program holds it."
        raise InputError(f"{problem} If it is damaged, name a backup with --db.", place) from None
    if isinstance(cause, _SYMPTOMS):
        finding = _first_fault(engine)
        if finding:
            raise damaged(finding, place) from None


def _first_fault(engine: Engine) -> str:
    """Gives the first thing that is wrong with the log, or an empty text.

    It reads the whole file, so it is only for after a failure.
    """
    try:
        with engine.connect() as connection:
            finding = str(connection.exec_driver_sql("PRAGMA integrity_check(1)").scalar())
            if finding != "ok":
                return finding.splitlines()[-1]
            for query in _ALL_JSON:
                for row in connection.exec_driver_sql(query):
                    for text in row:
                        json.loads(text)
    except DBAPIError as error:
        return str(error.orig)
    except (ValueError, TypeError):
        return "the description of a run cannot be read"
    return ""
