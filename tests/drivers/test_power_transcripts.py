"""Commands and replies here come from the instruments' published protocols, not our simulators."""

import asyncio
import itertools
import math

import pytest

from drivers.errors import Refused
from drivers.models import MODELS
from drivers.roles import Protection, Ratings, Setpoint
from drivers.transports.in_process import InProcessTransport
from tests.drivers.transcript import Script
from tests.support.runs import in_virtual_time

PROTECTION = Protection(min_voltage=2.8, max_voltage=4.4, charge_current=2.2, discharge_current=4)
KEITHLEY = "KEITHLEY INSTRUMENTS,MODEL 2450,04451269,1.7.7b"
READ = 'READ? "defbuffer1", SOUR, READ'


class Wire(Script):
    """A reply given as bytes is sent as it is."""

    def __init__(self, exchanges, terminator):
        super().__init__(exchanges, terminator)
        self.times = []

    def receive(self, data):
        self.times.append(asyncio.get_running_loop().time())
        if self.remaining and isinstance(raw := self.remaining[0][1], bytes):
            self.remaining[0] = (self.remaining[0][0], None)
            self.deliver(raw)
        super().receive(data)


def play(name, exchanges, session, output=1, terminator="\n"):
    wire = Wire(exchanges, terminator)
    model = MODELS[name]
    unit = model(model.link_type("unit", InProcessTransport(wire.connect), model.dialect), output)
    in_virtual_time(session(unit))
    assert not wire.remaining
    return wire


def setting(header, value, reply):
    return [(f"{header} {value}", None), (f"{header}?", reply)]


def test_rigol_load_sets_its_range_and_von_and_bears_a_stray_character():
    exchanges = [
        *[
            ("*IDN?", "RIGOL TECHNOLOGIES,DL3021,DL3A204800938,00.01.05.00.01"),
            (":SOUR:FUNC?", "CV"),
        ],
        *[("STAT:QUES:COND?", "16384"), ("SYST:ERR?", '0,"No error"')],
        *setting(":SOUR:FUNC:MODE", "FIX", "FIX"),
        *setting(":SOUR:FUNC", "CURR", "CC"),
        *setting(":SOUR:CURR:LEV:IMM", 0, "0.000000"),
        *setting(":SOUR:CURR:RANG", 4, "4.000000"),
        *setting(":SOUR:CURR:ILIM", 4, "4.000000"),
        *setting(":SOUR:CURR:VON", 2.8, "2.800000"),
        *setting(":SOUR:CURR:VON", 3, "3.000000"),
        *setting(":SOUR:CURR:LEV:IMM", 1.5, "1.500000"),
        *setting(":SOUR:INP:STAT", "ON", "1"),
        *[(":MEAS:CURR?", b"1.499871\n0"), (":MEAS:VOLT?", b"3.924678\n0")],
        *setting(":SOUR:INP:STAT", "OFF", "0"),
        *[(":MEAS:CURR?", b"0.000067\n0"), (":MEAS:VOLT?", "4.0")],
        ("STAT:QUES:COND?", "8200"),
    ]

    async def session(load):
        await load.connect()
        await load.arm(PROTECTION)
        await load.set_levels(Setpoint(-1.5, 3.0))
        await load.switch_on()
        assert await load.measure() == (-1.499871, 3.924678)
        await load.switch_off()
        with pytest.raises(Refused, match="OPP tripped"):
            await load.require_untripped()

    play("rigol-dl3000", exchanges, session)


def test_bk_clears_a_trip_with_no_current_set_and_switches_off_again():
    exchanges = [
        *[("*IDN?", "B&K PRECISION, 8600, 600150010677510002, 1.32-1.37"), ("INP?", "0")],
        *setting("FUNC:MODE", "FIX", "FIXED"),
        *setting("FUNC", "CURR", "CURRENT"),
        *setting("CURR", 0, "0.0000"),
        ("STAT:QUES:COND?", "8194"),
        *setting("CURR", 0, "0.0000"),
        *[("PROT:CLE", None), ("SYST:REM", None)],
        *setting("INP", "OFF", "0"),
        *[("MEAS:CURR?", "0.0001"), ("MEAS:VOLT?", "3.9"), ("CURR:RANG 4.0000", None)],
        *setting("VOLT:ON", 2.8, "2.800"),
        *setting("VOLT:LATC", "OFF", "0"),
        *setting("CURR:PROT:LEV", 4, "4.000"),
        *setting("CURR:PROT:DEL", 0, "0"),
        *setting("CURR:PROT:STAT", "ON", "1"),
        *setting("CURR", 1.5, "1.5000"),
        *setting("INP", "ON", "1"),
        *[("MEAS:CURR?", "1.4998"), ("MEAS:VOLT?", "3.812")],
        *[("VOLT:LATC?", "0"), ("VOLT:ON?", "2.800"), ("CURR:PROT:STAT?", "1"), ("FUNC?", "VOLT")],
        ("SYST:LOC", None),
    ]

    async def session(load):
        await load.connect()
        await load.arm(PROTECTION)
        await load.set_levels(Setpoint(-1.5, 2.8))
        await load.switch_on()
        assert await load.measure() == (-1.4998, 3.812)
        with pytest.raises(Refused, match="in the mode VOLT"):
            await load.verify(on=True)
        await load.release()

    play("bk-8600", exchanges, session)


