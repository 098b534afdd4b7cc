"""What Watlow controllers share: a unit that can change at any time, and no command to stop."""

import math
from abc import abstractmethod
from collections.abc import Awaitable, Callable, Mapping
from typing import Any, NamedTuple, Self

from drivers.errors import Refused
from drivers.links.link import Link
from drivers.roles import Chamber, Climate

ROOM_TEMPERATURE = 25.0  # degC; the target that a chamber is left at
_ATTEMPTS = 3


class TemperatureScale(NamedTuple):
    """How the controller writes a temperature."""

    fahrenheit: bool
    decimals: int

    @property
    def step(self) -> float:
        """The degrees that its last digit stands for."""
        return 10.0**-self.decimals

    def to_celsius(self, shown: float) -> float:
        return round((shown - 32) / 1.8, 3) if self.fahrenheit else shown

    def from_celsius(self, celsius: float) -> float:
        degrees = celsius * 1.8 + 32 if self.fahrenheit else celsius
        return round(degrees, self.decimals)


class Watlow(Chamber):
    """A chamber with a Watlow controller. A subclass supplies the protocol.

    `run_output` is the event output that the chamber's builder wired to start it, if any.
    """

    _given_target: float | None  # degC

    def __init__(self, link: Link, run_output: int | None = None) -> None:
        super().__init__(link)
        self._run_output = run_output
        self._forget_target()

    @classmethod
    def from_entry(cls, link: Link, entry: Mapping[str, Any]) -> Self:
        return cls(link, entry["run_output"])

    async def connect(self) -> None:
        await super().connect()
        self.temperature_range = await self._range()

    async def run_at(self, target: float, low_alarm: float, high_alarm: float) -> None:
        """Starts the chamber. Its own alarms are its builder's, so `read` checks these two."""
        self._given_target = await self._set_target(target)
        self._alarm_band = (low_alarm, high_alarm)
        await self._switch(on=True)

    async def read(self) -> Climate:
        """Reads the chamber. It counts as running only while it has the target it was given."""
        scale, (actual, target) = await self._on_one_scale(self._actual, self._target)
        temperature = math.nan if await self._sensor_has_failed() else scale.to_celsius(actual)
        running = True
        if self._run_output:
            running = await self._is_on(self._run_output)
        if running and self._given_target is not None:
            difference = abs(scale.to_celsius(target) - self._given_target)
            running = difference < 1.01 * scale.step  # a change of unit may round it by one digit
        low, high = self._alarm_band
        alarms = 0 if low <= temperature <= high else 1
        return Climate(temperature, running, alarms)

    async def switch_off(self) -> None:
        """Stops the chamber, and sets room temperature in case `run_output` does not stop it."""
        self._forget_target()
        try:
            await self._switch(on=False)
        except Refused:
            await self._set_room_temperature()
            raise
        await self._set_room_temperature()

    def _forget_target(self) -> None:
        self._given_target = None
        self._alarm_band = (-math.inf, math.inf)

    async def _set_room_temperature(self) -> None:
        lowest, highest = await self._range()
        await self._set_target(min(max(ROOM_TEMPERATURE, lowest), highest))

    async def _set_target(self, celsius: float) -> float:
        """Sets the target, and gives it as stored. It writes again if the unit has changed."""
        scale = await self._scale()
        for _ in range(_ATTEMPTS):
            await self._write_target(scale.from_celsius(celsius), scale)
            scale, (stored,) = await self._on_one_scale(self._target)
            if abs(stored - scale.from_celsius(celsius)) < 0.51 * scale.step:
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
        """Makes the reads, until the scale is the same before and after them."""
        after = await self._scale()
        for _ in range(_ATTEMPTS):
            before = after
            values = [await read(before) for read in reads]
            after = await self._scale()
            if after == before:
                return after, values
        raise Refused(self.name, "its temperature unit keeps changing. Check its front panel.")

    async def _range(self) -> tuple[float, float]:
        """The lowest and highest target in degC."""
        return -math.inf, math.inf

    async def _sensor_has_failed(self) -> bool:
        return False

    @abstractmethod
    async def _scale(self) -> TemperatureScale:
        """Reads the unit and the decimals that the controller uses just now."""

    @abstractmethod
    async def _actual(self, scale: TemperatureScale) -> float:
        """Reads the air's temperature, in the controller's unit."""

    @abstractmethod
    async def _target(self, scale: TemperatureScale) -> float:
        """Reads the target, in the controller's unit."""

    @abstractmethod
    async def _write_target(self, shown: float, scale: TemperatureScale) -> None:
        """Writes the target, in the controller's unit."""

    @abstractmethod
    async def _is_on(self, output: int) -> bool:
        """Reads an event output."""

    @abstractmethod
    async def _write_output(self, output: int, on: bool) -> None:
        """Switches an event output."""
