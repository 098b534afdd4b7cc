"""A Modbus RTU server. Inside, a frame is a line of hex, so that the usual faults can spoil it."""

import re
import struct
from abc import abstractmethod
from collections.abc import Callable

from simulators.protocols.wire import Device, Session

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE = 1, 2, 3
_LONGEST_FRAME = 256
_SILENCE = 0.005  # ends a frame
_TURNAROUND = 0.02
_BITS_A_BYTE = 10


class ModbusError(Exception):
    """Its argument is the exception code."""


class RtuDevice(Device):
    """It ignores a frame with a bad CRC or another's address."""

    on_serial_port = True
    terminator = ""
    address: int
    baud: int

    @abstractmethod
    def read(self, register: int) -> int: ...

    @abstractmethod
    def write(self, register: int, value: int) -> None: ...

    def connect(self, send: Callable[[bytes], None], hang_up: Callable[[], None]) -> Session | None:
        if not super().connect(send, hang_up):
            return None
        self.sessions[-1] = _Framing(self, lambda line: send(_from_hex(line)), hang_up)
        return self.sessions[-1]

    def delay(self, line: str) -> float:
        return _TURNAROUND + len(line) * _BITS_A_BYTE / self.baud  # with a reply about as long

    def execute(self, line: str) -> str | None:
        address, function, *data = bytes.fromhex(line)[:-2]
        if address != self.address:
            return None
        try:
            reply = bytes([address, function]) + self._serve(function, bytes(data))
        except ModbusError as error:
            reply = bytes([address, function | 0x80, *error.args])
        return (reply + _crc(reply).to_bytes(2, "little")).hex()

    def _serve(self, function: int, data: bytes) -> bytes:
        if function not in (3, 4, 6):
            raise ModbusError(ILLEGAL_FUNCTION)
        if len(data) != 4:
            raise ModbusError(ILLEGAL_VALUE)
        register, number = struct.unpack(">Hh", data)
        if function == 6:
            self.write(register, number)
            self.plant.settle()
            return data
        if not 1 <= number <= 32:
            raise ModbusError(ILLEGAL_VALUE)
        values = [self.read(register + offset) for offset in range(number)]
        return struct.pack(f">B{number}h", 2 * number, *values)


class _Framing(Session):
    _frame, _heard_at = b"", 0.0

    def receive(self, data: bytes) -> None:
        plant = self._device.plant
        plant.catch_up()
        begun = self._frame if plant.time - self._heard_at < _SILENCE else b""
        self._frame, self._heard_at = (begun + data)[-_LONGEST_FRAME:], plant.time
        if len(self._frame) >= 4 and _crc(self._frame) == 0:
            frame, self._frame = self._frame, b""
            super().receive(f"{frame.hex()}\n".encode())


def _crc(data: bytes) -> int:
    crc = 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0xA001 if crc & 1 else 0)
    return crc


def _from_hex(line: bytes) -> bytes:
    """A digit that noise has spoilt becomes a wrong byte."""
    pairs = re.findall(rb"..", line, re.DOTALL)
    return bytes(int(pair, 16) if re.fullmatch(rb"[\da-f]{2}", pair) else 0xA5 for pair in pairs)
