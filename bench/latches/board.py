"""A bench's latches as its controllers know them, even while the log cannot be written."""

import asyncio

from bench.latches.bench_latches import latches_of
from bench.system.virtual_time import off_the_loop
from db.log.records import Latch, Status
from db.log.store import Log
from profiles.bench.file import Bench


class LatchBoard:
    """The latches of one bench, shared by all its channels in this program.

    A latch holds from the moment that it is set here. It is kept apart as unsaved until the log is
    seen to have it, so that a full disk cannot lift it.
    """

    def __init__(self, bench: Bench) -> None:
        self.serials: dict[str, str] = {}  # the channel of each that is live or starting here
        self.changed = asyncio.Event()  # for whoever serves the queue
        self._bench = bench
        self._stored: dict[int, Latch] = {}  # by run, as the log last had them
        self._unsaved: dict[int, Latch] = {}
        self._refreshing = asyncio.Lock()

    @property
    def latches(self) -> list[Latch]:
        """All that are in force."""
        return list((self._stored | self._unsaved).values())

    def latch_of(self, run_id: int) -> Latch | None:
        """Gives a run's latch, if it has one."""
        if run_id in self._unsaved:
            return self._unsaved[run_id]
        return self._stored.get(run_id)

    def set(self, latch: Latch) -> None:
        """Puts a latch in force at once. Whoever sets it also sends it to the log."""
        self._unsaved[latch.run_id] = latch
        self.changed.set()

    def lift(self, run_id: int) -> None:
        """Forgets a run's latch. The log is not told."""
        self._unsaved.pop(run_id, None)
        self._stored.pop(run_id, None)

    async def refresh(self, log: Log) -> None:
        """Learns what other programs have latched or lifted."""
        async with self._refreshing:
            unsaved = dict(self._unsaved)

            def read() -> tuple[list[Latch], list[int]]:
                stopped = [run for run in unsaved if log.stored_run(run).status == Status.STOPPED]
                return latches_of(log, self._bench), stopped

            stored, stopped = await off_the_loop(read)
            self._stored = {latch.run_id: latch for latch in stored}
            for run_id, latch in unsaved.items():
                is_settled = run_id in stopped or _is_saved_as(self._stored.get(run_id), latch)
                # A newer one may have been set while the log was being read.
                if is_settled and self._unsaved.get(run_id) is latch:
                    del self._unsaved[run_id]


def _is_saved_as(stored: Latch | None, latch: Latch) -> bool:
    if stored is None:
        return False
    return stored.kind == latch.kind and stored.since == latch.since