def test_keysight_names_its_output_and_takes_no_reading_with_half_an_exponent():
    identity = ("*IDN?", "Keysight Technologies,E36312A,MY00000000,1.0")
    exchanges = [
        *[identity, ("OUTP? (@1)", "0"), ("SYST:REM", None)],
        *[("INST:NSEL 2;:VOLT:PROT:TRIP?", "0"), ("INST:NSEL 2;:CURR:PROT:TRIP?", "0")],
        *[("CURR 0.001,(@2)", None), ("CURR? (@2)", "+1.00000000E-03")],
        *setting("INST:NSEL 2;:VOLT:PROT", 4.4, "+4.40000000E+00"),
        *setting("INST:NSEL 2;:CURR:PROT:STAT", 0, "0"),
        *[("VOLT 4.2,(@2)", None), ("VOLT? (@2)", "4.2")],
        *[("CURR 1,(@2)", None), ("CURR? (@2)", "1.0")],
        *[("OUTP 1,(@2)", None), ("OUTP? (@2)", "1")],
        *[("MEAS:CURR? (@2)", "9.99E-0\n"), identity],
        *[("MEAS:CURR? (@2)", "9.99E-01"), ("MEAS:VOLT? (@2)", "3.75")],
    ]

    async def session(supply):
        await supply.connect()
        await supply.arm(PROTECTION)
        await supply.set_levels(Setpoint(1.0, 4.2))
        await supply.switch_on()
        assert await supply.measure() == (0.999, 3.75)

    play("keysight-e36300", exchanges, session, output=2)


@pytest.mark.parametrize(
    ("identity", "pause"),
    [
        (b"KORADKA3005PV2.0\x01", 0.08),
        (b"KORAD KA3005P V5.8 SN:03379314\xbc", 0.08),
        (b"VELLEMANPS3005DV1.3", 0.53),
    ],
)
def test_korad_pads_its_numbers_and_pauses_between_commands(identity, pause):
    exchanges = [
        *[("*IDN?", identity), ("VSET1?", "12.00")],
        *[("ISET1:0.000", None), ("ISET1?", "0.000K")],
        *[("VSET1:02.80", None), ("VSET1?", "02.80"), ("OCP0", None), ("OVP0", None)],
        *[("VSET1:04.20", None), ("VSET1?", "04.20"), ("ISET1:1.500", None), ("ISET1?", "1.500")],
        *[("OUT1", None), ("STATUS?", b"\x51"), ("STATUS?", b"\x50")],
        *[("IOUT1?", "1.499"), ("VOUT1?", "03.91")],
        *[("OUT0", None), ("STATUS?", b"\xff"), ("STATUS?", b"\x0a"), ("STATUS?", b"\x00")],
        *[("IOUT1?", "0.000")] * 2,
    ]

    async def session(supply):
        await supply.connect()
        await supply.arm(PROTECTION)
        await supply.set_levels(Setpoint(1.5, 4.2034))
        await supply.switch_on()
        assert await supply.measure() == (1.499, 3.91)
        await supply.switch_off()
        assert math.isnan((await supply.measure()).voltage)

    wire = play("korad-ka3005p", exchanges, session, terminator="")
    for (_, reply), (sent, following) in zip(
        exchanges, itertools.pairwise(wire.times), strict=False
    ):
        assert following - sent >= (0.08 if reply else pause) - 1e-6


def high_impedance():
    return [
        *setting(":OUTP:VOLT:SMOD", "HIMP", "HIMP"),
        *setting(":OUTP:CURR:SMOD", "HIMP", "HIMP"),
    ]


