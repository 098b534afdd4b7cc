"""An event loop whose clock jumps, so that simulated runs share all their code with real ones."""

import asyncio
import math
import selectors
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

T = TypeVar("T")
_LONGEST_REAL_WAIT = 0.1  # signal handlers run between waits


class VirtualTimeLoop(asyncio.SelectorEventLoop):
    """Runs `speed` times faster than real time, or at infinite speed as fast as it can.

    It serves no sockets. A slow computer makes it late, and never makes anything time out.
    """

    def __init__(self, speed: float = math.inf) -> None:
        self._speed = speed
        self._paces: dict[object, bool | None] = {}
        self._jumping = _JumpingSelector(speed)
        super().__init__(self._jumping)
        # At the default of 1 ns, a timer never comes due once the clock passes half a year.
        self._clock_resolution = 1e-6

    def time(self) -> float:
        return self._jumping.now

    def pace(self, who: object, waiting: bool | None) -> None:
        self._paces[who] = waiting
        self._paces = {each: waits for each, waits in self._paces.items() if waits is not None}
        idle = self._paces and all(self._paces.values())
        self._jumping.speed = min(self._speed, 1.0) if idle else self._speed

    @property
    def is_racing(self) -> bool:
        return self._jumping.speed == math.inf


def pace(who: object, waiting: bool | None) -> None:
    """While all wait for a person, simulated time slows to real time. None withdraws `who`."""
    if isinstance(loop := asyncio.get_running_loop(), VirtualTimeLoop):
        loop.pace(who, waiting)


def is_racing() -> bool:
    loop = asyncio.get_running_loop()
    return isinstance(loop, VirtualTimeLoop) and loop.is_racing


def beside_any_loop(call: Callable[[], T]) -> T:
    """For a call that runs a loop of its own, from where one may be running, as in a notebook."""
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        pass
    else:
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(call).result()
    return call()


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
