"""Siglent SDL1020X and SDL1030X loads. TCP port 5025 takes one client."""

from drivers.families.scpi import ScpiPowerInstrument, Setting, setting
from drivers.links import replies
from drivers.links.link import Dialect, Marker
from drivers.roles import About, Load, Protection, Ratings, Reading, Setpoint, Timing

MODE = setting(":FUNC")
CURRENT = Setting(":CURR:LEV:IMM {}", ":CURR?")
CURRENT_RANGE = setting(":CURR:IRANG")
VOLTAGE_RANGE = setting(":CURR:VRANG")
VON = setting(":VOLT:LEV:ON")
VON_LATCH = setting(":VOLT:LATC")
OCP = setting(":CURR:PROT:STAT")
OCP_LEVEL = setting(":CURR:PROT:LEV")
OCP_DELAY = setting(":CURR:PROT:DEL")


class SiglentSdl1000X(ScpiPowerInstrument, Load):
    """Drives a Siglent SDL1000X load.

    It is always in constant current: its CV mode has no current limit, and can oscillate.
    """

    about = About(
        models="SDL1020X, SDL1030X",
        ratings="150 V, 30 A, 200 or 300 W",
        protections="Von with its latch off, OCP",
        unattended="Stays on, and holds the cell at Von",
        evidence="Strong: the guide and published measurements",
    )
    dialect = Dialect(
        identity=Marker("*IDN?", r"Siglent Technologies,SDL10[23]0X[ -~]*$"),
        sync=Marker("*OPC?", r"^1$"),
    )
    timing = Timing(read=0.02, write=0.22)
    ratings = Ratings(voltage=150, current=30, power=200)
    HAS_ERROR_QUEUE = True
    OUTPUT = setting(":INP")
    CURRENTS = (CURRENT,)

    async def connect(self) -> None:
        await super().connect()
        self.ratings = Ratings(150, 30, 300 if "SDL1030X" in self.link.identity else 200)

    async def arm(self, protection: Protection) -> None:
        await self.take_errors()
        await self._set(MODE, "CURR")
        await self._set(CURRENT, 0.0)
        await self._set(CURRENT_RANGE, 5.0 if protection.discharge_current <= 5 else 30.0)
        await self._set(VOLTAGE_RANGE, 36.0 if protection.max_voltage <= 36 else 150.0)
        await self._set(VON, protection.min_voltage)
        await self._set(VON_LATCH, False)  # latched, the load keeps sinking below Von
        await self._set(OCP_LEVEL, min(protection.discharge_current, self.ratings.current))
        await self._set(OCP_DELAY, 0.1)
        await self._set(OCP, True)

    async def set_levels(self, setpoint: Setpoint) -> None:
        await self._set_current_and_bound(CURRENT, -setpoint.current, VON, setpoint.voltage)

    async def measure(self) -> Reading:
        return await self._read_meters("MEAS:CURR?", "MEAS:VOLT?", sign=-1)

    async def _verify_armed(self) -> None:
        for key in (VON_LATCH, VON, OCP):
            await self._require_kept(key)

    async def _write(self, command: str) -> None:
        await self.link.write(command)
        # Without this wait, writes overflow its input buffer and are garbled.
        await self.link.query("*OPC?", replies.switch, busy_for=self.timing.write)
