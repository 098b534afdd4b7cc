"""Commands and replies here come from the instruments' published protocols, not our simulators."""

import asyncio
import math

import pytest

from drivers.errors import LinkLost, Refused, WrongInstrument
from drivers.models import MODELS
from drivers.transports.in_process import InProcessTransport
from tests.drivers.sensing import virtual
from tests.drivers.transcript import Script, expecting

F4T = [
    ("*IDN?", '"Watlow Electric","F4T1L4EAA1H1AAA",38505,"4.08"'),
    (":UNIT:TEMPERATURE?", "F"),
]


@virtual
async def test_an_f4t_in_fahrenheit():
    unit = F4T[1]

    def set_to(target):
        ramp_off = (":SOURCE:CLOOP1:RACTION OFF", None)
        read_back = (":SOURCE:CLOOP1:SPOINT?", target)
        return [unit, ramp_off, (f":SOURCE:CLOOP1:SPOINT {target}", None), unit, read_back, unit]

    def read(error):
        temperatures = [(":SOURCE:CLOOP1:PVALUE?", "-4.0"), (":SOURCE:CLOOP1:SPOINT?", "14.0")]
        state = [(":SOURCE:CLOOP1:ERROR?", error), (":OUTPUT1:STATE?", "ON")]
        return [unit, *temperatures, unit, *state]

    def switch(state):
        return [(f":OUTPUT1:STATE {state}", None), (":OUTPUT1:STATE?", state)]

    exchanges = [
        *(F4T + set_to("14.0") + switch("ON")),
        *(read("NONE") + read("ERROR")),
        *(switch("OFF") + set_to("77.0")),
        *[(":OUTPUT1:STATE OFF", None), (":OUTPUT1:STATE?", "ON")] * 3,
        *set_to("77.0"),
    ]
    async with expecting(MODELS["watlow-f4t"], exchanges, 1) as chamber:
        await chamber.run_at(-10, -25, 65)
        assert await chamber.read() == (-20, True, 0)
        assert await chamber.read() == (pytest.approx(math.nan, nan_ok=True), True, 1)
        await chamber.switch_off()
        with pytest.raises(Refused, match="did not switch event output 1 off"):
            await chamber.switch_off()


def framed(digits):
    """With its CRC by long division, unlike both the driver and the simulator."""
    data = bytes.fromhex(digits)
    bits = "".join(f"{byte:08b}"[::-1] for byte in data)
    remainder = (int(bits, 2) << 16) ^ (0xFFFF << len(bits))
    while remainder.bit_length() > 16:
        remainder ^= 0x18005 << (remainder.bit_length() - 17)
    return data + int(f"{remainder:016b}"[::-1], 2).to_bytes(2, "little")


def test_the_crc_here_is_that_of_the_examples_in_watlows_guide():
    for frame in ("01 06 00 07 2E E0 24 23", "01 86 03 02 61", "01 86 02 C3 A1"):
        assert framed(frame[:-6]) == bytes.fromhex(frame)


class Frames(Script):
    """A reply is hex that lacks its CRC, or a call that delivers what it likes."""

    def receive(self, data):
        request, reply = self.remaining.pop(0)
        assert data == framed(request)
        if callable(reply):
            reply(self.deliver)
        else:
            for byte in framed(reply):
                self.deliver(bytes([byte]))


def f4(exchanges, run_output=None):
    model = MODELS["watlow-f4"]
    script = Frames(exchanges, "")
    link = model.link_type("unit", InProcessTransport(script.connect), model.dialect)
    return model.from_entry(link, {"run_output": run_output, "modbus_address": 5}), script


def register(number, value):
    return f"05 03 {number} 0001", f"05 03 02 {value}"


IDENTITY = ("05 03 0000 0003", "05 03 06 1496 000c 0d80")
SYNC = ("05 03 025a 0002", "05 03 04 fe70 05dc")
CELSIUS_TENTHS = [register("0385", "0001"), register("025e", "0001")]
RANGE = [*CELSIUS_TENTHS, register("025a", "fe70"), register("025b", "05dc"), *CELSIUS_TENTHS]


