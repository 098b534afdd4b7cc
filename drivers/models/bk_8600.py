"""B&K Precision 8600 and 8601 loads, on USB, GPIB or a null-modem cable."""

from drivers.errors import Refused
from drivers.families.scpi import ScpiPowerInstrument, setting
from drivers.links.link import Dialect, Marker
from drivers.roles import About, Load, Protection, Ratings, Reading, Setpoint, Timing

SEQUENCE = setting("FUNC:MODE")
CURRENT = setting("CURR")
VON = setting("VOLT:ON")
VON_LATCH = setting("VOLT:LATC")
OCP = setting("CURR:PROT:STAT")
OCP_LEVEL = setting("CURR:PROT:LEV")
OCP_DELAY = setting("CURR:PROT:DEL")
_RATINGS_8600 = Ratings(120, 30, 150)
_RATINGS_8601 = Ratings(120, 60, 250)
_ALARM_BITS = {
    1 << 1: "OCP",
    1 << 3: "OPP",
    1 << 4: "overheat protection",
    1 << 12: "OVP",
    1 << 13: "protection",
}
# How it spells its mode is not published, so only what is plainly another mode is refused.
_OTHER_MODES = ("VOLT", "RES", "POW", "CV", "CR", "CP", "CW")


class Bk8600(ScpiPowerInstrument, Load):
    """Drives a B&K 8600 load, always in constant current: Von does nothing in constant voltage."""

    about = About(
        models="8600, 8601",
        ratings="120 V, 30 A and 150 W or 60 A and 250 W",
        protections="Von with its latch off, OCP",
        unattended="Stays on, and holds the cell at Von",
        evidence="Good for commands, thin for replies; Von is from the sibling IT8800",
    )
    dialect = Dialect(
        identity=Marker("*IDN?", r"B&K (?i:PRECISION), ?860[01],[ -~]*$"),
        sync=Marker("INP?", r"^[01]$"),
    )
    timing = Timing(read=0.04, write=0.04)
    ratings = _RATINGS_8600
    OUTPUT = setting("INP")
    CURRENTS = (CURRENT,)

    async def connect(self) -> None:
        await super().connect()
        model = self.link.identity.split(",")[1]
        self.ratings = _RATINGS_8601 if "8601" in model else _RATINGS_8600

    async def arm(self, protection: Protection) -> None:
        max_current = min(protection.discharge_current, self.ratings.current)
        await self._set(SEQUENCE, "FIX")
        await self._write("FUNC CURR")
        await self._require_constant_current()
        await self._set(CURRENT, 0.0)
        if await self._tripped_protection(_ALARM_BITS):
            await self._clear_trip("PROT:CLE")
        # Too low a range shows in a level's read-back.
        await self._write(f"CURR:RANG {max_current:.4f}")
        await self._set(VON, protection.min_voltage)
        await self._set(VON_LATCH, False)
        await self._set(OCP_LEVEL, max_current)
        await self._set(OCP_DELAY, 0.0)
        await self._set(OCP, True)

    async def set_levels(self, setpoint: Setpoint) -> None:
        await self._set_current_and_bound(CURRENT, -setpoint.current, VON, setpoint.voltage)

    async def measure(self) -> Reading:
        return await self._read_meters("MEAS:CURR?", "MEAS:VOLT?", sign=-1)

    async def switch_off(self) -> None:
        await self._write("SYST:REM")
        await super().switch_off()

    async def release(self) -> None:
        await self._write("SYST:LOC")

    async def require_untripped(self) -> None:
        if protection := await self._tripped_protection(_ALARM_BITS):
            raise self._trip_error(protection)

    async def _verify_armed(self) -> None:
        for key in (VON_LATCH, VON, OCP):
            await self._require_kept(key)
        await self._require_constant_current()
        await self.require_untripped()

    async def _require_constant_current(self) -> None:
        mode = await self.link.query("FUNC?", str.upper)
        if mode.startswith(_OTHER_MODES):
            raise Refused(self.name, f"is in the mode {mode}. Check its front panel.")
