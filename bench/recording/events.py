"""A run's events, on their way to the log, the terminal and whoever listens."""

import time
from collections import deque
from collections.abc import Callable

from bench.state.run_state import RunState
from db.log.records import Event, Level

STEP_END = "step"  # the kind of the line that the terminal shows as a step ends
_MESSAGES_KEPT = 1000


class RunEvents:
    """Dates each event by the run's clock, and passes it on."""

    def __init__(self, state: RunState) -> None:
        self.for_the_terminal: deque[Event] = deque(maxlen=_MESSAGES_KEPT)  # which empties it
        self.listeners: list[Callable[[Event], None]] = []
        self._state = state
        self._unlogged: list[Event] = []

    def post(self, level: Level, kind: str, message: str) -> None:
        """Reports an event to the log, the terminal and the listeners."""
        clock = self._state.clock
        event = Event(clock.time, clock.unix_time, level, kind, message)
        self._unlogged.append(event)
        self.for_the_terminal.append(event)
        for listener in self.listeners:
            listener(event)

    def post_past_the_log(self, level: Level, kind: str, message: str) -> None:
        """Reports to the terminal and the listeners, when the log is what has failed."""
        event = Event(self._state.time, time.time(), level, kind, message)
        self.for_the_terminal.append(event)
        for listener in self.listeners:
            listener(event)

    def tell(self, level: Level, message: str, kind: str = "") -> None:
        """Shows a line in the terminal alone."""
        self.for_the_terminal.append(Event(self._state.time, time.time(), level, kind, message))

    def take_unlogged(self) -> list[Event]:
        """Hands over the events that have been posted since the last call."""
        events = self._unlogged
        self._unlogged = []
        return events
