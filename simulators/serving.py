"""Simulated instruments on loopback sockets and pseudo-terminals."""

import asyncio
import os
import sys
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from functools import partial
from typing import cast

from simulators.laboratory import Laboratory
from simulators.protocols.talker import Talker
from simulators.protocols.wire import Device, Session

_LOOPBACK = "127.0.0.1"
_TICK = 0.1
_READING_LAG = 0.02  # as long as a real meter takes to integrate


@asynccontextmanager
async def serve(laboratory: Laboratory) -> AsyncIterator[dict[str, str]]:
    """Serves every instrument on a free port, and gives the address of each by name."""
    laboratory.plant.reading_lag = _READING_LAG
    async with AsyncExitStack() as stack:
        addresses: dict[Device, str] = {}
        for device in dict.fromkeys(laboratory.devices.values()):
            serve_one = _on_terminal if device.on_serial_port else _on_socket
            addresses[device] = await serve_one(device, stack)
        stack.callback(asyncio.create_task(_keep_moving(laboratory)).cancel)
        yield {name: addresses[device] for name, device in laboratory.devices.items()}


async def _keep_moving(laboratory: Laboratory) -> None:
    """Watchdogs and protections act on time, also while nobody asks."""
    while True:
        laboratory.plant.catch_up()
        await asyncio.sleep(_TICK)


class _Client(asyncio.Protocol):
    def __init__(self, device: Device) -> None:
        self._device = device
        self._session: Session | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        stream = cast(asyncio.Transport, transport)
        self._session = self._device.connect(stream.write, stream.abort)
        if self._session is None:
            stream.close()

    def data_received(self, data: bytes) -> None:
        if self._session:
            self._session.receive(data)

    def connection_lost(self, exc: Exception | None) -> None:
        if self._session:
            self._session.close()


async def _on_socket(device: Device, stack: AsyncExitStack) -> str:
    server = await asyncio.get_running_loop().create_server(partial(_Client, device), _LOOPBACK, 0)
    stack.callback(server.close)
    stack.callback(device.drop_clients)
    return f"TCPIP::{_LOOPBACK}::{server.sockets[0].getsockname()[1]}::SOCKET"


if sys.platform == "win32":
    _on_terminal = _on_socket  # Windows has no pseudo-terminals
else:
    import tty

    async def _on_terminal(device: Device, stack: AsyncExitStack) -> str:
        ours, theirs = os.openpty()
        stack.callback(os.close, ours)
        tty.setraw(theirs)
        os.set_blocking(ours, False)
        address = os.ttyname(theirs)

        def send(data: bytes) -> None:
            with suppress(OSError):  # nobody is reading, and a serial line does not wait
                os.write(ours, data)

        def session() -> Session | None:
            return device.sessions[0] if device.sessions else device.connect(send, lambda: None)

        def receive() -> None:
            data = os.read(ours, 4096)
            if current := session():
                current.receive(data)

        async def talk_while_open() -> None:
            while True:
                if _has_client(ours):
                    session()
                else:
                    device.drop_clients()
                await asyncio.sleep(_TICK / 2)

        stack.callback(device.drop_clients)
        if isinstance(device, Talker):
            os.close(theirs)  # only then does our end show whether a client has it open
            stack.callback(asyncio.create_task(talk_while_open()).cancel)
        else:
            stack.callback(os.close, theirs)  # holding it open lets clients come and go
            loop = asyncio.get_running_loop()
            loop.add_reader(ours, receive)
            stack.callback(loop.remove_reader, ours)
        return address

    def _has_client(terminal: int) -> bool:
        try:
            return bool(os.read(terminal, 4096))
        except OSError as error:
            return isinstance(error, BlockingIOError)
