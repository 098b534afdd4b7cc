"""Connecting to the server, and saying what went wrong."""

import os
import re
from typing import Any

import psycopg
from psycopg import errors

from db.central.address import Address

Connection = psycopg.Connection[tuple[Any, ...]]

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
_REFUSALS = {
    "password|authentication": "Check the user, and the password in PGPASSWORD or .pgpass.",
    "does not exist": "Check the URL, or have the server's administrator create it.",
    "pg_hba|permission denied|not permitted": "Have the server's administrator let this user in.",
    "invalid .*value|bad value|of service|service file": "Check the URL's options.",
}


def connect(address: Address, read_only: bool = False) -> Connection:
    patience = {"connect_timeout": os.environ.get("PGCONNECT_TIMEOUT", "10")}
    settings: dict[str, Any] = _DEFAULTS | patience | address.settings | {"client_encoding": "UTF8"}
    try:
        connection = psycopg.connect(autocommit=True, **settings)
    except UnicodeError:  # from the resolver
        raise psycopg.OperationalError("invalid value for the host") from None
    try:
        connection.execute(_SESSION + "SET default_transaction_read_only = on" * read_only)
    except BaseException:
        connection.close()
        raise
    return connection


def is_outage(error: psycopg.Error) -> bool:
    """Whether waiting may mend it."""
    return isinstance(error, psycopg.OperationalError) and not _mend_for_refusal(error)


def explained(error: psycopg.Error) -> str:
    first_line = (str(error).strip() or type(error).__name__).splitlines()[0]
    cause = " ".join(first_line.rpartition("failed: ")[2].removeprefix("FATAL:").split())
    if fix := _mend_for_refusal(error):
        return f"refused the connection ({cause}). {fix}"
    if isinstance(error, errors.InsufficientPrivilege | errors.ReadOnlySqlTransaction):
        fix = "To read, a user needs SELECT on the schema cellbench; to sync, to own the database."
        return f"does not allow that ({cause}). {fix}"
    if isinstance(error, psycopg.OperationalError) and (error.sqlstate or "08")[:2] in ("08", "57"):
        return f"cannot be reached ({cause}). Check the URL, the network and the server."
    return f"gave an error ({cause}). Show it to the server's administrator."


def _mend_for_refusal(error: psycopg.Error) -> str:
    said = "" if error.sqlstate else str(error).rpartition("failed: ")[2]
    return next((fix for words, fix in _REFUSALS.items() if re.search(words, said)), "")