@virtual
async def test_an_f4_has_signed_registers_in_tenths():
    chamber, script = f4(
        [
            *(IDENTITY, SYNC, *RANGE),
            *(*CELSIUS_TENTHS, ("05 06 012c ff9c",) * 2),
            *(*CELSIUS_TENTHS, register("012c", "ff9c"), *CELSIUS_TENTHS),
            *(("05 06 07da 0001",) * 2, register("07da", "0001")),
            *(*CELSIUS_TENTHS, register("0064", "ffdd"), register("012c", "ff9c")),
            *(*CELSIUS_TENTHS, register("07da", "0001")),
            *(*CELSIUS_TENTHS, ("05 06 012c 07d0", "05 86 03")),
        ],
        run_output=2,
    )
    await chamber.connect()
    assert chamber.temperature_range == (-40, 150)
    await chamber.run_at(-10, -25, 65)
    assert await chamber.read() == (-3.5, True, 0)
    with pytest.raises(Refused, match="exception 3"):
        await chamber.run_at(200, -25, 65)
    assert not script.remaining


@virtual
async def test_a_late_frame_or_anothers_is_not_taken_for_the_next_register():
    request, reply = register("0064", "00fa")

    def late(deliver):
        deliver(framed("06 03 02 0001"))
        asyncio.get_running_loop().call_later(1.1, deliver, framed("05 03 02 0002"))

    def behind_it(deliver):
        asyncio.get_running_loop().call_later(0.2, deliver, b"\x05\x03\xf0" + framed(IDENTITY[1]))

    chamber, script = f4([IDENTITY, (request, late), (IDENTITY[0], behind_it), (request, reply)])
    assert await chamber.link.read_register(100) == 250
    assert not script.remaining


@virtual
async def test_another_modbus_device_is_refused_and_only_read():
    chamber, _ = f4([(IDENTITY[0], "05 03 06 03dc 0001 0002")] * 20)
    with pytest.raises(WrongInstrument, match="988,1,2"):
        await chamber.connect()


@virtual
async def test_the_daq6510_sees_its_buffer_empty_before_each_scan():
    commands = [
        "FUNC 'VOLT:DC',(@102,103)",
        "VOLT:RANG 10,(@102,103)",
        "VOLT:NPLC 1,(@102,103)",
        "FUNC 'TEMP',(@101)",
        "TEMP:TRAN TC,(@101)",
        "TEMP:TC:TYPE T,(@101)",
        "TEMP:UNIT CELS,(@101)",
        "TEMP:TC:RJUN:RSEL INT,(@101)",
        "TEMP:ODET ON,(@101)",
        "ROUTE:SCAN:CREATE (@101,102,103)",
        "ROUT:SCAN:COUN:SCAN 1",
    ]
    no_error = ("SYST:ERR?", '0,"No error;0;0 0"')
    exchanges = [
        *[("*IDN?", "KEITHLEY INSTRUMENTS,MODEL DAQ6510,04591126,1.7.12b"), ("*OPC?", "1")],
        *[("*RST", None), ("*OPC?", "1"), no_error],
        *[(command, None) for command in commands],
        no_error,
        *[("TRAC:CLE", None), ("TRAC:ACT?", "0"), ("INIT", None)],
        *[("TRAC:ACT?", "2"), ("TRAC:ACT?", "3")],
        ('TRAC:DATA? 1, 3, "defbuffer1", READ, CHAN', "9.9E+37,101,4.271500E+00,102,3.1E+00,103"),
        *[("TRAC:CLE", None), ("TRAC:ACT?", "3")],
    ]
    async with expecting(MODELS["keithley-daq6510"], exchanges) as daq:
        await daq.configure([103, 102], [101], max_voltage=4.2, thermocouple="T", time_allowed=1)
        readings = await daq.scan()
        assert math.isnan(readings.pop(101))
        assert readings == {102: 4.2715, 103: 3.1}
        with pytest.raises(LinkLost, match="did not scan"):
            await daq.scan()
