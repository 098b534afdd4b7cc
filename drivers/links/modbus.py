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

_LONGEST_FRAME = 256  # bytes
_SHORTEST_FRAME = 5  # an exception: address, function, code and two bytes of CRC
_WORD = 0x10000  # how many values a register can hold
_FUNCTIONS = (3, 6)  # read holding registers, and write a single register
_FUNCTION_BITS = 0x7F  # the top bit marks an exception


class ModbusLink(Link):
    """A link that reads and writes Modbus registers.

    An RTU reply does not say which register it holds, so a late one passes for the next. Frames
    are therefore turned into text, and kept in step by markers as any other reply is.
    `read 0 x3` is answered by such as `1,2,3`, and `write 300 250` by `300=250`.
    """

    def __init__(self, name: str, transport: Transport, dialect: Dialect) -> None:
        self.frames = _RtuTransport(transport)
        super().__init__(name, self.frames, dialect)

    async def read_register(self, register: int) -> int:
        """Reads a register as a signed number."""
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

        reply = await self.query(request, check)
        if reply.startswith("exception"):
            problem = f"refused '{request}' (Modbus {reply}). Check its range and front panel."
            raise Refused(self.name, problem)
        return reply


class _RtuTransport(Transport):
    """Turns the link's lines of text into frames on the wire, and frames back into lines."""

    def __init__(self, wire: Transport) -> None:
        self.address = 1
        self.is_serial = wire.is_serial
        self._wire = wire
        self._received = b""
        self._decoder = DecodePDU(is_server=False)
        self._framer = FramerRTU(self._decoder)

    async def open(self, timeout: float) -> None:
        self._received = b""
        await self._wire.open(timeout)

    async def close(self) -> None:
        await self._wire.close()

    async def write(self, data: bytes) -> None:
        verb, register, number = data.decode().split()
        request: ModbusPDU
        if verb == "read":
            count = int(number.removeprefix("x"))
            request = ReadHoldingRegistersRequest(address=int(register), count=count)
        else:
            request = WriteSingleRegisterRequest(address=int(register), registers=[int(number)])
        request.dev_id = self.address
        await self._wire.write(self._framer.buildFrame(request))

    async def read(self, timeout: float) -> bytes:
        clock = asyncio.get_running_loop().time
        deadline = clock() + timeout
        while True:
            data = await self._wire.read(deadline - clock())
            lines = self._take_in(data)
            if lines:
                return lines
            if clock() >= deadline:
                raise TimeoutError

    def take_waiting(self) -> bytes:
        return self._take_in(self._wire.take_waiting())

    def _take_in(self, data: bytes) -> bytes:
        """Adds received bytes, and gives a line for each frame that they complete.

        Each byte is tried as the start of a frame, so that a broken one hides none behind it.
        """
        self._received = self._received[-_LONGEST_FRAME:] + data
        lines = ""
        start = self._received.find(self.address)
        while start >= 0:
            frame = self._frame_at(start)
            if frame:
                reply = self._decoder.decode(_without_address_and_crc(frame))
                lines += f"{_as_text(reply)}\n"
                self._received = self._received[start + len(frame) :]
                start = self._received.find(self.address)
            else:
                start = self._received.find(self.address, start + 1)
        return lines.encode()

    def _frame_at(self, start: int) -> bytes:
        """The whole frame with a good CRC that starts there, or no bytes."""
        rest = self._received[start:]
        if len(rest) < _SHORTEST_FRAME or rest[1] & _FUNCTION_BITS not in _FUNCTIONS:
            return b""
        kind = self._decoder.lookupPduClass(rest)
        frame = rest[: kind.calculateRtuFrameSize(rest)] if kind else b""
        *_, payload = self._framer.decode(frame)
        return frame if payload == _without_address_and_crc(frame) else b""


def _without_address_and_crc(frame: bytes) -> bytes:
    return frame[1:-2]


def _as_text(reply: ModbusPDU | None) -> str:
    if isinstance(reply, ExceptionResponse):
        return f"exception {reply.exception_code}"
    if isinstance(reply, WriteSingleRegisterResponse):
        return f"{reply.address}={reply.registers[0]}"
    return ",".join(map(str, reply.registers)) if reply else "unreadable"
