"""A channel's `inputs` on every simulated DAQ, as its driver reads them."""

import asyncio
import math
from contextlib import asynccontextmanager

import pytest

from bench.offline.simulation import wires_to
from drivers.building import build_drivers
from simulators.plant.playback import force_current
from simulators.serving import serve
from tests.drivers.sensing import laboratory_of, models_of, virtual
from tests.support import write

METER = """generic, commands: {role: meter, identity: dmm,
    measure: {voltage: "V? {n}", temperature: "T? {n}"}}"""
every_daq = pytest.mark.parametrize("daq", [*models_of("DAQ"), pytest.param(METER, id="generic")])
CELL, PRESSURE, STRAIN, FLOW, TAB, PLATE = range(101, 107)
VOLTAGES = [CELL, PRESSURE, STRAIN, FLOW]
THERMOCOUPLES = [TAB, PLATE]
# The example cell rests at 3.6 V when half full. 300 kPa is then (300 + 125) / 250 = 1.7 V.
HALF_FULL = {CELL: 3.6, PRESSURE: 1.7, STRAIN: -10.0, FLOW: 10.0, TAB: 25.0, PLATE: 40.0}


def bench_with_inputs(daq, fault=""):
    faults = f"{{fault: {fault}}}" if fault else ""
    text = f"""
instruments:
  psu: {{driver: ea-psb10000, address: sim}}
  other: {{driver: ea-psb10000, address: sim}}
  daq: {{address: sim, driver: {daq}}}
channels:
  a:
    source: psu
    cell_voltages: [daq/101]
    inputs:
      pressure: &pressure
        input: daq/102
        unit: kPa
        scale: 250
        offset: -125
        simulated: {{empty: 100, full: 500}}
      strain: {{input: daq/103, unit: um, scale: -2, simulated: 20}}
      flow: {{input: daq/104, simulated: 10}}
      tab: {{input: daq/105, sensor: thermocouple}}
      plate: {{input: daq/106, sensor: thermocouple, simulated: 40}}
  b:
    source: other
    inputs: {{pressure: *pressure}}
simulation: {{noise: 0, faults: [{faults}]}}
"""
    return laboratory_of(write("bench.yaml", text))


@asynccontextmanager
async def configured(entry, transports=None):
    daq = build_drivers({"daq": entry}, transports)["daq"]
    try:
        await daq.connect()
        await daq.configure(
            VOLTAGES, THERMOCOUPLES, max_voltage=10, thermocouple="K", time_allowed=1
        )
        yield daq
    finally:
        await daq.link.close()


def in_process(bench, laboratory):
    return configured(bench.instruments["daq"].model_dump(), wires_to(laboratory))


@every_daq
@virtual
async def test_sensors_of_up_to_ten_volts_of_either_sign_are_read_beside_a_cell(daq):
    async with in_process(*bench_with_inputs(daq)) as driver:
        assert await driver.scan() == pytest.approx(HALF_FULL, abs=1e-4)
        assert not driver.link.glitches


@every_daq
def test_served_simulators_show_the_same(daq):
    bench, laboratory = bench_with_inputs(daq)

    async def scan():
        async with serve(laboratory) as addresses:
            entry = bench.instruments["daq"].model_dump() | {"address": addresses["daq"]}
            async with configured(entry) as driver:
                return await driver.scan()

    assert asyncio.run(scan()) == pytest.approx(HALF_FULL, abs=1e-4)


@every_daq
@virtual
async def test_inputs_follow_the_charge_and_the_heat_of_the_first_channels_cell(daq):
    bench, laboratory = bench_with_inputs(daq)
    cells = laboratory.circuit("a").cells
    async with in_process(bench, laboratory) as driver:
        force_current(cells, current=4.0, seconds=450, air=25)  # 0.5 Ah of its 2 Ah
        scan = await driver.scan()
    assert scan[PRESSURE] == pytest.approx((400 + 125) / 250, abs=1e-3)
    assert scan[TAB] > 26
    assert scan[TAB] == pytest.approx(cells.temperature(0), abs=0.05)
    assert scan[PLATE] == pytest.approx(40)


@every_daq
@pytest.mark.parametrize(
    ("fault", "changes"),
    [
        ("sensor offset, where: daq/102, size: 50 mV", {PRESSURE: 1.75}),
        ("sensor offset, where: daq/106, size: 3 K", {PLATE: 43.0}),
        ("sensor gain, where: daq/103, size: 0.5", {STRAIN: -5.0}),
        ("open thermocouple, where: daq/105", {TAB: math.nan}),
        ("loose sense lead, where: daq/102", {PRESSURE: math.nan}),
        ("detached probe, where: daq/106", {PLATE: 25.0}),
        ("swapped inputs, where: daq/102, with: daq/101", {PRESSURE: 3.6, CELL: 1.7}),
        ("swapped inputs, where: daq/105, with: daq/106", {TAB: 40.0, PLATE: 25.0}),
    ],
)
@virtual
async def test_a_fault_strikes_the_input_that_it_names_and_no_other(daq, fault, changes):
    async with in_process(*bench_with_inputs(daq, fault)) as driver:
        assert await driver.scan() == pytest.approx(HALF_FULL | changes, abs=1e-4, nan_ok=True)


@every_daq
@virtual
async def test_a_frozen_input_does_not_follow_the_cell(daq):
    bench, laboratory = bench_with_inputs(daq, "frozen reading, where: daq/102")
    async with in_process(bench, laboratory) as driver:
        await driver.scan()
        force_current(laboratory.circuit("a").cells, current=4.0, seconds=450, air=25)
        scan = await driver.scan()
    assert scan[PRESSURE] == pytest.approx(1.7)
    assert scan[CELL] > 3.8