def test_keithley_goes_to_high_impedance_first_and_sinks_as_a_voltage_source():
    exchanges = [
        *[("*IDN?", KEITHLEY), ("*LANG?", "SCPI"), ("*LANG?", "SCPI"), *high_impedance()],
        ("SYST:ERR?", '0,"No error;0;0 0"'),
        *setting("SOUR:FUNC", "VOLT", "VOLT"),
        *setting("SENS:FUNC", '"CURR"', '"CURR:DC"'),
        *setting("SENS:CURR:RANG:AUTO", "ON", "1"),
        *setting("SOUR:VOLT:ILIM", 0.0001, "1.000000E-04"),
        *setting("SOUR:VOLT:PROT", "PROT5", "PROT5"),
        ("SOUR:VOLT:RANG 4.400", None),
        *setting("SOUR:VOLT", 2.8, "2.8"),
        *setting("SOUR:VOLT:READ:BACK", "ON", "1"),
        *setting("SENS:CURR:NPLC", 1, "1"),
        *setting("SOUR:VOLT", 3, "3"),
        *setting("OUTP", "ON", "1"),
        (READ, "3.900000E+00,-9.999800E-05"),
        *[(":OUTP:VOLT:SMOD?", "HIMP"), ("SOUR:VOLT?", "3"), ("OUTP?", "1")],
        *setting("SOUR:VOLT:ILIM", 0.5, "0.5"),
        (READ, "3.850000E+00,-4.999000E-01"),
    ]

    async def session(source):
        await source.connect()
        await source.arm(PROTECTION)
        await source.set_levels(Setpoint(-0.5, 3.0))
        await source.switch_on()
        assert await source.measure() == (-0.4999, 3.85)

    play("keithley-2450", exchanges, session)


def test_keithley_sets_the_off_state_before_it_switches_off():
    exchanges = [("OUTP:SMOD HIMP", None), ("OUTP OFF", None), ("*IDN?", KEITHLEY), ("OUTP?", "0")]
    play("keithley-2450", exchanges + high_impedance(), lambda source: source.switch_off())


@pytest.mark.parametrize("language", ["TSP", "SCPI2400"])
def test_keithley_in_another_command_set_is_refused(language):
    with pytest.raises(Refused, match=f"command set {language}"):
        play(
            "keithley-2450",
            [("*IDN?", KEITHLEY), *[("*LANG?", language)] * 2],
            lambda source: source.connect(),
        )


def test_itech_chooses_its_priority_before_its_limits_and_arms_its_watchdog():
    def protection(header, level):
        return [
            *setting(header, level, str(level)),
            *setting(f"{header}:DEL", 0.1, "0.1"),
            *setting(f"{header}:STAT", "ON", "1"),
        ]

    exchanges = [
        *[("*IDN?", "ITECH Electronics,IT6054C-800-225,1,000.006.101,640.R,132.R"), ("OUTP?", "0")],
        *setting("FUNC:MODE", "FIXED", "FIXed"),
        *setting("FUNC", "VOLT", "VOLTage"),
        *setting("CURR:LIM", 0, "0"),
        *setting("CURR:LIM:NEG", 0, "0"),
        *[("OUTP:PROT:CLE", None), ("SYST:REM", None), *setting("OUTP", "OFF", "0")],
        *[("MEAS:CURR?", "-0.002"), ("MEAS:VOLT?", "3.9")],
        *setting("POW:LIM", 54000, "54000"),
        *setting("POW:LIM:NEG", -54000, "-54000"),
        *protection("VOLT:PROT", 4.4),
        *protection("CURR:PROT", 4),
        *protection("VOLT:UND:PROT", 2.8),
        *setting("OUTP:PROT:WDOG:DEL", 5, "5"),
        *setting("OUTP:PROT:WDOG:STAT", "ON", "1"),
        *setting("VOLT", 3, "3"),
        *setting("CURR:LIM:NEG", -2.5, "-2.5"),
        *setting("OUTP", "ON", "1"),
        *[("MEAS:CURR?", "-2.498"), ("MEAS:VOLT?", "3.75")],
        *setting("CURR:LIM:NEG", 0, "0"),
        *setting("VOLT", 4.2, "4.2"),
        *setting("CURR:LIM", 1, "1"),
    ]

    async def session(source):
        await source.connect()
        assert source.ratings == Ratings(800, 225, 54000)
        await source.arm(PROTECTION)
        await source.set_levels(Setpoint(-2.5, 3.0))
        await source.switch_on()
        assert await source.measure() == (-2.498, 3.75)
        await source.set_levels(Setpoint(1.0, 4.2))

    play("itech-it6000c", exchanges, session)
