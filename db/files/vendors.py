"""What each cycler calls its columns."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from db import labels
from profiles.parsing.table_file import Heading, parse_heading

STATE, CLOCK = "State", "Wall Clock"
REQUIRED = (labels.TIME, labels.CURRENT, labels.VOLTAGE)


class Vendor(NamedTuple):
    """Names are in lower case and without units; `|` parts them, the best first."""

    name: str
    marks: str  # a header with any of these is this vendor's
    columns: dict[str, str]


def _columns(time: str, current: str, voltage: str, **more: str) -> dict[str, str]:
    named = {ROLES[role]: names for role, names in more.items()}
    return {labels.TIME: time, labels.CURRENT: current, labels.VOLTAGE: voltage} | named


ROLES = {
    "time": labels.TIME,
    "current": labels.CURRENT,
    "voltage": labels.VOLTAGE,
    "step": labels.STEP,
    "cycle": labels.CYCLE,
    "temperature": labels.SURFACE,
    "ambient": labels.AMBIENT,
    "charge": labels.NET_CHARGE,
    "state": STATE,
    "clock": CLOCK,
}
BDF = Vendor(
    "Battery Data Format",
    "test time",
    _columns(
        "test time", "current", "voltage", step="step count|step id|step index",
        cycle="cycle count", temperature="surface temperature", ambient="ambient temperature",
        charge="net capacity",
    )
    | {labels.UNIX_TIME: "unix time", labels.TRUE_SOC: "true soc", labels.AFTER_GAP: "after gap"},
)  # fmt: skip
_CYCLERS = (
    Vendor("Maccor", "rec#|rec|cyc#|dpt time", _columns(
        "test time|testtime|test", "amps|mamps|current", "volts|mvolts|voltage", step="step",
        cycle="cyc#|cycle c|cycle", temperature="temp 1|aux #1", state="state|md", clock="dpt time",
    )),
    Vendor("Neware", "datapoint|cumulative time|total time", _columns(
        "total time|cumulative time", "current", "voltage", step="step count|step index",
        cycle="cycle index|cycle count", temperature="t1|aux1 temperature", state="step type",
        clock="date",
    ) | {labels.UNIX_TIME: "unix time"}),
    Vendor("Arbin", "data point|cycle index", _columns(
        "test time", "current", "voltage", step="step index", cycle="cycle index",
        temperature="aux temperature 1|temperature", clock="date time|datetime",
    )),
    Vendor("BioLogic", "ecell|ewe|<ewe>", _columns(
        "time", "i|<i>", "ecell|ewe|<ewe>", step="ns", cycle="cycle number",
        temperature="temperature",
    )),
    Vendor("Basytec", "dataset|t-step|cyc-count", _columns(
        "time", "i", "u", step="line", cycle="cyc-count", temperature="t1", state="command",
    )),
    Vendor("Digatron", "prog time|ahaccu", _columns(
        "prog time", "current", "voltage", step="step", cycle="cycle", charge="ahaccu",
        temperature="temperature|logtemp001", ambient="chambert", state="status",
        clock="time stamp",
    )),
    Vendor("Novonix", "run time", _columns(
        "run time", "current", "potential", step="step number", cycle="cycle number",
        temperature="temperature", clock="date and time",
    )),
)  # fmt: skip
_DATES = "timestamp|time stamp|date time|datetime|date and time|date"
PLAIN = Vendor("a plain table", "", _columns(
    f"test time|total time|elapsed time|elapsed|time|seconds|t|{_DATES}",
    "current|i|amps|mamps|battery current|cell current",
    "voltage|v|u|volts|mvolts|potential|battery voltage|cell voltage|pack voltage",
    step="step|step index|step number", cycle="cycle|cycle index|cycle number", charge="ah",
    temperature="temperature|temp|surface temperature|cell temperature|battery temp",
    ambient="ambient|ambient temperature|chamber temperature|chamber temp",
    state="state|status|mode|step type", clock=_DATES,
))  # fmt: skip
_CELL = re.compile(r"cell (\d{1,4}) voltage")
_PROBE = re.compile(r"probe (\d{1,4}) temperature|(?:surface )?temperature t(\d)")
_OUR_HEADINGS = [parse_heading(label) for label in labels.LEADING]


def is_our_export(headings: Sequence[Heading]) -> bool:
    """Says whether cellbench wrote the header, whose later columns may bear any user's names."""
    return list(headings[: len(_OUR_HEADINGS)]) == _OUR_HEADINGS


def recognise(
    headings: Sequence[Heading], chosen: dict[str, Heading]
) -> tuple[Vendor, dict[str, int]] | None:
    """Whose header it is, and the column for each label. `chosen` overrules the vendor's names."""
    names = [heading.name for heading in headings]
    own = {
        label: headings.index(heading) if heading in headings else names.index(heading.name)
        for label, heading in chosen.items()
        if heading.name in names
    }
    vendors = (*_CYCLERS, BDF, PLAIN)
    numbered = list(filter(None, map(_numbered, enumerate(names))))
    if is_our_export(headings):
        vendors = (BDF, PLAIN)
        # The cells and probes come before any measurement that is named like one of them.
        numbered = [each for k, each in enumerate(numbered) if each[0] not in dict(numbered[:k])]
    for vendor in vendors if len(own) == len(chosen) else ():
        found = {
            label: names.index(name)
            for label, choices in vendor.columns.items()
            for name in reversed(choices.split("|"))
            if name in names
        } | own
        marked = vendor is PLAIN or set(vendor.marks.split("|")) & set(names)
        if not marked or not set(REQUIRED) <= set(found):
            continue
        if vendor is not BDF or all(headings[found[label]].unit for label in REQUIRED):
            return vendor, dict(numbered) | found
    return None


def _numbered(column: tuple[int, str]) -> tuple[str, int] | None:
    index, name = column
    if match := _CELL.fullmatch(name):
        return labels.cell_voltage(int(match[1])), index
    if match := _PROBE.fullmatch(name):
        return labels.probe(int(match[1] or match[2])), index
    return None
