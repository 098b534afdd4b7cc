"""A DAQ, whose scans all the channels on it share."""

import asyncio
import math
from collections.abc import Awaitable
from typing import Any

from drivers.roles import Daq

Scan = dict[int, float]


class Scanner:
    def __init__(
        self, daq: Daq, voltages: list[int], temperatures: list[int], thermocouple: str
    ) -> None:
        self.daq = daq
        self._inputs, self._thermocouple = (voltages, temperatures), thermocouple
        self._max_voltage, self._period = 0.0, math.inf
        self._lock = asyncio.Lock()
        self._next: tuple[asyncio.Future[None], asyncio.Task[Scan]] | None = None

    async def configure(self, max_voltage: float, period: float) -> None:
        """For the highest voltage and the shortest period that any channel has asked for."""
        self._max_voltage, self._period = (
            max(self._max_voltage, max_voltage),
            min(self._period, period),
        )
        # A channel that gives up halfway must not leave the others a half-made scan list.
        configuring = asyncio.create_task(self._configure())
        configuring.add_done_callback(_note_outcome)
        await asyncio.shield(configuring)

    async def begin(self) -> Awaitable[Scan]:
        """Waits for the next scan to start: one under way may predate a change of current."""
        if self._next is None:
            started = asyncio.get_running_loop().create_future()
            self._next = (started, asyncio.create_task(self._scan(started)))
            self._next[1].add_done_callback(_note_outcome)
        started, scanning = self._next
        await asyncio.shield(started)
        result = asyncio.shield(scanning)
        result.add_done_callback(_note_outcome)
        return result

    async def _configure(self) -> None:
        async with self._lock:
            await self.daq.configure(
                *self._inputs,
                max_voltage=self._max_voltage,
                thermocouple=self._thermocouple,
                time_allowed=self._period / 2,
            )

    async def _scan(self, started: asyncio.Future[None]) -> Scan:
        await asyncio.sleep(0)  # for the channels that are due at this same moment
        async with self._lock:
            self._next = None
            started.set_result(None)
            return await self.daq.scan()


def _note_outcome(task: asyncio.Future[Any]) -> None:
    """Its error is for those who wait for it, and there may be none left."""
    if not task.cancelled():
        task.exception()
