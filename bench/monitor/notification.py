"""One piece of news, and how the copy from the log is matched with the controller's own."""

import hashlib
import time
from collections import Counter
from typing import NamedTuple

from db.log.records import Event, Level, Run, Status

END = "end"
STANDING = "standing"  # a live run has begun, paused or gone on. Only the relay hears of it.


class Notification(NamedTuple):
    id: int | None  # of its row in the log. The end of a run has none.
    run: Run
    event: Event
    key: str = ""  # the same for both copies, and for a relay that replaces another


def end_of(run: Run) -> Event:
    level = Level.INFO if run.status in (Status.COMPLETED, Status.STOPPED) else Level.ALARM
    message = f"Run {run.id} is {run.status}"
    if run.reason:
        message += f": {run.reason.removesuffix('.')}"
    message += "."
    if run.verdict:
        message += f" Verdict: {run.verdict}."
    return Event(None, time.time(), level, END, message)


def needs_a_person(event: Event) -> bool:
    """Whether it must get out even if the log cannot take it."""
    return event.level == Level.ALARM or event.kind in (END, "prompt")


class Keys:
    """Gives keys to the news from one source. Events that are alike are told apart by count."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()

    def keyed(self, news: Notification) -> Notification:
        event = news.event
        if event.kind == END:
            facts = f"{news.run.status} {news.run.reason}"
        else:
            facts = f"{event.unix_time:.6f} {event.message}"
        text = f"{news.run.uuid} {event.kind} {facts}".encode(errors="replace")
        digest = hashlib.blake2b(text, digest_size=8).hexdigest()
        self._counts[digest] += 1
        return news._replace(key=f"{digest}-{self._counts[digest]}")
