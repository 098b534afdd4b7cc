"""Rigol DL3021 and DL3031 loads. The Von latch has no command: set it off on the front panel."""

from drivers.families.scpi import ScpiPowerInstrument, Setting, setting
from drivers.links.link import Dialect, Marker
from drivers.roles import About, Load, Protection, Ratings, Reading, Setpoint, Timing

MODE = Setting(":SOUR:FUNC CURR", ":SOUR:FUNC?")
SEQUENCE = setting(":SOUR:FUNC:MODE")
CURRENT = setting(":SOUR:CURR:LEV:IMM")
CURRENT_RANGE = setting(":SOUR:CURR:RANG")
CURRENT_LIMIT = setting(":SOUR:CURR:ILIM")
VON = setting(":SOUR:CURR:VON")
_DL3021 = Ratings(150, 40, 200)
_DL3031 = Ratings(150, 60, 350)
_ALARM_BITS = {1 << 1: "OCP", 1 << 3: "OPP", 1 << 12: "OVP", 1 << 13: "protection"}


class RigolDl3000(ScpiPowerInstrument, Load):
    """Drives a Rigol DL3000 load, always in constant current: no other mode has a Von."""

    about = About(
        models="DL3021, DL3031, and their A models",
        ratings="150 V, 40 A and 200 W or 60 A and 350 W",
        protections="Von, current limit",
        unattended="Stays on, and holds the cell at Von only if its latch is set off on the panel",
        evidence="Strong for commands, thin for behaviour",
    )
    dialect = Dialect(
        identity=Marker("*IDN?", r"RIGOL TECHNOLOGIES,DL30[23]1A?,[ -~]*$"),
        sync=Marker(MODE.query, r"^C[CVRP]$"),
        serial_terminator="\r\n",
        stray=b"0",
    )
    timing = Timing(read=0.04, write=0.04)
    ratings = _DL3021
    HAS_ERROR_QUEUE = True
    OUTPUT = setting(":SOUR:INP:STAT")
    CURRENTS = (CURRENT,)

    async def connect(self) -> None:
        await super().connect()
        self.ratings = _DL3031 if ",DL3031" in self.link.identity else _DL3021

    async def arm(self, protection: Protection) -> None:
        high_range = float(self.ratings.current)
        low_range = high_range / 10
        max_current = min(protection.discharge_current, high_range)
        await self.require_untripped()
        await self.take_errors()
        await self._set(SEQUENCE, "FIX")
        await self._set(MODE, "CC")
        await self._set(CURRENT, 0.0)
        await self._set(CURRENT_RANGE, low_range if max_current <= low_range else high_range)
        await self._set(CURRENT_LIMIT, max_current)
        await self._set(VON, protection.min_voltage)

    async def set_levels(self, setpoint: Setpoint) -> None:
        await self._set_current_and_bound(CURRENT, -setpoint.current, VON, setpoint.voltage)

    async def measure(self) -> Reading:
        return await self._read_meters(":MEAS:CURR?", ":MEAS:VOLT?", sign=-1)

    async def require_untripped(self) -> None:
        if protection := await self._tripped_protection(_ALARM_BITS):
            raise self._trip_error(protection, ", then clear it on the front panel")

    async def _verify_armed(self) -> None:
        for key in (VON, CURRENT_LIMIT, MODE):
            await self._require_kept(key)
        await self.require_untripped()
