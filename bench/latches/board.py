"""A bench's latches as its controllers know them, even while the log cannot be written."""

import asyncio

from bench.latches.bench_latches import latches_of
from bench.system.virtual_time import off_the_loop
from db.log.records import Latch, Status
from db.log.store import Log
from profiles.bench.file import Bench


class LatchBoard:
    def __init__(self, bench: Bench) -> None:
        self.serials: dict[str, str] = {}  # the channel of each that is live or starting here
        self.changed = asyncio.Event()  # for whoever serves the queue
        self._bench = bench
        self._stored: dict[int, Latch] = {}
        self._unsaved: dict[int, Latch] = {}
        self._turn = asyncio.Lock()

    @property
    def latches(self) -> list[Latch]:
        return list((self._stored | self._unsaved).values())

    def latch_of(self, run_id: int) -> Latch | None:
        return self._unsaved.get(run_id) or self._stored.get(run_id)

    def set(self, latch: Latch) -> None:
        """It holds from now on. Whoever sets it also sends it to the log."""
        self._unsaved[latch.run_id] = latch
        self.changed.set()

    def lift(self, run_id: int) -> None:
        self._unsaved.pop(run_id, None)
        self._stored.pop(run_id, None)

    async def refresh(self, log: Log) -> None:
        """Learns what other programs have latched or lifted."""
        async with self._turn:
            unsaved = dict(self._unsaved)

            def read() -> tuple[list[Latch], list[int]]:
                stopped = [k for k in unsaved if log.stored_run(k).status == Status.STOPPED]
                return latches_of(log, self._bench), stopped

            stored, stopped = await off_the_loop(read)
            self._stored = {latch.run_id: latch for latch in stored}
            for run_id, latch in unsaved.items():
                is_settled = run_id in stopped or _is_saved_as(self._stored.get(run_id), latch)
                if is_settled and self._unsaved.get(run_id) is latch:
                    del self._unsaved[run_id]


def _is_saved_as(stored: Latch | None, latch: Latch) -> bool:
    return stored is not None and (stored.kind, stored.since) == (latch.kind, latch.since)
