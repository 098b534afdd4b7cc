"""EA PSB 10000 bidirectional supplies. TCP port 5025."""

from functools import partial

from drivers.errors import LinkLost
from drivers.families.scpi import ScpiPowerInstrument, Setting, setting
from drivers.links import replies
from drivers.links.link import Dialect, Marker
from drivers.roles import About, Bidirectional, Protection, Ratings, Reading, Setpoint, Timing

REMOTE = Setting("SYST:LOCK ON", "SYST:LOCK:OWN?")
VOLTAGE = setting("VOLT", "V")
CURRENT = setting("CURR", "A")
POWER = setting("POW", "W")
SINK_CURRENT = setting("SINK:CURR", "A")
SINK_POWER = setting("SINK:POW", "W")
OVP = setting("VOLT:PROT", "V")
OCP = setting("CURR:PROT", "A")
SINK_OCP = setting("SINK:CURR:PROT", "A")
UNDERVOLTAGE = setting("SYST:CONF:UVD", "V")
UNDERVOLTAGE_ACTION = setting("SYST:CONF:UVD:ACT")
WATCHDOG = setting("SYST:COMM:MON:ACT")
WATCHDOG_TIME = setting("SYST:COMM:MON:TIM")
AFTER_REMOTE = setting("POW:STAG:AFT:REM")
WATCHDOG_SECONDS = 5.0  # longer than a sample period plus another instrument's ride-through
_ALARM_BITS = {1: "OVP", 2: "OCP", 4: "OPP"}


class EaPsb10000(ScpiPowerInstrument, Bidirectional):
    """Drives an EA PSB 10000.

    It has no modes: voltage, current and power are ceilings that all apply at once.
    """

    about = About(
        models="PSB 10000",
        ratings="Read from the instrument",
        protections="OVP, OCP both ways, undervoltage alarm, 5 s watchdog",
        unattended="Off after 5 s",
        evidence="Good: public drivers, one measured on a sibling",
    )
    dialect = Dialect(
        identity=Marker("*IDN?", r"EA Elektro-Automatik[ -~]*, ?PSB 1\d{4}-[ -~]*$"),
        sync=Marker("SYST:NOM:VOLT?", r"^[\d.]+ ?V?$"),
        gap_after_write=0.015,
    )
    timing = Timing(read=0.01, write=0.03)
    ratings = Ratings(voltage=0, current=0, power=0)
    watchdog = WATCHDOG_SECONDS
    HAS_ERROR_QUEUE = True
    OUTPUT = setting("OUTP")
    CURRENTS = (CURRENT, SINK_CURRENT)

    async def connect(self) -> None:
        await super().connect()
        await self._read_ratings()

    async def arm(self, protection: Protection) -> None:
        await self._set(REMOTE, "REMOTE")
        await self.take_errors()  # which also acknowledges old alarms
        for key, value in (
            (CURRENT, 0.0),
            (SINK_CURRENT, 0.0),
            (POWER, self.ratings.power),
            (SINK_POWER, self.ratings.power),
            (OVP, min(protection.max_voltage, 1.1 * self.ratings.voltage)),
            (OCP, min(protection.charge_current, 1.1 * self.ratings.current)),
            (SINK_OCP, min(protection.discharge_current, 1.1 * self.ratings.current)),
            (UNDERVOLTAGE, protection.min_voltage),
            (WATCHDOG_TIME, WATCHDOG_SECONDS),
        ):
            await self._set(key, value)
        await self._set(UNDERVOLTAGE_ACTION, "ALARM")
        await self._set(AFTER_REMOTE, "OFF")
        await self._set(WATCHDOG, True)

    async def set_levels(self, setpoint: Setpoint) -> None:
        await self._set_either_way(abs(setpoint.current), VOLTAGE, setpoint)

    async def measure(self) -> Reading:
        return await self.link.query("MEAS:ARR?", _reading)

    async def switch_off(self) -> None:
        if self._is_on:
            is_off = await self._switch_off_at_once()
            if is_off:
                await self._confirm_no_current()
                return
        await self.link.write("SYST:LOCK ON")  # outside remote it ignores the off command
        await super().switch_off()

    async def release(self) -> None:
        await self.link.write("SYST:LOCK OFF")

    async def _switch_off_at_once(self) -> bool:
        """Switches off without asking for the lock again, which takes 15 ms. Says if it worked."""
        del self._confirmed[self.OUTPUT]
        await self._write("OUTP OFF")
        self.note_change(stopped=True)
        is_off = await self._reads_back(self.OUTPUT, False)
        if is_off:
            self._confirmed[self.OUTPUT] = False
        return is_off

    async def _read_ratings(self) -> None:
        voltage = await self.link.query("SYST:NOM:VOLT?", partial(replies.number, unit="V"))
        current = await self.link.query("SYST:NOM:CURR?", partial(replies.number, unit="A"))
        power = await self.link.query("SYST:NOM:POW?", partial(replies.number, unit="W"))
        self.ratings = Ratings(voltage, current, power)

    async def _confirm_no_current(self) -> None:
        if not self.ratings.current:
            await self._read_ratings()
        await super()._confirm_no_current()

    async def _verify_armed(self) -> None:
        await self._explain_refusal()
        await self._require_kept(WATCHDOG)

    async def require_untripped(self) -> None:
        if protection := await self._tripped_protection(_ALARM_BITS):
            raise self._trip_error(protection)

    async def _explain_refusal(self) -> None:
        await self.require_untripped()
        if REMOTE in self._confirmed and not await self._reads_back(REMOTE, "REMOTE"):
            raise LinkLost(self.name, "has left remote control, by its watchdog or a restart")


def _reading(reply: str) -> Reading:
    voltage, current, _power = replies.numbers(reply, ("V", "A", "W"))
    return Reading(current, voltage)
