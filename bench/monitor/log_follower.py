"""What is new in the log for some channels of a bench."""

import asyncio
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from bench.monitor.notification import Notification, end_of
from bench.monitor.state import STALE_SECONDS, channels_of
from db.log.records import LIVE, Batch, Run, Status
from db.log.store import Log

_RETRY_SECONDS = 0.2

Tiles = dict[str, dict[str, Any]]  # each channel's state


@dataclass
class Bookmark:
    """Taken before the controller starts, so that a slow follower misses nothing."""

    taken_at: float
    event: int
    runs: dict[str, str]  # how each stood, by uuid

    @classmethod
    def now(cls, log: Log) -> Self:
        standings = {run.uuid: _standing(run) for run in log.runs()}
        return cls(time.time(), log.last_event_id(), standings)


class LogFollower:
    """A log that is slow, broken or gone only has no news. A read that fails loses none."""

    def __init__(self, path: Path, bench: str, channels: list[str], bookmark: Bookmark) -> None:
        self._path = path
        self._bench = bench
        self._channels = channels
        self._mark = bookmark
        self._log: Log | None = None
        self._opening = threading.Lock()
        self._reader = ThreadPoolExecutor(1, thread_name_prefix="log")
        self._reading: asyncio.Future[tuple[Tiles, list[Notification]]] | None = None
        self._tiles: Tiles = {}
        self._is_current = False  # whether the last read came to its end

    def opened(self) -> Log:
        with self._opening:
            self._log = self._log or Log(self._path)
            return self._log

    def write(self, run_id: int, batch: Batch) -> None:
        self.opened().write(run_id, batch)

    def tile(self, channel: str) -> dict[str, Any]:
        """As last read. Once the log cannot be read, its readings are marked as stale."""
        tile = self._tiles.get(channel) or empty_tile(self._bench, channel)
        run = tile["run"]
        if run and run["now"] and run["status"] in LIVE and not self._is_current:
            age = time.time() - run["now"]["saved_at"]
            return tile | {"run": run | {"age": age, "stale": age > STALE_SECONDS}}
        return tile

    async def read(self, patience: float) -> list[Notification]:
        """The news since the last call. What takes longer than `patience` goes to the next."""
        if self._reading is None:
            self._reading = asyncio.get_running_loop().run_in_executor(self._reader, self._read)
        reading = self._reading
        await asyncio.wait([reading], timeout=patience)
        self._is_current = reading.done() and reading.exception() is None
        if reading.done():
            self._reading = None
        if not self._is_current:
            return []
        self._tiles, news = reading.result()
        return news

    async def read_to_the_end(self, patience: float) -> list[Notification]:
        """Tries for that long to finish a read that began after this call."""
        deadline = time.monotonic() + patience
        news = await self.read(patience) if self._reading else []
        while time.monotonic() < deadline:
            news += await self.read(deadline - time.monotonic())
            if self._is_current:
                break
            await asyncio.sleep(_RETRY_SECONDS)
        return news

    def _read(self) -> tuple[Tiles, list[Notification]]:
        log = self.opened()
        mark = self._mark
        tiles = {
            tile["channel"]: tile
            for tile in channels_of(log, {self._bench: self._channels})
            if tile["bench"] == self._bench and tile["channel"] in self._channels
        }
        runs = {run.id: run for run in log.runs()}  # first, so that an end follows its events
        rows = log.events_after(mark.event)
        news = [
            Notification(number, runs.get(run_id) or log.run(run_id), event)
            for number, run_id, event in rows
        ]
        news += [
            Notification(None, run, end_of(run))
            for run in runs.values()
            if run.status not in (*LIVE, Status.QUEUED)
            and mark.runs.get(run.uuid) != _standing(run)
        ]
        mark.event = rows[-1][0] if rows else mark.event
        # One whose resume is refused leaves the queue as it came, and that is no new end.
        mark.runs |= {
            run.uuid: _standing(run) for run in runs.values() if run.status != Status.QUEUED
        }
        return tiles, [each for each in news if self._is_ours(each.run)]

    def _is_ours(self, run: Run) -> bool:
        return (
            run.kind == "run" and run.bench in (self._bench, "") and run.channel in self._channels
        )


def empty_tile(bench: str, channel: str) -> dict[str, Any]:
    return {"bench": bench, "channel": channel, "queued": [], "run": None}


def _standing(run: Run) -> str:
    """With the time, since a run can resume and trip again between two looks."""
    return f"{run.status} {run.ended_at}"
