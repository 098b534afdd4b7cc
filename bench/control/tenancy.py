"""One run's hold on its channel: whether it may have it, and the latch that it leaves there."""

import time
from contextlib import suppress

from sqlalchemy.exc import DBAPIError

from bench.control.holders import holder_for, require_serial_not_live, serial_in_use
from bench.control.job import Job
from bench.control.journal import Journal
from bench.control.latching import require_unlatched, world_of
from bench.control.rig import Rig
from bench.control.virtual_time import off_the_loop
from db.log.records import Batch, Latch, LatchKind, Run
from db.log.store import Log
from profiles.errors import InputError

_SECONDS_TO_SAVE = 1.0


class Tenancy:
    def __init__(self, job: Job, rig: Rig, log: Log, journal: Journal) -> None:
        self._job, self._rig, self._log, self._journal = job, rig, log, journal
        self._board = rig.station.latchboard
        # A trace that is played back bears a bench's name, but is on none of its channels.
        self._has_a_channel = bool(rig.station.guard or rig.station.laboratory)

    async def apply(self, run_id: int) -> None:
        """Raises InputError if the channel is latched, or the cell is live on another."""
        if not self._has_a_channel:
            return
        serial, channel = self._job.options.serial, self._job.channel
        try:
            await self._board.refresh(self._log)
            await off_the_loop(lambda: require_serial_not_live(self._log, serial, run_id))
        except DBAPIError as error:
            problem = f"cannot be read ({error.orig}), so it may hold a latch. Free it."
            raise InputError(problem, self._log.place) from None
        self.require_unlatched(run_id)
        if serial and (other := self._board.serials.setdefault(serial, channel)) != channel:
            raise serial_in_use(serial, f"on channel {other}")

    def require_unlatched(self, run_id: int) -> None:
        job = self._job
        # Outside the queue, a simulated bench is made anew for each run.
        if self._has_a_channel and (job.options.queued or not job.bench.in_process):
            require_unlatched(self._board.latches, job.bench, job.channel, run_id)

    async def move_in(self, run: Run) -> None:
        """Records the cell, and the latch that a kill would leave, before an output goes on."""
        writer = self._journal.writer
        if not (self._has_a_channel and writer):
            return
        live = self._latch(run.id, LatchKind.LIVE, "its controller has gone", is_off=False)
        self._board.lift(run.id)
        self._journal.commit(force=True)
        writer.submit(Batch(latches={run.id: live}, holder=holder_for(run, self._job.bench)))
        if self._rig.station.guard or self._job.options.queued:
            await off_the_loop(lambda: writer.flush(_SECONDS_TO_SAVE))
        self._board.changed.set()  # other channels may have been waiting for its chamber

    def take_over(self, run_id: int) -> None:
        """Once the cell has passed its checks, earlier runs that did not trip hold nothing up."""
        for latch in self._board.latches:
            is_earlier = latch.channel == self._job.channel and latch.run_id != run_id
            if is_earlier and not latch.is_a_trip:
                self.lift(latch.run_id)

    def latch(self, run_id: int, kind: LatchKind, reason: str, is_off: bool) -> None:
        if self._has_a_channel and self._journal.writer:
            latch = self._latch(run_id, kind, reason, is_off)
            self._board.set(latch)
            self._journal.writer.submit(Batch(latches={run_id: latch}))

    async def tighten(self, run_id: int, kind: LatchKind, reason: str, is_off: bool) -> None:
        """For a resume that is refused, and has found something worse than the run had left."""
        before = next((each for each in self._board.latches if each.run_id == run_id), None)
        if before and before.kind == LatchKind.HEAT:
            kind, reason = LatchKind.HEAT, before.reason
        elif before and before.holds_the_chamber and kind == LatchKind.TRIP:
            kind = LatchKind.CHAMBER
        latch = self._latch(run_id, kind, reason, is_off)
        self._board.set(latch)
        with suppress(DBAPIError):
            await off_the_loop(lambda: self._log.write(run_id, Batch(latches={run_id: latch})))

    def lift(self, run_id: int) -> None:
        if self._has_a_channel and self._journal.writer:
            self._board.lift(run_id)
            self._journal.writer.submit(Batch(latches={run_id: None}))

    def move_out(self) -> None:
        serial = self._job.options.serial
        if self._board.serials.get(serial) == self._job.channel:
            del self._board.serials[serial]

    def _latch(self, run_id: int, kind: LatchKind, reason: str, is_off: bool) -> Latch:
        job = self._job
        return Latch(
            run_id=run_id,
            bench=job.bench.name,
            world=world_of(job.bench),
            channel=job.channel,
            chamber=job.wiring.chamber or "",
            kind=kind,
            reason=reason,
            is_off=is_off or job.bench.in_process,  # whose outputs end with the program
            instruments=self._rig.identities,
            since=time.time(),
        )
