"""Notices when samples stop coming, because a link hangs or the computer has slept."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from bench.hardware.channel import Channel
from drivers.errors import LinkLost

STALE_SECONDS = 5.0
_LEAST_SLEEP = 1.0  # s by which the two clocks must part, before it counts as sleep


class Slept(Exception):
    """The computer was suspended, and nothing watched the cell."""


class StalenessWatch:
    """Sets a deadline for each next sample, and compares the loop's clock with one that runs on.

    On some systems the event loop's clock stops while the computer sleeps. `clock` does not.
    """

    def __init__(self, channel: Channel, clock: Callable[[], float]) -> None:
        self._channel = channel
        self._clock = clock
        self._loop = asyncio.get_running_loop()
        self._patience = STALE_SECONDS + 2 * channel.read_time
        self._deadline: asyncio.Timeout | None = None
        self._seen_at = 0.0  # on `clock`
        self._seen_at_on_the_loop = 0.0
        self._clock_lead = clock() - self._loop.time()

    @asynccontextmanager
    async def watching(self) -> AsyncIterator[None]:
        """Cuts short whatever keeps the next sample from coming, with LinkLost or Slept."""
        try:
            async with asyncio.timeout(None) as self._deadline:
                self.note_sample()
                yield
        except LinkLost:
            self.require_awake()
            raise
        except TimeoutError:
            self.require_awake()
            link = self._channel.last_to_glitch
            problem = f"no sample came for {self._patience:.0f} s ({link.last_glitch})"
            raise LinkLost(link.name, problem) from None

    def note_sample(self) -> None:
        now = self._loop.time()
        self._seen_at = self._clock()
        self._seen_at_on_the_loop = now
        if self._deadline and not self._deadline.expired():
            self._deadline.reschedule(now + self._patience)

    def require_awake(self) -> None:
        """Raises Slept if the computer has slept since the last sample."""
        passed = self._clock() - self._seen_at
        passed_on_the_loop = self._loop.time() - self._seen_at_on_the_loop
        if passed - passed_on_the_loop > _LEAST_SLEEP or passed > 2 * self._patience:
            raise Slept(f"the computer slept for {passed:.0f} s")

    def take_unseen_sleep(self) -> float:
        """Gives the seconds that the event loop's clock has missed since the last call."""
        lead = self._clock() - self._loop.time()
        unseen = lead - self._clock_lead
        self._clock_lead = lead
        return unseen if unseen > _LEAST_SLEEP else 0.0
