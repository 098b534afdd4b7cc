"""A chamber that several runs may share, served by its own task so that it holds up no sample."""

import asyncio
import logging
import math
from contextlib import suppress

from bench.safety.limits import Trip
from bench.safety.shutdown import switch_off
from drivers.errors import InstrumentError
from drivers.roles import Chamber, Climate
from profiles.cell.file import Limits

ARRIVED = 0.5  # K from the target, at which a chamber has reached it
IN_BAND = 2.0  # K from the target, within which it then counts as still there
STALL_SECONDS = 15 * 60.0
_PROGRESS = 0.3  # K nearer to the target, by which it shows that it has not stalled
_POLL_SECONDS = 2.0
_ALARM_MARGIN = 5.0  # K past the cells' limits, where the chamber's own alarms are set
_NO_CLIMATE = Climate(math.nan, running=False, alarms=0)

_logger = logging.getLogger(__name__)


class ChamberUser:
    """One run's say in a chamber."""

    def __init__(self) -> None:
        self.target: float | None = None
        self.is_outvoted = False  # as of its last sample

    def ask_for(self, target: float | None) -> None:
        self.target = target

    def compare_with(self, sent: float | None, agreed: float | None) -> None:
        """Notes whether its target is neither the chamber's nor about to be."""
        self.is_outvoted = self.target not in (None, sent, agreed)


class SharedChamber:
    """Sets and watches a chamber for all the runs in it.

    It moves the chamber only to a target that every one of them asks for.
    """

    def __init__(self, chamber: Chamber) -> None:
        self.chamber = chamber
        self.climate = _NO_CLIMATE
        self.sent: float | None = None  # the target that the chamber has
        self._users: dict[ChamberUser, Limits] = {}  # in the order that they joined
        self._fault: Trip | None = None
        self._was_set = False
        self._task: asyncio.Task[None] | None = None
        self._turn = asyncio.Lock()
        self._band = ARRIVED
        self._nearest = math.inf  # K from the target, on the way to it
        self._nearest_at = 0.0

    def has(self, user: ChamberUser) -> bool:
        return user in self._users

    async def join(self, user: ChamberUser, limits: Limits) -> None:
        """Adds a run, whose cell has these limits. It may join again after a lost link."""
        async with self._turn:
            self._users[user] = limits
            if self._task is None or self._task.done():
                await self._stop_serving()
                self.climate = await self.chamber.read()
                self.sent = None
                self._require_sound()
                self._task = asyncio.create_task(self._serve())

    async def leave(self, user: ChamberUser) -> str:
        """Removes a run. The last stops a chamber that was set, and is told if that failed."""
        async with self._turn:
            self._users.pop(user, None)
            if self._users:
                return ""
            await self._stop_serving()
            must_stop = self._was_set or user.target is not None
            self._was_set = False
            self._fault = None
            if not must_stop:
                return ""
            problems = await switch_off([self.chamber])
            return problems.get(self.chamber, "")

    def trip_all(self, message: str) -> None:
        """Has every run that is in the chamber now trip at its next sample."""
        if self._users and not self._fault:
            self._fault = Trip("neighbour", message)

    async def read_air(self) -> float:
        """The air's temperature, whether or not any run is in it. NaN if it cannot be read."""
        if self._task and not self._task.done():
            return self.climate.temperature
        with suppress(InstrumentError):
            if not self.chamber.link.identity:
                await self.chamber.connect()
            return (await self.chamber.read()).temperature
        return math.nan

    def check(self, user: ChamberUser) -> None:
        """Raises whatever has gone wrong with the chamber, and tells a run where it stands."""
        if self._fault:
            raise self._fault
        if self._task and self._task.done():
            self._task.result()
        is_served = user.target is None or user.target == self.sent
        agreed = None if is_served else self._agreed()
        user.compare_with(self.sent, agreed)
        if not user.is_outvoted or agreed is not None:
            return
        is_the_latest = user is next(reversed(self._users))
        if is_the_latest and all(each.is_outvoted for each in self._users):
            raise Trip("deadlock", "every run in the chamber waits for another temperature")

    def _agreed(self) -> float | None:
        """The target that all ask for, if there is one."""
        targets = {user.target for user in self._users}
        return targets.pop() if len(targets) == 1 else None

    async def _stop_serving(self) -> None:
        task = self._task
        self._task = None
        if task:
            task.cancel()
            await asyncio.gather(task, return_exceptions=True)

    async def _serve(self) -> None:
        while True:
            await asyncio.sleep(_POLL_SECONDS)
            sent = self.sent
            target = self._agreed()
            if target is not None and target != sent:
                await self._move_to(target)
                sent = target
            # Runs see the new target only together with a reading that came after it.
            self.climate = await self.chamber.read()
            self.sent = sent
            self._require_sound()

    async def _move_to(self, target: float) -> None:
        low = max(limits.min_temperature for limits in self._users.values())
        high = min(limits.max_temperature for limits in self._users.values())
        self._was_set = True
        await self.chamber.run_at(target, low - _ALARM_MARGIN, high + _ALARM_MARGIN)
        _logger.info("%s is set to %g degC", self.chamber.name, target)
        self._band = ARRIVED
        self._nearest = math.inf

    def _require_sound(self) -> None:
        name = self.chamber.name
        temperature = self.climate.temperature
        if self.climate.alarms or math.isnan(temperature):
            where = "" if math.isnan(temperature) else f" at {temperature:.1f} degC"
            raise Trip("chamber", f"{name} has an alarm{where}: see its front panel")
        if self.sent is None:
            return
        if not self.climate.running:
            raise Trip("chamber", f"{name} has stopped, or has been given another target")
        error = abs(temperature - self.sent)
        now = asyncio.get_running_loop().time()
        if error <= self._band:
            self._band = IN_BAND
            self._nearest = math.inf
        elif error <= self._nearest - _PROGRESS:
            self._nearest = error
            self._nearest_at = now
        elif now - self._nearest_at > STALL_SECONDS:
            problem = f"has come no nearer to {self.sent:g} degC in {STALL_SECONDS / 60:g} minutes"
            raise Trip("chamber", f"{name} is at {temperature:.1f} degC, and {problem}")
