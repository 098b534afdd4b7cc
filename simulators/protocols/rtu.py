"""A Modbus RTU server. Inside, a frame is a line of hex, so that the usual faults can spoil it."""

import re
import struct
from abc import abstractmethod
from collections.abc import Callable

from simulators.protocols.wire import Device, Session

# Exception codes.
ILLEGAL_FUNCTION = 1
ILLEGAL_ADDRESS = 2
ILLEGAL_VALUE = 3
# Function codes.
_READ_HOLDING = 3
_READ_INPUT = 4
_WRITE_SINGLE = 6
_EXCEPTION_BIT = 0x80

_LONGEST_FRAME = 256  # bytes
_SILENCE = 0.005  # s that end a frame
_TURNAROUND = 0.02  # s from a request to its reply
_BITS_A_BYTE = 10  # with the start and stop bits


class ModbusError(Exception):
    """A request that the device refuses. Its argument is the exception code."""


class RtuDevice(Device):
    """A device with Modbus registers. It ignores a frame with a bad CRC or another's address."""

    on_serial_port = True
    terminator = ""
    address: int
    baud: int

    @abstractmethod
    def read(self, register: int) -> int:
        """Gives a register's value."""

    @abstractmethod
    def write(self, register: int, value: int) -> None:
        """Sets a register, or raises ModbusError."""

    def _new_session(self, send: Callable[[bytes], None], hang_up: Callable[[], None]) -> Session:
        return _RtuSession(self, lambda line: send(_from_hex(line)), hang_up)

    def delay(self, line: str) -> float:
        return _TURNAROUND + len(line) * _BITS_A_BYTE / self.baud  # with a reply about as long

    def execute(self, line: str) -> str | None:
        address, function, *data = bytes.fromhex(line)[:-2]
        if address != self.address:
            return None
        try:
            reply = bytes([address, function]) + self._serve(function, bytes(data))
        except ModbusError as error:
            reply = bytes([address, function | _EXCEPTION_BIT, *error.args])
        return (reply + _crc(reply).to_bytes(2, "little")).hex()

    def _serve(self, function: int, data: bytes) -> bytes:
        """Carries out a request, and gives the data of its reply."""
        if function not in (_READ_HOLDING, _READ_INPUT, _WRITE_SINGLE):
            raise ModbusError(ILLEGAL_FUNCTION)
        if len(data) != 4:
            raise ModbusError(ILLEGAL_VALUE)
        register, number = struct.unpack(">Hh", data)
        if function == _WRITE_SINGLE:
            self.write(register, number)
            self.plant.settle()
            return data
        if not 1 <= number <= 32:
            raise ModbusError(ILLEGAL_VALUE)
        values = [self.read(register + offset) for offset in range(number)]
        return struct.pack(f">B{number}h", 2 * number, *values)


class _RtuSession(Session):
    """A session that gathers bytes into frames, and passes each on as a line of hex."""

    _frame = b""
    _heard_at = 0.0

    def receive(self, data: bytes) -> None:
        plant = self._device.plant
        plant.catch_up()
        if plant.time - self._heard_at >= _SILENCE:
            self._frame = b""
        self._frame = (self._frame + data)[-_LONGEST_FRAME:]
        self._heard_at = plant.time
        if len(self._frame) >= 4 and _crc(self._frame) == 0:
            frame = self._frame
            self._frame = b""
            super().receive(f"{frame.hex()}\n".encode())


def _crc(data: bytes) -> int:
    crc = 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            carry = crc & 1
            crc >>= 1
            if carry:
                crc ^= 0xA001
    return crc


def _from_hex(line: bytes) -> bytes:
    """The frame for a line of hex. A digit that noise has spoilt becomes a wrong byte."""
    frame = bytearray()
    for pair in re.findall(rb"..", line, re.DOTALL):
        is_hex = re.fullmatch(rb"[\da-f]{2}", pair)
        frame.append(int(pair, 16) if is_hex else 0xA5)
    return bytes(frame)
