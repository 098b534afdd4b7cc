"""Opening whatever `--db` names, a log or the central database, to read its runs."""

import os
from pathlib import Path

from db.central.address import is_url, parse_address
from db.log.file_names import real_path
from db.log.forwarding import read_note
from db.log.reader import RunReader
from db.log.store import Log


def open_for_reading(name: str | Path, create: bool = False) -> RunReader:
    """Opens a log or the central database. `create` makes a log that is not there yet."""
    if not is_url(name):
        return Log(Path(name), create)
    address = parse_address(str(name))
    from db.central.reader import CentralReader  # psycopg is slow to import

    return CentralReader(address)


def has_a_log(name: str | Path) -> bool:
    """Says whether there is anything to open.

    A log that was lost during a run counts, since opening it then says where its runs went.
    """
    if is_url(name) or os.path.lexists(name):
        return True
    note = read_note(real_path(Path(name)))
    return note is not None and note.file.exists()
