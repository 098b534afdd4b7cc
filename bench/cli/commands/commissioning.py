"""The commands that get a new bench started."""

import json
import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bench.cli import options as opt
from bench.cli import say
from bench.cli.output.text import printable, table
from profiles.errors import InputError, Place, quoted, suggest

if TYPE_CHECKING:
    from bench.commissioning.first_files import CellFacts, FoundInstrument

_FILES = ("bench.yaml", "cell.yaml", "schedule.yaml")
_MOST_IN_SERIES = 59
_Voltage = Annotated[
    float | None, typer.Option(parser=opt.parse_voltage, metavar="V", help="Of one cell.")
]


def drivers(as_json: opt.AsJson = False) -> None:
    """List the instruments that can be used."""
    from bench.commissioning.catalog import catalog

    rows, problems = catalog()
    keys = ("driver", "role", "models", "protections", "evidence")
    if as_json:
        say(json.dumps(rows, indent=2))
    else:
        header = [key.capitalize() for key in keys]
        fields = []
        for row in rows:
            fields.append([row[key] for key in keys])
        say(table(header, fields))
        say("\nAll are verified against simulators and published protocols, not against hardware.")
    for problem in problems:
        print(printable(f"warning: {problem}"), file=sys.stderr)


def init(
    folder: Annotated[Path, typer.Argument(metavar="[FOLDER]", show_default=False)] = Path(),
    addresses: Annotated[
        list[str] | None,
        typer.Option(
            "--address",
            metavar="ADDRESS",
            help="Of an instrument, which is asked who it is; DRIVER=ADDRESS is not. Repeatable.",
        ),
    ] = None,
    baud: Annotated[int, typer.Option(min=1, metavar="N", help="Of serial ports.")] = 9600,
    capacity: Annotated[
        float | None, typer.Option(parser=opt.parse_capacity, metavar="AH", help="Of one cell.")
    ] = None,
    min_voltage: _Voltage = None,
    max_voltage: _Voltage = None,
    series: Annotated[
        int, typer.Option(min=1, max=_MOST_IN_SERIES, metavar="N", help="Cells in series.")
    ] = 1,
    ports: Annotated[
        bool, typer.Option("--ports", help="Only list this computer's serial and USB ports.")
    ] = False,
) -> None:
    """Write a bench, a cell and a schedule to start from."""
    from bench.commissioning import first_files

    if ports:
        _list_ports()
        return
    paths = [folder / name for name in _FILES]
    for path in paths:
        if path.exists():
            raise InputError("is there already. Name another folder, or move it.", Place(str(path)))
    cell = first_files.CellFacts(capacity, min_voltage, max_voltage, series)
    found = [_find(address, baud) for address in addresses or []]
    nothing_is_given = not (found or capacity or min_voltage or max_voltage)
    if nothing_is_given and sys.stdin.isatty():
        found = _ask_for_instruments(baud)
        cell = _ask_about_the_cell()
    is_simulated = not found
    if is_simulated:
        found = first_files.SIMULATED
        cell = _with_example_values(cell)
    if (cell.min_voltage or 0) >= (cell.max_voltage or math.inf):
        raise InputError("the lowest voltage must be below the highest. Check both.")
    texts = [
        first_files.bench_file(found, cell.series, baud),
        first_files.cell_file(cell),
        first_files.schedule_file(found),
    ]
    _write(paths, texts)
    _say_what_comes_next(paths, cell, is_simulated)


def _with_example_values(cell: "CellFacts") -> "CellFacts":
    """Fills in what was not given, which is safe only for a simulated cell."""
    from bench.commissioning.first_files import CellFacts

    return CellFacts(
        capacity=cell.capacity or 2.0,
        min_voltage=cell.min_voltage or 3.0,
        max_voltage=cell.max_voltage or 4.2,
        series=cell.series,
    )


def _say_what_comes_next(paths: list[Path], cell: "CellFacts", is_simulated: bool) -> None:
    bench_file, cell_file, schedule_file = map(_as_argument, paths)
    remark = " (simulated)" if is_simulated else ""
    lacks_limits = None in (cell.capacity, cell.min_voltage, cell.max_voltage)
    verb = "Fill in" if lacks_limits else "Check"
    say(f"Wrote {bench_file}{remark}, {cell_file} and {schedule_file}.")
    say(f"{verb} the limits in {cell_file}. Then:")
    say(f"  cellbench doctor --bench {bench_file} --cell {cell_file} --pulse")
    say(f"  cellbench run {schedule_file} --cell {cell_file} --bench {bench_file}")


def _as_argument(path: Path) -> str:
    text = str(path)
    return quoted(text) if " " in text else text


def _list_ports() -> None:
    from bench.commissioning.identifying import local_ports

    ports = local_ports()
    if ports:
        say(table(("Address", "What it is"), ports))
    else:
        say("No serial or USB port was found.")


def _find(text: str, baud: int) -> "FoundInstrument":
    """Reads ADDRESS or DRIVER=ADDRESS. An instrument with no driver named is asked who it is."""
    from bench.commissioning.first_files import FoundInstrument
    from bench.commissioning.identifying import driver_at
    from drivers.models import MODELS
    from drivers.transports import transport_for

    before, _, after = text.rpartition("=")
    driver = before.strip().lower()
    address = after.strip()
    identity = ""
    if driver and driver not in MODELS:
        raise InputError(f"there is no driver {quoted(driver)}. {suggest(driver, MODELS)}")
    try:
        if not driver or address.lower() != "sim":
            transport_for(address)  # which refuses an address of no known form
        if not driver:
            driver, identity = driver_at(address, baud)
            say(printable(f"{address} is {identity}: driver {driver}"))
        return FoundInstrument(MODELS[driver].role.lower(), driver, address, printable(identity))
    except ValueError as error:
        raise InputError(str(error)) from None


def _ask_for_instruments(baud: int) -> "list[FoundInstrument]":
    say("Give each instrument's address, such as load.example:5025, /dev/ttyUSB0 or COM3.")
    say("'?' lists this computer's ports. An empty answer ends; with none, all is simulated.")
    found = []
    while answer := typer.prompt("Address", default="", show_default=False).strip():
        try:
            if answer == "?":
                _list_ports()
            else:
                found.append(_find(answer, baud))
        except InputError as error:
            say(printable(str(error)))
    return found


def _ask_about_the_cell() -> "CellFacts":
    from bench.commissioning.first_files import CellFacts

    capacity = typer.prompt("Capacity of one cell (Ah)", value_proc=opt.parse_capacity)
    min_voltage = typer.prompt("Its lowest voltage (V)", value_proc=opt.parse_voltage)
    max_voltage = typer.prompt("Its highest voltage (V)", value_proc=opt.parse_voltage)
    series = typer.prompt("Cells in series", default=1, type=int)
    return CellFacts(capacity, min_voltage, max_voltage, min(max(series, 1), _MOST_IN_SERIES))


def _write(paths: list[Path], texts: list[str]) -> None:
    from db.files.output import replacing

    try:
        paths[0].parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        problem = f"cannot be made ({error.strerror}). Name another folder."
        raise InputError(problem, Place(str(paths[0].parent))) from None
    for path, text in zip(paths, texts, strict=True):
        with replacing(path) as file:
            file.write(text.encode())
