"""What SCPI scanners share."""

import logging
from collections.abc import Iterable, Sequence

from drivers.errors import Refused
from drivers.families.scpi import take_errors
from drivers.links import replies
from drivers.roles import Daq

_logger = logging.getLogger(__name__)

# Cycles of the mains for a reading, and the share of the range that it then resolves. A whole
# cycle rejects the hum.
_LINE_CYCLES = {1.0: 1e-5, 0.2: 3e-5, 0.02: 1e-4}
_MAINS_FREQUENCY = 50  # Hz; the slower of the two


class ScpiScanner(Daq):
    """A DAQ that switches one meter from input to input, and is set up in SCPI.

    Its `timing.read` is for one input, at one cycle of the mains.
    """

    async def take_errors(self) -> list[str]:
        return await take_errors(self.link)

    def _plan(
        self,
        voltages: Sequence[int],
        temperatures: Sequence[int],
        max_voltage: float,
        time_allowed: float,
    ) -> float:
        """Settles the order and the time of a scan. Gives the mains cycles for a voltage."""
        self._inputs = sorted({*voltages, *temperatures})  # the order in which it scans
        for cycles in _LINE_CYCLES:
            voltage_time = self.timing.read - (1 - cycles) / _MAINS_FREQUENCY
            self.scan_time = len(voltages) * voltage_time + len(temperatures) * self.timing.read
            if self.scan_time <= time_allowed:
                break
        self.voltage_resolution = _LINE_CYCLES[cycles] * voltage_range(max_voltage)
        _logger.debug("%s scans in %.3f s, at %g mains cycles", self.name, self.scan_time, cycles)
        return cycles

    async def _set_up(self, commands: Iterable[str]) -> None:
        """Sends the commands, and raises Refused if the scanner reports an error."""
        await self.take_errors()
        for command in commands:
            await self.link.write(command)
        if errors := await self.take_errors():
            raise Refused(self.name, f"refused its set-up ({errors[0]}). Check the input numbers.")

    def _parse_scan(self, reply: str) -> dict[int, float]:
        """The values by input. Each comes with its number, so none can be taken for another."""
        fields = replies.bare_numbers(reply)
        values = fields[0::2]
        numbers = fields[1::2]
        if numbers != self._inputs or len(values) != len(numbers):
            raise ValueError("the scan does not hold the inputs asked for")
        return dict(zip(self._inputs, values, strict=True))


def channel_list(inputs: Sequence[int]) -> str:
    """The inputs as SCPI writes them, such as `(@101,102)`, or an empty string for none."""
    if not inputs:
        return ""
    numbers = ",".join(str(number) for number in sorted(inputs))
    return f"(@{numbers})"


def voltage_range(max_voltage: float) -> int:
    """The range in V on which to read voltages of up to `max_voltage`, of either sign."""
    return 10 if max_voltage <= 10 else 100
