"""What SCPI scanners share."""

from collections.abc import Iterable, Sequence

from drivers.errors import Refused
from drivers.families.scpi import take_errors
from drivers.links import replies
from drivers.roles import Daq

# Cycles of the mains for a reading, and the share of the range that it then resolves. A whole
# cycle rejects the hum.
_LINE_CYCLES = {1.0: 1e-5, 0.2: 3e-5, 0.02: 1e-4}
_CELL_RANGE = 10.0  # V


class ScpiScanner(Daq):
    """Its `timing.read` is for one input, at one cycle of the mains."""

    async def take_errors(self) -> list[str]:
        return await take_errors(self.link)

    def _plan(
        self, voltages: Sequence[int], temperatures: Sequence[int], time_allowed: float
    ) -> float:
        """Settles the order and the time of a scan. Gives the mains cycles for a voltage."""
        self._inputs = sorted({*voltages, *temperatures})  # the order in which it scans
        for cycles in _LINE_CYCLES:
            voltage_time = self.timing.read - (1 - cycles) / 50
            self.scan_time = len(voltages) * voltage_time + len(temperatures) * self.timing.read
            if self.scan_time <= time_allowed:
                break
        self.voltage_resolution = _LINE_CYCLES[cycles] * _CELL_RANGE
        return cycles

    async def _set_up(self, commands: Iterable[str]) -> None:
        await self.take_errors()
        for command in commands:
            await self.link.write(command)
        if errors := await self.take_errors():
            raise Refused(self.name, f"refused its set-up ({errors[0]}). Check the input numbers.")

    def _readings(self, reply: str) -> dict[int, float]:
        """Each value comes with its input's number, so none can be taken for another."""
        fields = replies.bare_numbers(reply)
        if fields[1::2] != self._inputs or len(fields) % 2:
            raise ValueError("the scan does not hold the inputs asked for")
        return dict(zip(self._inputs, fields[0::2], strict=True))


def listed(inputs: Sequence[int]) -> str:
    return f"(@{','.join(map(str, sorted(inputs)))})" if inputs else ""
