"""What the queue has to say outside its runs: to the terminal, listeners and the log."""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from sqlalchemy.exc import DBAPIError

from bench.hardware.station import Station
from bench.system.virtual_time import off_the_loop
from db.log.records import Batch, Event, Level, Run
from db.log.store import Log

_LINES_KEPT = 1000


class QueueNotices:
    """Passes on what the queue has to say, and holds it while the log cannot be written."""

    def __init__(self, station: Station, log: Log) -> None:
        self.lines: deque[str] = deque(maxlen=_LINES_KEPT)  # for the terminal
        self._station = station
        self._log = log
        self._unwritten: deque[Callable[[], None]] = deque()
        self._turn = asyncio.Lock()
        self._told: set[str] = set()

    @property
    def are_saved(self) -> bool:
        return not self._unwritten

    def tell_once(self, line: str) -> None:
        """Shows a line in the terminal, unless it has been shown before."""
        if line not in self._told:
            self._told.add(line)
            self.lines.append(line)

    def post(self, run: Run, level: Level, kind: str, message: str) -> None:
        self.post_all(run, Batch(events=[Event(None, time.time(), level, kind, message)]))

    def post_all(self, run: Run, batch: Batch) -> None:
        """Posts a batch: listeners hear of its events at once, and the log at the next `save`."""
        for event in batch.events:
            self._station.announce(run, event)
        self.record(partial(self._log.write, run.id, batch))

    def record(self, write: Callable[[], None]) -> None:
        self._unwritten.append(write)

    async def save(self) -> None:
        """Writes what is held. What cannot be written is kept, in order, for the next time."""
        async with self._turn:
            with suppress(DBAPIError):
                while self._unwritten:
                    await off_the_loop(self._unwritten[0])
                    self._unwritten.popleft()
