"""From what `--db` names to something that reads runs."""

from pathlib import Path

from db.central.address import is_url, parse_address
from db.log.reader import Reader
from db.log.store import Log


def open_for_reading(name: str | Path, create: bool = False) -> Reader:
    """`create` is for a file alone."""
    if not is_url(name):
        return Log(Path(name), create)
    address = parse_address(str(name))
    from db.central.reader import Central  # psycopg is slow to import

    return Central(address)
