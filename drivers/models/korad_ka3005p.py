"""The Korad KA3005P supply and its rebrands. Serial at 9600 baud, with no terminators."""

import asyncio
import re
from contextlib import suppress

from drivers.families.scpi import ScpiPowerInstrument, Setting
from drivers.links.link import Dialect, Link, Marker
from drivers.roles import About, Protection, Ratings, Reading, Setpoint, Supply, Timing

VOLTAGE = Setting("VSET1:{}", "VSET1?", form="05.2f")  # other forms are silently ignored
CURRENT = Setting("ISET1:{}", "ISET1?", form="05.3f")
_STATUS = "STATUS?"
_OUTPUT_BIT = 1 << 6
_NAMES = "KORAD ?KA3005P|TENMA ?72-2540|RND ?320-KA3005P|VELLEMAN ?PS3005D"
_NUMBER_LENGTH = 5  # bytes, as in 04.20
_GAP = 0.08  # s between commands, or it takes two for one
_ENDING_SILENCE = 0.03  # s that end a reply
_SLOW_FIRMWARE = re.compile("PS3005D ?V1.3")
_SLOW_FIRMWARE_PAUSE = 0.45  # s more after each setting


class _UnterminatedLink(Link):
    """A link whose replies end in silence, so that only its length shows one to be whole."""

    _asked = ""

    async def write(self, command: str) -> None:
        await super().write(command)
        if _SLOW_FIRMWARE.search(self.identity):
            self._quiet_until += _SLOW_FIRMWARE_PAUSE

    async def _send(self, command: str) -> None:
        await super()._send(command)
        self._asked = command
        self._quiet_until = asyncio.get_running_loop().time() + _GAP  # even if we are cancelled

    async def _read_line(self, deadline: float) -> bytes:
        loop = asyncio.get_running_loop()
        reply = self._buffer
        self._buffer = b""
        while len(reply) < self._least_length:
            if loop.time() >= deadline:
                raise TimeoutError
            reply += await self._transport.read(deadline - loop.time())
        with suppress(TimeoutError):
            while loop.time() < deadline:
                reply += await self._transport.read(_ENDING_SILENCE)
        return self._as_text(reply)

    @property
    def _least_length(self) -> int:
        return 1 if self._asked == _STATUS else _NUMBER_LENGTH

    def _as_text(self, reply: bytes) -> bytes:
        """The reply as a SCPI instrument would give it. Raises ValueError if it is not whole."""
        if self._asked == _STATUS and len(reply) == 1:
            return b"1" if reply[0] & _OUTPUT_BIT else b"0"
        if self._asked == CURRENT.query and len(reply) == _NUMBER_LENGTH + 1:
            return reply[:-1]  # some firmware adds a stray byte
        is_marker = self._asked == self._marker.query and self._markers_sent > 0
        if not (is_marker or re.fullmatch(rb"\d\d\.\d\d|\d\.\d\d\d", reply)):
            raise ValueError(f"{reply[:40]!r} is not one reply")
        return reply


class KoradKa3005P(ScpiPowerInstrument, Supply):
    """Drives a Korad KA3005P. It speaks no SCPI and reports no errors, but can be read back."""

    about = About(
        models="KA3005P, Tenma 72-2540, RND 320-KA3005P, Velleman PS3005D",
        ratings="30 V in steps of 10 mV, 5 A",
        protections="None: they have no levels of their own",
        unattended="Stays on, and holds the cell at its voltage setting",
        evidence="Strong: the syntax sheet and public drivers",
    )
    dialect = Dialect(
        identity=Marker("*IDN?", rf"(?:{_NAMES})(?: ?V\d+\.\d+)?(?: SN:\d+)?"),
        sync=Marker(VOLTAGE.query, r"\d\d\.\d\d$"),
        terminator="",
        serial_terminator="",
        timeout=0.5,
        gap_after_write=_GAP,
        gap_after_query=_GAP - _ENDING_SILENCE,
    )
    link_type = _UnterminatedLink
    timing = Timing(read=0.18, write=0.2)
    ratings = Ratings(voltage=30, current=5, power=150)
    reads_voltage_when_off = False
    voltage_step = 0.01
    OUTPUT = Setting("OUT{}", _STATUS)
    CURRENTS = (CURRENT,)
    OFF_AND_ON = ("0", "1")

    async def arm(self, protection: Protection) -> None:
        await self._set(CURRENT, 0.0)
        await self._set(VOLTAGE, round(protection.min_voltage, 2))
        for command in ("OCP0", "OVP0"):  # they would trip at the very settings that a charge uses
            await self._write(command)

    async def set_levels(self, setpoint: Setpoint) -> None:
        amperes = round(setpoint.current, 3)
        volts = round(setpoint.voltage, 2)
        await self._set_current_and_bound(CURRENT, amperes, VOLTAGE, volts)

    async def measure(self) -> Reading:
        return await self._read_meters("IOUT1?", "VOUT1?")

    async def _verify_armed(self) -> None:
        for key in (VOLTAGE, CURRENT):
            await self._require_kept(key)

    async def _reads_back(self, key: Setting, value: float | bool | str) -> bool:
        """Reads a setting back, and the output twice: any byte is a valid status, even noise."""
        agrees = await super()._reads_back(key, value)
        if key == self.OUTPUT and agrees != await super()._reads_back(key, value):
            return await super()._reads_back(key, value)
        return agrees
