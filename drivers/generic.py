"""Drivers made from a command map, which is given as plain data."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

from drivers.errors import LinkLost, Refused
from drivers.families.scpi import ScpiPowerInstrument, Setting
from drivers.links import replies
from drivers.links.link import Dialect, Link, Marker
from drivers.roles import (
    About,
    Chamber,
    Climate,
    Daq,
    Instrument,
    Load,
    Protection,
    Ratings,
    Reading,
    Setpoint,
    Supply,
    Timing,
)

ABOUT = About(
    models="Any SCPI load, supply, chamber or meter",
    ratings="From its command map",
    protections="Those in its command map",
    unattended="Stays on",
    evidence="Your own",
)
_UNITS = {"current": "A", "ocp": "A", "voltage": "V", "ovp": "V", "temperature": "C"}
_TERMINATORS = {"lf": "\n", "crlf": "\r\n"}
_LOST_SETTINGS = "has lost its settings; it may have been power-cycled"


class _Mapped(Instrument):
    """What all drivers made from a command map share. `model_from` fills in `commands`."""

    about = ABOUT
    commands: ClassVar[Mapping[str, Any]]
    output = 1

    async def release(self) -> None:
        await self._send(self.commands["local"])

    async def _send(self, lines: Sequence[str]) -> None:
        for line in lines:
            await self.link.write(line.format(n=self.output))

    async def _set_up(self) -> None:
        await self._send(self.commands["remote"])
        await self._send([each["set"] for each in self.commands["settings"]])
        if query := await self._setting_not_kept():
            raise Refused(self.name, f"does not answer '{query}' as its command map says")

    async def _require_set_up(self) -> None:
        if await self._setting_not_kept():
            raise LinkLost(self.name, _LOST_SETTINGS)

    async def _setting_not_kept(self) -> str:
        """The query of the first of the map's `settings` that has the wrong reply, if any."""
        for each in self.commands["settings"]:
            query: str = each["query"].format(n=self.output)
            if not await self._answers_as_expected(query, each["reply"]):
                return query
        return ""

    async def _answers_as_expected(self, query: str, expected: str) -> bool:
        for _ in range(2):  # one wrong reply may be line noise
            reply = await self.link.query(query, str)
            if _is_the_same(reply, expected):
                return True
        return False

    async def _measure(self, quantity: str, number: int) -> float:
        query = self.commands["measure"][quantity].format(n=number)
        return await self.link.query(query, lambda reply: replies.number(reply, _UNITS[quantity]))


class _MappedPower(_Mapped, ScpiPowerInstrument):
    """What a load and a supply from a command map share."""

    outputs = math.inf  # `model_from` has checked that its commands name the output

    def __init__(self, link: Link, output: int = 1) -> None:
        super().__init__(link, output)
        rated = self.commands["ratings"]
        self.ratings = Ratings(rated["voltage"], rated["current"], rated["power"])
        form = f".{self.commands['decimals']}f"
        self._levels: dict[str, Setting] = {}
        for name in ("output", "current", "voltage", "ovp", "ocp"):
            if level := self.commands[name]:
                unit = _UNITS.get(name, "")
                self._levels[name] = Setting(level["set"], level["query"], unit, form)
        self.OUTPUT = self._levels["output"]
        self.CURRENTS = (self._levels["current"],)
        self.OFF_AND_ON = (self.commands["output"]["off"], self.commands["output"]["on"])
        self.voltage_step = max(10.0 ** -self.commands["decimals"], self.voltage_step)
        self._sign = -1 if self.role == "load" else 1

    async def arm(self, protection: Protection) -> None:
        if self.commands["remote"] or self.commands["settings"]:
            # One of them may clear a trip, and that can switch the output back on.
            key = self._levels["current"]
            self._confirmed.clear()
            await self._write(key.command.format(self._format_value(key, 0.0), n=self.output))
            await self._set_up()
            await self._set(self.OUTPUT, False)
        current = protection.discharge_current if self._sign < 0 else protection.charge_current
        for name, value in (
            ("current", 0.0),
            ("voltage", protection.min_voltage),
            ("ovp", min(protection.max_voltage, self.ratings.voltage)),
            ("ocp", min(current, self.ratings.current)),
        ):
            if name in self._levels:
                await self._set(self._levels[name], float(value))

    async def set_levels(self, setpoint: Setpoint) -> None:
        current = self._levels["current"]
        amperes = abs(setpoint.current)
        if bound := self._levels.get("voltage"):
            await self._set_current_and_bound(current, amperes, bound, setpoint.voltage)
        else:
            await self._set(current, amperes)

    async def measure(self) -> Reading:
        current = await self._measure("current", self.output)
        return Reading(self._sign * current, await self._measure("voltage", self.output))

    async def switch_off(self) -> None:
        await self._send(self.commands["remote"])  # some ignore the off command otherwise
        await super().switch_off()

    async def _set(self, key: Setting, value: float | bool | str) -> None:
        if isinstance(value, float):
            value = self._rounded(key, value)
        await super()._set(key, value)

    def _rounded(self, key: Setting, value: float) -> float:
        """The value to the map's decimals. A voltage goes to the side that stops sooner."""
        scale: int = 10 ** self.commands["decimals"]
        steps = round(value * scale, 6)
        if key.unit != "V":
            return round(steps) / scale
        is_cut_off = self._sign < 0 and key == self._levels.get("voltage")
        if is_cut_off:
            return math.ceil(steps) / scale
        return math.floor(steps) / scale

    async def _verify_armed(self) -> None:
        await self._require_set_up()
        for name, key in self._levels.items():
            if name != "output":
                await self._require_kept(key)


