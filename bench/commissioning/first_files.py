"""A commented bench, cell and schedule to start from."""

import json
from dataclasses import dataclass
from typing import NamedTuple

from profiles.errors import InputError


class Found(NamedTuple):
    role: str  # in lower case
    driver: str
    address: str
    identity: str = ""


@dataclass(frozen=True)
class CellFacts:
    capacity: float | None
    min_voltage: float | None
    max_voltage: float | None
    series: int = 1


SIMULATED = [
    Found("source", "ea-psb10000", "sim"),
    Found("chamber", "espec", "sim"),
    Found("daq", "keysight-34970a", "sim"),
]
_INPUTS_PER_CARD = 20


def bench_file(found: list[Found], series: int, baud: int) -> str:
    roles = [each.role for each in found]
    if len(set(roles)) < len(roles):
        raise InputError("two instruments have the same role. Begin with those of one channel.")
    if ("source" in roles) == ("load" in roles or "supply" in roles):
        raise InputError("a channel needs a source, or else a load, a supply or both. Give those.")
    lines = ["# The instruments, and how each channel is wired to them.", "name: bench-1"]
    lines += ["instruments:"]
    for role, driver, address, identity in found:
        speed = f", baud: {baud}" * (baud != 9600)
        lines += [f"  # {identity}"] * bool(identity)
        lines += [f"  {role}: {{driver: {driver}, address: {json.dumps(address)}{speed}}}"]
    lines += ["channels:", "  a:", *(f"    {role}: {role}" for role in roles if role != "daq")]
    daq = next((each.driver for each in found if each.role == "daq"), None)
    inputs = [f"daq/{_input(k, daq)}" for k in range(series + 1)]
    off = "" if daq else "# "
    lines += [
        "    # A DAQ input across each series cell, and a thermocouple on the cell.",
        "    # Make these numbers match your wiring.",
        f"    {off}cell_voltages: [{', '.join(inputs[:-1])}]",
        f"    {off}temperatures: [{inputs[-1]}]",
        "    # The true value is gain times the reading, plus offset.",
        "    # calibration:",
        "    #   daq/101: {gain: 1.0002, offset: -0.3 mV, date: 2026-03-31}",
        "# reconnect_for: 10 min  # carry on after a lost link, in place of a trip",
    ]
    return "\n".join(lines) + "\n"


def _input(index: int, driver: str | None) -> int:
    card, number = divmod(index, _INPUTS_PER_CARD)
    return index + 1 if driver == "line-daq" else 100 * (card + 1) + number + 1


def cell_file(cell: CellFacts) -> str:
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


def schedule_file(found: list[Found]) -> str:
    roles = {each.role for each in found}
    steps = ["Rest for 30 s"]
    for verb, role, end in (("Discharge", "load", "min"), ("Charge", "supply", "max")):
        if roles & {role, "source"}:
            steps += [f"{verb} at C/10 for 1 min or until {{{end}_voltage}}", "Rest for 30 s"]
    listed = "".join(f"  - {step}\n" for step in steps)
    return f"""\
# A gentle first test, to watch from start to end. 'cellbench show' lists longer ones.
name: first run
sample: 1 s
steps:  # values in braces come from the cell file
{listed}"""
