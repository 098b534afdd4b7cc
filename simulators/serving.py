"""Simulated instruments on loopback sockets and pseudo-terminals."""

import asyncio
import logging
import os
import sys
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from functools import partial
from typing import cast

from simulators.laboratory import Laboratory
from simulators.protocols.talker import Talker
from simulators.protocols.wire import Device, Session

_logger = logging.getLogger(__name__)

_LOOPBACK = "127.0.0.1"
_TICK = 0.1  # s between moves of the plant, while nobody asks
_READING_LAG = 0.02  # s; as long as a real meter takes to integrate


@asynccontextmanager
async def serve(laboratory: Laboratory) -> AsyncIterator[dict[str, str]]:
    """Serves every instrument on a free port, and gives the address of each by name."""
    laboratory.plant.reading_lag = _READING_LAG
    async with AsyncExitStack() as stack:
        addresses: dict[Device, str] = {}
        for device in dict.fromkeys(laboratory.devices.values()):
            serve_one = _on_terminal if device.on_serial_port else _on_socket
            addresses[device] = await serve_one(device, stack)
            _logger.debug("Serving %s at %s", type(device).__name__, addresses[device])
        moving = asyncio.create_task(_keep_moving(laboratory))
        stack.callback(moving.cancel)
        yield {name: addresses[device] for name, device in laboratory.devices.items()}


async def _keep_moving(laboratory: Laboratory) -> None:
    """Moves the plant on while nobody asks, so that watchdogs and protections act on time."""
    while True:
        laboratory.plant.catch_up()
        await asyncio.sleep(_TICK)


class _SocketClient(asyncio.Protocol):
    """Joins one TCP connection to a session on a device."""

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
    """Serves a device on a free loopback port until `stack` closes, and gives the address."""
    server = await asyncio.get_running_loop().create_server(
        partial(_SocketClient, device), _LOOPBACK, 0
    )
    stack.callback(server.close)
    stack.callback(device.drop_clients)
    return f"TCPIP::{_LOOPBACK}::{server.sockets[0].getsockname()[1]}::SOCKET"


if sys.platform == "win32":
    _on_terminal = _on_socket  # Windows has no pseudo-terminals
else:
    import tty

    async def _on_terminal(device: Device, stack: AsyncExitStack) -> str:
        """Serves a device on a pseudo-terminal until `stack` closes, and gives its path."""
        ours, theirs = os.openpty()
        stack.callback(os.close, ours)
        tty.setraw(theirs)
        os.set_blocking(ours, False)
        address = os.ttyname(theirs)

        def send(data: bytes) -> None:
            with suppress(OSError):  # nobody is reading, and a serial line does not wait
                os.write(ours, data)

        def ensure_session() -> Session | None:
            if device.sessions:
                return device.sessions[0]
            return device.connect(send, lambda: None)

        def receive() -> None:
            data = os.read(ours, 4096)
            if current := ensure_session():
                current.receive(data)

        async def talk_while_open() -> None:
            while True:
                if _has_client(ours):
                    ensure_session()
                else:
                    device.drop_clients()
                await asyncio.sleep(_TICK / 2)

        stack.callback(device.drop_clients)
        if isinstance(device, Talker):
            os.close(theirs)  # only then does our end show whether a client has it open
            talking = asyncio.create_task(talk_while_open())
            stack.callback(talking.cancel)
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