class _MappedLoad(_MappedPower, Load):
    """A load from a command map."""


class _MappedSupply(_MappedPower, Supply):
    """A supply from a command map."""


class _MappedChamber(_Mapped, Chamber):
    """A chamber from a command map."""

    _target_and_alarms: tuple[float, float, float] | None = None

    async def connect(self) -> None:
        await super().connect()
        rated = self.commands["ratings"]
        self.temperature_range = (rated["min_temperature"], rated["max_temperature"])

    async def run_at(self, target: float, low_alarm: float, high_alarm: float) -> None:
        """Starts the chamber. A map arms no alarms, so `read` checks these two."""
        target = round(float(target), self.commands["decimals"])
        await self._set_up()
        await self._set("target", target)
        await self._set("output", True)
        self._target_and_alarms = (target, low_alarm, high_alarm)

    async def read(self) -> Climate:
        """Reads the chamber. It counts as running only while it has the target it was given."""
        temperature = await self._measure("temperature", self.output)
        running = await self._ask("output", replies.switch)
        if not self._target_and_alarms:
            return Climate(temperature, running, 0)
        target, low, high = self._target_and_alarms
        if await self._setting_not_kept():
            self._target_and_alarms = None  # so that it can be read, and set up again
            raise LinkLost(self.name, _LOST_SETTINGS)
        has_target = await self._ask("target", replies.equals(target))
        alarms = 0 if low <= temperature <= high else 1
        return Climate(temperature, running and has_target, alarms)

    async def switch_off(self) -> None:
        self._target_and_alarms = None
        await self._send(self.commands["remote"])
        await self._set("output", False)

    async def _set(self, name: str, value: float | bool) -> None:
        level = self.commands[name]
        if isinstance(value, bool):
            text = level["on"] if value else level["off"]
        else:
            text = f"{value:.{self.commands['decimals']}f}"
        command = level["set"].format(text, n=self.output)
        await self.link.write(command)
        if not await self._ask(name, replies.equals(value)):
            raise Refused(self.name, f"did not accept '{command}'. Check its front panel.")

    async def _ask(self, name: str, parse: Callable[[str], bool]) -> bool:
        return await self.link.query(self.commands[name]["query"].format(n=self.output), parse)


class _MappedMeter(_Mapped, Daq):
    """A meter from a command map, which stands where a DAQ does."""

    async def configure(
        self,
        voltages: Sequence[int],
        temperatures: Sequence[int],
        *,
        max_voltage: float,
        thermocouple: str,
        time_allowed: float,
    ) -> None:
        for quantity, inputs in (("voltage", voltages), ("temperature", temperatures)):
            if len(inputs) > self._most_inputs(quantity):
                problem = f"its command map cannot measure {len(inputs)} {quantity} inputs"
                raise Refused(self.name, f"{problem}. Give it a query with {{n}}.")
        self._inputs = dict.fromkeys(voltages, "voltage")
        self._inputs |= dict.fromkeys(temperatures, "temperature")
        self.scan_time = (len(self._inputs) + len(self.commands["settings"])) * self.timing.read
        await self._set_up()

    async def scan(self) -> dict[int, float]:
        scan = {number: await self._measure(kind, number) for number, kind in self._inputs.items()}
        await self._require_set_up()  # or the numbers may be of another quantity or unit
        return scan

    def _most_inputs(self, quantity: str) -> float:
        query = self.commands["measure"][quantity]
        if not query:
            return 0
        return math.inf if "{n}" in query else 1


_BY_ROLE = {
    "load": _MappedLoad,
    "supply": _MappedSupply,
    "chamber": _MappedChamber,
    "meter": _MappedMeter,
}


def model_from(commands: Mapping[str, Any], output: int) -> type[Instrument]:
    """A driver class for one output of the instrument that a command map describes.

    Raises:
        ValueError: The map cannot reach that output.
    """
    if output != 1 and commands["output"]:
        _require_output_named(commands, output)
    timing = commands["timing"]
    terminator = _TERMINATORS[commands["terminator"]]
    if commands["output"]:
        sync = Marker(commands["output"]["query"].format(n=output), r"(?i)^([01]|ON|OFF)$")
    else:
        sync = Marker("*OPC?", r"^\+?1$")
    dialect = Dialect(
        identity=Marker("*IDN?", f"(?i){re.escape(commands['identity'])}[ -~]*$"),
        sync=sync,
        terminator=terminator,
        serial_terminator=terminator,
        timeout=max(1.0, 2 * timing["read"]),
        gap_after_write=timing["pause"],
    )
    attributes = {
        "commands": commands,
        "dialect": dialect,
        "timing": Timing(timing["read"], timing["write"]),
        "output": output,
    }
    return type("Generic", (_BY_ROLE[commands["role"]],), attributes)


def _require_output_named(commands: Mapping[str, Any], output: int) -> None:
    """Refuses a command that names no output: it would switch, or read, another channel's."""
    lines = []
    for name in ("output", "current", "voltage", "ovp", "ocp", "target"):
        if level := commands[name]:
            lines += [level["set"], level["query"]]
    lines += commands["measure"].values()
    for line in lines:
        if line and "{n}" not in line and str(output) not in line:
            raise ValueError(f"'{line}' does not name output {output}. Put {{n}} in it.")


def _is_the_same(reply: str, expected: str) -> bool:
    """Compares two replies as numbers, or else as words without their quotes and case."""
    try:
        return math.isclose(float(reply), float(expected))
    except ValueError:
        return reply.strip("\"'").upper() == expected.strip("\"'").upper()
