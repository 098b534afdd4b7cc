"""Keysight 34970A, 34972A and DAQ970A scanners."""

from collections.abc import Sequence

from drivers.errors import Refused
from drivers.families.scanning import ScpiScanner, channel_list, voltage_range
from drivers.links.link import Dialect, Marker
from drivers.roles import About, Timing


class Keysight34970A(ScpiScanner):
    """Drives a Keysight 34970A or one of its successors."""

    about = About(
        models="34970A, 34972A, DAQ970A",
        ratings="60 inputs",
        protections="Open thermocouple detection",
        unattended="",
        evidence="Strong: manuals and public drivers",
    )
    dialect = Dialect(
        identity=Marker(
            "*IDN?",
            r"(HEWLETT-PACKARD|(Agilent|Keysight) Technologies),(3497[02]A|DAQ970A),[ -~]*$",
        ),
        sync=Marker("*OPC?", r"^\+?1$"),
    )
    timing = Timing(read=0.023, write=0.01)  # for each input

    async def configure(
        self,
        voltages: Sequence[int],
        temperatures: Sequence[int],
        *,
        max_voltage: float,
        thermocouple: str,
        time_allowed: float,
    ) -> None:
        cycles = self._plan(voltages, temperatures, max_voltage, time_allowed)
        await self._check_cards(stacked=len(voltages) > 1)
        commands = ["ABOR"]
        if volts := channel_list(voltages):
            commands += [
                f"CONF:VOLT:DC {voltage_range(max_voltage)},{volts}",
                f"VOLT:DC:NPLC {cycles:g},{volts}",
                f"INP:IMP:AUTO ON,{volts}",
            ]
        if probes := channel_list(temperatures):
            commands += [
                f"CONF:TEMP TC,{thermocouple},{probes}",
                f"UNIT:TEMP C,{probes}",
                f"SENS:TEMP:TRAN:TC:RJUN:TYPE INT,{probes}",
                f"SENS:TEMP:TRAN:TC:CHEC ON,{probes}",
            ]
        # Each CONF replaces the scan list and resets the format, so these come last.
        commands += [f"ROUT:SCAN {channel_list(self._inputs)}", "TRIG:SOUR IMM", "TRIG:COUN 1"]
        await self._set_up([*commands, "FORM:READ:CHAN ON"])

    async def scan(self) -> dict[int, float]:
        return await self.link.query("READ?", self._parse_scan, busy_for=2 * self.scan_time)

    async def _check_cards(self, stacked: bool) -> None:
        """Refuses an empty slot, and a card with one common low if the voltages may be stacked."""
        for slot in sorted({number // 100 * 100 for number in self._inputs}):
            if slot not in (100, 200, 300):
                raise Refused(self.name, "its inputs are numbered from 101, 201 and 301")
            card = await self.link.query(f"SYST:CTYP? {slot}", _card_model)
            if card == "0":
                raise Refused(self.name, f"slot {slot} is empty. Check the input numbers.")
            if stacked and "908" in card:
                problem = f"the {card} in slot {slot} has one common low and would short the cells"
                raise Refused(self.name, f"{problem}. Use a two-wire card.")


def _card_model(reply: str) -> str:
    _maker, model, *_ = reply.split(",")
    return model.strip()
