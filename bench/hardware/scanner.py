"""A DAQ, whose scans all the channels on it share."""

import asyncio
import math
from collections.abc import Awaitable
from typing import Any

from drivers.roles import Daq

Scan = dict[int, float]  # by input


class Scanner:
    """Scans one DAQ for all the channels on it: those that ask at one moment share a scan."""

    def __init__(
        self, daq: Daq, voltages: list[int], temperatures: list[int], thermocouple: str
    ) -> None:
        self.daq = daq
        self._voltages = voltages
        self._temperatures = temperatures
        self._thermocouple = thermocouple
        self._max_voltage = 0.0
        self._period = math.inf
        self._lock = asyncio.Lock()
        self._waiting: list[tuple[asyncio.Future[None], asyncio.Future[Scan]]] = []
        self._scans: set[asyncio.Task[None]] = set()  # or the loop might drop them

    async def configure(self, max_voltage: float, period: float) -> None:
        """Sets the DAQ up for the highest voltage and shortest period of any channel so far."""
        self._max_voltage = max(self._max_voltage, max_voltage)
        self._period = min(self._period, period)
        # A channel that gives up halfway must not leave the others a half-made scan list.
        configuring = asyncio.create_task(self._configure())
        configuring.add_done_callback(_note_outcome)
        await asyncio.shield(configuring)

    async def begin(self) -> Awaitable[Scan]:
        """Waits for the next scan to start: one under way may predate a change of current."""
        loop = asyncio.get_running_loop()
        started = loop.create_future()
        result = loop.create_future()
        self._waiting.append((started, result))
        if len(self._waiting) == 1:  # the task starts after all who are due at this same moment
            task = loop.create_task(self._scan())
            self._scans.add(task)
            task.add_done_callback(self._scans.discard)
        await started
        return result

    async def _configure(self) -> None:
        async with self._lock:
            await self.daq.configure(
                self._voltages,
                self._temperatures,
                max_voltage=self._max_voltage,
                thermocouple=self._thermocouple,
                time_allowed=self._period / 2,
            )

    async def _scan(self) -> None:
        """Scans for all who wait. Each has its own futures, so one may give up alone."""
        async with self._lock:
            waiting = self._waiting
            self._waiting = []
            for started, _ in waiting:
                if not started.done():
                    started.set_result(None)
            try:
                scan = await self.daq.scan()
            except Exception as error:
                for _, result in waiting:
                    if not result.done():
                        result.set_exception(error)
                        _note_outcome(result)
            else:
                for _, result in waiting:
                    if not result.done():
                        result.set_result(scan)


def _note_outcome(task: asyncio.Future[Any]) -> None:
    """Marks its error as seen: that is for those who wait, and there may be none left."""
    if not task.cancelled():
        task.exception()
