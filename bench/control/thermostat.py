"""The chamber, served by its own task so that it never holds up an electrical sample."""

import asyncio
import math

from drivers.roles import Chamber, Climate
from profiles.cell import Limits

ARRIVED = 0.5  # K from the target
IN_BAND = 2.0
_POLL_SECONDS = 2.0
_ALARM_MARGIN = 5.0


class Thermostat:
    def __init__(self, chamber: Chamber | None, limits: Limits) -> None:
        self.target: float | None = None
        self.climate = Climate(math.nan, running=False, alarms=0)
        self._chamber = chamber
        self._alarms = (
            limits.min_temperature - _ALARM_MARGIN,
            limits.max_temperature + _ALARM_MARGIN,
        )
        self._sent: float | None = None
        self._task: asyncio.Task[None] | None = None

    async def start(self) -> None:
        if self._chamber:
            self._sent = None
            self.climate = await self._chamber.read()
            self._task = asyncio.create_task(self._serve(self._chamber))

    async def stop(self) -> None:
        task, self._task = self._task, None
        if task:
            task.cancel()
            await asyncio.gather(task, return_exceptions=True)

    def is_within(self, kelvin: float) -> bool:
        if self.target is None:
            return True
        return self._sent == self.target and abs(self.climate.temperature - self.target) <= kelvin

    def check(self) -> None:
        """Raises whatever has gone wrong with the chamber."""
        if self._task and self._task.done():
            self._task.result()

    async def _serve(self, chamber: Chamber) -> None:
        while True:
            await asyncio.sleep(_POLL_SECONDS)
            if (target := self.target) is not None and target != self._sent:
                await chamber.run_at(target, *self._alarms)
            self.climate, self._sent = await chamber.read(), target
