"""One run's side of its chamber."""

from collections.abc import Sequence

from bench.hardware.roles.base import Alarm, Needs, Role, Sampling
from bench.hardware.shared_chamber import ChamberUser, SharedChamber
from bench.safety.limits import Trip
from bench.sample import Sample
from drivers.roles import Chamber


class ChamberRole(Role):
    """Asks the chamber for the run's temperature, and reads its air.

    A channel with no chamber has one too, which is always at its target.
    """

    sampling = Sampling.IN_BACKGROUND

    def __init__(self, shared: SharedChamber | None) -> None:
        self._shared = shared
        self._user = ChamberUser()

    @property
    def instruments(self) -> Sequence[Chamber]:
        return [self._shared.chamber] if self._shared else []

    @property
    def target(self) -> float | None:
        """The temperature that the run has asked for, if any."""
        return self._user.target

    @property
    def is_outvoted(self) -> bool:
        """Whether the run rests until the chamber's other runs ask for its target too."""
        return self._user.is_outvoted

    def ask_for(self, target: float | None) -> None:
        self._user.ask_for(target)

    def is_within(self, kelvin: float) -> bool:
        """Whether the chamber has been set to the run's target, and its air is that near it."""
        target = self._user.target
        shared = self._shared
        if target is None or shared is None:
            return True
        return shared.sent == target and abs(shared.climate.temperature - target) <= kelvin

    def guarded(self, needs: Needs) -> Sequence[Chamber]:
        return self.instruments if needs.sets_chamber else ()

    async def arm(self, needs: Needs) -> None:
        if self._shared:
            await self._shared.join(self._user, needs.cell.limits)

    async def read(self, sample: Sample) -> None:
        if self._shared and self._shared.has(self._user):
            sample.ambient = self._shared.climate.temperature

    def check(self) -> None:
        if self._shared:
            self._shared.check(self._user)

    async def make_safe(self) -> Alarm | None:
        if not (self._shared and self._shared.has(self._user)):
            return None
        problem = await self._shared.leave(self._user)
        if not problem:
            return None
        message = f"The chamber is not confirmed stopped ({problem}). Stop it by hand."
        return Alarm("chamber", message)

    def trip_the_others(self, trip: Trip, channel: str) -> None:
        """Ends every other run in the chamber, since this one's cell may be a danger to them."""
        if self._shared:
            message = f"channel {channel}, in the same chamber, tripped on {trip.limit}"
            self._shared.trip_all(message)
