"""Checking and updating the format of the central database.

Each file in `migrations` leads to the next version, and never changes.
"""

import logging
from pathlib import Path

from db.central.connection import Connection
from db.central.cycle_rows import add_missing_cycles
from profiles.errors import InputError, Place

_logger = logging.getLogger(__name__)
_MIGRATIONS = sorted(Path(__file__).with_name("migrations").glob("*.sql"))
_MIGRATING = (0x63656C6C, 0)  # an advisory lock; those of logs have one key, and so are apart


def require_current(connection: Connection, place: Place) -> None:
    """Raises InputError unless the database is in this release's format."""
    version = _version(connection, place)
    if not version:
        raise InputError("has no runs yet. 'cellbench sync URL' copies them there.", place)
    if version < len(_MIGRATIONS):
        raise InputError("is in an older format. Run 'cellbench sync URL' to update it.", place)


def migrate(connection: Connection, place: Place) -> None:
    """Brings the database up to this release's format, in one transaction."""
    if _version(connection, place) == len(_MIGRATIONS):
        return
    if connection.info.server_version < 140000:
        raise InputError("is too old a server. Use PostgreSQL 14 or later.", place)
    if connection.info.parameter_status("server_encoding") != "UTF8":
        raise InputError("cannot hold all text. Create the database with ENCODING 'UTF8'.", place)
    with connection.transaction():
        connection.execute("SELECT pg_advisory_xact_lock(%s, %s)", _MIGRATING)
        version = _version(connection, place)
        if version:
            connection.execute("LOCK TABLE format")  # every sync reads it before it writes
        elif not _has_schema(connection):
            connection.execute("CREATE SCHEMA cellbench")
        for number, file in enumerate(_MIGRATIONS[version:], version + 1):
            _logger.info("Migrating %s to format %d", place, number)
            connection.execute(file.read_bytes())
            connection.execute("UPDATE cellbench.format SET version = %s", [number])
        add_missing_cycles(connection)


def _has_schema(connection: Connection) -> bool:
    return connection.execute("SELECT FROM pg_namespace WHERE nspname = 'cellbench'").rowcount > 0


def _version(connection: Connection, place: Place) -> int:
    """Gives the format's version, or 0 if there are no tables. Refuses one that is not ours."""
    query = "SELECT tablename FROM pg_tables WHERE schemaname = 'cellbench'"
    tables = connection.execute(query).fetchall()
    if not tables:
        return 0
    if ("format",) not in tables:
        raise InputError("has another program's schema cellbench. Use another database.", place)
    ((version,),) = connection.execute("SELECT version FROM cellbench.format")
    if version > len(_MIGRATIONS):
        raise InputError("was written by a newer cellbench. Upgrade to use it.", place)
    return int(version)
