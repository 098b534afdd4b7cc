"""Connecting to the server, and saying what went wrong."""

import logging
import os
import re
from typing import Any

import psycopg
from psycopg import errors

from db.central.address import Address

Connection = psycopg.Connection[tuple[Any, ...]]

_logger = logging.getLogger(__name__)
# A network that goes silent must end in an error, and not in a wait of hours.
_DEFAULTS = {
    "fallback_application_name": "cellbench",
    "keepalives_idle": "10",
    "keepalives_interval": "5",
    "keepalives_count": "4",
    "tcp_user_timeout": "30000",
}
_SESSION = """
    SET search_path = cellbench;
    SET extra_float_digits = 3;
    SET jit = off;
    SET default_transaction_isolation = 'read committed';
    -- So that a PC that vanishes or freezes does not keep its lock.
    SET tcp_keepalives_idle = 20;
    SET tcp_keepalives_interval = 5;
    SET tcp_keepalives_count = 4;
    SET idle_in_transaction_session_timeout = '120s';
"""
# A refusal to connect comes as text alone. In another language it passes for an outage.
_FIXES_FOR_REFUSALS = {
    "password|authentication": "Check the user, and the password in PGPASSWORD or .pgpass.",
    "does not exist": "Check the URL, or have the server's administrator create it.",
    "pg_hba|permission denied|not permitted": "Have the server's administrator let this user in.",
    "invalid .*value|bad value|of service|service file": "Check the URL's options.",
}
# The classes of SQLSTATE for a lost connection, and for a server that is shut down.
_UNREACHABLE = ("08", "57")


def connect(address: Address, read_only: bool = False) -> Connection:
    """Opens a connection that commits each statement, and works in the schema cellbench."""
    _logger.info("Connecting to %s", address.place)
    timeout = {"connect_timeout": os.environ.get("PGCONNECT_TIMEOUT", "10")}
    settings: dict[str, Any] = _DEFAULTS | timeout | address.settings | {"client_encoding": "UTF8"}
    try:
        connection = psycopg.connect(autocommit=True, **settings)
    except UnicodeError:  # from the resolver
        raise psycopg.OperationalError("invalid value for the host") from None
    session = _SESSION
    if read_only:
        session += "SET default_transaction_read_only = on"
    try:
        connection.execute(session)
    except BaseException:
        connection.close()
        raise
    return connection


def is_outage(error: psycopg.Error) -> bool:
    """Says whether waiting may fix the error."""
    return isinstance(error, psycopg.OperationalError) and not _fix_for_refusal(error)


def explained(error: psycopg.Error) -> str:
    """Gives the cause and the fix, as words that follow the database's name."""
    message = str(error).strip()
    first_line = message.splitlines()[0] if message else type(error).__name__
    cause = " ".join(first_line.rpartition("failed: ")[2].removeprefix("FATAL:").split())
    if fix := _fix_for_refusal(error):
        return f"refused the connection ({cause}). {fix}"
    if isinstance(error, errors.InsufficientPrivilege | errors.ReadOnlySqlTransaction):
        fix = "To read, a user needs SELECT on the schema cellbench; to sync, to own the database."
        return f"does not allow that ({cause}). {fix}"
    if _is_unreachable(error):
        return f"cannot be reached ({cause}). Check the URL, the network and the server."
    return f"gave an error ({cause}). Show it to the server's administrator."


def _is_unreachable(error: psycopg.Error) -> bool:
    if not isinstance(error, psycopg.OperationalError):
        return False
    return not error.sqlstate or error.sqlstate.startswith(_UNREACHABLE)


def _fix_for_refusal(error: psycopg.Error) -> str:
    """Gives the fix if the server refused the connection, and else an empty text."""
    if error.sqlstate:
        return ""
    message = str(error).rpartition("failed: ")[2]
    for pattern, fix in _FIXES_FOR_REFUSALS.items():
        if re.search(pattern, message):
            return fix
    return ""
