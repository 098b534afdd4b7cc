"""Commands and replies here come from the instruments' published protocols, not our simulators."""

import math

import pytest

from drivers.errors import Refused, WrongInstrument
from drivers.links.link import Link
from drivers.models import MODELS
from drivers.roles import Protection, Setpoint
from drivers.transports.in_process import InProcessTransport
from tests.drivers.transcript import Script, expecting
from tests.support.runs import in_virtual_time

PROTECTION = Protection(min_voltage=2.8, max_voltage=4.4, charge_current=2.2, discharge_current=4)
SIGLENT = [("*IDN?", "Siglent Technologies,SDL1020X,SDL13GCXA00453,1.1.1.23R4"), ("*OPC?", "1")]


def siglent_set(command, query, reply):
    return [(command, None), ("*OPC?", "1"), (query, reply)]


def setting(header, value, reply):
    return [(f"{header} {value}", None), (f"{header}?", reply)]


def test_siglent_arms_von_unlatched_and_reads_sink_current_as_negative():
    exchanges = [
        *SIGLENT,
        ("SYST:ERR?", "-113,Undefined header,:OCP:RES?\n"),
        ("SYST:ERR?", "+0, No error"),
        *siglent_set(":FUNC CURR", ":FUNC?", "CURRENT"),
        *siglent_set(":CURR:LEV:IMM 0", ":CURR?", "0.000"),
        *siglent_set(":CURR:IRANG 5", ":CURR:IRANG?", "5"),
        *siglent_set(":CURR:VRANG 36", ":CURR:VRANG?", "36"),
        *siglent_set(":VOLT:LEV:ON 2.8", ":VOLT:LEV:ON?", "2.800"),
        *siglent_set(":VOLT:LATC OFF", ":VOLT:LATC?", "0"),
        *siglent_set(":CURR:PROT:LEV 4", ":CURR:PROT:LEV?", "4.000"),
        *siglent_set(":CURR:PROT:DEL 0.1", ":CURR:PROT:DEL?", "0.100"),
        *siglent_set(":CURR:PROT:STAT ON", ":CURR:PROT:STAT?", "1"),
        *siglent_set(":VOLT:LEV:ON 3", ":VOLT:LEV:ON?", "3.000"),
        *siglent_set(":CURR:LEV:IMM 1.5", ":CURR?", "1.500"),
        *siglent_set(":INP ON", ":INP?", "1"),
        ("MEAS:CURR?", "1.499871"),
        ("MEAS:VOLT?", "3.924678"),
        *siglent_set(":INP OFF", ":INP?", "0"),
        ("MEAS:CURR?", "0.000067"),
        ("MEAS:VOLT?", "4.0"),
    ]

    async def session():
        async with expecting(MODELS["siglent-sdl1000x"], exchanges) as load:
            await load.arm(PROTECTION)
            await load.set_levels(Setpoint(-1.5, 3.0))
            await load.switch_on()
            assert await load.measure() == (-1.499871, 3.924678)
            await load.switch_off()

    in_virtual_time(session())


def test_a_silently_clamped_level_is_refused():
    exchanges = [*SIGLENT, *siglent_set(":VOLT:LEV:ON 3", ":VOLT:LEV:ON?", "3.000")]
    exchanges += siglent_set(":CURR:LEV:IMM 9", ":CURR?", "5.000") * 3

    async def session():
        async with expecting(MODELS["siglent-sdl1000x"], exchanges) as load:
            with pytest.raises(Refused, match="did not accept"):
                await load.set_levels(Setpoint(-9.0, 3.0))

    in_virtual_time(session())


def test_rigol_names_its_output_in_every_command():
    exchanges = [
        ("*IDN?", "RIGOL TECHNOLOGIES,DP832A,DP8B26AM00234,00.01.19"),
        (":SOUR1:VOLT? MAX", "32.000"),
        (":SYST:REM", None),
        ("SYST:ERR?", '0,"No error"'),
        *setting(":SOUR2:CURR", 0, "0.0000"),
        (":OUTP:OVP:CLEAR CH2", None),
        (":OUTP:OCP:CLEAR CH2", None),
        *[(":OUTP:OVP:VAL CH2,4.4", None), (":OUTP:OVP:VAL? CH2", "4.400")],
        *[(":OUTP:OCP:VAL CH2,2.2", None), (":OUTP:OCP:VAL? CH2", "2.2000")],
        *[(":OUTP:OVP CH2,ON", None), (":OUTP:OVP? CH2", "ON")],
        *[(":OUTP:OCP CH2,ON", None), (":OUTP:OCP? CH2", "ON")],
        *setting(":SOUR2:VOLT", 4.2, "4.200"),
        *setting(":SOUR2:CURR", 1.5, "1.5000"),
        *[(":OUTP CH2,ON", None), (":OUTP? CH2", "ON")],
        (":MEAS:ALL? CH2", "2.0000,0.0500,0.100"),
        *[(":OUTP:OVP? CH2", "ON"), (":OUTP:OVP:QUES? CH2", "YES")],
    ]

    async def session():
        async with expecting(MODELS["rigol-dp800"], exchanges, 2) as supply:
            await supply.arm(PROTECTION)
            await supply.set_levels(Setpoint(1.5, 4.2))
            await supply.switch_on()
            assert await supply.measure() == (0.05, 2.0)
            with pytest.raises(Refused, match="OVP tripped"):
                await supply.verify(on=True)

    in_virtual_time(session())


