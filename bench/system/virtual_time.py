"""An event loop whose clock jumps, so that simulated runs share all their code with real ones."""

import asyncio
import itertools
import math
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import Context
from functools import partial
from heapq import heappop, heappush
from typing import Any, TypeVar

T = TypeVar("T")
_LONGEST_REAL_WAIT = 0.1  # s; signal handlers and other threads are heard between waits
_IDLE_WAIT = 0.002  # s, while only another thread can give the loop anything to do
_CLOCK_RESOLUTION = 1e-6  # s; any finer, and no timer comes due once the clock passes half a year


class _Callback:
    """A callback that waits its turn. It stands in for asyncio's handles."""

    __slots__ = ("_due", "arguments", "callback", "context")

    def __init__(self, due: float, callback: Any, arguments: Any, context: Context | None) -> None:
        self._due = due
        self.callback = callback
        self.arguments = arguments
        self.context = context

    def cancel(self) -> None:
        self.callback = None

    def cancelled(self) -> bool:
        return self.callback is None

    def when(self) -> float:
        return self._due


class VirtualTimeLoop(asyncio.BaseEventLoop):
    """Runs `speed` times faster than real time, or at infinite speed as fast as it can.

    It serves no sockets. A slow computer makes it late, and never makes anything time out. It keeps
    its own queues, because asyncio's took a quarter of a simulation's time.
    """

    def __init__(self, speed: float = math.inf) -> None:
        super().__init__()
        self._speed = speed
        self._present_speed = speed  # which is less while all wait for a person
        self._is_waiting: dict[object, bool] = {}  # for each who has called `pace`
        self._now = 0.0
        self._real_due = 0.0  # the real time at which the clock should show `_now`
        self._calls: deque[_Callback] = deque()  # that are due
        self._timers: list[tuple[float, int, _Callback]] = []  # a heap, by time and then by order
        self._order = itertools.count()
        # Each exchange makes futures, and this spares each a call in Python.
        self.create_future = partial(asyncio.Future, loop=self)  # type: ignore[method-assign]
        self.stands_still = False  # on purpose, which is not a hang

    def time(self) -> float:
        return self._now

    def call_soon(self, callback: Any, *arguments: Any, context: Context | None = None) -> Any:  # type: ignore[override]
        call = _Callback(self._now, callback, arguments, context)
        self._calls.append(call)
        return call

    call_soon_threadsafe = call_soon  # type: ignore[assignment]

    def call_at(  # type: ignore[override]
        self, when: float, callback: Any, *arguments: Any, context: Context | None = None
    ) -> Any:
        call = _Callback(when, callback, arguments, context)
        heappush(self._timers, (when, next(self._order), call))
        return call

    def call_later(  # type: ignore[override]
        self, delay: float, callback: Any, *arguments: Any, context: Context | None = None
    ) -> Any:
        when = self._now + delay
        call = _Callback(when, callback, arguments, context)
        heappush(self._timers, (when, next(self._order), call))
        return call

    def _run_once(self) -> None:
        """Moves the clock to the next timer if nothing is due, and then runs all that is."""
        calls = self._calls
        timers = self._timers
        while timers and timers[0][2].callback is None:  # it was cancelled
            heappop(timers)
        if not calls and not timers:
            time.sleep(_IDLE_WAIT)
        elif not calls:
            wait = timers[0][0] - self._now
            if wait > 0:
                if self._present_speed != math.inf:
                    wait = self._wait_for_real(wait)
                self._now += wait
        while timers and timers[0][0] < self._now + _CLOCK_RESOLUTION:
            calls.append(heappop(timers)[2])
        for _ in range(len(calls)):
            call = calls.popleft()
            try:
                if call.callback and call.context is not None:
                    call.context.run(call.callback, *call.arguments)
                elif call.callback:
                    call.callback(*call.arguments)
            except Exception as error:
                self.call_exception_handler({"message": "A callback failed", "exception": error})

    def _wait_for_real(self, wait: float) -> float:
        """Sleeps for some or all of a simulated wait, and gives how much of it has passed."""
        wait = min(wait, _LONGEST_REAL_WAIT * self._present_speed)
        self._real_due = max(self._real_due, time.monotonic() - _LONGEST_REAL_WAIT)
        self._real_due += wait / self._present_speed
        time.sleep(max(0.0, self._real_due - time.monotonic()))
        return wait

    def pace(self, who: object, waiting: bool | None) -> None:
        """Notes whether `who` waits for a person, and sets the speed. None withdraws `who`."""
        if waiting is None:
            self._is_waiting.pop(who, None)
        else:
            self._is_waiting[who] = waiting
        if self._is_waiting and all(self._is_waiting.values()):
            self._present_speed = min(self._speed, 1.0)
        else:
            self._present_speed = self._speed

    @property
    def is_racing(self) -> bool:
        """Whether, just now, it runs as fast as it can."""
        return self._present_speed == math.inf

    @property
    def is_sped_up(self) -> bool:
        """Whether it was asked to run faster than real time."""
        return self._speed > 1


def pace(who: object, waiting: bool | None) -> None:
    """Says whether `who` waits for a person. While all do, simulated time slows to real time.

    None withdraws `who`. In real time it does nothing.
    """
    loop = asyncio.get_running_loop()
    if isinstance(loop, VirtualTimeLoop):
        loop.pace(who, waiting)


def is_racing() -> bool:
    """Whether time is simulated, and runs as fast as it can."""
    loop = asyncio.get_running_loop()
    return isinstance(loop, VirtualTimeLoop) and loop.is_racing


def running_loop() -> asyncio.AbstractEventLoop | None:
    """Gives this thread's event loop, or None if none is running."""
    try:
        return asyncio.get_running_loop()
    except RuntimeError:
        return None


def standing_still(call: Callable[[], T]) -> T:
    """Makes a call that blocks simulated time on purpose, so that nobody takes it for a hang."""
    loop = running_loop()
    if not isinstance(loop, VirtualTimeLoop):
        return call()
    before = loop.stands_still
    loop.stands_still = True
    try:
        return call()
    finally:
        loop.stands_still = before


def beside_any_loop(call: Callable[[], T]) -> T:
    """Makes a call that runs a loop of its own, even where one is running, as in a notebook."""
    if running_loop() is None:
        return call()
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(call).result()


async def off_the_loop(call: Callable[[], T]) -> T:
    """Makes a call that blocks. Simulated time stands still for it; real time gives it a thread."""
    if isinstance(asyncio.get_running_loop(), VirtualTimeLoop):
        return standing_still(call)
    return await asyncio.to_thread(call)
