"""What is new in the log for some channels of a bench."""

import time
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from bench.monitor.state import channels_of
from db.log.records import LIVE, Event, Level, Run, Status
from db.log.store import Log

END = "end"


class News(NamedTuple):
    id: int | None  # None for the end of a run, which is no row of the log
    run: Run
    event: Event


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


class Feed:
    def __init__(self, log: Log, bench: str, channels: list[str], bookmark: Bookmark) -> None:
        self._log, self._bench, self._channels, self._mark = log, bench, channels, bookmark

    def read(self) -> tuple[dict[str, dict[str, Any]], list[News]]:
        """Each channel's state, and the news since the last call. One that fails loses none."""
        log, mark = self._log, self._mark
        tiles = {
            tile["channel"]: tile
            for tile in channels_of(log, {self._bench: self._channels})
            if tile["bench"] == self._bench and tile["channel"] in self._channels
        }
        runs = {run.id: run for run in log.runs()}  # first, so that an end follows its events
        rows = log.events_after(mark.event)
        news = [
            News(number, runs.get(run_id) or log.run(run_id), event)
            for number, run_id, event in rows
        ]
        news += [
            News(None, run, _end_of(run))
            for run in runs.values()
            if run.status not in (*LIVE, Status.QUEUED)
            and mark.runs.get(run.uuid) != _standing(run)
        ]
        mark.event = rows[-1][0] if rows else mark.event
        mark.runs = {run.uuid: _standing(run) for run in runs.values()}
        return tiles, [each for each in news if self._is_ours(each.run)]

    def _is_ours(self, run: Run) -> bool:
        return (
            run.kind == "run" and run.bench in (self._bench, "") and run.channel in self._channels
        )


def _standing(run: Run) -> str:
    """With the time, since a run can resume and trip again between two looks."""
    return f"{run.status} {run.ended_at}"


def _end_of(run: Run) -> Event:
    level = Level.INFO if run.status in (Status.COMPLETED, Status.STOPPED) else Level.ALARM
    message = f"Run {run.id} is {run.status}{': ' * bool(run.reason)}{run.reason}."
    verdict = f" Verdict: {run.verdict}." * bool(run.verdict)
    return Event(None, time.time(), level, END, message + verdict)
