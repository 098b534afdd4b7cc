"""A home-made board that prints a line for each sample. Input N is the Nth field, in V or degC."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

from drivers.errors import Refused
from drivers.links.lines import IN_TRANSIT, LineLink, readings
from drivers.links.link import Dialect, Link, Marker
from drivers.roles import About, Daq, Timing
from drivers.transports import socket_address


class LineDaq(Daq):
    """Reads a home-made board, by listening to the lines that it prints."""

    about = About(
        models="Any serial board that prints a line of readings for each sample",
        ratings="One input for each field",
        protections="A field of nan, inf or ovf is no reading",
        unattended="",
        evidence="Our own format",
    )
    dialect = Dialect(  # nothing is ever sent
        identity=Marker("", r"^line-daq with \d+ inputs$"), sync=Marker("", ""), timeout=0.3
    )
    link_type = LineLink
    link: LineLink
    timing = Timing(read=0.2, write=0.0)  # until its pace is measured

    def __init__(self, link: Link, through_visa: bool = False) -> None:
        super().__init__(link)
        self._through_visa = through_visa

    @classmethod
    def from_entry(cls, link: Link, entry: Mapping[str, Any]) -> Self:
        address = entry["address"]
        through_visa = entry["pyvisa"] if socket_address(address) else "::" in address
        return cls(link, through_visa)

    async def connect(self) -> None:
        if self._through_visa:
            problem = "VISA cannot tell old lines from new. Name its port, such as /dev/ttyACM0."
            raise Refused(self.name, problem)
        await super().connect()
        self.scan_time = IN_TRANSIT + self.link.pace + self.link.line_time

    async def configure(
        self,
        voltages: Sequence[int],
        temperatures: Sequence[int],
        *,
        max_voltage: float,
        thermocouple: str,
        time_allowed: float,
    ) -> None:
        self._inputs = sorted({*voltages, *temperatures})
        for number in self._inputs:
            if not 1 <= number <= self.link.inputs:
                problem = f"has no input {number}: its lines hold inputs 1 to {self.link.inputs}"
                raise Refused(self.name, f"{problem}. Check the input numbers.")

    async def scan(self) -> dict[int, float]:
        fields = await self.link.query("a scan", readings)
        return {number: fields[number - 1] for number in self._inputs}
