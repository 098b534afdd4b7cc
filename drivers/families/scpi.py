"""What SCPI power instruments share: settings that are read back, and a confirmed off."""

import asyncio
import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

from drivers.errors import LinkLost, Refused
from drivers.links import replies
from drivers.links.link import Link
from drivers.roles import PowerInstrument, Reading

_ATTEMPTS = 3
_ERROR_QUEUE_LENGTH = 64
_SETTLING = 0.1
_SETTLING_ATTEMPTS = 14  # a meter that averages shows the old current for a while


class Setting(NamedTuple):
    """A command with `{}` for the value, and its query. `{n}` stands for the output's number."""

    command: str
    query: str
    unit: str = ""
    form: str = ""  # the format of a number, where the instrument insists on one


def setting(header: str, unit: str = "") -> Setting:
    return Setting(f"{header} {{}}", f"{header}?", unit)


async def take_errors(link: Link) -> list[str]:
    """Empties the error queue."""
    errors: list[str] = []
    while len(errors) < _ERROR_QUEUE_LENGTH:
        if not (entry := await link.query("SYST:ERR?", replies.error_entry)):
            break
        errors.append(entry)
    return errors


class ScpiPowerInstrument(PowerInstrument):
    OUTPUT: Setting
    CURRENTS: tuple[Setting, ...]
    OFF_AND_ON = ("OFF", "ON")
    HAS_ERROR_QUEUE = False

    def __init__(self, link: Link, output: int = 1) -> None:
        super().__init__(link, output)
        self._known: dict[Setting, float | bool | str] = {}

    async def connect(self) -> None:
        self._known.clear()
        await super().connect()

    async def take_errors(self) -> list[str] | None:
        return await take_errors(self.link) if self.HAS_ERROR_QUEUE else None

    async def switch_on(self) -> None:
        self._known.pop(self.OUTPUT, None)
        await self._set(self.OUTPUT, True)

    async def switch_off(self) -> None:
        self._known.pop(self.OUTPUT, None)
        await self._set(self.OUTPUT, False)
        await self._confirm_no_current()

    async def verify(self, on: bool, every_setting: bool = False) -> None:
        await self._verify_armed()
        for key, value in list(self._known.items()) if every_setting else ():
            if key != self.OUTPUT and not await self._reads(key, value):
                query = key.query.format(n=self.output)
                raise Refused(self.name, f"'{query}' has changed unasked. Check its front panel.")
        if not await self._reads(self.OUTPUT, on):
            state = "off" if on else "on"
            raise Refused(self.name, f"its output went {state} unasked. Check its front panel.")

    @abstractmethod
    async def _verify_armed(self) -> None: ...

    @property
    def _is_on(self) -> bool:
        return bool(self._known.get(self.OUTPUT))

    async def _read_meters(self, current_query: str, voltage_query: str, sign: int = 1) -> Reading:
        current = sign * await self.link.query(current_query, replies.number)
        if not (self.reads_voltage_when_off or self._is_on):
            return Reading(current, math.nan)
        return Reading(current, await self.link.query(voltage_query, replies.number))

    async def _tripped(self, names: Mapping[int, str]) -> str:
        """The first protection that has acted, if any. `names` are by their bit's value."""
        alarms = await self.link.query("STAT:QUES:COND?", int)
        return next((name for bit, name in names.items() if alarms & bit), "")

    def _trip(self, protection: str, fix: str = "") -> Refused:
        return Refused(self.name, f"its {protection} tripped. Check the cell and the leads{fix}.")

    async def _clear_trip(self, command: str) -> None:
        """Clearing can switch the output back on, so no current is set while it might."""
        for key in self.CURRENTS:
            self._known.pop(key, None)
            await self._set(key, self.least_current)
        await self._write(command)
        await self.switch_off()

    async def _confirm_no_current(self) -> None:
        """A welded relay or a shorted transistor passes current while the state reads off."""
        for _ in range(_SETTLING_ATTEMPTS):
            current = (await self.measure()).current
            if abs(current) <= self.ratings.current_accuracy:
                return
            await asyncio.sleep(_SETTLING)
        raise Refused(self.name, f"reports off, but {current:.3f} A still flows")

    async def _set(self, key: Setting, value: float | bool | str) -> None:
        """Writes until the read-back agrees, since a bad write often raises no error."""
        value = round(value, 6) if isinstance(value, float) else value
        if self._known.get(key) == value:
            return
        self._known.pop(key, None)
        command = key.command.format(self._spelled(key, value), n=self.output)
        for _ in range(_ATTEMPTS):
            await self._write(command)
            if key == self.OUTPUT or key in self.CURRENTS:
                self.note_change(stopped=not value or value == self.least_current)
            if await self._reads(key, value):
                self._known[key] = value
                return
        await self._explain_refusal()
        raise Refused(self.name, f"did not accept '{command}'. Check its ratings and front panel.")

    async def _set_current_and_bound(
        self, current: Setting, amperes: float, bound: Setting, volts: float
    ) -> None:
        """Writes in the order that never pairs the larger current with the old bound."""
        writes = [(current, amperes), (bound, volts)]
        rising = abs(amperes) > abs(float(self._known.get(current, 0.0)))
        for key, value in reversed(writes) if rising else writes:
            await self._set(key, value)

    async def _explain_refusal(self) -> None:
        """Raises the likelier cause, if the instrument can name one."""

    async def _require_kept(self, key: Setting) -> None:
        """A setting that has changed since arming shows a restart, or a hand on the panel."""
        if key not in self._known or not await self._reads(key, self._known[key]):
            raise LinkLost(self.name, "has lost its settings; it may have been power-cycled")

    async def _reads(self, key: Setting, value: float | bool | str) -> bool:
        query = key.query.format(n=self.output)
        return await self.link.query(query, replies.equals(value, key.unit))

    async def _write(self, command: str) -> None:
        await self.link.write(command)

    def _spelled(self, key: Setting, value: float | bool | str) -> str:
        if isinstance(value, bool):
            return self.OFF_AND_ON[value]
        if isinstance(value, str) or key.form:
            return format(value, key.form)
        return f"{value:.6f}".rstrip("0").rstrip(".")
