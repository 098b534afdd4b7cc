"""Joins a bench to simulators, in this program or served to another."""

import asyncio
import io
from collections.abc import Callable
from pathlib import Path

from ruamel.yaml import YAML

from bench.hardware.driver_checks import check_drivers
from bench.hardware.station import Station
from bench.job.definition import without_noise
from bench.system.signals import on_interrupt
from db.files.output import replacing
from drivers.transports.base import Transport
from drivers.transports.in_process import InProcessTransport
from drivers.transports.tracing import TraceWriter
from profiles.bench.file import Bench, parse_bench
from profiles.cell.file import Cell, parse_cell
from profiles.errors import InputError, Place
from profiles.finding import find_bench, find_cell
from simulators.laboratory import Laboratory
from simulators.serving import serve


def wires_to(laboratory: Laboratory) -> Callable[[str], Transport]:
    """Makes the transport to each simulated instrument, by its name."""
    return lambda name: InProcessTransport(laboratory.devices[name].connect)


def simulated_station(
    bench: Bench,
    channels: list[str],
    cell: Cell,
    soc: float | None = None,
    seed: int = 0,
    trace: TraceWriter | None = None,
) -> Station:
    """A station whose instruments are simulators in this program."""
    laboratory = Laboratory(bench, cell, soc, seed)
    return Station(bench, channels, wires_to(laboratory), laboratory, trace=trace)


def serve_bench(
    bench_name: str,
    cell_name: str,
    out: Path,
    soc: float | None,
    seed: int,
    noise: bool,
    announce: Callable[[dict[str, str]], None],
) -> None:
    """Serves until interrupted. `out` appears only once every instrument listens."""
    cell = parse_cell(find_cell(cell_name))
    file = find_bench(bench_name, cell)
    if out.resolve() in (Path(bench_name).resolve(), Path(cell_name).resolve()):
        raise InputError(
            "is an input, and would be lost. Give --out another name.", Place(str(out))
        )
    bench = parse_bench(file) if noise else without_noise(parse_bench(file))
    check_drivers(bench, file, cell, list(bench.channels), simulated=True)
    laboratory = Laboratory(bench, cell, soc, seed)

    async def serve_until_interrupted() -> None:
        loop = asyncio.get_running_loop()
        interrupted = asyncio.Event()
        with on_interrupt(lambda _: loop.call_soon_threadsafe(interrupted.set)):
            async with serve(laboratory) as addresses:
                with replacing(out) as served:
                    served.write(_served_bench_file(bench, addresses).encode())
                announce(addresses)
                await interrupted.wait()

    asyncio.run(serve_until_interrupted())


def _served_bench_file(bench: Bench, addresses: dict[str, str]) -> str:
    data = bench.model_dump(mode="json", exclude_defaults=True, exclude={"simulation"})
    for name, entry in data["instruments"].items():
        entry["address"] = addresses[name]
    text = io.StringIO()
    YAML().dump({"name": bench.name, "simulated": True} | data, text)
    return (
        f"# Written by 'cellbench sim'. The addresses last as long as it runs.\n{text.getvalue()}"
    )
