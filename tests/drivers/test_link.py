import asyncio
import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.errors import LinkLost
from drivers.links.link import Dialect, Link, Marker
from drivers.transports import transport_for
from drivers.transports.in_process import InProcessTransport
from tests.support.runs import in_virtual_time

DIALECT = Dialect(Marker("*IDN?", "ECHO,1$"), Marker("*OPC?", "^1$"))


class Echo:
    """Answers `N?` with N, in order. Like a serial line, it outlasts a reconnection."""

    def __init__(self, mishaps=()):
        self.mishaps = list(mishaps)
        self.free_at = 0.0

    def connect(self, deliver, hang_up):
        self.deliver = deliver
        return self

    def receive(self, data):
        query = data.decode().strip()
        reply = {"*IDN?": "ECHO,1", "*OPC?": "1"}.get(query, query[:-1]) + "\n"
        mishap = self.mishaps.pop(0) if self.mishaps else 0.01
        reply = {"lost": "", "garbled": "#%\n", "doubled": reply * 2}.get(mishap, reply)
        loop = asyncio.get_running_loop()
        self.free_at = max(self.free_at, loop.time()) + (
            0.01 if isinstance(mishap, str) else mishap
        )
        if reply:
            loop.call_at(self.free_at, self.deliver, reply.encode())

    def close(self):
        pass


MISHAPS = st.sampled_from([0.01, 0.01, 0.9, 1.1, 1.6, 2.2, 4.0, "lost", "garbled", "doubled"])


@pytest.mark.slow
@settings(max_examples=400)
@given(st.lists(MISHAPS, max_size=25))
def test_a_reply_is_never_taken_for_that_of_another_query(mishaps):
    async def session():
        link = Link("echo", InProcessTransport(Echo(mishaps).connect), DIALECT)
        answered = []
        for number in range(100, 160):
            with contextlib.suppress(LinkLost):
                assert await link.query(f"{number}?", int) == number
                answered.append(number)
        return answered

    assert in_virtual_time(session())[-1] == 159


def test_a_cancelled_query_leaves_no_reply_for_the_next():
    async def session():
        link = Link("echo", InProcessTransport(Echo([0.01, 0.01, 0.5]).connect), DIALECT)
        await link.connect()
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(link.query("7?", int), 0.1)
        return await link.query("8?", int)

    assert in_virtual_time(session()) == 8


def test_queries_from_many_tasks_take_turns():
    async def session():
        link = Link("echo", InProcessTransport(Echo().connect), DIALECT)
        return await asyncio.gather(*(link.query(f"{number}?", int) for number in range(50)))

    assert in_virtual_time(session()) == list(range(50))


def test_silence_is_given_up_on_after_the_ride_through():
    async def session():
        link = Link("echo", InProcessTransport(Echo(["lost"] * 99).connect), DIALECT)
        with pytest.raises(LinkLost, match="no answer"):
            await link.query("7?", int)
        return asyncio.get_running_loop().time()

    assert in_virtual_time(session()) == pytest.approx(DIALECT.ride_through)


@pytest.mark.parametrize(
    ("address", "pyvisa", "kind"),
    [
        ("TCPIP0::load.example::5025::SOCKET", False, "TcpTransport"),
        ("load.example:5025", True, "VisaTransport"),
        ("GPIB0::9::INSTR", False, "VisaTransport"),
        ("/dev/ttyUSB0", False, "SerialTransport"),
        ("com3", False, "SerialTransport"),
    ],
)
def test_an_address_picks_its_transport_without_opening_it(address, pyvisa, kind):
    assert type(transport_for(address, pyvisa=pyvisa)).__name__ == kind
