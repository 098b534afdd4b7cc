"""Requests to a controller, which go through the log."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress

from sqlalchemy import func, select
from sqlalchemy.exc import DBAPIError

from db.log.connection import writing
from db.log.records import Batch, Event, Level, Request, Run, Status
from db.log.schema import requests
from db.log.store import Log
from profiles.errors import InputError, Place

_POLL_SECONDS = 0.1


def make_request(log: Log, run: Run, action: str, origin: str, text: str = "") -> int:
    """Asks a run's controller for something, and gives the request's number."""
    row = {"run_id": run.id, "action": action, "text": text, "origin": origin}
    insert = requests.insert().values(row | {"made_at": time.time(), "taken": False})
    try:
        with writing(log.engine) as connection:
            return int(connection.execute(insert.returning(requests.c.id)).scalar_one())
    except DBAPIError as error:
        problem = f"cannot be written ({error.orig}). Free it, or press Ctrl-C at the controller."
        raise InputError(problem, Place(str(log.path))) from None


def mark_stopped(log: Log, run: Run, origin: str) -> None:
    """Marks a run as stopped, and lifts its latch. The caller has claimed it."""
    reason = f"from {origin}, while it was {run.status}"
    if run.reason:
        reason += f" ({run.reason})"
    event = Event(None, time.time(), Level.INFO, "request", f"Stopped {reason}.")
    changes = {"status": Status.STOPPED, "reason": reason}
    write_or_refuse(log, run, Batch(events=[event], run_changes=changes, latches={run.id: None}))


def write_or_refuse(log: Log, run: Run, batch: Batch) -> None:
    """Writes a batch or raises InputError, for a command that a person can give again."""
    try:
        log.write(run.id, batch)
    except DBAPIError as error:
        raise InputError(
            f"cannot be written ({error.orig}). Free it.", Place(str(log.path))
        ) from None


def is_taken(log: Log, request: int) -> bool:
    """Says whether the controller has taken up a request."""
    with log.engine.connect() as connection:
        return bool(connection.scalar(select(requests.c.taken).where(requests.c.id == request)))


class RequestFollower:
    """Hands on each request that is made after its own making, from its own threads."""

    def __init__(self, log: Log, deliver: Callable[[Request], None]) -> None:
        self._log = log
        self._deliver = deliver
        with log.engine.connect() as connection:
            self._last: int = connection.scalar(select(func.max(requests.c.id))) or 0
        self._over = threading.Event()
        # A log that keeps its readers waiting must not hold up a stop.
        self._threads = [
            threading.Thread(target=self._follow, name="requests", daemon=True),
            threading.Thread(target=self._follow_the_flags, name="stop flags", daemon=True),
        ]

    def __enter__(self) -> None:
        for thread in self._threads:
            thread.start()

    def __exit__(self, *_: object) -> None:
        self._over.set()
        for thread in self._threads:
            thread.join()

    def _follow_the_flags(self) -> None:
        """Hands on the stops that are asked for by a file, which needs no look at the log."""
        locks = self._log.locks
        while not self._over.wait(_POLL_SECONDS):
            for uuid in locks.flagged_to_stop():
                run_id = locks.run_ids.get(uuid, 0)
                self._deliver(Request(0, run_id, "stop", "", locks.who_flagged(uuid)))

    def _follow(self) -> None:
        while not self._over.wait(_POLL_SECONDS):
            with suppress(DBAPIError, OSError):  # the writer reports a log that fails
                for request in self._take_new():
                    self._deliver(request)

    def _take_new(self) -> list[Request]:
        query = select(*(requests.c[name] for name in Request._fields)).order_by(requests.c.id)
        with self._log.engine.connect() as connection:
            rows = connection.execute(query.where(requests.c.id > self._last))
            new = [Request(*row) for row in rows]
        if new:
            self._last = new[-1].id
        return new
