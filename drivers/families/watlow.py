"""What Watlow controllers share: a unit that can change at any time, and no command to stop."""

import math
from abc import abstractmethod
from collections.abc import Awaitable, Callable, Mapping
from typing import Any, NamedTuple, Self

from drivers.errors import Refused
from drivers.links.link import Link
from drivers.roles import Chamber, Climate

ROOM_TEMPERATURE = 25.0
_ATTEMPTS = 3


class TemperatureScale(NamedTuple):
    """How the controller writes a temperature."""

    fahrenheit: bool
    decimals: int

    def to_celsius(self, shown: float) -> float:
        return round((shown - 32) / 1.8, 3) if self.fahrenheit else shown

    def from_celsius(self, celsius: float) -> float:
        return round(celsius * 1.8 + 32 if self.fahrenheit else celsius, self.decimals)


class Watlow(Chamber):
    """`run_output` is the event output that the chamber's builder wired to start it, if any."""

    _held: float | None  # the target that it was given

    def __init__(self, link: Link, run_output: int | None = None) -> None:
        super().__init__(link)
        self._run_output = run_output
        self._forget_orders()

    @classmethod
    def from_entry(cls, link: Link, entry: Mapping[str, Any]) -> Self:
        return cls(link, entry["run_output"])

    async def connect(self) -> None:
        await super().connect()
        self.temperature_range = await self._range()

    async def run_at(self, target: float, low_alarm: float, high_alarm: float) -> None:
        """Its own alarms are its builder's, so `read` stands in for these two."""
        self._held = await self._set_target(target)
        self._alarm_band = (low_alarm, high_alarm)
        await self._switch(on=True)

    async def read(self) -> Climate:
        """It counts as running only while it has the target that it was given."""
        scale, (actual, target) = await self._on_one_scale(self._actual, self._target)
        temperature = math.nan if await self._sensor_has_failed() else scale.to_celsius(actual)
        running = not self._run_output or await self._is_on(self._run_output)
        if self._held is not None:  # a change of unit may round it by one digit
            running &= abs(scale.to_celsius(target) - self._held) < 1.01 * 10.0**-scale.decimals
        low, high = self._alarm_band
        return Climate(temperature, running, alarms=int(not low <= temperature <= high))

    async def switch_off(self) -> None:
        """Also sets room temperature: all that can be done without a `run_output` that works."""
        self._forget_orders()
        try:
            await self._switch(on=False)
        except Refused:
            await self._park()
            raise
        await self._park()

    def _forget_orders(self) -> None:
        self._held = None
        self._alarm_band = (-math.inf, math.inf)

    async def _park(self) -> None:
        lowest, highest = await self._range()
        await self._set_target(min(max(ROOM_TEMPERATURE, lowest), highest))

    async def _set_target(self, celsius: float) -> float:
        """Gives the target as stored. If the unit changes under the write, it writes again."""
        scale = await self._scale()
        for _ in range(_ATTEMPTS):
            await self._write_target(scale.from_celsius(celsius), scale)
            scale, (stored,) = await self._on_one_scale(self._target)
            if abs(stored - scale.from_celsius(celsius)) < 0.51 * 10.0**-scale.decimals:
                return scale.to_celsius(stored)
        problem = f"keeps a target of {scale.to_celsius(stored):.1f} degC instead of {celsius:g}"
        raise Refused(self.name, f"{problem}. Check its range, and that no profile is running.")

    async def _switch(self, on: bool) -> None:
        if not self._run_output:
            return
        for _ in range(_ATTEMPTS):
            await self._write_output(self._run_output, on)
            if await self._is_on(self._run_output) is on:
                return
        problem = f"did not switch event output {self._run_output} {'on' if on else 'off'}"
        raise Refused(self.name, f"{problem}. Check run_output and its front panel.")

    async def _on_one_scale(
        self, *reads: Callable[[TemperatureScale], Awaitable[float]]
    ) -> tuple[TemperatureScale, list[float]]:
        """Values are trusted only if the scale is the same before and after them."""
        after = await self._scale()
        for _ in range(_ATTEMPTS):
            before, values = after, [await read(after) for read in reads]
            if (after := await self._scale()) == before:
                return after, values
        raise Refused(self.name, "its temperature unit keeps changing. Check its front panel.")

    async def _range(self) -> tuple[float, float]:
        return -math.inf, math.inf

    async def _sensor_has_failed(self) -> bool:
        return False

    @abstractmethod
    async def _scale(self) -> TemperatureScale: ...

    @abstractmethod
    async def _actual(self, scale: TemperatureScale) -> float: ...

    @abstractmethod
    async def _target(self, scale: TemperatureScale) -> float: ...

    @abstractmethod
    async def _write_target(self, shown: float, scale: TemperatureScale) -> None: ...

    @abstractmethod
    async def _is_on(self, output: int) -> bool: ...

    @abstractmethod
    async def _write_output(self, output: int, on: bool) -> None: ...
