"""Joins the notifications from the log with those from the controller, and gives each once."""

import math
from collections import deque
from dataclasses import replace

from bench.monitor.notification import (
    END,
    STATUS_CHANGE,
    KeyMaker,
    Notification,
    end_of,
    needs_a_person,
)
from bench.monitor.state import ChannelStateData, questions_of
from db.log.records import LIVE, Event, Run, Status

# How long the controller's copy is held back. The log's copy is preferred, since it has an id and
# keeps its place among the other events.
SECONDS_FOR_THE_LOG = 2.0
CONTROLLER_GONE = "its controller has gone"


class NotificationMerger:
    """Passes on whichever copy of a notification comes in time, and drops the other.

    It also keeps the controller's last report of each run, for when the log is behind.
    """

    def __init__(self) -> None:
        self._log_keys = KeyMaker()
        self._controller_keys = KeyMaker()
        self._given: set[str] = set()
        self._held: deque[tuple[float, Notification]] = deque()  # each with the time when it is due
        self._runs: dict[str, Run] = {}  # by channel, as the controller last reported them
        self._reported_at: dict[str, float] = {}  # when it last did, by the run's uuid

    @property
    def live_runs(self) -> list[Run]:
        return [run for run in self._runs.values() if run.status in LIVE]

    def add_from_controller(self, run: Run, event: Event, now: float) -> None:
        """Notes the controller's copy of an event, and holds it back for the log's."""
        if event.kind in (STATUS_CHANGE, END):
            self._runs[run.channel] = run
            self._reported_at[run.uuid] = event.unix_time
        if needs_a_person(event):
            notification = self._controller_keys.add_key(Notification(None, run, event))
            self._held.append((now + SECONDS_FOR_THE_LOG, notification))

    def add_from_log(self, notifications: list[Notification]) -> list[Notification]:
        """Notes the log's copies, and gives those that have not been given yet."""
        believed = [each for each in notifications if not self._is_a_guessed_end(each)]
        for each in believed:
            if each.event.kind == END:
                self._note_end(each.run)
        return self._take_new([self._log_keys.add_key(each) for each in believed])

    def end_live_runs(self, now: float) -> None:
        """Ends the runs of a controller that has gone without reporting their ends."""
        for run in self.live_runs:
            ended = replace(run, status=Status.INTERRUPTED, reason=CONTROLLER_GONE)
            self.add_from_controller(ended, end_of(ended), now)

    def take_overdue(self, now: float = math.inf) -> list[Notification]:
        """Gives the controller's copies of what the log has not brought in time."""
        due = []
        while self._held and self._held[0][0] <= now:
            _, notification = self._held.popleft()
            due.append(notification)
        return self._take_new(due)

    def corrected(self, channel: ChannelStateData) -> ChannelStateData:
        """Gives a channel's state with what the controller has reported and the log lacks."""
        run = self._runs.get(channel["channel"])
        shown = channel["run"]
        if run is None:
            return channel
        if shown is None or shown["id"] < run.id:
            shown = {"now": None, "age": None, "stale": False, "alarms": []}
        elif shown["id"] > run.id or shown["ended_at"] is not None:
            return channel
        log_is_current = shown.get("status") == run.status and shown.get("reason") == run.reason
        if not log_is_current:
            shown = shown | questions_of(run, None)
        return channel | {"run": shown | run.summary()}

    def _note_end(self, run: Run) -> None:
        """Takes an end from the log, as a controller may be killed before it reports that."""
        is_live = any(each.uuid == run.uuid for each in self.live_runs)
        if is_live and (run.ended_at or 0.0) > self._reported_at[run.uuid]:
            self._runs[run.channel] = run

    def _is_a_guessed_end(self, notification: Notification) -> bool:
        """Says whether the log only infers an end, from a missing lock, of a run that we follow."""
        run = notification.run
        is_guessed = run.status == Status.INTERRUPTED and run.ended_at is None
        return notification.event.kind == END and is_guessed and run.uuid in self._reported_at

    def _take_new(self, notifications: list[Notification]) -> list[Notification]:
        new = [each for each in notifications if each.key not in self._given]
        self._given.update(each.key for each in new)
        return new
