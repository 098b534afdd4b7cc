"""The commands that get a new bench started."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bench.cli import options as opt
from bench.cli import say
from bench.cli.output.text import printable, table
from profiles.errors import InputError, Place, quoted, suggest

if TYPE_CHECKING:
    from bench.commissioning.first_files import CellFacts, Found

_FILES = ("bench.yaml", "cell.yaml", "schedule.yaml")
_Voltage = Annotated[
    float | None, typer.Option(parser=opt.parse_voltage, metavar="V", help="Of one cell.")
]


def drivers(as_json: opt.Json = False) -> None:
    """List the instruments that can be used."""
    from bench.commissioning.catalog import catalog

    rows, problems = catalog()
    keys = ("driver", "role", "models", "protections", "evidence")
    if as_json:
        say(json.dumps(rows, indent=2))
    else:
        say(table([key.capitalize() for key in keys], [[row[key] for key in keys] for row in rows]))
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
    series: Annotated[int, typer.Option(min=1, max=59, metavar="N", help="Cells in series.")] = 1,
    ports: Annotated[
        bool, typer.Option("--ports", help="Only list this computer's serial and USB ports.")
    ] = False,
) -> None:
    """Write a bench, a cell and a schedule to start from."""
    from bench.commissioning import first_files

    if ports:
        return _list_ports()
    paths = [folder / name for name in _FILES]
    for path in filter(Path.exists, paths):
        raise InputError("is there already. Name another folder, or move it.", Place(str(path)))
    cell = first_files.CellFacts(capacity, min_voltage, max_voltage, series)
    found = [_find(address, baud) for address in addresses or []]
    if sys.stdin.isatty() and not (found or capacity or min_voltage or max_voltage):
        found, cell = _ask_for_instruments(baud), _ask_about_the_cell()
    if not found:
        found = first_files.SIMULATED
        known = (cell.capacity or 2.0, cell.min_voltage or 3.0, cell.max_voltage or 4.2)
        cell = first_files.CellFacts(*known, cell.series)
    if (cell.min_voltage or 0) >= (cell.max_voltage or float("inf")):
        raise InputError("the lowest voltage must be below the highest. Check both.")
    bench = first_files.bench_file(found, cell.series, baud)
    _write(paths, [bench, first_files.cell_file(cell), first_files.schedule_file(found)])
    lacking = None in (cell.capacity, cell.min_voltage, cell.max_voltage)
    bench, cell_name, schedule = (quoted(str(p)) if " " in str(p) else str(p) for p in paths)
    kind = " (simulated)" * (found is first_files.SIMULATED)
    say(f"Wrote {bench}{kind}, {cell_name} and {schedule}.")
    say(f"{'Fill in' if lacking else 'Check'} the limits in {cell_name}. Then:")
    say(f"  cellbench doctor --bench {bench} --cell {cell_name} --pulse")
    return say(f"  cellbench run {schedule} --cell {cell_name} --bench {bench}")


def _list_ports() -> None:
    from bench.commissioning.identifying import local_ports

    ports = local_ports()
    say(table(("Address", "What it is"), ports) if ports else "No serial or USB port was found.")


def _find(text: str, baud: int) -> "Found":
    from bench.commissioning.first_files import Found
    from bench.commissioning.identifying import driver_at
    from drivers.models import MODELS
    from drivers.transports import transport_for

    driver, _, address = (part.strip() for part in text.rpartition("="))
    driver, identity = driver.lower(), ""
    if driver and driver not in MODELS:
        raise InputError(f"there is no driver {quoted(driver)}. {suggest(driver, MODELS)}")
    try:
        if not driver or address.lower() != "sim":
            transport_for(address)
        if not driver:
            driver, identity = driver_at(address, baud)
            say(printable(f"{address} is {identity}: driver {driver}"))
        return Found(MODELS[driver].role.lower(), driver, address, printable(identity))
    except ValueError as error:
        raise InputError(str(error)) from None


def _ask_for_instruments(baud: int) -> "list[Found]":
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

    return CellFacts(
        typer.prompt("Capacity of one cell (Ah)", value_proc=opt.parse_capacity),
        typer.prompt("Its lowest voltage (V)", value_proc=opt.parse_voltage),
        typer.prompt("Its highest voltage (V)", value_proc=opt.parse_voltage),
        min(max(typer.prompt("Cells in series", default=1, type=int), 1), 59),
    )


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
