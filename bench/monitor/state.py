"""What a run is doing now, as plain data with no NaN in it."""

from collections.abc import Sequence
from typing import Any

from db.log.reader import Reader
from db.log.records import LIVE, WAITS_FOR_A_CELL, Holder, Latch, Run, Status
from db.log.store import Log

STALE_SECONDS = 4.0
_ALARMS_SHOWN = 3


def states_of(log: Reader, runs: Sequence[Run]) -> dict[int, dict[str, Any]]:
    """`now` is the latest sample, logged or not, with its step; None before the first."""
    latest, states = log.latest([run.id for run in runs], _ALARMS_SHOWN), {}
    latches = {latch.run_id: latch for latch in log.stored_latches()}
    for run in runs:
        now, age, alarms = latest[run.id]
        is_silent = run.status in LIVE and age is not None and age > STALE_SECONDS + log.delay
        states[run.id] = run.summary() | {
            "now": now,
            "age": age,
            "stale": is_silent or run.status == Status.STALE,
            "alarms": [event._asdict() for event in alarms],
            "latch": _latch_shown(latches.get(run.id), run),
        }
    return states


def channels_of(log: Reader, idle: dict[str, list[str]]) -> list[dict[str, Any]]:
    """Each channel with its live run, or else the one that latches it, or else its latest.

    `idle` adds channels, by their bench.
    """
    latches = {latch.run_id: latch for latch in log.stored_latches()}
    holders = {(holder.bench, holder.channel): holder for holder in log.holders()}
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
        queued = [run for run in runs if run.status == Status.QUEUED]
        started = [run for run in runs if run.status != Status.QUEUED]
        latching = [run for run in started if _latch_shown(latches.get(run.id), run)]
        shown = [run for run in started if run.status in LIVE] or latching[-1:] or started[-1:]
        tile: dict[str, Any] = {
            "bench": bench,
            "channel": channel,
            "queued": [run.id for run in queued],
            "waiting": _waiting_shown(queued),
            "holder": _holder_shown(holders.get((bench, channel))),
        }
        tile |= {"computer": computer} if computer else {}
        tiles += [(tile, run) for run in shown or (None,)]
    states = states_of(log, [run for _, run in tiles if run])
    return [tile | {"run": states[run.id] if run else None} for tile, run in tiles]


def _latch_shown(latch: Latch | None, run: Run) -> dict[str, Any] | None:
    if latch is None or not latch.is_in_force(run.status):
        return None
    return {"chamber": latch.holds_the_chamber, "confirmed_off": latch.is_off}


def _waiting_shown(queued: list[Run]) -> dict[str, Any] | None:
    """The queued run that a person is holding up, if any."""
    for run in queued:
        if run.reason.startswith("waiting for"):
            for_a_cell = run.reason.startswith(WAITS_FOR_A_CELL)
            return {"id": run.id, "reason": run.reason, "for_a_cell": for_a_cell}
    return None


def _holder_shown(holder: Holder | None) -> dict[str, str] | None:
    return {"cell": holder.cell, "serial": holder.serial} if holder else None
