"""What SCPI power instruments share: settings that are read back, and a confirmed off."""

import asyncio
import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

from drivers.errors import LinkLost, Refused
from drivers.links import replies
from drivers.links.link import Link
from drivers.roles import PowerInstrument, Reading, Setpoint

_ATTEMPTS = 3  # to write a setting
_ERROR_QUEUE_LENGTH = 64
_SETTLING = 0.1  # s between readings, while the current dies away
_SETTLING_ATTEMPTS = 14  # a meter that averages shows the old current for a while


class Setting(NamedTuple):
    """A command with `{}` for the value, and its query. `{n}` stands for the output's number."""

    command: str
    query: str
    unit: str = ""
    form: str = ""  # the format of a number, where the instrument insists on one


def setting(header: str, unit: str = "") -> Setting:
    """The usual kind of setting, which is written as `HEADER value` and read as `HEADER?`."""
    return Setting(f"{header} {{}}", f"{header}?", unit)


async def take_errors(link: Link) -> list[str]:
    """Empties the error queue."""
    errors: list[str] = []
    while len(errors) < _ERROR_QUEUE_LENGTH:
        entry = await link.query("SYST:ERR?", replies.error_entry)
        if not entry:
            break
        errors.append(entry)
    return errors


class ScpiPowerInstrument(PowerInstrument):
    """A load, supply or source whose every setting is read back, and then remembered.

    Attributes:
        OUTPUT: The setting that switches it on and off.
        CURRENTS: The settings of its current: one, or one for each direction.
        OFF_AND_ON: The words that it takes for off and for on.
        HAS_ERROR_QUEUE: Whether `SYST:ERR?` can be relied on.
    """

    OUTPUT: Setting
    CURRENTS: tuple[Setting, ...]
    OFF_AND_ON = ("OFF", "ON")
    HAS_ERROR_QUEUE = False

    def __init__(self, link: Link, output: int = 1) -> None:
        super().__init__(link, output)
        self._confirmed: dict[Setting, float | bool | str] = {}

    async def connect(self) -> None:
        self._confirmed.clear()
        await super().connect()

    async def take_errors(self) -> list[str] | None:
        return await take_errors(self.link) if self.HAS_ERROR_QUEUE else None

    async def switch_on(self) -> None:
        self._confirmed.pop(self.OUTPUT, None)
        await self._set(self.OUTPUT, True)

    async def switch_off(self) -> None:
        self._confirmed.pop(self.OUTPUT, None)
        await self._set(self.OUTPUT, False)
        await self._confirm_no_current()

    async def verify(self, on: bool, every_setting: bool = False) -> None:
        await self._verify_armed()
        if every_setting:
            await self._verify_every_setting()
        if not await self._reads_back(self.OUTPUT, on):
            state = "off" if on else "on"
            raise Refused(self.name, f"its output went {state} unasked. Check its front panel.")

    async def _verify_every_setting(self) -> None:
        for key, value in list(self._confirmed.items()):
            if key != self.OUTPUT and not await self._reads_back(key, value):
                query = key.query.format(n=self.output)
                raise Refused(self.name, f"'{query}' has changed unasked. Check its front panel.")

    @abstractmethod
    async def _verify_armed(self) -> None:
        """Raises if the instrument has tripped, or lost the settings that `arm` gave it."""

    @property
    def _is_on(self) -> bool:
        return bool(self._confirmed.get(self.OUTPUT))

    async def _read_meters(self, current_query: str, voltage_query: str, sign: int = 1) -> Reading:
        """Reads the current, and the voltage if it can. A load's `sign` is -1."""
        current = sign * await self.link.query(current_query, replies.number)
        if not (self.reads_voltage_when_off or self._is_on):
            return Reading(current, math.nan)
        return Reading(current, await self.link.query(voltage_query, replies.number))

    async def _tripped_protection(self, names: Mapping[int, str]) -> str:
        """The first protection that has acted, if any. `names` are by their bit's value."""
        alarms = await self.link.query("STAT:QUES:COND?", int)
        return next((name for bit, name in names.items() if alarms & bit), "")

    def _trip_error(self, protection: str, fix: str = "") -> Refused:
        """The error to raise for a protection that has acted."""
        return Refused(self.name, f"its {protection} tripped. Check the cell and the leads{fix}.")

    async def _clear_trip(self, command: str) -> None:
        """Clears a trip with no current set, since clearing can switch the output back on."""
        for key in self.CURRENTS:
            self._confirmed.pop(key, None)
            await self._set(key, self.least_current)
        await self._write(command)
        await self.switch_off()

    async def _confirm_no_current(self) -> None:
        """Waits for the current to stop. A welded relay passes it while the state reads off."""
        for _ in range(_SETTLING_ATTEMPTS):
            current = (await self.measure()).current
            if abs(current) <= self.ratings.current_accuracy:
                return
            await asyncio.sleep(_SETTLING)
        raise Refused(self.name, f"reports off, but {current:.3f} A still flows")

    async def _set(self, key: Setting, value: float | bool | str) -> None:
        """Writes until the read-back agrees, since a bad write often raises no error."""
        if isinstance(value, float):
            value = round(value, 6)
        if self._confirmed.get(key) == value:
            return
        self._confirmed.pop(key, None)
        command = key.command.format(self._format_value(key, value), n=self.output)
        for _ in range(_ATTEMPTS):
            await self._write(command)
            if key == self.OUTPUT or key in self.CURRENTS:
                self.note_change(stopped=not value or value == self.least_current)
            if await self._reads_back(key, value):
                self._confirmed[key] = value
                return
        await self._explain_refusal()
        raise Refused(self.name, f"did not accept '{command}'. Check its ratings and front panel.")

    async def _set_current_and_bound(
        self, current: Setting, amperes: float, bound: Setting, volts: float
    ) -> None:
        """Writes in the order that never pairs the larger current with the old bound."""
        is_rising = abs(amperes) > abs(float(self._confirmed.get(current, 0.0)))
        if is_rising:
            await self._set(bound, volts)
            await self._set(current, amperes)
        else:
            await self._set(current, amperes)
            await self._set(bound, volts)

    async def _set_either_way(self, amperes: float, bound: Setting, setpoint: Setpoint) -> None:
        """Sets a source that has a current setting for each direction, and one voltage for both.

        The unused direction is shut first, before the voltage moves across the cell's.
        """
        if setpoint.current > 0:
            used, unused = self.CURRENTS
        else:
            unused, used = self.CURRENTS
        await self._set(unused, 0.0)
        await self._set_current_and_bound(used, amperes, bound, setpoint.voltage)

    async def _explain_refusal(self) -> None:
        """Raises the likelier cause, if the instrument can name one."""

    async def _require_kept(self, key: Setting) -> None:
        """Raises if a setting has changed, which shows a restart or a hand on the panel."""
        if key not in self._confirmed or not await self._reads_back(key, self._confirmed[key]):
            raise LinkLost(self.name, "has lost its settings; it may have been power-cycled")

    async def _reads_back(self, key: Setting, value: float | bool | str) -> bool:
        """Whether the setting reads back as `value`."""
        query = key.query.format(n=self.output)
        return await self.link.query(query, replies.equals(value, key.unit))

    async def _write(self, command: str) -> None:
        await self.link.write(command)

    def _format_value(self, key: Setting, value: float | bool | str) -> str:
        if isinstance(value, bool):
            off, on = self.OFF_AND_ON
            return on if value else off
        if isinstance(value, str) or key.form:
            return format(value, key.form)
        return f"{value:.6f}".rstrip("0").rstrip(".")
