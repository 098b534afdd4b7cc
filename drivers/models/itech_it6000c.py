"""ITECH IT6000C bidirectional supplies, on USB as a serial port: choose USB-VCP on the panel."""

import re

from drivers.families.scpi import ScpiPowerInstrument, Setting, setting
from drivers.links.link import Dialect, Marker
from drivers.roles import About, Bidirectional, Protection, Ratings, Reading, Setpoint, Timing

PRIORITY = setting("FUNC")
SEQUENCE = Setting("FUNC:MODE FIXED", "FUNC:MODE?")
VOLTAGE = setting("VOLT")
CURRENT = setting("CURR:LIM")
SINK_CURRENT = setting("CURR:LIM:NEG")
POWER = setting("POW:LIM")
SINK_POWER = setting("POW:LIM:NEG")
WATCHDOG = setting("OUTP:PROT:WDOG:STAT")
WATCHDOG_TIME = setting("OUTP:PROT:WDOG:DEL")
WATCHDOG_SECONDS = 5.0  # longer than a sample period plus another instrument's ride-through
_PROTECTION_DELAY = 0.1  # s
_MODEL = r"IT6(\d{3})C-(\d+)-(\d+(?:\.\d+)?)"  # kilowatts, volts and amperes


class ItechIt6000C(ScpiPowerInstrument, Bidirectional):
    """Drives an ITECH IT6000C.

    It is always in voltage priority, where each direction has a current limit of its own.
    """

    about = About(
        models="IT6000C series",
        ratings="Read from the model's name",
        protections="OVP, OCP, undervoltage, 5 s watchdog",
        unattended="Off after 5 s",
        evidence="Thin: one driver tested on hardware, which never let the watchdog fire",
    )
    dialect = Dialect(
        identity=Marker("*IDN?", rf"ITECH Electronics,{_MODEL},[ -~]*$"),
        sync=Marker("OUTP?", r"^[01]$"),
        gap_after_write=0.02,
        gap_after_query=0.02,
    )
    timing = Timing(read=0.05, write=0.05)
    ratings = Ratings(voltage=0, current=0, power=0)
    watchdog = WATCHDOG_SECONDS
    OUTPUT = setting("OUTP")
    CURRENTS = (CURRENT, SINK_CURRENT)

    async def connect(self) -> None:
        await super().connect()
        self._set_ratings_from_identity()

    async def arm(self, protection: Protection) -> None:
        ratings = self.ratings
        await self._set(SEQUENCE, "FIX")
        await self._set(PRIORITY, "VOLT")  # first, since changing it overwrites the limits
        await self._clear_trip("OUTP:PROT:CLE")
        await self._set(POWER, ratings.power)
        await self._set(SINK_POWER, -ratings.power)
        amperes = max(protection.charge_current, protection.discharge_current)
        for header, level in (
            ("VOLT:PROT", min(protection.max_voltage, ratings.voltage)),
            ("CURR:PROT", min(amperes, 1.01 * ratings.current)),
            ("VOLT:UND:PROT", protection.min_voltage),
        ):
            await self._set(setting(header), level)
            await self._set(setting(f"{header}:DEL"), _PROTECTION_DELAY)
            await self._set(setting(f"{header}:STAT"), True)
        await self._set(WATCHDOG_TIME, WATCHDOG_SECONDS)
        await self._set(WATCHDOG, True)

    async def set_levels(self, setpoint: Setpoint) -> None:
        await self._set_either_way(setpoint.current, VOLTAGE, setpoint)

    async def measure(self) -> Reading:
        return await self._read_meters("MEAS:CURR?", "MEAS:VOLT?")

    async def switch_off(self) -> None:
        await self._write("SYST:REM")
        await super().switch_off()

    async def release(self) -> None:
        await self._set(WATCHDOG, False)  # or it would trip whoever uses the front panel next
        await self._write("SYST:LOC")

    def _set_ratings_from_identity(self) -> None:
        kilowatts, volts, amperes = map(float, re.findall(_MODEL, self.link.identity)[0])
        self.ratings = Ratings(volts, amperes, 1000 * kilowatts)

    async def _confirm_no_current(self) -> None:
        self._set_ratings_from_identity()
        await super()._confirm_no_current()

    async def _verify_armed(self) -> None:
        await self._require_kept(WATCHDOG)
