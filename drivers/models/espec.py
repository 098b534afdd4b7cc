"""ESPEC chambers (SH/SU, P-300, SCP-220) on a serial port. Every command gets an answer."""

import asyncio
import math

from drivers.errors import Refused
from drivers.links import replies
from drivers.links.link import Dialect, Marker
from drivers.roles import About, Chamber, Climate, Timing

_RUNNING_MODES = ("CONSTANT", "RUN")
_MODES = ("OFF", "STANDBY", *_RUNNING_MODES)


class Espec(Chamber):
    """Drives an ESPEC chamber at a constant temperature, with its own alarms set."""

    about = About(
        models="SH, SU, P-300, SCP-220",
        ratings="Read from the instrument",
        protections="High and low alarms, once a step sets it",
        unattended="Stays at its target",
        evidence="Good: the vendor's library and public drivers",
    )
    dialect = Dialect(
        identity=Marker("TYPE?", r"[A-Z],(?:[A-Z],)?[A-Z][\w-]*,\d+\.\d$"),
        sync=Marker("MODE?", f"^({'|'.join(_MODES)})"),
        terminator="\r\n",
        serial_terminator="\r\n",
        timeout=2.0,
        ride_through=8.0,
        gap_after_query=0.2,
    )
    timing = Timing(read=0.2, write=0.5)

    async def connect(self) -> None:
        await super().connect()
        # It reports its highest temperature only, and refuses a target below its lowest.
        self.temperature_range = (-math.inf, float(self.link.identity.split(",")[-1]))

    async def run_at(self, target: float, low_alarm: float, high_alarm: float) -> None:
        target = round(target, 1)
        high_alarm = round(min(high_alarm, self.temperature_range[1]), 1)
        _, _, old_high, old_low = await self._temperatures()
        # It keeps the target between its alarms: widen them, move it, then narrow them.
        # The low alarm only ever widens to the target, since the chamber's floor is unknown.
        if high_alarm > old_high:
            await self._command(f"TEMP,H{high_alarm:.1f}")
        widest = round(max(low_alarm, target - 5), 1)
        if widest < old_low:
            await self._command(f"TEMP,L{widest:.1f}")
        await self._command(f"TEMP,S{target:.1f}")
        if high_alarm < old_high:
            await self._command(f"TEMP,H{high_alarm:.1f}")
        if low_alarm > old_low:
            await self._command(f"TEMP,L{low_alarm:.1f}")
        _, new_target, new_high, new_low = await self._temperatures()
        kept_low_alarm = low_alarm - 0.1 <= new_low <= widest
        if new_target != target or new_high != high_alarm or not kept_low_alarm:
            raise Refused(self.name, f"did not keep the target {target} degC and its alarms")
        await self._command("MODE,CONSTANT")

    async def read(self) -> Climate:
        return await self.link.query("MON?", _climate)

    async def switch_off(self) -> None:
        await self._command("MODE,STANDBY")
        if (await self.read()).running:
            raise Refused(self.name, "is still running")

    async def _temperatures(self) -> list[float]:
        """Reads the air's temperature, the target, the high alarm and the low alarm."""
        return await self.link.query("TEMP?", lambda reply: replies.numbers(reply, ("",) * 4))

    async def _command(self, command: str) -> None:
        """Sends a setting, and waits until the chamber can take the next."""

        def refusal(reply: str) -> str:
            if reply.startswith("NA:"):
                return reply.removeprefix("NA:")
            if reply.replace(" ", "") != f"OK:{command}":
                raise ValueError(f"{reply[:40]!r} is neither OK nor NA")
            return ""

        reason = await self.link.query(command, refusal)
        await asyncio.sleep(self.timing.write)
        if reason:
            raise Refused(self.name, f"refused '{command}' ({reason}). Check its front panel.")


def _climate(reply: str) -> Climate:
    # Without humidity the second field is empty or absent, so count from both ends.
    temperature, *_humidity, mode, alarms = (field.strip() for field in reply.split(","))
    if not mode.startswith(_MODES):
        raise ValueError(f"{mode[:40]!r} is not a mode")
    return Climate(replies.number(temperature), mode.startswith(_RUNNING_MODES), int(alarms))
