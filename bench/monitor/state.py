"""What a run is doing now, as plain data with no NaN in it."""

import time
from typing import Any

from db.log.records import LIVE, Level, Run, Status
from db.log.store import Log

STALE_SECONDS = 4.0
_ALARMS_SHOWN = 3


def state_of(log: Log, run: Run) -> dict[str, Any]:
    """`now` is the latest sample, logged or not, with its step; None before the first."""
    now = log.shown(run.id)
    age = max(time.time() - now["saved_at"], 0.0) if now else None
    events = log.events(run.id, levels=(Level.ALARM,), last=_ALARMS_SHOWN)
    return run.summary() | {
        "now": now,
        "age": age,
        "stale": run.status in LIVE and age is not None and age > STALE_SECONDS,
        "alarms": [event._asdict() for event in events],
    }


def channels_of(log: Log, idle: dict[str, list[str]]) -> list[dict[str, Any]]:
    """Each channel with its live or else latest run. `idle` adds channels, by their bench."""
    found: dict[tuple[str, str], list[Run]] = {(b, name): [] for b in idle for name in idle[b]}
    for run in log.runs():
        if run.kind == "run" or run.status in LIVE:
            found.setdefault((run.bench or next(iter(idle), ""), run.channel), []).append(run)
    channels: list[dict[str, Any]] = []
    for (bench, channel), runs in found.items():
        queued = [run.id for run in runs if run.status == Status.QUEUED]
        started = [run for run in runs if run.status != Status.QUEUED]
        shown = [run for run in started if run.status in LIVE] or started[-1:]
        tile: dict[str, Any] = {"bench": bench, "channel": channel, "queued": queued}
        channels += [tile | {"run": state_of(log, run)} for run in shown] or [tile | {"run": None}]
    return channels
