"""Chambers with a Watlow F4T controller, over SCPI. It has no error queue."""

from functools import partial

from drivers.families.watlow import TemperatureScale, Watlow
from drivers.links import replies
from drivers.links.link import Dialect, Marker
from drivers.roles import About, Timing

_LOOP = ":SOURCE:CLOOP1"
_UNIT = ":UNIT:TEMPERATURE?"  # of this interface, whatever the display shows


class WatlowF4T(Watlow):
    """Drives a chamber through control loop 1 of its Watlow F4T."""

    about = About(
        models="F4T, on control loop 1",
        ratings="A target out of range is refused when set",
        protections="None; sensor faults are read",
        unattended="Stays at its target",
        evidence="Good: a command sheet and public drivers",
    )
    dialect = Dialect(
        identity=Marker("*IDN?", r'"?Watlow Electric"?,"?F4T[ -~]*$'),
        sync=Marker(_UNIT, "^[CF]$"),
        timeout=2.0,
        ride_through=8.0,
        gap_after_write=0.2,
    )
    timing = Timing(read=1.2, write=1.4)

    async def _scale(self) -> TemperatureScale:
        fahrenheit = await self.link.query(_UNIT, partial(_is_first_of, "F", "C"))
        return TemperatureScale(fahrenheit, decimals=1)

    async def _actual(self, scale: TemperatureScale) -> float:
        return await self.link.query(f"{_LOOP}:PVALUE?", replies.number)

    async def _target(self, scale: TemperatureScale) -> float:
        return await self.link.query(f"{_LOOP}:SPOINT?", replies.number)

    async def _write_target(self, shown: float, scale: TemperatureScale) -> None:
        await self.link.write(f"{_LOOP}:RACTION OFF")  # or the target would read back as a ramp
        await self.link.write(f"{_LOOP}:SPOINT {shown:.1f}")

    async def _sensor_has_failed(self) -> bool:
        return await self.link.query(f"{_LOOP}:ERROR?", partial(_is_first_of, "ERROR", "NONE"))

    async def _is_on(self, output: int) -> bool:
        return await self.link.query(f":OUTPUT{output}:STATE?", replies.switch)

    async def _write_output(self, output: int, on: bool) -> None:
        await self.link.write(f":OUTPUT{output}:STATE {'ON' if on else 'OFF'}")


def _is_first_of(yes: str, no: str, reply: str) -> bool:
    """Parses a reply that must be one of two words."""
    if reply not in (yes, no):
        raise ValueError(f"{reply[:40]!r} is neither {yes} nor {no}")
    return reply == yes