def test_ea_takes_remote_arms_its_watchdog_and_shuts_one_direction_before_the_other():
    exchanges = [
        ("*IDN?", "EA Elektro-Automatik GmbH & Co. KG, PSB 10060-60, 2538170001, V3.02"),
        *[("SYST:NOM:VOLT?", "60.00 V")] * 2,
        *[("SYST:NOM:CURR?", "60.00 A"), ("SYST:NOM:POW?", "1500 W")],
        *[("SYST:LOCK ON", None), ("SYST:LOCK:OWN?", "REMOTE"), ("SYST:ERR?", '0,"No error"')],
        *setting("CURR", 0, "0.00 A"),
        *setting("SINK:CURR", 0, "0.00 A"),
        *setting("POW", 1500, "1500 W"),
        *setting("SINK:POW", 1500, "1500 W"),
        *setting("VOLT:PROT", 4.4, "4.40 V"),
        *setting("CURR:PROT", 2.2, "2.20 A"),
        *setting("SINK:CURR:PROT", 4, "4.00 A"),
        *setting("SYST:CONF:UVD", 2.8, "2.80 V"),
        *setting("SYST:COMM:MON:TIM", 5, "5"),
        *setting("SYST:CONF:UVD:ACT", "ALARM", "ALARM"),
        *setting("POW:STAG:AFT:REM", "OFF", "OFF"),
        *setting("SYST:COMM:MON:ACT", "ON", "ON"),
        *setting("VOLT", 2.975, "2.98V"),
        *setting("SINK:CURR", 2, "2.00A"),
        ("MEAS:ARR?", "3.50V, -2.00A, -7W"),
        *setting("SINK:CURR", 0, "0.00A"),
        *setting("VOLT", 4.2, "4.20V"),
        *setting("CURR", 1, "1.00A"),
    ]

    async def session():
        async with expecting(MODELS["ea-psb10000"], exchanges) as source:
            await source.arm(PROTECTION)
            await source.set_levels(Setpoint(-2.0, 2.975))
            assert await source.measure() == (-2.0, 3.5)
            await source.set_levels(Setpoint(1.0, 4.2))

    in_virtual_time(session())


def test_espec():
    exchanges = [
        *[("TYPE?", "T,T,S2,160.0"), ("MODE?", "STANDBY")],
        ("TEMP?", "26.4,0.0,140.0,-50.0"),
        *[(each, f"OK:{each}") for each in ("TEMP,S-10.0", "TEMP,H65.0", "TEMP,L-25.0")],
        ("TEMP?", "26.4,-10.0,65.0,-25.0"),
        ("MODE,CONSTANT", "OK:MODE,CONSTANT"),
        *[("MON?", reply) for reply in ("24.1,100,CONSTANT,0", "-3.5,,STANDBY,1", "-3.5,OFF,0")],
        ("MODE,STANDBY", "NA:PROTECT ON"),
    ]

    async def session():
        async with expecting(MODELS["espec"], exchanges, terminator="\r\n") as chamber:
            await chamber.run_at(-10, -25, 65)
            assert await chamber.read() == (24.1, True, 0)
            assert await chamber.read() == (-3.5, False, 1)
            assert await chamber.read() == (-3.5, False, 0)
            with pytest.raises(Refused, match="PROTECT ON"):
                await chamber.switch_off()

    in_virtual_time(session())


@pytest.mark.parametrize(
    "identity",
    [
        "HEWLETT-PACKARD,34970A,0,13-2-2",
        "Keysight Technologies,DAQ970A,MY12345678,A.02.04-00.16-11.29-00.02-02-01",
    ],
)
def test_the_scanner_answers_in_ascending_order_and_overload_is_no_value(identity):
    commands = [
        "ABOR",
        "CONF:VOLT:DC 10,(@102,103)",
        "VOLT:DC:NPLC 1,(@102,103)",
        "INP:IMP:AUTO ON,(@102,103)",
        "CONF:TEMP TC,K,(@101)",
        "UNIT:TEMP C,(@101)",
        "SENS:TEMP:TRAN:TC:RJUN:TYPE INT,(@101)",
        "SENS:TEMP:TRAN:TC:CHEC ON,(@101)",
        "ROUT:SCAN (@101,102,103)",
        "TRIG:SOUR IMM",
        "TRIG:COUN 1",
        "FORM:READ:CHAN ON",
    ]
    exchanges = [
        *[("*IDN?", identity), ("*OPC?", "1"), ("SYST:CTYP? 100", "HEWLETT-PACKARD,34901A,0,1.0")],
        ("SYST:ERR?", '+0,"No error"'),
        *[(command, None) for command in commands],
        ("SYST:ERR?", '+0,"No error"'),
        ("READ?", "+9.90000000E+37,101,+4.27150000E+00,102,+3.10000000E+00,103"),
    ]

    async def session():
        async with expecting(MODELS["keysight-34970a"], exchanges) as daq:
            await daq.configure(
                [103, 102], [101], max_voltage=4.2, thermocouple="K", time_allowed=1
            )
            readings = await daq.scan()
            assert math.isnan(readings.pop(101))
            assert readings == {102: 4.2715, 103: 3.1}

    in_virtual_time(session())


def test_another_instrument_is_refused_and_sent_nothing_but_queries():
    script = Script([("*IDN?", "RIGOL TECHNOLOGIES,DL3021,DL3A204800938,00.01.05")] * 9, "\n")
    model = MODELS["siglent-sdl1000x"]
    load = model(Link("load", InProcessTransport(script.connect), model.dialect))
    with pytest.raises(WrongInstrument, match="DL3021"):
        in_virtual_time(load.connect())
