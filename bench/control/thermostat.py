"""The chamber, served by its own task so that it never holds up an electrical sample."""

import asyncio
import math

from bench.safety.limits import Trip
from drivers.roles import Chamber, Climate
from profiles.cell import Limits

ARRIVED = 0.5  # K from the target
IN_BAND = 2.0
STALL_SECONDS = 15 * 60.0
_PROGRESS = 0.3  # K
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
        self._band, self._nearest, self._nearest_at = ARRIVED, math.inf, 0.0

    async def start(self) -> None:
        if self._chamber:
            self._sent = None
            self.climate = await self._chamber.read()
            self._require_sound(self._chamber.name)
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
                self._band, self._nearest = ARRIVED, math.inf
            self.climate, self._sent = await chamber.read(), target
            self._require_sound(chamber.name)

    def _require_sound(self, name: str) -> None:
        temperature, running, alarms = self.climate
        if alarms or math.isnan(temperature):
            raise Trip("chamber", f"{name} has an alarm: see its front panel")
        if self._sent is None:
            return
        if not running:
            raise Trip("chamber", f"{name} has stopped")
        error, now = abs(temperature - self._sent), asyncio.get_running_loop().time()
        if error <= self._band:
            self._band, self._nearest = IN_BAND, math.inf
        elif error <= self._nearest - _PROGRESS:
            self._nearest, self._nearest_at = error, now
        elif now - self._nearest_at > STALL_SECONDS:
            problem = f"has come no nearer to {self._sent:g} degC in {STALL_SECONDS / 60:g} minutes"
            raise Trip("chamber", f"{name} is at {temperature:.1f} degC, and {problem}")
