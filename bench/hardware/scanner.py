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
        self._waiting: list[tuple[asyncio.Future[None], asyncio.Future[Scan]]] = []
        self._scans: set[asyncio.Task[None]] = set()  # or the loop might drop them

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
        loop = asyncio.get_running_loop()
        started, result = loop.create_future(), loop.create_future()
        self._waiting.append((started, result))
        if len(self._waiting) == 1:  # the task starts after all who are due at this same moment
            self._scans.add(task := loop.create_task(self._scan()))
            task.add_done_callback(self._scans.discard)
        await started
        return result

    async def _configure(self) -> None:
        async with self._lock:
            await self.daq.configure(
                *self._inputs,
                max_voltage=self._max_voltage,
                thermocouple=self._thermocouple,
                time_allowed=self._period / 2,
            )

    async def _scan(self) -> None:
        """Each channel has futures of its own, so that one that gives up affects no other."""
        async with self._lock:
            waiting, self._waiting = self._waiting, []
            for started, _ in waiting:
                if not started.done():
                    started.set_result(None)
            try:
                scan = await self.daq.scan()
            except Exception as error:
                for result in (result for _, result in waiting if not result.done()):
                    result.set_exception(error)
                    _note_outcome(result)
            else:
                for result in (result for _, result in waiting if not result.done()):
                    result.set_result(scan)


def _note_outcome(task: asyncio.Future[Any]) -> None:
    """Its error is for those who wait for it, and there may be none left."""
    if not task.cancelled():
        task.exception()
