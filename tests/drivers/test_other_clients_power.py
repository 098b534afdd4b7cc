"""Other people's clients against the served simulators, which could share a mistake with ours."""

import asyncio
import importlib
import sys
import threading
from contextlib import closing, contextmanager

import pytest

from profiles.bench.file import parse_bench
from profiles.cell.file import parse_cell
from profiles.finding import find_bench, find_cell
from simulators.laboratory import Laboratory
from simulators.serving import serve
from tests.drivers.power_benches import bench_of
from tests.support import missing
from tests.support.processes import wait_until

pytestmark = pytest.mark.slow

# The example cell at half charge, and how far 0.5 A moves it at the instrument's terminals.
OCV = 3.6
STEP = 0.035
LINES = {"read_termination": "\n", "write_termination": "\n", "visa_library": "@py"}


def client(module, name):
    try:
        return getattr(importlib.import_module(module), name)
    except ModuleNotFoundError as error:
        return missing(f"{error.name} is not installed")


@contextmanager
def served(driver):
    """Gives the address and the circuit. The instrument must have understood every command."""
    cell = parse_cell(find_cell("example"))
    laboratory = Laboratory(parse_bench(find_bench(bench_of(driver, daq=False), cell)), cell)
    addresses = []
    done = threading.Event()

    async def serve_until_done():
        async with serve(laboratory) as by_name:
            addresses.extend(by_name.values())
            await asyncio.to_thread(done.wait)

    thread = threading.Thread(target=lambda: asyncio.run(serve_until_done()))
    thread.start()
    try:
        yield wait_until(lambda: addresses)[0], laboratory.circuit("a")
    finally:
        done.set()
        thread.join()
    for device in laboratory.devices.values():
        assert not list(getattr(device, "errors", ()))


def flows(circuit, amperes):
    wait_until(lambda: circuit.current == pytest.approx(amperes, abs=1e-6), patience=20)


def is_read_truly(circuit, current, voltage):
    """At 0.5 A. The cell polarises by up to 10 mV more while the test runs."""
    flows(circuit, round(current, 1))
    assert abs(current) == pytest.approx(0.5, abs=0.003)
    assert voltage == pytest.approx(OCV + 2 * current * STEP, abs=0.015)


def instro(module, name, address):
    config = client("instro.lib.transports.visa", "VisaConfig")
    return client(module, name)(config(visa_resource=address, visa_backend="@py"))


def test_instro_drives_the_rigol_load():
    constant_current = client("instro.eload.types", "LoadMode").CC
    with served("rigol-dl3000") as (address, circuit):
        with closing(instro("instro.eload.drivers.rigol_dl30xx", "RigolDL30xx", address)) as load:
            load.open()
            load.set_mode(constant_current, 1)
            load.set_range(constant_current, 4, 1)
            load.set_level(constant_current, 0.5, 1, None)
            load.output_enable(True, 1)
            is_read_truly(circuit, -load.get_current(1), load.get_voltage(1))
            load.output_enable(False, 1)
        flows(circuit, 0)


def charge_with_instro(supply, circuit):
    supply.set_overvoltage_protection_level(4.4, 1)
    supply.set_voltage(4.2, 1)
    supply.set_current_limit(0.5, 1)
    supply.output_enable(True, 1)
    assert supply.get_output_status(1)
    assert supply.get_overvoltage_protection_level(1) == 4.4
    is_read_truly(circuit, supply.get_current(1), supply.get_voltage(1))


def test_instro_drives_the_rigol_supply():
    with served("rigol-dp800") as (address, circuit):
        with closing(instro("instro.psu.drivers.rigol_dp800", "RigolDP800", address)) as supply:
            supply.open()
            charge_with_instro(supply, circuit)
            assert supply.get_operating_mode(1).name == "CONSTANT_CURRENT"
            supply.set_overvoltage_protection_enabled(True, 1)
            supply.set_overvoltage_protection_level(3.5, 1)
            assert supply.get_overvoltage_protection_tripped(1)
            supply.clear_protection(1)
            assert not supply.get_output_status(1)
        flows(circuit, 0)


