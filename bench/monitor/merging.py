"""Joins the news from the log with the news straight from the controller, and gives each once."""

import math
from collections import deque
from dataclasses import replace
from typing import Any

from bench.monitor.notification import END, STANDING, Keys, Notification, end_of, needs_a_person
from db.log.records import LIVE, Event, Run, Status

# The log's copy is preferred, since it has an id and keeps its place among the other events.
SECONDS_FOR_THE_LOG = 2.0
CONTROLLER_GONE = "its controller has gone"


class NotificationMerger:
    def __init__(self) -> None:
        self._log_keys = Keys()
        self._controller_keys = Keys()
        self._given: set[str] = set()
        self._held: deque[tuple[float, Notification]] = deque()  # each with the time when it is due
        self._runs: dict[str, Run] = {}  # by channel, as the controller last said
        self._spoken_of_at: dict[str, float] = {}  # when it last did, by the run's uuid

    @property
    def live_runs(self) -> list[Run]:
        return [run for run in self._runs.values() if run.status in LIVE]

    def hear(self, run: Run, event: Event, now: float) -> None:
        """From the controller."""
        if event.kind in (STANDING, END):
            self._runs[run.channel] = run
            self._spoken_of_at[run.uuid] = event.unix_time
        if needs_a_person(event):
            news = self._controller_keys.keyed(Notification(None, run, event))
            self._held.append((now + SECONDS_FOR_THE_LOG, news))

    def end_live_runs(self, now: float) -> None:
        """For a controller that has gone without a word."""
        for run in self.live_runs:
            ended = replace(run, status=Status.INTERRUPTED, reason=CONTROLLER_GONE)
            self.hear(ended, end_of(ended), now)

    def from_the_log(self, news: list[Notification]) -> list[Notification]:
        """Those that are still new."""
        believed = [each for each in news if not self._is_a_guess(each)]
        for each in believed:
            if each.event.kind == END:
                self._note_end(each.run)
        return self._new([self._log_keys.keyed(each) for each in believed])

    def overdue(self, now: float = math.inf) -> list[Notification]:
        """What the controller said and the log has not brought in time."""
        due = []
        while self._held and self._held[0][0] <= now:
            due.append(self._held.popleft()[1])
        return self._new(due)

    def corrected(self, tile: dict[str, Any]) -> dict[str, Any]:
        """A channel's state, with what the controller has said and the log does not show."""
        run = self._runs.get(tile["channel"])
        shown = tile["run"]
        if run is None:
            return tile
        if shown is None or shown["id"] < run.id:
            shown = {"now": None, "age": None, "stale": False, "alarms": []}
        elif shown["id"] > run.id or shown["ended_at"] is not None:
            return tile
        return tile | {"run": shown | run.summary()}

    def _note_end(self, run: Run) -> None:
        """A controller may be killed between writing the end and telling us of it."""
        is_live = any(each.uuid == run.uuid for each in self.live_runs)
        if is_live and (run.ended_at or 0.0) > self._spoken_of_at[run.uuid]:
            self._runs[run.channel] = run

    def _is_a_guess(self, news: Notification) -> bool:
        """The log takes a live run with no lock for one whose controller died. We know better."""
        run = news.run
        guessed = run.status == Status.INTERRUPTED and run.ended_at is None
        return news.event.kind == END and guessed and run.uuid in self._spoken_of_at

    def _new(self, news: list[Notification]) -> list[Notification]:
        new = [each for each in news if each.key not in self._given]
        self._given.update(each.key for each in new)
        return new
