"""Rigol DP832 and DP832A supplies. TCP port 5555. They have no remote sense and no watchdog."""

from drivers.errors import Refused
from drivers.families.scpi import ScpiPowerInstrument, Setting, setting
from drivers.links import replies
from drivers.links.link import Dialect, Marker
from drivers.roles import About, Protection, Ratings, Reading, Setpoint, Supply, Timing

VOLTAGE = setting(":SOUR{n}:VOLT")
CURRENT = setting(":SOUR{n}:CURR")
OVP = Setting(":OUTP:OVP CH{n},{}", ":OUTP:OVP? CH{n}")
OVP_LEVEL = Setting(":OUTP:OVP:VAL CH{n},{}", ":OUTP:OVP:VAL? CH{n}")
OCP = Setting(":OUTP:OCP CH{n},{}", ":OUTP:OCP? CH{n}")
OCP_LEVEL = Setting(":OUTP:OCP:VAL CH{n},{}", ":OUTP:OCP:VAL? CH{n}")
_OUTPUTS = {1: Ratings(30, 3, 90), 2: Ratings(30, 3, 90), 3: Ratings(5, 3, 15)}


class RigolDp800(ScpiPowerInstrument, Supply):
    """Drives one output of a Rigol DP832."""

    about = About(
        models="DP832, DP832A",
        ratings="30 V (output 3: 5 V), 3 A",
        protections="OVP, OCP",
        unattended="Stays on, and holds the cell at its voltage setting",
        evidence="Strong: the guide and public drivers",
    )
    dialect = Dialect(
        identity=Marker("*IDN?", r"RIGOL TECHNOLOGIES,DP832A?,[ -~]*$"),
        sync=Marker(":SOUR1:VOLT? MAX", r"^\d+\.\d+$"),
        serial_terminator="\r\n",
    )
    timing = Timing(read=0.02, write=0.04)
    ratings = _OUTPUTS[1]
    outputs = len(_OUTPUTS)
    HAS_ERROR_QUEUE = True
    OUTPUT = Setting(":OUTP CH{n},{}", ":OUTP? CH{n}")
    CURRENTS = (CURRENT,)

    async def connect(self) -> None:
        if self.output not in _OUTPUTS:
            raise Refused(self.name, f"has no output {self.output}. Choose 1, 2 or 3.")
        self.ratings = _OUTPUTS[self.output]
        await super().connect()

    async def arm(self, protection: Protection) -> None:
        await self.link.write(":SYST:REM")
        await self.take_errors()
        await self._set(CURRENT, 0.0)
        for kind in ("OVP", "OCP"):
            # The other way to clear, :SOUR:VOLT:PROT:CLE, also switches the output on.
            await self.link.write(f":OUTP:{kind}:CLEAR CH{self.output}")
        await self._set(OVP_LEVEL, min(protection.max_voltage, 1.1 * self.ratings.voltage))
        await self._set(OCP_LEVEL, min(protection.charge_current, 1.1 * self.ratings.current))
        await self._set(OVP, True)
        await self._set(OCP, True)

    async def set_levels(self, setpoint: Setpoint) -> None:
        await self._set_current_and_bound(CURRENT, setpoint.current, VOLTAGE, setpoint.voltage)

    async def measure(self) -> Reading:
        return await self.link.query(f":MEAS:ALL? CH{self.output}", _reading)

    async def release(self) -> None:
        await self.link.write(":SYST:LOC")

    async def _verify_armed(self) -> None:
        await self._require_kept(OVP)
        await self.require_untripped()

    async def require_untripped(self) -> None:
        for kind in ("OVP", "OCP"):
            if await self.link.query(f":OUTP:{kind}:QUES? CH{self.output}", replies.switch):
                raise self._trip_error(kind)


def _reading(reply: str) -> Reading:
    voltage, current, _power = replies.numbers(reply, ("", "", ""))
    return Reading(current, voltage)
