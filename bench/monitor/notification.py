"""An event on its way to MQTT and the alerts, and the key that matches its two copies.

One copy comes from the log. What needs a person also comes straight from the controller.
"""

import hashlib
import time
from collections import Counter
from typing import NamedTuple

from db.log.records import Event, Level, Run, Status

# Two kinds of event that are never stored.
END = "end"  # a run has ended
STATUS_CHANGE = "standing"  # a live run has begun, paused or gone on; only the notifier is told


class Notification(NamedTuple):
    """An event to be sent out, with the run that it belongs to."""

    id: int | None  # of its row in the log. The end of a run has none.
    run: Run
    event: Event
    key: str = ""  # the same for both copies, and for a notifier that replaces another


def end_of(run: Run) -> Event:
    """Makes the event that says how a run has ended."""
    ended_well = run.status in (Status.COMPLETED, Status.STOPPED)
    level = Level.INFO if ended_well else Level.ALARM
    message = f"Run {run.id} is {run.status}"
    if run.reason:
        message += f": {run.reason.removesuffix('.')}"
    message += "."
    if run.verdict:
        message += f" Verdict: {run.verdict}."
    return Event(None, time.time(), level, END, message)


def needs_a_person(event: Event) -> bool:
    """Says whether an event must get out even if the log cannot take it."""
    return event.level == Level.ALARM or event.kind in (END, "prompt")


class KeyMaker:
    """Gives keys to the notifications from one source. Those that are alike are numbered."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()

    def add_key(self, notification: Notification) -> Notification:
        """Counts a notification, and gives a copy that has its key."""
        run = notification.run
        event = notification.event
        if event.kind == END:
            facts = f"{run.status} {run.reason}"
        else:
            facts = f"{event.unix_time:.6f} {event.message}"
        text = f"{run.uuid} {event.kind} {facts}".encode(errors="replace")
        digest = hashlib.blake2b(text, digest_size=8).hexdigest()
        self._counts[digest] += 1
        return notification._replace(key=f"{digest}-{self._counts[digest]}")
