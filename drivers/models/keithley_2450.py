"""Keithley 2450 and 2460 source meters, in the SCPI command set. TCP port 5025.

After a reset or a power cycle, "off" is a source of 0 V that discharges the cell.
"""

import math

from drivers.errors import Refused
from drivers.families.scpi import ScpiPowerInstrument, Setting, setting
from drivers.links import replies
from drivers.links.link import Dialect, Marker
from drivers.roles import About, Bidirectional, Protection, Ratings, Reading, Setpoint, Timing

OFF_STATES = (setting(":OUTP:VOLT:SMOD"), setting(":OUTP:CURR:SMOD"))
SOURCE = setting("SOUR:FUNC")
VOLTAGE = setting("SOUR:VOLT")
CURRENT = setting("SOUR:VOLT:ILIM")
OVP = setting("SOUR:VOLT:PROT")
READ_BACK = setting("SOUR:VOLT:READ:BACK")
METER = Setting('SENS:FUNC "{}"', "SENS:FUNC?")
AUTORANGE = setting("SENS:CURR:RANG:AUTO")
SPEED = setting("SENS:CURR:NPLC")
_RATINGS_2450 = Ratings(210, 1.05, 20)
_RATINGS_2460 = Ratings(100, 7, 100)
_OVP_STEPS = (2, 5, 10, 20)  # V, on the 2450
_PAST_THE_BOUND = 0.005  # V beyond the voltage setting at which the current would reverse


class Keithley2450(ScpiPowerInstrument, Bidirectional):
    """Drives a Keithley 2450 or 2460.

    It is always a voltage source, since as a current source its voltage limit is no cut-off.
    Its one current limit serves both directions, so a cell that is past the bound would be driven
    backwards. The limit therefore stays at a trickle until the trickle flows the right way.
    """

    about = About(
        models="2450, 2460",
        ratings="210 V, 1.05 A and 20 W, or 100 V, 7 A and 100 W",
        protections="High impedance when off, OVP in coarse steps (2450)",
        unattended="Stays on, and holds the cell at its voltage setting",
        evidence="Strong: the manuals, the vendor's examples and public drivers",
    )
    dialect = Dialect(
        identity=Marker("*IDN?", r"KEITHLEY INSTRUMENTS,MODEL 24[56]0,[ -~]*$"),
        sync=Marker("*LANG?", r"^(SCPI|TSP|SCPI2400)$"),
    )
    timing = Timing(read=0.05, write=0.02)
    ratings = _RATINGS_2450
    reads_voltage_when_off = False
    least_current = 0.0001
    HAS_ERROR_QUEUE = True
    OUTPUT = setting("OUTP")
    CURRENTS = (CURRENT,)
    _wanted = Setpoint(0.0, 0.0)
    _last_voltage = math.nan

    async def connect(self) -> None:
        """Connects, and changes one thing that cannot wait: off becomes high impedance."""
        await super().connect()
        language = await self.link.query("*LANG?", str)
        if language != "SCPI":
            fix = "Disconnect the cell, choose SCPI on its front panel, and restart it."
            raise Refused(self.name, f"is set to the command set {language}. {fix}")
        await self._isolate_when_off()
        self.ratings = _RATINGS_2460 if "MODEL 2460" in self.link.identity else _RATINGS_2450

    async def arm(self, protection: Protection) -> None:
        highest = min(protection.max_voltage, self.ratings.voltage)
        await self.take_errors()
        await self._set(SOURCE, "VOLT")
        await self._set(METER, "CURR")
        await self._set(AUTORANGE, True)
        await self._set(CURRENT, self.least_current)
        await self._set(OVP, self._ovp_above(highest))
        await self._write(f"SOUR:VOLT:RANG {highest:.3f}")  # it answers with the range it chose
        await self._set(VOLTAGE, protection.min_voltage)
        await self._set(READ_BACK, True)  # or it would report the setting as the voltage
        await self._set(SPEED, 1.0)

    async def set_levels(self, setpoint: Setpoint) -> None:
        is_turning = setpoint.current * self._wanted.current <= 0
        self._wanted = setpoint
        is_past = self._direction * (self._last_voltage - setpoint.voltage) > _PAST_THE_BOUND
        if self._is_on and not (is_turning or is_past or self._is_trickling):
            await self._set_current_and_bound(CURRENT, self._limit, VOLTAGE, setpoint.voltage)
            return
        await self._set(CURRENT, self.least_current)
        await self._set(VOLTAGE, setpoint.voltage)
        if self._is_on:
            await self.measure()

    async def switch_on(self) -> None:
        await super().switch_on()
        await self.measure()

    async def switch_off(self) -> None:
        await self._write("OUTP:SMOD HIMP")
        await super().switch_off()

    async def measure(self) -> Reading:
        """Reads the meters, and sets the current limit by which way the current flows."""
        if not self._is_on:  # the open relay hides the cell, and shows that nothing flows
            await self.verify(on=False)
            return Reading(0.0, math.nan)
        reading = await self.link.query('READ? "defbuffer1", SOUR, READ', _reading)
        self._last_voltage = reading.voltage
        forward = self._direction * reading.current
        if forward < -self.least_current:
            await self._set(CURRENT, self.least_current)
        elif forward > 0 and self._is_trickling and reading.voltage > 0:  # not on swapped leads
            await self.verify(on=True)  # after a restart, the limit must not be raised
            await self._set(CURRENT, self._limit)
        return reading

    @property
    def _direction(self) -> int:
        return 1 if self._wanted.current > 0 else -1

    @property
    def _limit(self) -> float:
        return max(abs(self._wanted.current), self.least_current)

    @property
    def _is_trickling(self) -> bool:
        return self._confirmed.get(CURRENT) == self.least_current

    def _ovp_above(self, volts: float) -> str:
        """The lowest OVP setting above `volts`. A lower one would draw a large current."""
        if self.ratings is _RATINGS_2450:
            for step in _OVP_STEPS:
                if step > volts:
                    return f"PROT{step}"
        return "NONE"

    async def _isolate_when_off(self) -> None:
        for key in OFF_STATES:
            self._confirmed.pop(key, None)
            await self._set(key, "HIMP")

    async def _confirm_no_current(self) -> None:
        await self._isolate_when_off()

    async def _verify_armed(self) -> None:
        await self._require_kept(OFF_STATES[0])
        if (
            VOLTAGE in self._confirmed
        ):  # switching off fixes the off state, and would hide a restart
            await self._require_kept(VOLTAGE)


def _reading(reply: str) -> Reading:
    voltage, current = replies.numbers(reply, ("", ""))
    return Reading(current, voltage)
