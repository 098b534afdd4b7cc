"""Modbus RTU holding registers, over any transport."""

import asyncio
import re

from pymodbus.framer import FramerRTU
from pymodbus.pdu import DecodePDU, ExceptionResponse, ModbusPDU
from pymodbus.pdu.register_message import (
    ReadHoldingRegistersRequest,
    WriteSingleRegisterRequest,
    WriteSingleRegisterResponse,
)

from drivers.errors import Refused
from drivers.links.link import Dialect, Link
from drivers.transports.base import Transport

_LONGEST_FRAME = 256
_WORD = 0x10000


class ModbusLink(Link):
    """An RTU reply does not say which register it holds, so a late one passes for the next.

    Frames are therefore put into words, and kept in step by markers as any other reply is.
    `read 0 x3` is answered by such as `1,2,3`, and `write 300 250` by `300=250`.
    """

    def __init__(self, name: str, transport: Transport, dialect: Dialect) -> None:
        self.frames = _Frames(transport)
        super().__init__(name, self.frames, dialect)

    async def read_register(self, register: int) -> int:
        """As a signed number."""
        word = int(await self._ask(f"read {register} x1", r"\d+"))
        return word - _WORD if word >= _WORD // 2 else word

    async def write_register(self, register: int, value: int) -> None:
        if not -_WORD // 2 <= value < _WORD // 2:
            raise Refused(self.name, f"register {register} cannot hold {value}")
        await self._ask(f"write {register} {value % _WORD}", rf"{register}=\d+")

    async def _ask(self, request: str, expected: str) -> str:
        def check(reply: str) -> str:
            if not re.fullmatch(rf"{expected}|exception \d+", reply):
                raise ValueError(f"{reply[:40]!r} answers another request")
            return reply

        if (reply := await self.query(request, check)).startswith("exception"):
            problem = f"refused '{request}' (Modbus {reply}). Check its range and front panel."
            raise Refused(self.name, problem)
        return reply


class _Frames(Transport):
    """Lines on this side, and frames on the wire."""

    def __init__(self, wire: Transport) -> None:
        self.address = 1
        self.is_serial = wire.is_serial
        self._wire, self._received = wire, b""
        self._decoder = DecodePDU(is_server=False)
        self._framer = FramerRTU(self._decoder)

    async def open(self, timeout: float) -> None:
        self._received = b""
        await self._wire.open(timeout)

    async def close(self) -> None:
        await self._wire.close()

    async def write(self, data: bytes) -> None:
        verb, register, number = data.decode().split()
        request: ModbusPDU = (
            ReadHoldingRegistersRequest(address=int(register), count=int(number[1:]))
            if verb == "read"
            else WriteSingleRegisterRequest(address=int(register), registers=[int(number)])
        )
        request.dev_id = self.address
        await self._wire.write(self._framer.buildFrame(request))

    async def read(self, timeout: float) -> bytes:
        clock = asyncio.get_running_loop().time
        deadline = clock() + timeout
        while not (lines := self._lines(await self._wire.read(deadline - clock()))):
            if clock() >= deadline:
                raise TimeoutError
        return lines

    def take_waiting(self) -> bytes:
        return self._lines(self._wire.take_waiting())

    def _lines(self, data: bytes) -> bytes:
        """Tries each byte as the start of a frame, so that a broken one hides none behind it."""
        self._received = self._received[-_LONGEST_FRAME:] + data
        lines, start = "", 0
        while (start := self._received.find(self.address, start)) >= 0:
            if frame := self._frame_at(start):
                lines += f"{_in_words(self._decoder.decode(frame[1:-2]))}\n"
                self._received, start = self._received[start + len(frame) :], 0
            else:
                start += 1
        return lines.encode()

    def _frame_at(self, start: int) -> bytes:
        rest = self._received[start:]
        if len(rest) < 5 or rest[1] & 0x7F not in (3, 6):
            return b""
        kind = self._decoder.lookupPduClass(rest)
        frame = rest[: kind.calculateRtuFrameSize(rest)] if kind else b""
        *_, payload = self._framer.decode(frame)
        return frame if payload == frame[1:-2] else b""


def _in_words(reply: ModbusPDU | None) -> str:
    if isinstance(reply, ExceptionResponse):
        return f"exception {reply.exception_code}"
    if isinstance(reply, WriteSingleRegisterResponse):
        return f"{reply.address}={reply.registers[0]}"
    return ",".join(map(str, reply.registers)) if reply else "unreadable"
