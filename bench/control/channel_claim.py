"""One run's hold on its channel: whether it may have it, and the latch that it leaves there."""

import time
from contextlib import suppress

from sqlalchemy.exc import DBAPIError

from bench.control.context import RunContext
from bench.control.safety_monitor import SafetyMonitor
from bench.latches.holders import holder_for, require_serial_not_live, serial_in_use
from bench.latches.rules import kind_of_trip, require_unlatched, world_of
from bench.safety.limits import Trip
from bench.safety.shutdown import not_confirmed
from bench.state.outcome import Outcome
from bench.system.virtual_time import off_the_loop
from db.log.records import Batch, Latch, LatchKind, Level, Run, Status
from db.log.store import Log
from drivers.errors import InstrumentError
from drivers.roles import Switchable
from profiles.errors import InputError

_SECONDS_TO_SAVE = 1.0


class ChannelClaim:
    """Keeps a run off a latched channel, and sets and lifts the run's own latch."""

    def __init__(self, context: RunContext, log: Log) -> None:
        station = context.station
        self._job = context.job
        self._channel = context.channel
        self._log = log
        self._recorder = context.recorder
        self._events = context.events
        self._has_begun = False  # whether an output may have gone on
        self._board = station.latch_board
        # A trace that is played back bears a bench's name, but is on none of its channels.
        self._has_a_channel = bool(station.guard or station.laboratory)

    async def apply(self, run_id: int) -> None:
        """Raises InputError if the channel is latched, or the cell is live on another."""
        if not self._has_a_channel:
            return
        serial = self._job.options.serial
        channel = self._job.channel
        try:
            await self._board.refresh(self._log)
            await off_the_loop(lambda: require_serial_not_live(self._log, serial, run_id))
        except DBAPIError as error:
            problem = f"cannot be read ({error.orig}), so it may hold a latch. Free it."
            raise InputError(problem, self._log.place) from None
        self.require_unlatched(run_id)
        if serial:
            holder = self._board.serials.setdefault(serial, channel)
            if holder != channel:
                raise serial_in_use(serial, f"on channel {holder}")

    def require_unlatched(self, run_id: int) -> None:
        job = self._job
        # Outside the queue, a simulated bench is made anew for each run.
        if self._has_a_channel and (job.options.queued or not job.bench.in_process):
            require_unlatched(self._board.latches, job.bench, job.channel, run_id)

    async def move_in(self, run: Run) -> None:
        """Records the cell, and the latch that a kill would leave, before an output goes on."""
        writer = self._recorder.writer
        if not (self._has_a_channel and writer):
            return
        live = self._latch(run.id, LatchKind.LIVE, "its controller has gone", is_off=False)
        self._board.lift(run.id)
        self._recorder.commit(force=True)
        writer.submit(Batch(latches={run.id: live}, holder=holder_for(run, self._job.bench)))
        if self._channel.station.guard or self._job.options.queued:
            await off_the_loop(lambda: writer.flush(_SECONDS_TO_SAVE))
        self._board.changed.set()  # other channels may have been waiting for its chamber

    def take_over(self, run_id: int) -> None:
        """Lifts earlier latches that are no trips, once the cell has passed its checks."""
        self._has_begun = True
        ours = set(self._channel.identities.values())
        for latch in self._board.latches:
            if latch.run_id == run_id:
                continue
            is_here = latch.channel == self._job.channel
            # Arming has just switched our own instruments off.
            is_off = latch.is_off or (is_here and ours.issuperset(latch.instruments.values()))
            if is_here and is_off and not latch.is_a_trip:
                self._lift(latch.run_id)
            elif not is_off and not self._channel.station.is_shared:
                message = (
                    f"Run {latch.run_id} may have left channel {latch.channel} on."
                    f" 'cellbench stop {latch.run_id}' switches it off."
                )
                self._events.post(Level.WARNING, "not off", message)

    def kind_of_latch(
        self, error: BaseException | None, monitor: SafetyMonitor | None
    ) -> LatchKind:
        """The latch that is due for a run that has ended by this error, or by none."""
        if not isinstance(error, Trip | InstrumentError):
            return LatchKind.ENDED_EARLY
        sample = monitor.sample_that_tripped(error) if monitor else None
        kind = kind_of_trip(error, sample, self._job.wiring.chamber)
        # Nothing was on, and the next run on the channel makes the same checks before anything is.
        if kind == LatchKind.TRIP and not self._has_begun:
            return LatchKind.ENDED_EARLY
        return kind

    def latch(self, run_id: int, kind: LatchKind, reason: str, is_off: bool) -> None:
        if self._has_a_channel and self._recorder.writer:
            latch = self._latch(run_id, kind, reason, is_off)
            self._board.set(latch)
            self._recorder.writer.submit(Batch(latches={run_id: latch}))

    def leave(self, run_id: int, outcome: Outcome, kind: LatchKind, is_off: bool) -> None:
        """Lifts the latch of a run that has ended well, and settles that of any other."""
        if outcome.status in (Status.COMPLETED, Status.STOPPED):
            self._lift(run_id)
        elif kind == LatchKind.ENDED_EARLY and not is_off:
            self.latch(run_id, LatchKind.TRIP, outcome.reason, is_off)
        else:
            self.latch(run_id, kind, outcome.reason, is_off)

    async def tighten(
        self, run_id: int, kind: LatchKind, reason: str, unconfirmed: dict[Switchable, str]
    ) -> None:
        """Records what a refused resume has found, if that is worse. It lifts nothing."""
        if kind == LatchKind.ENDED_EARLY:
            if not unconfirmed:
                return
            kind = LatchKind.TRIP
            reason = not_confirmed(unconfirmed)
        before = self._board.latch_of(run_id)
        if before and before.holds_the_chamber and kind != LatchKind.HEAT:
            kind = LatchKind(before.kind)
            reason = before.reason
        latch = self._latch(run_id, kind, reason, is_off=not unconfirmed)
        self._board.set(latch)
        with suppress(DBAPIError):
            await off_the_loop(lambda: self._log.write(run_id, Batch(latches={run_id: latch})))

    def free_the_serial(self) -> None:
        serial = self._job.options.serial
        if self._board.serials.get(serial) == self._job.channel:
            del self._board.serials[serial]

    def _lift(self, run_id: int) -> None:
        if self._has_a_channel and self._recorder.writer:
            self._board.lift(run_id)
            self._recorder.writer.submit(Batch(latches={run_id: None}))

    def _latch(self, run_id: int, kind: LatchKind, reason: str, is_off: bool) -> Latch:
        job = self._job
        if kind == LatchKind.HEAT and not job.wiring.chamber:
            kind = LatchKind.TRIP
        return Latch(
            run_id=run_id,
            bench=job.bench.name,
            world=world_of(job.bench),
            channel=job.channel,
            chamber=job.wiring.chamber or "",
            kind=kind,
            reason=reason,
            is_off=is_off or job.bench.in_process,  # whose outputs end with the program
            instruments=self._channel.identities,
            since=time.time(),
        )
