"""A chamber, served by its own task so that it holds up no sample, and each run's say in it."""

import asyncio
import math
from contextlib import suppress

from bench.safety.limits import Trip
from bench.safety.shutdown import switch_off
from drivers.errors import InstrumentError
from drivers.roles import Chamber, Climate
from profiles.cell.file import Limits

ARRIVED = 0.5  # K from the target
IN_BAND = 2.0
STALL_SECONDS = 15 * 60.0
_PROGRESS = 0.3  # K
_POLL_SECONDS = 2.0
_ALARM_MARGIN = 5.0
_NO_CLIMATE = Climate(math.nan, running=False, alarms=0)


class SharedChamber:
    """It moves the chamber only to a target that every run in it asks for."""

    def __init__(self, chamber: Chamber) -> None:
        self.chamber, self.climate = chamber, _NO_CLIMATE
        self.members: list[Thermostat] = []
        self.sent: float | None = None
        self.fault: Trip | None = None
        self._was_set = False
        self._task: asyncio.Task[None] | None = None
        self._turn = asyncio.Lock()
        self._band, self._nearest, self._nearest_at = ARRIVED, math.inf, 0.0

    @property
    def agreed(self) -> float | None:
        targets = {member.target for member in self.members}
        return targets.pop() if len(targets) == 1 else None

    async def join(self, member: "Thermostat") -> None:
        async with self._turn:
            self.members += [member] * (member not in self.members)
            if self._task is None or self._task.done():
                await self._stop_serving()
                self.sent, self.climate = None, await self.chamber.read()
                self._require_sound()
                self._task = asyncio.create_task(self._serve())

    async def leave(self, member: "Thermostat") -> str:
        """The last to leave stops a chamber that was set. Says why, if that is not confirmed."""
        async with self._turn:
            self.members = [each for each in self.members if each is not member]
            if self.members:
                return ""
            await self._stop_serving()
            was_set, self._was_set, self.fault = (
                self._was_set or member.target is not None,
                False,
                None,
            )
            return "".join((await switch_off([self.chamber] * was_set)).values())

    def trip_all(self, message: str) -> None:
        """Every run that is in the chamber now trips at its next sample."""
        if self.members and not self.fault:
            self.fault = Trip("neighbour", message)

    async def read_air(self) -> float:
        """For one who only looks on, whether or not any run is in it. NaN if it cannot be read."""
        if self._task and not self._task.done():
            return self.climate.temperature
        with suppress(InstrumentError):
            if not self.chamber.link.identity:
                await self.chamber.connect()
            return (await self.chamber.read()).temperature
        return math.nan

    def check(self) -> None:
        if self.fault:
            raise self.fault
        if self._task and self._task.done():
            self._task.result()

    async def _stop_serving(self) -> None:
        task, self._task = self._task, None
        if task:
            task.cancel()
            await asyncio.gather(task, return_exceptions=True)

    async def _serve(self) -> None:
        while True:
            await asyncio.sleep(_POLL_SECONDS)
            sent = self.sent
            if (target := self.agreed) is not None and target != sent:
                low = max(member.limits.min_temperature for member in self.members)
                high = min(member.limits.max_temperature for member in self.members)
                self._was_set = True
                await self.chamber.run_at(target, low - _ALARM_MARGIN, high + _ALARM_MARGIN)
                sent, self._band, self._nearest = target, ARRIVED, math.inf
            self.climate, self.sent = await self.chamber.read(), sent
            self._require_sound()

    def _require_sound(self) -> None:
        (temperature, running, alarms), name = self.climate, self.chamber.name
        if alarms or math.isnan(temperature):
            where = "" if math.isnan(temperature) else f" at {temperature:.1f} degC"
            raise Trip("chamber", f"{name} has an alarm{where}: see its front panel")
        if self.sent is None:
            return
        if not running:
            raise Trip("chamber", f"{name} has stopped, or has been given another target")
        error, now = abs(temperature - self.sent), asyncio.get_running_loop().time()
        if error <= self._band:
            self._band, self._nearest = IN_BAND, math.inf
        elif error <= self._nearest - _PROGRESS:
            self._nearest, self._nearest_at = error, now
        elif now - self._nearest_at > STALL_SECONDS:
            problem = f"has come no nearer to {self.sent:g} degC in {STALL_SECONDS / 60:g} minutes"
            raise Trip("chamber", f"{name} is at {temperature:.1f} degC, and {problem}")


class Thermostat:
    """One run's side of its chamber, if it has one."""

    def __init__(self, keeper: SharedChamber | None, limits: Limits) -> None:
        self.target: float | None = None
        self.limits = limits
        self.is_outvoted = False  # it rests until the others ask for its target too
        self._keeper = keeper

    @property
    def climate(self) -> Climate:
        return self._keeper.climate if self._keeper else _NO_CLIMATE

    async def start(self) -> None:
        if self._keeper:
            await self._keeper.join(self)

    async def stop(self) -> str:
        keeper = self._keeper
        return await keeper.leave(self) if keeper and self in keeper.members else ""

    def is_within(self, kelvin: float) -> bool:
        if self.target is None or self._keeper is None:
            return True
        return (
            self._keeper.sent == self.target
            and abs(self.climate.temperature - self.target) <= kelvin
        )

    def check(self) -> None:
        """Raises whatever has gone wrong with the chamber."""
        if not (keeper := self._keeper):
            return
        keeper.check()
        self.is_outvoted = self.target not in (None, keeper.sent) and self.target != keeper.agreed
        if (
            self.is_outvoted
            and self is keeper.members[-1]
            and keeper.agreed is None
            and all(each.is_outvoted for each in keeper.members)
        ):
            raise Trip("deadlock", "every run in the chamber waits for another temperature")

    def warn_the_others(self, trip: Trip, channel: str) -> None:
        if self._keeper:
            self._keeper.trip_all(
                f"channel {channel}, in the same chamber, tripped on {trip.limit}"
            )
