"""What is in each holder, and which runs latch their channel or chamber."""

import json
import re
from typing import Any

from alembic import op
from sqlalchemy import JSON, Boolean, Column, Double, ForeignKey, Integer, RowMapping, Text, text

revision = "0002"
down_revision = "0001"

# These logs do not say whether a cell that was too hot to charge was hotter than its air.
_THERMAL = ("max_temperature", "min_temperature", "max_temperature_rise", "charge_temperature")
_RUNS_IN_TURN = """
    SELECT * FROM runs
    WHERE kind = 'run' AND bench != '' AND (instruments != '{}' OR status = 'failed')
    ORDER BY (
        SELECT max(id) FROM events WHERE run_id = runs.id
        AND (kind IN ('start', 'resume', 'refused', 'guard') OR message LIKE 'Tripped:%')
    ), id
"""
_LAST_START_OR_TRIP = """
    SELECT kind, message FROM events
    WHERE run_id = :run AND (kind IN ('start', 'resume') OR message LIKE 'Tripped:%')
    ORDER BY id DESC LIMIT 1
"""
_LAST_OF_THE_OUTPUTS = """
    SELECT message FROM events
    WHERE run_id = :run AND kind IN ('start', 'resume', 'guard', 'off', 'not off')
    ORDER BY id DESC LIMIT 1
"""


def upgrade() -> None:
    holders = op.create_table(
        "holders",
        Column("bench", Text, primary_key=True),
        Column("world", Text, primary_key=True),
        Column("channel", Text, primary_key=True),
        Column("run_id", Integer, ForeignKey("runs.id"), nullable=False),
        Column("cell", Text, nullable=False),
        Column("serial", Text, nullable=False),
        Column("since", Double, nullable=False),
    )
    latches = op.create_table(
        "latches",
        Column("run_id", Integer, ForeignKey("runs.id"), primary_key=True),
        Column("bench", Text, nullable=False),
        Column("world", Text, nullable=False),
        Column("channel", Text, nullable=False),
        Column("chamber", Text, nullable=False),
        Column("kind", Text, nullable=False),
        Column("reason", Text, nullable=False),
        Column("is_off", Boolean, nullable=False),
        Column("instruments", JSON, nullable=False),
        Column("since", Double, nullable=False),
    )
    for (bench, world, channel), runs in _runs_by_channel().items():
        place = {"bench": bench, "world": world, "channel": channel}
        started = [run for run in runs if json.loads(run["instruments"])]
        holding = []
        if started:
            last = started[-1]
            cell = {"run_id": last["id"], "cell": last["cell"], "serial": last["serial"]}
            op.bulk_insert(holders, [place | cell | {"since": last["started_at"]}])
            if last["status"] not in ("completed", "stopped"):
                holding.append(last)
        if runs[-1]["status"] == "failed" and runs[-1] not in holding:  # the queue refused it
            holding.append(runs[-1])
        for run in holding:
            op.bulk_insert(latches, [place | _latch_of(run, world)])


def _runs_by_channel() -> dict[tuple[str, str, str], list[RowMapping]]:
    """In the order in which they last had the channel, less those that never left the queue."""
    found: dict[tuple[str, str, str], list[RowMapping]] = {}
    for run in op.get_bind().execute(text(_RUNS_IN_TURN)).mappings().all():
        if world := _world_of(run):
            found.setdefault((run["bench"], world, run["channel"]), []).append(run)
    return found


def _world_of(run: RowMapping) -> str:
    """Empty for a trace that was played back, which had no channel."""
    if not run["simulated"]:
        return "real"
    if "True SOC / 1" in json.loads(run["layout"])["readings"]:
        return "in process"
    query = text("SELECT text FROM run_files WHERE run_id = :run AND role = 'bench'")
    bench = op.get_bind().scalar(query, {"run": run["id"]})
    if bench is None or re.search(r"(?im)^[^#\n]*\bsimulated\W*:", bench):
        return "served"
    return ""


def _latch_of(run: RowMapping, world: str) -> dict[str, Any]:
    kind = "live" if run["status"] in ("running", "paused") else "ended early"
    reason = run["reason"]
    # Its events tell of a trip even where a refused resume has since marked it as failed.
    last = op.get_bind().execute(text(_LAST_START_OR_TRIP), {"run": run["id"]}).first()
    if last and last.message.startswith("Tripped:"):
        reason = last.message.removeprefix("Tripped: ").removesuffix(".")
        if last.kind in _THERMAL:
            kind = "heat"
        elif last.kind == "chamber":
            kind = "chamber"
        elif last.kind not in ("no_cell", "polarity"):
            kind = "trip"
    elif run["status"] == "tripped":
        kind = "trip"
    return {
        "run_id": run["id"],
        "chamber": "",  # the bench file says which chamber the channel is in
        "kind": kind,
        "reason": reason,
        "is_off": world == "in process" or _was_confirmed_off(run),
        "instruments": json.loads(run["instruments"]),
        "since": run["ended_at"] or run["started_at"],
    }


def _was_confirmed_off(run: RowMapping) -> bool:
    message = op.get_bind().scalar(text(_LAST_OF_THE_OUTPUTS), {"run": run["id"]})
    if message is None:  # it never came as far as a guard, so nothing was on
        return True
    return "Outputs are off" in message or "The guard switched off" in message
