"""Writes the events of the notifier and its supervisor into the log."""

import threading
import time
from collections import deque
from collections.abc import Callable

from db.log.records import Batch, Event

_RETRY_SECONDS = 1.0


class OwnEvents:
    """Saves events, in order, whenever the log can take them.

    It has a thread of its own, so a locked log holds up nobody.
    """

    def __init__(self, write: Callable[[int, Batch], None]) -> None:
        self._write = write
        self._waiting: deque[tuple[int, Event]] = deque()
        self._lock = threading.Lock()
        self._is_working = False
        self._is_closed = False

    @property
    def are_saved(self) -> bool:
        return not self._waiting

    def add(self, run_id: int, event: Event) -> None:
        """Queues an event of a run. Never blocks."""
        with self._lock:
            self._waiting.append((run_id, event))
            if not self._is_working:
                self._is_working = True
                threading.Thread(target=self._work, name="own events", daemon=True).start()

    def close(self, seconds: float) -> None:
        """Waits that long for the events to be saved, and gives up the rest."""
        deadline = time.monotonic() + seconds
        while self._waiting and time.monotonic() < deadline:
            time.sleep(0.02)
        self._is_closed = True

    def _work(self) -> None:
        while not self._is_closed:
            with self._lock:
                if not self._waiting:
                    self._is_working = False
                    return
            run_id, event = self._waiting[0]
            try:
                self._write(run_id, Batch(events=[event]))
            except Exception:  # the runs report a log that fails
                time.sleep(_RETRY_SECONDS)
            else:
                self._waiting.popleft()
