"""A bench with any chamber and any DAQ, and one of its drivers wired to its simulator."""

import asyncio
from contextlib import asynccontextmanager
from functools import wraps
from pathlib import Path
from types import SimpleNamespace

from bench.offline.simulation import wires_to
from drivers.building import build_drivers
from drivers.models import MODELS
from profiles.bench.file import parse_bench
from profiles.cell.file import parse_cell
from profiles.finding import find_cell
from profiles.parsing.text import read_text
from simulators.laboratory import Laboratory
from tests.support import write
from tests.support.runs import in_virtual_time


def models_of(role):
    return [name for name, model in MODELS.items() if model.role == role]


def inputs_of(daq):
    """For the cell's voltage, its temperature and the air: not in ascending order."""
    return (3, 1, 2) if daq == "line-daq" else (103, 101, 102)


def bench_file(*faults, chamber="espec", daq="keysight-34970a", keys="run_output: 2", latency=True):
    volts, probe, air = inputs_of(daq)
    listed = ", ".join(f"{{fault: {fault}}}" for fault in faults)
    text = f"""
instruments:
  source: {{driver: ea-psb10000, address: sim}}
  chamber: {{driver: {chamber}, address: sim, {keys}}}
  daq: {{driver: {daq}, address: sim}}
channels:
  a:
    source: source
    chamber: chamber
    cell_voltages: [daq/{volts}]
    temperatures: [daq/{probe}]
    ambient: daq/{air}
simulation: {{latency: {latency}, chamber_ramp: 30 K/min, faults: [{listed}]}}
"""
    return write("bench.yaml", text)


def laboratory_of(file, seed=0):
    bench = parse_bench(read_text(Path(file)))
    return bench, Laboratory(bench, parse_cell(find_cell("example")), seed=seed)


@asynccontextmanager
async def wired(name, *faults, seed=0, **choices):
    bench, laboratory = laboratory_of(bench_file(*faults, **choices), seed)
    entries = {name: bench.instruments[name].model_dump()}
    drivers = []

    def another_driver():
        drivers.append(build_drivers(entries, wires_to(laboratory))[name])
        return drivers[-1]

    async def until(time):
        await asyncio.sleep(time - asyncio.get_running_loop().time())
        laboratory.plant.catch_up()

    laboratory.plant.catch_up()
    yield SimpleNamespace(
        driver=another_driver(),
        another_driver=another_driver,
        device=laboratory.devices[name],
        circuit=laboratory.circuit("a"),
        air=laboratory.circuit("a").air,
        plant=laboratory.plant,
        until=until,
    )
    for driver in drivers:
        await driver.link.close()


async def configure(daq, voltages, temperatures):
    await daq.connect()
    await daq.configure(voltages, temperatures, max_voltage=4.2, thermocouple="K", time_allowed=1)


def virtual(test):
    @wraps(test)
    def run(*arguments, **named):
        in_virtual_time(test(*arguments, **named))

    return run
