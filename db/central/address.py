"""Reading a database's URL. It may hold a password, so no message repeats it."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from profiles.errors import InputError, Place

_POSTGRES_URL = re.compile(r"postgres(?:ql)?(?:\+\w+)?://(.*)", re.IGNORECASE | re.DOTALL)
_ANY_URL = re.compile(r"^\s*(?:postgres(?:ql)?[+\w]*:|[\w+]{2,}:/)|\bpassword\s*=", re.IGNORECASE)
_FORM = "postgresql://USER@HOST/DATABASE"
_MALFORMED = (
    f"the URL cannot be read. Write it as {_FORM}, with the password in PGPASSWORD or .pgpass."
    " Within a URL, each of @ / ? & % and a space needs its %XX form."
)


def is_url(name: str | Path) -> bool:
    """Says whether a name is a URL, even a mistyped one or one for another kind of database."""
    return bool(_ANY_URL.search(str(name)))


def local_log(name: str | Path) -> Path:
    """Gives the path of a log, for a command that cannot use a URL. Raises InputError."""
    if is_url(name):
        raise InputError(
            "this works on the PC's own log, so --db takes a file and not a URL."
            " The central database is read-only: 'cellbench sync URL' copies runs to it."
        )
    return Path(name)


@dataclass(frozen=True)
class Address:
    """Where the central database is, and how to log in to it."""

    place: Place  # without the password
    settings: dict[str, str] = field(repr=False)  # for libpq


def parse_address(url: str) -> Address:
    """Reads a PostgreSQL URL. Raises InputError, which never quotes the URL."""
    match = _POSTGRES_URL.fullmatch(url.strip())
    if not match:
        raise InputError(f"the central database is PostgreSQL. Write its URL as {_FORM}.")
    credentials, _, rest = match[1].rpartition("@")
    # libpq would take part of such a password for the host or the database, and then quote it.
    if re.search("[@/?]", credentials):
        raise InputError(_MALFORMED)
    if credentials:
        rest = f"{credentials}@{rest}"
    settings = _settings(f"postgresql://{rest}")
    if settings is None or not re.fullmatch(r"[0-9,]*", settings.get("port", "")):
        raise InputError(_MALFORMED)
    names = "".join(settings.get(key, "") for key in ("user", "host", "dbname"))
    if "password=" in names.lower():  # after a & that should have been a ?
        raise InputError(_MALFORMED)
    return Address(Place(_url_without_password(settings)), settings)


def _url_without_password(settings: dict[str, str]) -> str:
    server = settings.get("host", "")
    if ":" in server:  # IPv6
        server = f"[{server}]"
    if user := settings.get("user"):
        server = f"{user}@{server}"
    if port := settings.get("port"):
        server = f"{server}:{port}"
    return f"postgresql://{server}/{settings.get('dbname', '')}"


def _settings(url: str) -> dict[str, str] | None:
    """Gives libpq's settings for a URL, or None if it cannot be read.

    libpq's error quotes the URL, and would live on as the context of one raised from here.
    """
    try:
        from psycopg import Error
        from psycopg.conninfo import conninfo_to_dict
    except ImportError:
        raise InputError("psycopg cannot be loaded. Run: pip install 'psycopg[binary]'") from None
    try:
        return {key: str(value) for key, value in conninfo_to_dict(url).items()}
    except (Error, ValueError):
        return None
