"""The line format, and what the driver makes of exact bytes at exact times."""

import asyncio
import math
import tracemalloc
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.errors import LinkLost, Refused, WrongInstrument
from drivers.links.lines import is_remark, readings
from drivers.models import MODELS
from drivers.transports.in_process import InProcessTransport
from tests.drivers.sensing import configure, virtual

values = st.floats(-1e6, 1e6).flatmap(
    lambda value: st.sampled_from([f"{value:.4f}", f"{value:+.3e}", f"{value:.0f}"])
)
fields = st.lists(values | st.sampled_from(["nan", "-NaN", "inf", "ovf", "OVF"]), min_size=1)
separators = st.sampled_from([",", ", ", ";", " ; ", "\t", " ", "   "])


@given(fields, separators, st.booleans())
def test_every_field_is_read_as_printed(printed, separator, trailing):
    line = separator.join(printed) + separator * trailing
    expected = [float(each) if each[-1].isdigit() else math.nan for each in printed]
    assert not is_remark(line)
    assert readings(line) == pytest.approx(expected, rel=0, abs=0, nan_ok=True)


@given(fields, separators, st.sampled_from("\x00\x1c\x85\xa0\xff#~?_x:"), st.data())
def test_a_line_with_a_stray_byte_gives_no_values(printed, separator, stray, data):
    line = separator.join(printed)
    place = data.draw(st.integers(0, len(line) - 1))
    with pytest.raises(ValueError, match="is not"):
        readings(line[:place] + stray + line[place + data.draw(st.integers(0, 1)) :])


@pytest.mark.parametrize("line", ["3,71;25,0", "3,71 25,0", "3.7,,25", ".71,25", "3.7V,25"])
def test_an_ambiguous_line_gives_no_values(line):
    with pytest.raises(ValueError, match="is not"):
        readings(line)


class Board:
    """Prints each (seconds, bytes) at that time. Nothing may be sent to it."""

    def __init__(self, *prints, address="/dev/ttyACM0"):
        self.prints = prints
        model = MODELS["line-daq"]
        link = model.link_type("board", InProcessTransport(self.connect), model.dialect)
        self.daq = model.from_entry(link, {"address": address, "pyvisa": False})

    def connect(self, deliver, hang_up):
        for time, data in self.prints:
            asyncio.get_running_loop().call_at(time, deliver, data)
        self.prints = ()
        return self

    def close(self):
        pass


def steady(line, start=0.5, count=5, pace=0.25):
    return [(start + pace * index, line) for index in range(count)]


async def scan_at_5_s(*prints, ending=b"\r\n"):
    daq = Board((0.1, b"\xf0boot\r\nV,T\r\n"), *steady(b"3.5,20" + ending), *prints).daq
    await configure(daq, [1], [2])
    assert daq.scan_time == pytest.approx(0.27)
    assert daq.link.identity == "line-daq with 2 inputs"
    await asyncio.sleep(5 - asyncio.get_running_loop().time())
    return await daq.scan(), daq.link.glitches


@pytest.mark.parametrize(
    ("prints", "glitches"),
    [
        ([(4.99, b"3.6,21\r\n")], 0),
        ([(5.015, b"3.6,21\r\n")], 0),  # still in the adapter when asked for
        ([(4.99, b"1"), (5.1, b"3.6,21\r\n")], 0),
        ([(4.99, b"2\n"), (5.1, b"3.6,21\r\n")], 0),
        ([(4.99, b"2"), (5.1, b"\n3.6,21\r\n")], 0),
        ([(4.0, b"1"), (5.1, b"3.6,21\r\n")], 0),
        ([(5.1, b"# 3.6,21\r\n// 1,2\r\nLogger 2, rev 3\r\n\r\n=====\r\n")], 0),
        ([(5.1, b"3.6,21,7\r\n")], 1),
        ([(5.1, b"3.6\r\n")], 1),
        ([(5.1, b"3.\xff,21\r\n")], 1),
        ([(5.1, b"3.6,2\n"), (5.13, b"1\r\n")], 1),
        ([(5.1, b"\n"), (5.13, b"3.6,21\r\n")], 1),
        ([(5.05, b"1"), (5.25, b"3.6,21\r\n")], 1),
        ([(5.1, b"1" * 5000)], 1),
    ],
)
@virtual
async def test_only_a_whole_new_line_is_a_scan(prints, glitches):
    sound = steady(b"3.7,22\r\n", start=5.5)
    assert await scan_at_5_s(*prints, *sound) == ({1: 3.7, 2: 22}, glitches)


@virtual
async def test_a_line_cut_in_two_is_known_by_its_tail():
    prints = [(5.1, b"3.6,2\n.5\n"), *steady(b"3.7,22\n", start=5.5)]
    assert await scan_at_5_s(*prints, ending=b"\n") == ({1: 3.7, 2: 22}, 1)


@pytest.mark.parametrize("line", [b"", b"# idle\r\n", b"1,2,3\r\n"])
@virtual
async def test_a_board_that_stops_giving_its_readings_is_lost(line):
    with pytest.raises(LinkLost):
        await scan_at_5_s(*steady(line, start=5.1, count=40))
    assert asyncio.get_running_loop().time() < 8.5


@virtual
async def test_what_is_no_board_is_told_apart():
    with pytest.raises(WrongInstrument, match="baud"):
        await Board(*steady(b"\xf8\x80\x00\xfe", count=50)).daq.connect()
    with pytest.raises(LinkLost, match="no answer"):
        await Board().daq.connect()
    with pytest.raises(Refused, match="VISA"):
        await Board(address="ASRL3::INSTR").daq.connect()


@virtual
async def test_nothing_piles_up_between_scans_or_in_an_endless_line():
    flood = steady(b"1" * 20_000, start=3, count=400, pace=0.05)
    daq = Board(*steady(b"3.5,20\n"), *flood).daq
    await configure(daq, [1], [2])
    tracemalloc.start()
    await asyncio.sleep(15)
    with suppress(LinkLost):
        await daq.scan()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 600_000
