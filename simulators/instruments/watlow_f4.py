"""A chamber with a Watlow F4. An exchange takes about 40 ms, and an unused register reads zero."""

from simulators.instruments.families.watlow import EVENT_OUTPUTS, HIGHEST, LOWEST, ControlLoop
from simulators.placement import Placement
from simulators.protocols.rtu import ILLEGAL_ADDRESS, ILLEGAL_VALUE, ModbusError, RtuDevice

# Its registers.
_MODEL_AND_SERIAL = {0: 5270, 1: 12, 2: 3456}
_ACTUAL = 100
_TARGET = 300
_LOWEST_TARGET = 602
_HIGHEST_TARGET = 603
_DECIMALS = 606
_UNIT = 901  # 0 for Fahrenheit
_EVENTS = {1990 + 10 * event: event for event in EVENT_OUTPUTS}


class SimulatedWatlowF4(RtuDevice):
    """Simulates the registers of an F4: its identity, input 1, its target and its events."""

    def __init__(self, place: Placement) -> None:
        super().__init__(place.plant)
        self.address = place.entry.modbus_address
        self.baud = place.entry.baud
        self.loop = ControlLoop(place)
        self.decimals = 1

    def power_on(self) -> None:
        self.loop.events.clear()

    def read(self, register: int) -> int:
        loop = self.loop
        if register in _EVENTS:
            return _EVENTS[register] in loop.events
        temperatures = {
            _ACTUAL: loop.actual,
            _TARGET: loop.target,
            _LOWEST_TARGET: LOWEST,
            _HIGHEST_TARGET: HIGHEST,
        }
        if register in temperatures:
            return round(loop.shown(temperatures[register]) * 10.0**self.decimals)
        if register == _DECIMALS:
            return self.decimals
        if register == _UNIT:
            return 0 if loop.fahrenheit else 1
        return _MODEL_AND_SERIAL.get(register, 0)

    def write(self, register: int, value: int) -> None:
        if register == _TARGET:
            if not self.loop.set_target(value / 10.0**self.decimals):
                raise ModbusError(ILLEGAL_VALUE)
        elif register not in (_DECIMALS, _UNIT, *_EVENTS):
            raise ModbusError(ILLEGAL_ADDRESS)
        elif value not in (0, 1):
            raise ModbusError(ILLEGAL_VALUE)
        elif register == _DECIMALS:
            self.decimals = value
        elif register == _UNIT:
            self.loop.fahrenheit = value == 0
        else:
            self.loop.switch(_EVENTS[register], bool(value))


def build(place: Placement) -> SimulatedWatlowF4:
    return SimulatedWatlowF4(place)
