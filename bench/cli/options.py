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


def _quantity(text: str, kind: Kind) -> float:
    try:
        return parse_quantity(text, kind, bare=True).value
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None


def parse_soc(text: str) -> float:
    if not 0 <= (soc := _quantity(text, Kind.FRACTION)) <= 1:
        raise typer.BadParameter("SOC runs from 0 to 1. Write a value such as 0.8 or 80%.")
    return soc


def parse_voltage(text: str) -> float:
    if not 0 < (voltage := _quantity(text, Kind.VOLTAGE)) <= 20:
        raise typer.BadParameter("give the voltage of one cell, such as 4.2.")
    return voltage


def parse_capacity(text: str) -> float:
    if (capacity := _quantity(text, Kind.CHARGE)) <= 0:
        raise typer.BadParameter("a capacity is above zero. Write a value such as 2.9.")
    return capacity


def _speed(text: str) -> float:
    try:
        speed = math.inf if text.lower() == "max" else float(text.lower().removesuffix("x"))
    except ValueError:
        speed = math.nan
    if not speed > 0:
        raise typer.BadParameter("write 'max', or a factor such as 60.")
    return speed


def parameters(settings: list[str] | None) -> dict[str, str]:
    pairs = [legible(each).partition("=") for each in settings or []]
    if not all(name.strip() and value.strip() for name, _, value in pairs):
        raise InputError("--set takes NAME=VALUE, such as --set rate=C/2.")
    return {name.strip(): value.strip() for name, _, value in pairs}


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
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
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
Channel = Annotated[str | None, typer.Option(metavar="NAME", help="If the bench has several.")]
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
