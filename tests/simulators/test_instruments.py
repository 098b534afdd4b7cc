"""The simulators on the wire, against the behaviour that is published for the real instruments."""

import asyncio

import pytest

from bench.job.definition import without_noise
from profiles.bench.file import parse_bench
from profiles.cell.file import parse_cell
from profiles.finding import find_bench, find_cell
from simulators.laboratory import Laboratory
from tests.support.runs import in_virtual_time

# The example cell at half charge: 3.6 V behind 50 mOhm, and 10 mOhm of leads.
OCV = 3.6
OHMS = 0.06


class Client:
    def __init__(self, name, bench="sim-pair"):
        cell = parse_cell(find_cell("example"))
        self.laboratory = Laboratory(without_noise(parse_bench(find_bench(bench, cell))), cell)
        self.device, self.circuit = self.laboratory.devices[name], self.laboratory.circuit("a")
        self.laboratory.plant.latency = False
        self.received = b""
        self.session = self.device.connect(self.deliver, lambda: None)

    def deliver(self, data):
        self.received += data

    def __call__(self, *lines):
        self.received = b""
        for line in lines:
            self.session.receive(f"{line}\r\n".encode())
        return self.received.decode()


def with_loop(test):
    return lambda: in_virtual_time(test())


@with_loop
async def test_long_and_short_forms_any_case_and_chains():
    load = Client("load")
    load(":SOURce:CURRent:LEVel:IMMediate 1.5", "curr:prot:lev 4;del 2;:volt:lev:on 3")
    assert load(":CURR?") == "1.500\n"
    assert load("CURRENT:PROTECTION:DELAY?;:VOLT:ON?") == "2.0003.000\n"  # it joins replies
    assert load("CURRE?") == ""
    assert load("SYST:ERR?") == "-113,Undefined header,CURRE?\n\n"
    assert load("SYST:ERR?") == "+0, No error\n"


@with_loop
async def test_siglent_clamps_ignores_and_switches_off_on_a_mode_change():
    load = Client("load")
    load(":CURR:IRANG 5", ":CURR 9", ":RES 2", ":RES 0.01", ":INP ON")
    assert load(":CURR?", ":RES?", "SYST:ERR?", ":INP?") == "5.000\n2.000\n+0, No error\n1\n"
    assert load(":FUNC RES", ":INP?") == "0\n"
    assert load.device.connect(load.deliver, lambda: None) is None


@pytest.mark.parametrize(
    ("settings", "current"),
    [
        (":FUNC RES;:RES 2", OCV / (2 + OHMS)),
        (":FUNC VOLT;:VOLT 3.3", 0.3 / OHMS),
        (":FUNC POW;:POW 6.96", 2.0),
        (":CURR 5;:VOLT:ON 3.5;:VOLT:LATC OFF", 0.1 / OHMS),
        (":CURR 5;:VOLT:ON 3.5;:VOLT:LATC ON", 5.0),
        (":CURR 5;:VOLT:ON 3.7;:VOLT:LATC ON", 0.0),
    ],
)
def test_siglent_regulation(settings, current):
    async def session():
        return float(Client("load")(settings, ":INP ON", "MEAS:CURR?"))

    assert in_virtual_time(session()) == pytest.approx(current, abs=1e-5)


@with_loop
async def test_siglent_takes_its_time_and_garbles_a_burst():
    load = Client("load")
    load.laboratory.plant.latency = True
    load(*(f":CURR:LEV:IMM {amperes}" for amperes in (1, 2, 3, 4)))
    await asyncio.sleep(2)
    assert load(":CURR?") == ""
    await asyncio.sleep(0.015)
    assert load.received == b"3.000\n"


@with_loop
async def test_rigol_crosses_over_and_one_way_to_clear_switches_it_on():
    supply = Client("supply")
    assert supply(":APPL CH1,4.2,1", ":OUTP CH1,ON", ":OUTP:MODE? CH1") == "CC\n"
    assert supply(":SOUR1:VOLT 3.63", ":OUTP:MODE? CH1") == "CV\n"
    assert float(supply(":MEAS:CURR? CH1")) == pytest.approx(0.03 / OHMS)
    supply(":OUTP:OVP:VAL CH1,3.62", ":OUTP:OVP CH1,ON")
    assert supply(":OUTP? CH1", ":OUTP:OVP:QUES? CH1") == "OFF\nYES\n"
    assert supply(":OUTP:OVP:VAL CH1,5", ":SOUR1:VOLT:PROT:CLE", ":OUTP? CH1") == "ON\n"


@with_loop
async def test_ea_needs_remote_and_its_watchdog_switches_it_off():
    source = Client("source", "sim")
    assert source("VOLT 3", "SYST:ERR?").startswith("-221")
    source("SYST:LOCK ON", "VOLT 3;SINK:CURR 2;:SINK:POW 50", "POW:STAG:AFT:REM OFF")
    source("SYST:COMM:MON:TIM 3", "SYST:COMM:MON:ACT ON", "OUTP ON")
    await asyncio.sleep(2.5)
    assert source("MEAS:CURR?") == "-2.0000000A\n"
    await asyncio.sleep(3.5)
    assert source("OUTP?", "SYST:LOCK:OWN?", "STAT:OPER:COND?") == "OFF\nNONE\n128\n"


@with_loop
async def test_espec_answers_everything_and_ramps():
    chamber = Client("chamber")
    assert chamber("TEMP, S55.0", "1,MODE,CONSTANT") == "OK:TEMP, S55.0\r\nOK:1,MODE,CONSTANT\r\n"
    assert chamber("TEMP,S999.0", "*IDN?") == "NA:DATA OUT OF RANGE\r\nNA:CMD ERR\r\n"
    await asyncio.sleep(300)
    assert chamber("TEMP?") == "40.0,55.0,160.0,-45.0\r\n"


@with_loop
async def test_the_scanner_sorts_its_list_and_conf_replaces_it():
    daq = Client("daq")
    daq("CONF:VOLT:DC 10,(@101)", "CONF:TEMP TC,K,(@102)")
    assert daq("ROUT:SCAN?") == "#16(@102)\r\n"
    daq("ROUT:SCAN (@103,102,101)")
    assert daq("READ?") == "+3.60000000E+00,+2.50000000E+01,+9.90000000E+37\r\n"
    assert daq("SYST:ERR?") == '+0,"No error"\r\n'
