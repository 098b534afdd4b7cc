"""Which cell is in each holder: whether it is the one that a run is for."""

import math
import time

from bench.latches.rules import world_of
from db.log.records import LIVE, Holder, Run
from db.log.store import Log
from profiles.bench.file import Bench
from profiles.errors import InputError, quoted


def holder_for(run: Run, bench: Bench) -> Holder:
    """Gives the record that the run's cell is on its channel now."""
    world = world_of(bench)
    return Holder(bench.name, world, run.channel, run.id, run.cell, run.serial, time.time())


def cell_change_for(log: Log, run: Run, bench: Bench) -> str:
    """Says what a person must do before a queued run can start. Empty if its cell is in place."""
    if bench.in_process:  # which inserts the cell itself
        return ""
    holders = [each for each in log.holders() if each.world == world_of(bench)]
    present = _holder_at(holders, bench.name, run.channel)
    # A person who asks for a resume has seen to the cell, unless another run has come between.
    if "resume" in run.options:
        seen_at = run.options["resume"].get("cell_seen_at", math.inf)
        if present is None or present.since <= seen_at:
            return ""
    wanted = _described(run.cell, run.serial)
    if present:
        if present.cell != run.cell or present.serial != run.serial:
            return f"take out {_described(present.cell, present.serial)} and put in {wanted}"
        if _cell_file(log, present.run_id) != _cell_file(log, run.id):
            return f"run {present.run_id} had another cell file, so see that {wanted} is in"
    if run.serial:
        with_this_cell = [each for each in holders if each.serial == run.serial]
        if with_this_cell and with_this_cell[-1] is not present:
            latest = with_this_cell[-1]
            return f"move {wanted} here from {latest.bench}/{latest.channel}"
    return ""


def require_serial_not_live(log: Log, serial: str, run_id: int) -> None:
    """Raises InputError if the cell with this serial is in another live run."""
    if not serial:
        return
    for run in log.unfinished_runs():
        if run.serial == serial and run.id != run_id and run.status in LIVE:
            raise serial_in_use(serial, f"in run {run.id}, on {run.bench}/{run.channel}")


def serial_in_use(serial: str, where: str) -> InputError:
    """Gives the error for a cell that is already elsewhere."""
    return InputError(
        f"the cell {quoted(serial)} is {where}, and cannot be on two channels at once."
        " Check the serial, or wait until that run has ended."
    )


def _holder_at(holders: list[Holder], bench_name: str, channel: str) -> Holder | None:
    for holder in holders:
        if holder.bench == bench_name and holder.channel == channel:
            return holder
    return None


def _described(cell: str, serial: str) -> str:
    if serial:
        return f"{serial} ({cell})"
    return f"the {cell} cell with no serial"


def _cell_file(log: Log, run_id: int) -> list[str]:
    return [file.text for file in log.files(run_id, "cell")]
