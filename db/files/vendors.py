"""What each cycler calls its columns, and recognising a file's format by its header."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from db import labels
from profiles.parsing.table_file import Heading, parse_heading

# Labels for columns that help to read a file, and are not kept.
STATE = "State"
CLOCK = "Wall Clock"
REQUIRED = (labels.TIME, labels.CURRENT, labels.VOLTAGE)


class Vendor(NamedTuple):
    """A format of data file, as its header shows it.

    Names are in lower case and without units. `|` parts them, and the best comes first.
    """

    name: str
    marks: str  # a header with any of these is this vendor's
    columns: dict[str, str]  # the names that it may have for each label


def _columns(time: str, current: str, voltage: str, **more: str) -> dict[str, str]:
    """Gives the names by label, from the names by role."""
    named = {ROLES[role]: names for role, names in more.items()}
    return {labels.TIME: time, labels.CURRENT: current, labels.VOLTAGE: voltage} | named


# The words by which a user names a column, and its label.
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
        "test time",
        "current",
        "voltage",
        step="step count|step id|step index",
        cycle="cycle count",
        temperature="surface temperature",
        ambient="ambient temperature",
        charge="net capacity",
    )
    | {labels.UNIX_TIME: "unix time", labels.TRUE_SOC: "true soc", labels.AFTER_GAP: "after gap"},
)
_CYCLERS = (
    Vendor(
        "Maccor",
        "rec#|rec|cyc#|dpt time",
        _columns(
            "test time|testtime|test",
            "amps|mamps|current",
            "volts|mvolts|voltage",
            step="step",
            cycle="cyc#|cycle c|cycle",
            temperature="temp 1|aux #1",
            state="state|md",
            clock="dpt time",
        ),
    ),
    Vendor(
        "Neware",
        "datapoint|cumulative time|total time",
        _columns(
            "total time|cumulative time",
            "current",
            "voltage",
            step="step count|step index",
            cycle="cycle index|cycle count",
            temperature="t1|aux1 temperature",
            state="step type",
            clock="date",
        )
        | {labels.UNIX_TIME: "unix time"},
    ),
    Vendor(
        "Arbin",
        "data point|cycle index",
        _columns(
            "test time",
            "current",
            "voltage",
            step="step index",
            cycle="cycle index",
            temperature="aux temperature 1|temperature",
            clock="date time|datetime",
        ),
    ),
    Vendor(
        "BioLogic",
        "ecell|ewe|<ewe>",
        _columns(
            "time",
            "i|<i>",
            "ecell|ewe|<ewe>",
            step="ns",
            cycle="cycle number",
            temperature="temperature",
        ),
    ),
    Vendor(
        "Basytec",
        "dataset|t-step|cyc-count",
        _columns(
            "time",
            "i",
            "u",
            step="line",
            cycle="cyc-count",
            temperature="t1",
            state="command",
        ),
    ),
    Vendor(
        "Digatron",
        "prog time|ahaccu",
        _columns(
            "prog time",
            "current",
            "voltage",
            step="step",
            cycle="cycle",
            charge="ahaccu",
            temperature="temperature|logtemp001",
            ambient="chambert",
            state="status",
            clock="time stamp",
        ),
    ),
    Vendor(
        "Novonix",
        "run time",
        _columns(
            "run time",
            "current",
            "potential",
            step="step number",
            cycle="cycle number",
            temperature="temperature",
            clock="date and time",
        ),
    ),
)
_DATES = "timestamp|time stamp|date time|datetime|date and time|date"
PLAIN = Vendor(
    "a plain table",
    "",
    _columns(
        f"test time|total time|elapsed time|elapsed|time|seconds|t|{_DATES}",
        "current|i|amps|mamps|battery current|cell current",
        "voltage|v|u|volts|mvolts|potential|battery voltage|cell voltage|pack voltage",
        step="step|step index|step number",
        cycle="cycle|cycle index|cycle number",
        charge="ah",
        temperature="temperature|temp|surface temperature|cell temperature|battery temp",
        ambient="ambient|ambient temperature|chamber temperature|chamber temp",
        state="state|status|mode|step type",
        clock=_DATES,
    ),
)
_CELL = re.compile(r"cell (\d{1,4}) voltage")
_PROBE = re.compile(r"probe (\d{1,4}) temperature|(?:surface )?temperature t(\d)")
_OUR_HEADINGS = [parse_heading(label) for label in labels.LEADING]


def is_our_export(headings: Sequence[Heading]) -> bool:
    """Says whether cellbench wrote the header, whose later columns may bear any user's names."""
    return list(headings[: len(_OUR_HEADINGS)]) == _OUR_HEADINGS


def recognise(
    headings: Sequence[Heading], chosen: dict[str, Heading]
) -> tuple[Vendor, dict[str, int]] | None:
    """Gives whose header it is and the column for each label, or None if it is no header.

    `chosen` holds the user's columns by label, which overrule the vendor's names.
    """
    names = [heading.name for heading in headings]
    chosen_columns = {}
    for label, heading in chosen.items():
        if heading in headings:
            chosen_columns[label] = headings.index(heading)
        elif heading.name in names:
            chosen_columns[label] = names.index(heading.name)
        else:
            return None
    is_ours = is_our_export(headings)
    vendors = (BDF, PLAIN) if is_ours else (*_CYCLERS, BDF, PLAIN)
    for vendor in vendors:
        columns = _named_columns(vendor, names) | chosen_columns
        if _fits(vendor, headings, columns):
            return vendor, _numbered_columns(names, is_ours) | columns
    return None


def _named_columns(vendor: Vendor, names: list[str]) -> dict[str, int]:
    """Gives the column for each label, by the best of the vendor's names that the header has."""
    columns = {}
    for label, choices in vendor.columns.items():
        for name in choices.split("|"):
            if name in names:
                columns[label] = names.index(name)
                break
    return columns


def _fits(vendor: Vendor, headings: Sequence[Heading], columns: dict[str, int]) -> bool:
    """Says whether a header, in which these columns were found, can be the vendor's."""
    if not all(label in columns for label in REQUIRED):
        return False
    if vendor is PLAIN:
        return True
    if vendor is BDF and not all(headings[columns[label]].unit for label in REQUIRED):
        return False
    marks = vendor.marks.split("|")
    return any(heading.name in marks for heading in headings)


def _numbered_columns(names: list[str], is_ours: bool) -> dict[str, int]:
    """Gives the column for each cell's voltage and each probe's temperature."""
    columns: dict[str, int] = {}
    for index, name in enumerate(names):
        label = _numbered_label(name)
        if label is None:
            continue
        if is_ours and label in columns:
            continue  # a named measurement, which comes after the cells and the probes
        columns[label] = index
    return columns


def _numbered_label(name: str) -> str | None:
    if match := _CELL.fullmatch(name):
        return labels.cell_voltage(int(match[1]))
    if match := _PROBE.fullmatch(name):
        number = match[1] or match[2]
        return labels.probe(int(number))
    return None
