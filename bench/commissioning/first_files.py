"""A commented bench, cell and schedule to start from."""

import json
from dataclasses import dataclass
from typing import NamedTuple

from profiles.errors import InputError


class FoundInstrument(NamedTuple):
    """An instrument to put in the bench file."""

    role: str  # in lower case
    driver: str
    address: str
    identity: str = ""


@dataclass(frozen=True)
class CellFacts:
    """What the user has said of the cell, in Ah and V. None is left blank in its file."""

    capacity: float | None
    min_voltage: float | None
    max_voltage: float | None
    series: int = 1


# The bench for a user who names no instrument.
SIMULATED = [
    FoundInstrument("source", "ea-psb10000", "sim"),
    FoundInstrument("chamber", "espec", "sim"),
    FoundInstrument("daq", "keysight-34970a", "sim"),
]
_INPUTS_PER_CARD = 20
_DEFAULT_BAUD = 9600


def bench_file(found: list[FoundInstrument], series: int, baud: int) -> str:
    """The text of a bench file with one channel. Raises InputError if they do not make one."""
    _require_one_channel([each.role for each in found])
    lines = [
        "# The instruments, and how each channel is wired to them.",
        "name: bench-1",
        "instruments:",
    ]
    for instrument in found:
        lines += _instrument_lines(instrument, baud)
    lines += ["channels:", "  a:"]
    lines += [f"    {each.role}: {each.role}" for each in found if each.role != "daq"]
    daq = next((each.driver for each in found if each.role == "daq"), None)
    lines += _daq_lines(daq, series)
    lines += [
        "    # The true value is gain times the reading, plus offset.",
        "    # calibration:",
        "    #   daq/101: {gain: 1.0002, offset: -0.3 mV, date: 2026-03-31}",
        "# reconnect_for: 10 min  # carry on after a lost link, in place of a trip",
    ]
    return "\n".join(lines) + "\n"


def _require_one_channel(roles: list[str]) -> None:
    if len(set(roles)) < len(roles):
        raise InputError("two instruments have the same role. Begin with those of one channel.")
    has_source = "source" in roles
    has_load_or_supply = "load" in roles or "supply" in roles
    if has_source == has_load_or_supply:
        raise InputError("a channel needs a source, or else a load, a supply or both. Give those.")


def _instrument_lines(instrument: FoundInstrument, baud: int) -> list[str]:
    lines = []
    if instrument.identity:
        lines.append(f"  # {instrument.identity}")
    keys = f"driver: {instrument.driver}, address: {json.dumps(instrument.address)}"
    if baud != _DEFAULT_BAUD:
        keys += f", baud: {baud}"
    lines.append(f"  {instrument.role}: {{{keys}}}")
    return lines


def _daq_lines(driver: str | None, series: int) -> list[str]:
    """The channel's DAQ inputs, which are commented out if there is no DAQ."""
    cells = ", ".join(_daq_input(index, driver) for index in range(series))
    probe = _daq_input(series, driver)
    sensor = _daq_input(series + 1, driver)
    comment = "" if driver else "# "
    return [
        "    # A DAQ input across each series cell, and a thermocouple on the cell.",
        "    # Make these numbers match your wiring.",
        f"    {comment}cell_voltages: [{cells}]",
        f"    {comment}temperatures: [{probe}]",
        "    # Further sensors to log. Each value is scale times the DAQ's volts, plus offset.",
        "    # A run trips outside min and max, and a step can end 'until pressure > 600 kPa'.",
        "    # inputs:",
        f"    #   pressure: {{input: {sensor}, unit: kPa, scale: 250, offset: -125, max: 800}}",
    ]


def _daq_input(index: int, driver: str | None) -> str:
    """The address of the DAQ's input at `index`, counted from 0."""
    if driver == "line-daq":
        return f"daq/{index + 1}"
    card, number = divmod(index, _INPUTS_PER_CARD)
    return f"daq/{100 * (card + 1) + number + 1}"


def cell_file(cell: CellFacts) -> str:
    """The text of a cell file, with cautious limits on current and temperature."""

    def given(value: float | None, unit: str) -> str:
        return "" if value is None else f" {value:g} {unit}"

    return f"""\
# One cell, from its data sheet. These limits are what keeps it safe: check every one.
name: my cell
capacity:{given(cell.capacity, "Ah")}  # such as 2.9 Ah
series: {cell.series}
limits:
  min_voltage:{given(cell.min_voltage, "V")}  # of one cell; a step may end exactly on it
  max_voltage:{given(cell.max_voltage, "V")}  # the run trips 50 mV outside these two
  max_charge_current: C/2
  max_discharge_current: 1C
  min_temperature: 0 degC
  max_temperature: 45 degC
# With no model, charge is counted. 'cellbench identify' fits one to the cell's own tests.
"""


def schedule_file(found: list[FoundInstrument]) -> str:
    """The text of a short schedule, which drives each way that the instruments can."""
    roles = {each.role for each in found}
    rest = "Rest for 30 s"
    steps = [rest]
    if "load" in roles or "source" in roles:
        steps += ["Discharge at C/10 for 1 min or until {min_voltage}", rest]
    if "supply" in roles or "source" in roles:
        steps += ["Charge at C/10 for 1 min or until {max_voltage}", rest]
    listed = "".join(f"  - {step}\n" for step in steps)
    return f"""\
# A gentle first test, to watch from start to end. 'cellbench show' lists longer ones.
name: first run
sample: 1 s
steps:  # values in braces come from the cell file
{listed}"""
