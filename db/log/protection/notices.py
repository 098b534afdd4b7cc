"""Telling the user what happens to the log, on the terminal and as events of the runs.

The events do not go through a run's writer, since a notice may come when a run has ended, or none
has begun.
"""

import logging
import sqlite3
import threading
import time
from collections.abc import Iterable

from db.log.records import Level
from profiles.parsing.text import legible

_terminal = logging.getLogger("cellbench")  # for warnings that the user must see
_SECONDS_TO_PRINT = 1.0  # to wait at the end for the last notice
_INSERT = """INSERT INTO log.events (id, run_id, time, unix_time, level, kind, message)
    SELECT max(:after, coalesce((SELECT max(id) FROM log.events), 0)) + 1, id,
        (SELECT time FROM log.samples WHERE run_id = :run ORDER BY number DESC LIMIT 1),
        :unix_time, :level, 'log', :message
    FROM log.runs WHERE id = :run"""


class LogNotices:
    """Prints notices at once, and holds them until the log can take them as events."""

    def __init__(self) -> None:
        self._unwritten: list[dict[str, object]] = []
        self._printing: threading.Thread | None = None

    def add(self, level: Level, message: str, runs: Iterable[int]) -> None:
        message = legible(message)
        for run in runs:
            event = {"run": run, "unix_time": time.time(), "level": level, "message": message}
            self._unwritten.append(event)
        if level is not Level.INFO:
            # From a thread, so that a blocked terminal never holds up the log.
            line = ("%s: %s", level.upper(), message)
            self._printing = threading.Thread(target=_terminal.warning, args=line, daemon=True)
            self._printing.start()

    def write(self, connection: sqlite3.Connection, after: int) -> None:
        """Writes the held events into the database attached as `log`, with ids above `after`."""
        while self._unwritten:
            connection.execute(_INSERT, self._unwritten[0] | {"after": after})
            del self._unwritten[0]

    def finish(self) -> None:
        """Waits briefly for the last notice to be printed."""
        if self._printing:
            self._printing.join(_SECONDS_TO_PRINT)
