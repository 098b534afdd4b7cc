"""Follows the log for some channels of a bench: their states, and their new events."""

import asyncio
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from bench.monitor.notification import Notification, end_of
from bench.monitor.state import STALE_SECONDS, ChannelStateData, channels_of
from db.log.records import LIVE, Batch, Run, Status
from db.log.store import Log

_RETRY_SECONDS = 0.2

# What one read gives: each channel's state by its name, and what is new.
_ReadResult = tuple[dict[str, ChannelStateData], list[Notification]]


@dataclass
class Bookmark:
    """How far the log has been followed.

    The first is taken before the controller starts, so that a slow follower misses nothing.
    """

    taken_at: float
    event: int  # the id of the last event
    runs: dict[str, str]  # each run's status and time of ending, by uuid

    @classmethod
    def now(cls, log: Log) -> Self:
        """Marks the present end of the log."""
        runs = {run.uuid: _status_and_end(run) for run in log.runs()}
        return cls(time.time(), log.last_event_id(), runs)


class LogFollower:
    """Reads what is new in the log, in a thread of its own.

    A log that is slow, broken or gone only gives nothing new. A read that fails loses nothing.
    """

    def __init__(self, path: Path, bench: str, channels: list[str], bookmark: Bookmark) -> None:
        self._path = path
        self._bench = bench
        self._channels = channels
        self._bookmark = bookmark
        self._log: Log | None = None
        self._opening = threading.Lock()
        self._reader = ThreadPoolExecutor(1, thread_name_prefix="log")
        self._reading: asyncio.Future[_ReadResult] | None = None
        self._states: dict[str, ChannelStateData] = {}
        self._is_current = False  # whether the last read came to its end

    def open_log(self) -> Log:
        """Gives the log, which is opened at the first call."""
        with self._opening:
            if self._log is None:
                self._log = Log(self._path)
            return self._log

    def write(self, run_id: int, batch: Batch) -> None:
        self.open_log().write(run_id, batch)

    def state_of(self, channel: str) -> ChannelStateData:
        """Gives a channel's state as last read. It turns stale while the log cannot be read."""
        state = self._states.get(channel)
        if state is None:
            return idle_state(self._bench, channel)
        run = state["run"]
        if run and run["now"] and run["status"] in LIVE and not self._is_current:
            age = time.time() - run["now"]["saved_at"]
            return state | {"run": run | {"age": age, "stale": age > STALE_SECONDS}}
        return state

    async def read(self, timeout: float) -> list[Notification]:
        """Gives what is new since the last call. A read that times out is left for the next."""
        if self._reading is None:
            self._reading = asyncio.get_running_loop().run_in_executor(self._reader, self._read)
        reading = self._reading
        await asyncio.wait([reading], timeout=timeout)
        self._is_current = reading.done() and reading.exception() is None
        if reading.done():
            self._reading = None
        if not self._is_current:
            return []
        self._states, notifications = reading.result()
        return notifications

    async def read_to_the_end(self, timeout: float) -> list[Notification]:
        """Tries, for that long, to finish a read that began after this call."""
        deadline = time.monotonic() + timeout
        notifications = []
        if self._reading:
            notifications += await self.read(timeout)
        while time.monotonic() < deadline:
            notifications += await self.read(deadline - time.monotonic())
            if self._is_current:
                break
            await asyncio.sleep(_RETRY_SECONDS)
        return notifications

    def _read(self) -> _ReadResult:
        log = self.open_log()
        states = {}
        for state in channels_of(log, {self._bench: self._channels}):
            if state["bench"] == self._bench and state["channel"] in self._channels:
                states[state["channel"]] = state
        notifications = self._take_notifications(log)
        return states, [each for each in notifications if self._is_ours(each.run)]

    def _take_notifications(self, log: Log) -> list[Notification]:
        """Gives the events and the ends of runs after the bookmark, and then moves that."""
        bookmark = self._bookmark
        runs = {run.id: run for run in log.runs()}  # first, so that an end follows its events
        rows = log.events_after(bookmark.event)
        notifications = []
        for event_id, run_id, event in rows:
            run = runs[run_id] if run_id in runs else log.run(run_id)
            notifications.append(Notification(event_id, run, event))
        for run in runs.values():
            # One whose resume is refused leaves the queue as it came, and that is no new end.
            if run.status == Status.QUEUED:
                continue
            has_changed = bookmark.runs.get(run.uuid) != _status_and_end(run)
            if has_changed and run.status not in LIVE:
                notifications.append(Notification(None, run, end_of(run)))
            bookmark.runs[run.uuid] = _status_and_end(run)
        if rows:
            bookmark.event = rows[-1][0]
        return notifications

    def _is_ours(self, run: Run) -> bool:
        return (
            run.kind == "run" and run.bench in (self._bench, "") and run.channel in self._channels
        )


def idle_state(bench: str, channel: str) -> ChannelStateData:
    """Gives the state of a channel of which nothing is known."""
    return {"bench": bench, "channel": channel, "queued": [], "run": None}


def _status_and_end(run: Run) -> str:
    """Tells one end of a run from the next, since it can resume and trip between two reads."""
    return f"{run.status} {run.ended_at}"
