"""A database's URL. It may hold a password, so no message repeats it."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from profiles.errors import InputError, Place

_OURS = re.compile(r"postgres(?:ql)?(?:\+\w+)?://(.*)", re.IGNORECASE | re.DOTALL)
_ANY = re.compile(r"^\s*(?:postgres(?:ql)?[+\w]*:|[\w+]{2,}:/)|\bpassword\s*=", re.IGNORECASE)
_FORM = "postgresql://USER@HOST/DATABASE"
_MALFORMED = (
    f"the URL cannot be read. Write it as {_FORM}, with the password in PGPASSWORD or .pgpass."
    " Within a URL, each of @ / ? & % and a space needs its %XX form."
)


def is_url(name: str | Path) -> bool:
    """Also of a URL that is mistyped, or for another kind of database."""
    return bool(_ANY.search(str(name)))


def local_log(name: str | Path) -> Path:
    if is_url(name):
        raise InputError(
            "this works on the PC's own log, so --db takes a file and not a URL."
            " The central database is read-only: 'cellbench sync URL' copies runs to it."
        )
    return Path(name)


@dataclass(frozen=True)
class Address:
    place: Place  # without the password
    settings: dict[str, str] = field(repr=False)  # for libpq


def parse_address(url: str) -> Address:
    if not (match := _OURS.fullmatch(url.strip())):
        raise InputError(f"the central database is PostgreSQL. Write its URL as {_FORM}.")
    user, _, rest = match[1].rpartition("@")
    # libpq would take part of such a password for the host or the database, and then quote it.
    if re.search("[@/?]", user):
        raise InputError(_MALFORMED)
    settings = _settings(f"postgresql://{user}{'@' * bool(user)}{rest}")
    if settings is None or not re.fullmatch(r"[0-9,]*", settings.get("port", "")):
        raise InputError(_MALFORMED)
    user, host, port, name = (settings.get(key, "") for key in ("user", "host", "port", "dbname"))
    if "password=" in f"{user}{host}{name}".lower():  # after a & that should have been a ?
        raise InputError(_MALFORMED)
    host = f"[{host}]" if ":" in host else host
    shown = f"postgresql://{user}{'@' * bool(user)}{host}{':' * bool(port)}{port}/{name}"
    return Address(Place(shown), settings)


def _settings(url: str) -> dict[str, str] | None:
    """Not an error: libpq's quotes the URL, and would live on as the context of ours."""
    try:
        from psycopg import Error
        from psycopg.conninfo import conninfo_to_dict
    except ImportError:
        raise InputError("psycopg cannot be loaded. Run: pip install 'psycopg[binary]'") from None
    try:
        return {key: str(value) for key, value in conninfo_to_dict(url).items()}
    except (Error, ValueError):
        return None
