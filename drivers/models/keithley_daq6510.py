"""The Keithley DAQ6510 scanner. A scan goes into a buffer, and is collected from there."""

import asyncio
from collections.abc import Sequence

from drivers.errors import LinkLost
from drivers.families.scanning import ScpiScanner, channel_list, voltage_range
from drivers.links.link import Dialect, Marker
from drivers.roles import About, Timing

_EXCHANGES_TIME = 0.025  # s, for the commands around a scan
_RESET_TIME = 2.0  # s
_POLL = 0.005  # s between looks at the buffer
_ATTEMPTS = 3


class KeithleyDaq6510(ScpiScanner):
    """Drives a Keithley DAQ6510 through its rear terminals."""

    about = About(
        models="DAQ6510",
        ratings="Two cards of inputs",
        protections="Open thermocouple detection",
        unattended="",
        evidence="Fair: the vendor's examples",
    )
    dialect = Dialect(
        identity=Marker("*IDN?", r"KEITHLEY INSTRUMENTS,MODEL DAQ6510,[ -~]*$"),
        sync=Marker("*OPC?", r"^1$"),
    )
    timing = Timing(read=0.023, write=0.01)  # for each input
    _may_be_scanning = False

    async def configure(
        self,
        voltages: Sequence[int],
        temperatures: Sequence[int],
        *,
        max_voltage: float,
        thermocouple: str,
        time_allowed: float,
    ) -> None:
        cycles = self._plan(voltages, temperatures, max_voltage, time_allowed - _EXCHANGES_TIME)
        self.scan_time += _EXCHANGES_TIME
        await self.link.write("*RST")  # the last user may have left an offset or a filter on
        await self.link.query("*OPC?", int, busy_for=_RESET_TIME)
        commands = []
        if volts := channel_list(voltages):
            commands += [
                f"FUNC 'VOLT:DC',{volts}",
                f"VOLT:RANG {voltage_range(max_voltage)},{volts}",
                f"VOLT:NPLC {cycles:g},{volts}",
            ]
        if probes := channel_list(temperatures):
            commands += [
                f"FUNC 'TEMP',{probes}",
                f"TEMP:TRAN TC,{probes}",
                f"TEMP:TC:TYPE {thermocouple},{probes}",
                f"TEMP:UNIT CELS,{probes}",
                f"TEMP:TC:RJUN:RSEL INT,{probes}",
                f"TEMP:ODET ON,{probes}",
            ]
        scan_list = f"ROUTE:SCAN:CREATE {channel_list(self._inputs)}"
        await self._set_up([*commands, scan_list, "ROUT:SCAN:COUN:SCAN 1"])

    async def scan(self) -> dict[int, float]:
        for _ in range(_ATTEMPTS):
            glitches = self.link.glitches
            if await self._fill_buffer():
                collect = f'TRAC:DATA? 1, {len(self._inputs)}, "defbuffer1", READ, CHAN'
                return await self.link.query(collect, self._parse_scan)
            if self.link.glitches == glitches:  # so no command was lost on the way
                break
        problem = "did not scan. It may have been power-cycled, or set to its front terminals"
        raise LinkLost(self.name, problem)

    async def _fill_buffer(self) -> bool:
        """Scans into the buffer, and says whether that worked.

        The buffer is seen empty first, so that an old scan cannot pass for this one.
        """
        if self._may_be_scanning:
            await self.link.write("ABOR")
        self._may_be_scanning = True
        await self.link.write("TRAC:CLE")
        if await self._count_stored():
            return False
        await self.link.write("INIT")
        clock = asyncio.get_running_loop().time
        deadline = clock() + 3 * self.scan_time + self.dialect.timeout
        await asyncio.sleep(self.scan_time - _EXCHANGES_TIME)
        while await self._count_stored() != len(self._inputs):
            if clock() > deadline:
                return False
            await asyncio.sleep(_POLL)
        self._may_be_scanning = False
        return True

    async def _count_stored(self) -> int:
        return await self.link.query("TRAC:ACT?", int)
