"""Arguments that several commands share."""

import math
from pathlib import Path
from typing import Annotated

import typer

from db.central.address import local_log
from profiles.errors import InputError
from profiles.parsing.quantities import Kind, parse_quantity
from profiles.parsing.text import legible

DEFAULT_DB = Path("cellbench.db")
DEFAULT_SOURCE = str(DEFAULT_DB)
_HIGHEST_CELL_VOLTAGE = 20.0  # anything above is a pack's


def _quantity(text: str, kind: Kind) -> float:
    try:
        return parse_quantity(text, kind, bare=True).value
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None


def parse_soc(text: str) -> float:
    """Reads a state of charge, such as 0.8 or 80%."""
    soc = _quantity(text, Kind.FRACTION)
    if not 0 <= soc <= 1:
        raise typer.BadParameter("SOC runs from 0 to 1. Write a value such as 0.8 or 80%.")
    return soc


def parse_voltage(text: str) -> float:
    """Reads the voltage of one cell, in V."""
    voltage = _quantity(text, Kind.VOLTAGE)
    if not 0 < voltage <= _HIGHEST_CELL_VOLTAGE:
        raise typer.BadParameter("give the voltage of one cell, such as 4.2.")
    return voltage


def parse_capacity(text: str) -> float:
    """Reads a capacity, in Ah."""
    capacity = _quantity(text, Kind.CHARGE)
    if capacity <= 0:
        raise typer.BadParameter("a capacity is above zero. Write a value such as 2.9.")
    return capacity


def _speed(text: str) -> float:
    if text.lower() == "max":
        return math.inf
    try:
        speed = float(text.lower().removesuffix("x"))
    except ValueError:
        speed = math.nan
    if not speed > 0:
        raise typer.BadParameter("write 'max', or a factor such as 60.")
    return speed


def parameters(settings: list[str] | None) -> dict[str, str]:
    """Reads the values of --set, by name."""
    values = {}
    for setting in settings or []:
        name, _, value = legible(setting).partition("=")
        if not name.strip() or not value.strip():
            raise InputError("--set takes NAME=VALUE, such as --set rate=C/2.")
        values[name.strip()] = value.strip()
    return values


def estimator_names(given: list[str] | None) -> tuple[str, ...]:
    """Gives the values of --estimator, or its default."""
    return tuple(given) if given else ("auto",)


def names_a_run(text: str) -> bool:
    """Says whether an argument has the form of a stored run's name."""
    return text.isdecimal() or text.lower() == "last"


CellName = Annotated[
    str, typer.Option("--cell", metavar="CELL", help="A cell file or built-in name.")
]
BenchName = Annotated[
    str,
    typer.Option(
        "--bench", metavar="BENCH", help="A bench file, or 'sim', 'sim-pair' or 'sim-rack'."
    ),
]
RunName = Annotated[str, typer.Argument(metavar="RUN", help="A run's number, or 'last'.")]
LogName = Annotated[str, typer.Argument(metavar="LOG", help="A data file, or a stored run.")]
Database = Annotated[Path, typer.Option("--db", parser=local_log, metavar="FILE", help="The log.")]
Source = Annotated[
    str, typer.Option("--db", metavar="FILE|URL", help="The log, or the central database.")
]
Output = Annotated[Path, typer.Option("--out", metavar="FILE", help="The file to write.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Estimators = Annotated[
    list[str] | None,
    typer.Option(
        "--estimator", metavar="NAME", help="Repeatable; the first is the primary. [default: auto]"
    ),
]
InitialSoc = Annotated[
    float | None,
    typer.Option(
        parser=parse_soc,
        metavar="X",
        help="The estimators' first guess. [default: from the voltage]",
    ),
]
InitialCapacity = Annotated[
    float | None,
    typer.Option(
        parser=parse_capacity, metavar="AH", help="The estimators' first guess for one cell."
    ),
]
Speed = Annotated[
    float | None,
    typer.Option(parser=_speed, metavar="FACTOR", help="Of simulated time. [default: max]"),
]
TrueSoc = Annotated[
    float | None,
    typer.Option(parser=parse_soc, metavar="X", help="Where the simulated cell starts."),
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="A parameter of the schedule. Repeatable."),
]
ScheduleName = Annotated[str, typer.Argument(metavar="SCHEDULE", help="A file or built-in name.")]
ChannelName = Annotated[str | None, typer.Option(metavar="NAME", help="If the bench has several.")]
Serial = Annotated[
    str,
    typer.Option(
        "--serial",
        callback=legible,
        metavar="NAME",
        help="This physical cell, so that its health carries over.",
        show_default=False,
    ),
]
TraceFile = Annotated[
    Path | None, typer.Option("--trace", metavar="FILE", help="Record all wire traffic.")
]
FromTrace = Annotated[
    Path | None,
    typer.Option("--from-trace", metavar="FILE", help="A trace answers in place of instruments."),
]
Seed = Annotated[int, typer.Option(metavar="N", help="For the simulated noise.")]
NoNoise = Annotated[bool, typer.Option("--no-noise", help="Simulate ideal meters and settings.")]
Columns = Annotated[
    list[str] | None,
    typer.Option("--column", metavar="ROLE=NAME", help="Such as voltage=U1. Repeatable."),
]
Units = Annotated[
    list[str] | None,
    typer.Option("--unit", metavar="ROLE=UNIT", help="Such as current=mA. Repeatable."),
]
DischargePositive = Annotated[
    bool | None,
    typer.Option("--discharge-positive/--charge-positive", help="The sign of the file's current."),
]
