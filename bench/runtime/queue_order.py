"""Which queued run may start next on a channel, and why the others wait."""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial

from bench.control.controller import Controller
from bench.control.run_record import stored_checkpoint, stored_plan
from bench.hardware.station import Station
from bench.job.plan import Plan, can_share
from bench.latches.holders import cell_change_for
from bench.latches.rules import holding_the_queue, ways_to_lift
from bench.runtime.notices import QueueNotices
from bench.system.virtual_time import off_the_loop
from db.log.records import WAITS_FOR_A_CELL, Level, Run
from db.log.store import Log
from profiles.errors import InputError


class QueueOrder:
    """Picks each channel's next run, and records why any other has to wait.

    A run waits for a latch, for its cell to be put in, or for others to leave its chamber.
    """

    def __init__(
        self, station: Station, log: Log, notices: QueueNotices, working: Mapping[str, Controller]
    ) -> None:
        """`working` holds the controllers that are at work, by channel, as they come and go."""
        self._bench = station.bench
        self._board = station.latch_board
        self._log = log
        self._notices = notices
        self._working = working
        self._plans: dict[int, Plan] = {}  # of runs that wait for their chamber

    async def next_on(self, channel: str, queued: list[Run], is_taken: bool) -> Run | None:
        """The run that may start on the channel now, if there is one. A resume goes first."""
        queue = [run for run in queued if run.channel == channel]
        queue.sort(key=lambda run: not is_a_resume(run))
        first = queue.pop(0) if queue and not is_taken else None
        for run in queue:  # these wait only for their turn
            self._record_why_it_waits(run, "")
        if first is None or await self._hold_back(first):
            return None
        return first

    def forget(self, run: Run) -> None:
        self._plans.pop(run.id, None)

    async def _hold_back(self, run: Run) -> bool:
        """Tells people why the first of a queue cannot start, and says whether that is so."""
        latches = holding_the_queue(self._board.latches, self._bench, run.channel)
        # A person has asked for a resume, and is told if a latch is in its way.
        if latches and not is_a_resume(run):
            ways = ", and for ".join(ways_to_lift(latch) for latch in latches)
            if latches[-1].channel != run.channel:
                ways += ", which has latched its chamber"
            self._notices.tell_once(f"{run.channel}: the queue waits for {ways}.")
            self._record_why_it_waits(run, f"waiting for {ways}")
            return True
        if change := await off_the_loop(lambda: cell_change_for(self._log, run, self._bench)):
            self._ask_for_the_cell(run, change)
            return True
        self._record_why_it_waits(run, "")
        if other := await self._channel_in_the_way(run):
            line = f"run {run.id} waits for channel {other} to leave the chamber."
            self._notices.tell_once(f"{run.channel}: {line}")
            return True
        return False

    def _ask_for_the_cell(self, run: Run, change: str) -> None:
        reason = f"{WAITS_FOR_A_CELL}: {change}"
        message = (
            f"Run {run.id} waits for the cell to be changed on channel {run.channel}: {change}."
            f" 'cellbench resume {run.id}' then starts it."
        )
        self._record_why_it_waits(run, reason)
        if run.reason != reason:
            self._notices.post(run, Level.WARNING, "prompt", message)
        self._notices.tell_once(f"{run.channel}: {message}")

    def _record_why_it_waits(self, run: Run, reason: str) -> None:
        if is_a_resume(run) and not reason:  # it shows how it had ended
            reason = run.options["resume"].get("reason", run.reason)
        if run.reason != reason:
            self._notices.record(partial(self._log.set_reason_to_wait, run.id, reason))

    async def _channel_in_the_way(self, run: Run) -> str:
        """A channel of the run's chamber whose temperatures to come do not go with its own."""
        if run.id not in self._plans:
            self._plans[run.id] = await off_the_loop(lambda: stored_plan(self._log, run) or Plan())
        step = await off_the_loop(lambda: self._step_reached(run))
        ours = self._plans[run.id].temperatures_from(step)
        channels = self._bench.channels
        for channel, other in self._working.items():
            if channels[channel].chamber != channels[run.channel].chamber:
                continue
            theirs = (other.job.plan or Plan()).temperatures_from(other.cursor.number)
            if not can_share(ours, theirs):
                return channel
        return ""

    def _step_reached(self, run: Run) -> int:
        with suppress(InputError):  # which refuses the run when it is prepared
            if checkpoint := stored_checkpoint(self._log, run):
                return checkpoint.cursor.number
        return 0


def is_a_resume(run: Run) -> bool:
    return "resume" in run.options
