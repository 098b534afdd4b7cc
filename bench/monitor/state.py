"""What each run and channel is doing, as plain data with no NaN in it.

The web API, MQTT's status and `watch` all show this data. `bench.web.models` describes its keys.
"""

from collections.abc import Sequence
from typing import Any

from db.log.reader import RunReader
from db.log.records import LIVE, WAITS_FOR_A_CELL, Holder, Latch, Run, Status
from db.log.store import Log

STALE_SECONDS = 4.0  # a live run with no sample for so long is shown as stale
_ALARMS_SHOWN = 3

# The log holds why a run waits as a sentence. Clients get fields, so that only this module reads
# how those sentences begin.
_PROMPT_REASON = "waiting for the operator: "
_NEEDS_A_PERSON_REASON = "waiting for"

RunStateData = dict[str, Any]
ChannelStateData = dict[str, Any]
_ChannelKey = tuple[str, str, str]  # computer, bench and channel


def states_of(log: RunReader, runs: Sequence[Run]) -> dict[int, RunStateData]:
    """Gives each run's state, by its id.

    `now` is the latest sample, logged or not, with its step. It is None before the first.
    """
    latest = log.latest([run.id for run in runs], _ALARMS_SHOWN)
    latches = {latch.run_id: latch for latch in log.stored_latches()}
    states = {}
    for run in runs:
        now, age, alarms = latest[run.id]
        is_silent = run.status in LIVE and age is not None and age > STALE_SECONDS + log.delay
        states[run.id] = {
            **run.summary(),
            "now": now,
            "age": age,
            "stale": is_silent or run.status == Status.STALE,
            "alarms": [event._asdict() for event in alarms],
            "latch": _latch_shown(latches.get(run.id), run),
            **questions_of(run, now),
        }
    return states


def questions_of(run: Run, now: dict[str, Any] | None) -> dict[str, Any]:
    """Gives the keys of a run's state that say what it asks of the operator."""
    return {"prompt": _prompt_of(run, now), "waits_for_cell": _waits_for_cell(run)}


def channels_of(log: RunReader, idle: dict[str, list[str]]) -> list[ChannelStateData]:
    """Gives each channel with its live run, or else the one that latches it, or else its latest.

    `idle` names channels, by their bench, that are listed even if they have had no run.
    """
    latches = {latch.run_id: latch for latch in log.stored_latches()}
    holders = {(holder.bench, holder.channel): holder for holder in log.holders()}
    listed: list[tuple[ChannelStateData, Run | None]] = []
    for (computer, bench, name), runs in _runs_by_channel(log, idle).items():
        queued = [run for run in runs if run.status == Status.QUEUED]
        channel: ChannelStateData = {
            "bench": bench,
            "channel": name,
            "queued": [run.id for run in queued],
            "waiting": _waiting_shown(queued),
            "holder": _holder_shown(holders.get((bench, name))),
        }
        if computer:
            channel["computer"] = computer
        shown = _runs_shown(runs, latches)
        if shown:
            listed += [(channel, run) for run in shown]
        else:
            listed.append((channel, None))
    states = states_of(log, [run for _, run in listed if run])
    return [channel | {"run": states[run.id] if run else None} for channel, run in listed]


def _runs_by_channel(log: RunReader, idle: dict[str, list[str]]) -> dict[_ChannelKey, list[Run]]:
    found: dict[_ChannelKey, list[Run]] = {}
    for bench, names in idle.items():
        for name in names:
            found["", bench, name] = []
    default_bench = next(iter(idle), "")
    for run in log.present_runs():
        if run.kind == "run" or run.status in LIVE:
            # One log is one PC's, even if that has been renamed or replaced.
            computer = "" if isinstance(log, Log) else run.computer
            key = (computer, run.bench or default_bench, run.channel)
            found.setdefault(key, []).append(run)
    return found


def _runs_shown(runs: list[Run], latches: dict[int, Latch]) -> list[Run]:
    """Chooses the runs that stand for a channel."""
    started = [run for run in runs if run.status != Status.QUEUED]
    live = [run for run in started if run.status in LIVE]
    if live:
        return live
    latching = [run for run in started if _latch_shown(latches.get(run.id), run)]
    if latching:
        return latching[-1:]
    return started[-1:]


def _prompt_of(run: Run, now: dict[str, Any] | None) -> str:
    """Gives the prompt that a run is paused at, or an empty string."""
    if run.status != Status.PAUSED:
        return ""
    if now and "prompt" in now:
        return str(now["prompt"])
    # An older controller puts the prompt only in the reason.
    if run.reason.startswith(_PROMPT_REASON):
        return run.reason.removeprefix(_PROMPT_REASON)
    return ""


def _waits_for_cell(run: Run) -> bool:
    return run.status == Status.QUEUED and run.reason.startswith(WAITS_FOR_A_CELL)


def _latch_shown(latch: Latch | None, run: Run) -> dict[str, Any] | None:
    if latch is None or not latch.is_in_force(run.status):
        return None
    return {"chamber": latch.holds_the_chamber, "confirmed_off": latch.is_off}


def _waiting_shown(queued: list[Run]) -> dict[str, Any] | None:
    """Describes the first queued run that needs a person, if there is one."""
    for run in queued:
        if run.reason.startswith(_NEEDS_A_PERSON_REASON):
            return {"id": run.id, "reason": run.reason, "for_a_cell": _waits_for_cell(run)}
    return None


def _holder_shown(holder: Holder | None) -> dict[str, str] | None:
    if holder is None:
        return None
    return {"cell": holder.cell, "serial": holder.serial}
