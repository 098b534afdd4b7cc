"""What a run is doing now, as plain data with no NaN in it."""

from collections.abc import Sequence
from typing import Any

from db.log.reader import Reader
from db.log.records import LIVE, Run, Status
from db.log.store import Log

STALE_SECONDS = 4.0
_ALARMS_SHOWN = 3


def states_of(log: Reader, runs: Sequence[Run]) -> dict[int, dict[str, Any]]:
    """`now` is the latest sample, logged or not, with its step; None before the first."""
    latest, states = log.latest([run.id for run in runs], _ALARMS_SHOWN), {}
    for run in runs:
        now, age, alarms = latest[run.id]
        is_silent = run.status in LIVE and age is not None and age > STALE_SECONDS + log.delay
        states[run.id] = run.summary() | {
            "now": now,
            "age": age,
            "stale": is_silent or run.status == Status.STALE,
            "alarms": [event._asdict() for event in alarms],
        }
    return states


def channels_of(log: Reader, idle: dict[str, list[str]]) -> list[dict[str, Any]]:
    """Each channel with its live or else latest run. `idle` adds channels, by their bench."""
    found: dict[tuple[str, str, str], list[Run]] = {
        ("", bench, name): [] for bench in idle for name in idle[bench]
    }
    for run in log.present_runs():
        if run.kind == "run" or run.status in LIVE:
            # One log is one PC's, even if that has been renamed or replaced.
            computer = "" if isinstance(log, Log) else run.computer
            place = (computer, run.bench or next(iter(idle), ""), run.channel)
            found.setdefault(place, []).append(run)
    tiles: list[tuple[dict[str, Any], Run | None]] = []
    for (computer, bench, channel), runs in found.items():
        queued = [run.id for run in runs if run.status == Status.QUEUED]
        started = [run for run in runs if run.status != Status.QUEUED]
        shown = [run for run in started if run.status in LIVE] or started[-1:]
        tile: dict[str, Any] = {"bench": bench, "channel": channel, "queued": queued}
        tile |= {"computer": computer} if computer else {}
        tiles += [(tile, run) for run in shown or (None,)]
    states = states_of(log, [run for _, run in tiles if run])
    return [tile | {"run": states[run.id] if run else None} for tile, run in tiles]
