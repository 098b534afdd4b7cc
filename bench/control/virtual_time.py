"""An event loop whose clock jumps, so that simulated runs share all their code with real ones."""

import asyncio
import math
import selectors
import time
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")
_LONGEST_REAL_WAIT = 0.1  # signal handlers run between waits


class VirtualTimeLoop(asyncio.SelectorEventLoop):
    """Runs `speed` times faster than real time, or at infinite speed as fast as it can.

    It serves no sockets. A slow computer makes it late, and never makes anything time out.
    """

    def __init__(self, speed: float = math.inf) -> None:
        self._jumping = _JumpingSelector(speed)
        super().__init__(self._jumping)
        # At the default of 1 ns, a timer never comes due once the clock passes half a year.
        self._clock_resolution = 1e-6

    def time(self) -> float:
        return self._jumping.now

    @property
    def speed(self) -> float:
        return self._jumping.speed

    @speed.setter
    def speed(self, speed: float) -> None:
        self._jumping.speed = speed


async def off_the_loop(call: Callable[[], T]) -> T:
    """For a call that blocks. Simulated time stands still for it; real time gives it a thread."""
    if isinstance(asyncio.get_running_loop(), VirtualTimeLoop):
        return call()
    return await asyncio.to_thread(call)


class _JumpingSelector(selectors.SelectSelector):
    def __init__(self, speed: float) -> None:
        super().__init__()
        self.now = 0.0
        self.speed = speed
        self._due = 0.0  # the real time at which the clock should show `now`

    def select(self, timeout: float | None = None) -> list[Any]:
        if timeout is None:
            return super().select(_LONGEST_REAL_WAIT)
        if timeout > 0 and self.speed != math.inf:
            timeout = min(timeout, _LONGEST_REAL_WAIT * self.speed)
            self._due = max(self._due, time.monotonic() - _LONGEST_REAL_WAIT) + timeout / self.speed
            time.sleep(max(0.0, self._due - time.monotonic()))
        self.now += timeout
        return []
