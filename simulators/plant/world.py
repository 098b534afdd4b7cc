"""The one physical world under all simulated instruments."""

import asyncio
import random
from collections import deque
from collections.abc import Callable

from simulators.plant.circuit import Terminals
from simulators.plant.climate import Air


class Plant:
    """It moves only when looked at, and then catches up with the event loop's clock."""

    def __init__(self, seed: int, noise: float, latency: bool) -> None:
        self.circuits: dict[str, Terminals] = {}
        self.airs: list[Air] = []
        self.watchers: list[Callable[[], None]] = []  # called after every step and every setting
        self.time = 0.0
        self.longest_step = 1.0
        self.reading_lag = 0.0  # how old a reading may be, which spares a rack most of its steps
        self.moments: deque[float] = deque()  # times at which a step must end, in order
        self.noise, self.latency = noise, latency
        self.random = random.Random(seed)
        self._loop_time: float | None = None

    def catch_up(self, to_read: bool = False) -> None:
        now = asyncio.get_running_loop().time()
        if self._loop_time is None:
            self._loop_time = now
            self.settle()
        if now - self._loop_time <= (self.reading_lag if to_read else 0.0):
            return
        behind, self._loop_time = now - self._loop_time, now
        while behind > 0:
            step = min(behind, self.longest_step)
            if self.moments and self.moments[0] <= self.time + step:
                step = min(max(self.moments.popleft() - self.time, 0.0) + 1e-9, step)
            behind -= step
            self.time += step
            for air in self.airs:
                air.advance(step)
            for circuit in self.circuits.values():
                circuit.advance(step)
            for watcher in self.watchers:
                watcher()

    def settle(self) -> None:
        for circuit in self.circuits.values():
            circuit.settle()
        for watcher in self.watchers:
            watcher()

    def sensed(self, value: float, deviation: float) -> float:
        return value + self.random.gauss(0, deviation * self.noise) if self.noise else value

    def digits(self, decimals: int) -> int:
        """How many decimals an instrument keeps. With noise off, resolution is off too."""
        return decimals if self.noise else 7
