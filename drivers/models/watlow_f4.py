"""Chambers with a Watlow F4 controller, over Modbus RTU."""

from collections.abc import Mapping
from functools import partial
from typing import Any, Self

from drivers.errors import Refused
from drivers.families.watlow import TemperatureScale, Watlow
from drivers.links.link import Dialect, Link, Marker
from drivers.links.modbus import ModbusLink
from drivers.roles import About, Timing

# Its registers.
_ACTUAL = 100
_TARGET = 300
_LOWEST = 602  # the lowest target that it takes
_HIGHEST = 603
_DECIMALS = 606
_UNIT = 901  # 0 for Fahrenheit


class WatlowF4(Watlow):
    """Drives a chamber through input 1 of its Watlow F4."""

    about = About(
        models="F4, on input 1",
        ratings="Read from the instrument",
        protections="None",
        unattended="Stays at its target",
        evidence="Fair: two registers from several drivers, the rest from one",
    )
    dialect = Dialect(
        identity=Marker("read 0 x3", r"^5270,\d+,\d+$"),  # its model code and serial number
        sync=Marker(f"read {_LOWEST} x2", r"^\d+,\d+$"),
        ride_through=8.0,
        gap_after_query=0.01,  # silence ends a frame
    )
    link_type = ModbusLink
    link: ModbusLink
    timing = Timing(read=0.3, write=0.4)

    def __init__(self, link: Link, run_output: int | None = None, address: int = 1) -> None:
        super().__init__(link, run_output)
        self._address = address
        self.link.frames.address = address

    @classmethod
    def from_entry(cls, link: Link, entry: Mapping[str, Any]) -> Self:
        return cls(link, entry["run_output"], entry["modbus_address"])

    async def connect(self) -> None:
        if self._address != self.link.frames.address:
            raise Refused(self.name, "shares its port with another F4. Give each its own.")
        await super().connect()

    async def _scale(self) -> TemperatureScale:
        unit = await self.link.read_register(_UNIT)
        decimals = await self.link.read_register(_DECIMALS)
        if not 0 <= decimals <= 3:
            raise Refused(self.name, f"input 1 has {decimals} decimals. Check its set-up.")
        return TemperatureScale(fahrenheit=unit == 0, decimals=decimals)

    async def _range(self) -> tuple[float, float]:
        scale, (lowest, highest) = await self._on_one_scale(
            partial(self._degrees, _LOWEST), partial(self._degrees, _HIGHEST)
        )
        return scale.to_celsius(lowest), scale.to_celsius(highest)

    async def _actual(self, scale: TemperatureScale) -> float:
        return await self._degrees(_ACTUAL, scale)

    async def _target(self, scale: TemperatureScale) -> float:
        return await self._degrees(_TARGET, scale)

    async def _write_target(self, shown: float, scale: TemperatureScale) -> None:
        await self.link.write_register(_TARGET, round(shown * 10.0**scale.decimals))

    async def _is_on(self, output: int) -> bool:
        return bool(await self.link.read_register(_event_register(output)))

    async def _write_output(self, output: int, on: bool) -> None:
        await self.link.write_register(_event_register(output), int(on))

    async def _degrees(self, register: int, scale: TemperatureScale) -> float:
        return await self.link.read_register(register) / 10.0**scale.decimals


def _event_register(output: int) -> int:
    return 2000 + 10 * (output - 1)
