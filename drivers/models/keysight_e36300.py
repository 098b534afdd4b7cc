"""The Keysight E36312A supply. TCP port 5025."""

from drivers.errors import Refused
from drivers.families.scpi import ScpiPowerInstrument, Setting, setting
from drivers.links import replies
from drivers.links.link import Dialect, Link, Marker
from drivers.roles import About, Protection, Ratings, Reading, Setpoint, Supply, Timing

# One line selects and acts, so that no other output's command can come between.
_SELECT = "INST:NSEL {n};:"
VOLTAGE = Setting("VOLT {},(@{n})", "VOLT? (@{n})")
CURRENT = Setting("CURR {},(@{n})", "CURR? (@{n})")
OVP_LEVEL = setting(f"{_SELECT}VOLT:PROT")
OCP = setting(f"{_SELECT}CURR:PROT:STAT")
# The ratings, and the lowest current setting.
_OUTPUTS = {
    1: (Ratings(6, 5, 30), 0.002),
    2: (Ratings(25, 1, 25), 0.001),
    3: (Ratings(25, 1, 25), 0.001),
}


class KeysightE36300(ScpiPowerInstrument, Supply):
    """Drives one output of a Keysight E36312A."""

    about = About(
        models="E36312A",
        ratings="6 V and 5 A (outputs 2 and 3: 25 V and 1 A), from 2 mA (1 mA)",
        protections="OVP",
        unattended="Stays on, and holds the cell at its voltage setting",
        evidence="Good for commands, thin for replies",
    )
    dialect = Dialect(
        identity=Marker("*IDN?", r"Keysight Technologies,E36312A,[ -~]*$"),
        sync=Marker("OUTP? (@1)", r"^[01]$"),
    )
    timing = Timing(read=0.04, write=0.04)
    ratings, least_current = _OUTPUTS[1]
    reads_voltage_when_off = False  # no source says that it can
    outputs = len(_OUTPUTS)
    OUTPUT = Setting("OUTP {},(@{n})", "OUTP? (@{n})")
    CURRENTS = (CURRENT,)
    OFF_AND_ON = ("0", "1")

    def __init__(self, link: Link, output: int = 1) -> None:
        super().__init__(link, output)
        self.ratings, self.least_current = _OUTPUTS.get(output, _OUTPUTS[1])

    async def connect(self) -> None:
        if self.output not in _OUTPUTS:
            raise Refused(self.name, f"has no output {self.output}. Choose 1, 2 or 3.")
        await super().connect()

    async def arm(self, protection: Protection) -> None:
        await self._write("SYST:REM")
        await self.require_untripped()
        await self._set(CURRENT, self.least_current)
        await self._set(OVP_LEVEL, min(protection.max_voltage, 1.05 * self.ratings.voltage))
        await self._set(OCP, False)  # it has no level, and would trip on every constant current

    async def set_levels(self, setpoint: Setpoint) -> None:
        amperes = max(setpoint.current, self.least_current)
        await self._set_current_and_bound(CURRENT, amperes, VOLTAGE, setpoint.voltage)

    async def measure(self) -> Reading:
        channel = f"(@{self.output})"
        return await self._read_meters(f"MEAS:CURR? {channel}", f"MEAS:VOLT? {channel}")

    async def release(self) -> None:
        await self._write("SYST:LOC")

    async def require_untripped(self) -> None:
        for quantity, protection in (("VOLT", "OVP"), ("CURR", "OCP")):
            query = f"{_SELECT}{quantity}:PROT:TRIP?".format(n=self.output)
            if await self.link.query(query, replies.switch):
                raise self._trip_error(protection, ", then clear it on the front panel")

    async def _verify_armed(self) -> None:
        await self._require_kept(OVP_LEVEL)
        await self.require_untripped()
