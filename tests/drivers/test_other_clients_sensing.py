"""Other people's clients, and then our own, against simulators on sockets and terminals."""

import asyncio
import importlib
import sys
from contextlib import closing

import pytest

from drivers.building import build_drivers
from simulators.serving import serve
from tests.drivers.sensing import bench_file, configure, laboratory_of
from tests.support import missing

pytestmark = pytest.mark.slow

needs_terminals = pytest.mark.skipif(sys.platform == "win32", reason="no pseudo-terminals")


def installed(module):
    try:
        return importlib.import_module(module)
    except ImportError:
        return missing(f"{module} is not installed")


def served(client, **choices):
    """Calls `client` in a thread, with the bench's entries at their served addresses."""
    bench, laboratory = laboratory_of(bench_file(**choices))

    async def session():
        async with serve(laboratory) as addresses:
            entries = {
                name: entry.model_dump() | {"address": addresses[name]}
                for name, entry in bench.instruments.items()
            }
            await asyncio.to_thread(client, entries, laboratory.circuit("a"))

    asyncio.run(session())


def test_pymeasure_reads_the_daq6510():
    keithley = installed("pymeasure.instruments.keithley")

    def client(entries, circuit):
        endings = {"read_termination": "\n", "write_termination": "\n"}
        daq = keithley.KeithleyDAQ6510(entries["daq"]["address"], visa_library="@py", **endings)
        with closing(daq.adapter):
            assert "MODEL DAQ6510" in daq.id
            daq.close_channel(103)
            daq.measure_voltage(nplc=1, voltage=10, auto_range=False)
            assert daq.voltage == pytest.approx(circuit.cell_voltage(0), abs=0.001)
            daq.voltage_range = 1
            assert daq.voltage == 9.9e37
            daq.open_channel(103)
            assert daq.check_errors() == []
            daq.close_channel(199)
            assert len(daq.check_errors()) == 1

    served(client, daq="keithley-daq6510")


@needs_terminals
def test_pymodbus_runs_the_f4():
    modbus = installed("pymodbus.client")

    def client(entries, circuit):
        with modbus.ModbusSerialClient(entries["chamber"]["address"], baudrate=9600) as f4:
            assert f4.read_holding_registers(100, device_id=9).registers[0] in range(768, 773)
            assert not f4.write_register(901, 1, device_id=9).isError()
            assert f4.read_input_registers(100, device_id=9).registers[0] in range(249, 252)
            f4.write_register(300, 0x10000 - 105, device_id=9)
            f4.write_register(2000, 1, device_id=9)
            assert circuit.air.target == -10.5
            assert f4.write_register(300, 5000, device_id=9).exception_code == 3
            assert f4.write_register(100, 0, device_id=9).exception_code == 2
            assert f4.read_coils(0, device_id=9).exception_code == 1

    served(client, chamber="watlow-f4", keys="run_output: 1, modbus_address: 9")


@pytest.mark.parametrize("chamber", ["watlow-f4", "watlow-f4t"])
def test_our_driver_runs_a_served_watlow(chamber):
    async def client(entries, circuit):
        driver = build_drivers(entries)["chamber"]
        await driver.run_at(-5, -25, 65)
        await driver.link.close()
        assert circuit.air.target == pytest.approx(-5)

    served(lambda *given: asyncio.run(client(*given)), chamber=chamber, latency=False)


@needs_terminals
def test_a_served_board_prints_to_whoever_opens_it():
    serial = installed("serial")

    async def scan(entries):
        driver = build_drivers(entries)["daq"]
        await configure(driver, [3], [])
        readings = await driver.scan()
        await driver.link.close()
        return readings

    def client(entries, circuit):
        with serial.Serial(entries["daq"]["address"], timeout=20) as port:
            assert port.readline() == b"Cell logger 1.0 ready\r\n"
        expected = {3: pytest.approx(circuit.cell_voltage(0), abs=0.002)}
        assert asyncio.run(scan(entries)) == expected

    served(client, daq="line-daq")
