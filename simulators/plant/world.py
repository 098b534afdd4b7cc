"""The one physical world under all simulated instruments."""

import asyncio
import random
from collections import deque
from collections.abc import Callable

from simulators.plant.circuit import Terminals
from simulators.plant.climate import Air


class Plant:
    """Holds every channel's circuit and every chamber's air, and moves them on in time.

    It moves only when looked at, and then catches up with the event loop's clock.
    """

    def __init__(self, seed: int, noise: float, latency: bool) -> None:
        self.circuits: dict[str, Terminals] = {}
        self.airs: list[Air] = []
        self.watchers: list[Callable[[], None]] = []  # called after every step and every setting
        self.time = 0.0
        self.longest_step = 1.0
        self.reading_lag = 0.0  # how old a reading may be, which spares a rack most of its steps
        self.step_ends: deque[float] = deque()  # times at which a step must end, in order
        self.noise = noise
        self.latency = latency
        self.random = random.Random(seed)
        self._loop: asyncio.AbstractEventLoop | None = None
        self._loop_time: float | None = None

    def catch_up(self, to_read: bool = False) -> None:
        """Moves on to the loop's time. With `to_read`, it may stay `reading_lag` behind."""
        if self._loop is None or not self._loop.is_running():
            self._loop = asyncio.get_running_loop()  # which takes a system call, so it is kept
        now = self._loop.time()
        if self._loop_time is None:
            self._loop_time = now
            self.settle()
        behind = now - self._loop_time
        allowed_lag = self.reading_lag if to_read else 0.0
        if behind <= allowed_lag:
            return
        self._loop_time = now
        while behind > 0:
            step = min(behind, self.longest_step)
            if self.step_ends and self.step_ends[0] <= self.time + step:
                time_left = max(self.step_ends.popleft() - self.time, 0.0)
                step = min(time_left + 1e-9, step)  # just past it, whatever the rounding
            behind -= step
            self.time += step
            for air in self.airs:
                air.advance(step)
            for circuit in self.circuits.values():
                circuit.advance(step)
            for watcher in self.watchers:
                watcher()

    def settle(self) -> None:
        """Finds every current and voltage after a change of setting."""
        for circuit in self.circuits.values():
            circuit.settle()
        for watcher in self.watchers:
            watcher()

    def add_noise(self, value: float, std: float) -> float:
        """The value with a meter's noise, which the bench file's `noise` scales."""
        if not self.noise:
            return value
        return value + self.random.gauss(0, std * self.noise)

    def digits(self, decimals: int) -> int:
        """How many decimals an instrument keeps. With noise off, resolution is off too."""
        return decimals if self.noise else 7
