"""A wire that expects exact commands, in order."""

from contextlib import asynccontextmanager

from drivers.links.link import Link
from drivers.transports.in_process import InProcessTransport


class Script:
    def __init__(self, exchanges, terminator):
        self.remaining = list(exchanges)
        self.terminator = terminator

    def connect(self, deliver, hang_up):
        self.deliver = deliver
        return self

    def receive(self, data):
        assert self.remaining, f"unexpected {data!r}"
        command, reply = self.remaining.pop(0)
        assert data.decode() == command + self.terminator
        if reply is not None:
            self.deliver((reply + self.terminator).encode())

    def close(self):
        pass


@asynccontextmanager
async def expecting(model, exchanges, *arguments, terminator="\n"):
    script = Script(exchanges, terminator)
    driver = model(Link("unit", InProcessTransport(script.connect), model.dialect), *arguments)
    await driver.connect()
    yield driver
    assert not script.remaining