def test_instro_drives_the_ea_both_ways():
    constant_voltage = client("instro.eload.types", "LoadMode").CV
    with served("ea-psb10000") as (address, circuit):
        unit = instro("instro.psu.drivers.ea_psb10000", "EAPSB10000Visa", address)
        with closing(unit.source) as source, closing(unit.sink) as sink:
            source.open()
            sink.open()
            charge_with_instro(source, circuit)
            sink.set_level(constant_voltage, 3.0, 1, 0.5)
            is_read_truly(circuit, -sink.get_current(1), sink.get_voltage(1))
            sink.output_enable(False, 1)
        flows(circuit, 0)


def test_qcodes_drives_the_rigol_supply():
    model = client("qcodes.instrument_drivers.rigol", "RigolDP832")
    with (
        served("rigol-dp800") as (address, circuit),
        closing(model("supply", address, terminator="\n", visalib="@py")) as supply,
    ):
        output = supply.ch1
        output.set_voltage(4.2)
        output.set_current(0.5)
        output.state("on")
        is_read_truly(circuit, output.current(), output.voltage())
        assert output.power() == pytest.approx(0.5 * (OCV + STEP), abs=0.02)
        assert output.mode() == "ConstantCurrent"
        output.state("off")
        flows(circuit, 0)


def test_qcodes_drives_the_keithley():
    model = client("qcodes.instrument_drivers.Keithley", "Keithley2450")
    with (
        served("keithley-2450") as (address, circuit),
        closing(model("source", address, visalib="@py")) as meter,
    ):
        meter.source.function("voltage")
        meter.source.voltage(3.0)
        meter.source.limit(0.5)
        meter.output_enabled(True)
        meter.sense.function("current")
        current = meter.sense.current()
        meter.sense.function("voltage")
        is_read_truly(circuit, current, meter.sense.voltage())
        assert meter.source.limit_tripped()


def test_pymeasure_drives_the_keithley_and_only_high_impedance_is_off():
    model = client("pymeasure.instruments.keithley", "Keithley2450")
    with served("keithley-2450") as (address, circuit):
        meter = model(address, **LINES)
        with closing(meter.adapter):
            meter.apply_voltage(compliance_current=0.5)
            meter.source_voltage = 4.2
            meter.enable_source()
            meter.measure_current()
            current = meter.current
            meter.measure_voltage()
            is_read_truly(circuit, current, meter.voltage)
            meter.disable_source()
            flows(circuit, -0.7)
            meter.voltage_output_off_state = "HIMP"
            flows(circuit, 0)


def test_pymeasure_drives_the_keysight():
    model = client("pymeasure.instruments.keysight", "KeysightE36312A")
    with served("keysight-e36300") as (address, circuit):
        supply = model(address, **LINES)
        with closing(supply.adapter):
            output = supply.ch_1
            output.voltage_setpoint = 4.2
            output.current_limit = 0.5
            output.output_enabled = True
            is_read_truly(circuit, output.current, output.voltage)
            assert (output.voltage_setpoint, output.output_enabled) == (4.2, True)
            assert not supply.ch_2.output_enabled
            output.output_enabled = False
            flows(circuit, 0)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_koradctl_drives_the_korad():
    model = client("koradctl.psu", "PowerSupply")
    get_port = client("koradctl.port", "get_port")
    with served("korad-ka3005p") as (address, circuit), get_port(address) as port:
        supply = model(port)
        stage = circuit.stages[0]
        port.timeout = 0.5  # every reply is read until this much silence
        assert supply.get_output_voltage().value == 0
        supply.set_voltage_setpoint(4.2)
        wait_until(lambda: stage.ceiling == 4.2, patience=20)
        supply.set_current_setpoint(0.5)
        wait_until(lambda: stage.source_current == 0.5, patience=20)
        supply.set_output_state(True)
        flows(circuit, 0.5)
        assert supply.get_output_state()
        is_read_truly(circuit, supply.get_output_current().value, supply.get_output_voltage().value)
        supply.set_output_state(False)
        flows(circuit, 0)
